//! Reading a chain by quorum. An answer counts once `quorum` providers have given it, however many
//! others have failed.

use std::{
    ops::RangeInclusive,
    sync::{Arc, atomic::AtomicU64},
    time::Duration,
};

use alloy::{
    primitives::{Address, B256, Bytes, U64, U128},
    sol_types::SolCall,
};
use futures_util::{
    StreamExt,
    stream::{BoxStream, FuturesUnordered},
};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::{Mutex, Notify, watch};

use super::{
    answers::{Answer, Answers},
    bindings::Endpoint,
    gas_schedule::CachedSchedule,
    heads::ReportedHeads,
    node::{LogFilter, Node},
    responses::{Block, Log, Receipt},
    rpc,
    rpc::{Cause, Provider},
};
use crate::{
    config::Network,
    domain::{block::BlockRef, packet::Pathway},
};

/// How long slow providers are waited for, such as to record their dissent once a quorum has
/// answered. A longer wait would let a hung node pile up work.
const STRAGGLER_GRACE: Duration = Duration::from_secs(2);
/// The time limit of one vote. One answer can take many requests, each with its own deadline, and a
/// provider could otherwise draw those out for hours.
const VOTE_DEADLINE: Duration = Duration::from_secs(120);
/// How long a command waits for a provider that lags, which covers two of Ethereum's blocks.
const COMMAND_PATIENCE: Duration = Duration::from_secs(30);
/// How long the worker waits for a provider that lags.
const WORKER_PATIENCE: Duration = Duration::from_millis(500);
/// How long a provider that has no receipt is asked again, before the transaction counts as unknown
/// to it. That is about six requests, so one is likely to reach a back end that does not lag.
const UNKNOWN_TRANSACTION_PATIENCE: Duration = Duration::from_millis(750);

/// Reads one chain through all of its providers, and accepts only what a quorum of them agrees on.
pub struct Reader {
    pub network: Network,
    pub(super) nodes: Vec<Arc<Node>>,
    pub(super) reported_heads: watch::Sender<ReportedHeads>,
    /// Wakes the tasks that poll providers for their heads, ahead of the next poll.
    pub(super) poll_now: Notify,
    /// A height that the chain is known to have reached, or zero. No head is lower.
    pub(super) lowest_head: AtomicU64,
    pub(super) gas_schedule: Mutex<Option<CachedSchedule>>,
    /// How long a provider that lacks a block is asked again.
    patience: Duration,
}

/// Why a read by quorum, or a broadcast, failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// So many providers failed that no quorum is left.
    #[error("{}", in_order(.failures))]
    NoQuorum { failures: Vec<rpc::Error> },
    /// Too few providers gave the same answer before all had replied or the vote timed out.
    #[error("{chain}: no {quorum} providers agree on {what}")]
    Split {
        chain: String,
        quorum: usize,
        what: &'static str,
    },
    /// The config does not describe the chain that the providers serve.
    #[error("{chain}: {problem}")]
    Mismatch { chain: String, problem: String },
}

/// Joins failures in the order of their providers' labels. In the order of their arrival, one outage
/// would read as a new error at each try.
fn in_order(failures: &[rpc::Error]) -> String {
    let mut texts: Vec<_> = failures.iter().map(ToString::to_string).collect();
    texts.sort();
    texts.join("; ")
}

impl Error {
    /// Whether at least one working node answered with a JSON-RPC error.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::NoQuorum { failures } if failures.iter().any(|e| matches!(e.cause, Cause::Refused { .. })))
    }

    /// Whether the same request may well succeed in a moment.
    pub fn is_transient(&self) -> bool {
        let is_transient = |failure: &rpc::Error| {
            matches!(
                failure.cause,
                Cause::Unreachable(_) | Cause::Throttled(_) | Cause::Status(500..)
            )
        };
        match self {
            Self::NoQuorum { failures } => failures.iter().all(is_transient),
            Self::Split { .. } => true,
            Self::Mismatch { .. } => false,
        }
    }

    /// Whether the providers answered, and gave different answers.
    pub fn is_disagreement(&self) -> bool {
        matches!(self, Self::Split { .. })
    }

    /// Whether a contract call reverted, with or without data.
    pub fn is_revert(&self) -> bool {
        let reverted = |failure: &rpc::Error| failure.cause.is_contract_failure();
        matches!(self, Self::NoQuorum { failures } if !failures.is_empty() && failures.iter().all(reverted))
    }

    /// Returns a contract's revert data, if a revert is why no quorum answered.
    pub fn revert_data(&self) -> Option<&[u8]> {
        let Self::NoQuorum { failures } = self else {
            return None;
        };
        failures.iter().find_map(|failure| match &failure.cause {
            Cause::Refused {
                data: Some(data), ..
            } => Some(&data[..]),
            _ => None,
        })
    }
}

impl Reader {
    /// Creates a reader without connecting. Each provider is labelled with the chain's name and its
    /// position in `rpc`, because even a host name can hold a key.
    pub fn new(network: Network) -> Result<Self, rpc::Error> {
        let node = |(url, position): (&url::Url, u32)| {
            let provider =
                Provider::new(format!("{}#{position}", network.chain.name), url.clone())?;
            Ok(Arc::new(Node::new(provider, network.chain.chain_id)))
        };
        let nodes: Vec<_> = network
            .rpc
            .iter()
            .zip(1..)
            .map(node)
            .collect::<Result<_, _>>()?;
        Ok(Self {
            reported_heads: watch::Sender::new(vec![None; nodes.len()]),
            poll_now: Notify::new(),
            lowest_head: AtomicU64::new(0),
            gas_schedule: Mutex::new(None),
            patience: network.wait(COMMAND_PATIENCE),
            nodes,
            network,
        })
    }

    /// Makes a reader for the worker, which waits only briefly for a provider that lags. The
    /// worker's loops try again by themselves, and a block that never comes may have been dropped
    /// by a reorg that they must notice.
    pub fn for_worker(self) -> Self {
        Self {
            patience: self.network.wait(WORKER_PATIENCE),
            ..self
        }
    }

    /// How long a provider that lacks a block or a receipt is asked again.
    pub(super) fn patience(&self) -> Duration {
        self.patience
    }

    /// Returns the chain's name.
    pub fn name(&self) -> &str {
        &self.network.chain.name
    }

    pub async fn block(&self, number: u64) -> Result<Block, Error> {
        self.vote("a block", |node| async move {
            node.block(json!(U64::from(number))).await
        })
        .await
    }

    /// Whether the chain still has this block, which is false after a reorg has replaced it.
    pub async fn is_canonical(&self, block: BlockRef) -> Result<bool, Error> {
        Ok(self.block(block.number).await?.hash == block.hash)
    }

    /// Finds a block that is still canonical, in a list that starts with the newest. It tries the
    /// 1st, 2nd, 4th, 8th and so on, and the last.
    pub async fn first_canonical(&self, blocks: Vec<BlockRef>) -> Result<Option<BlockRef>, Error> {
        let count = blocks.len();
        for (block, place) in blocks.into_iter().zip(1_usize..) {
            if (place.is_power_of_two() || place == count) && self.is_canonical(block).await? {
                return Ok(Some(block));
            }
        }
        Ok(None)
    }

    /// Returns the logs that match `filter`, from block `from` up to and including block `to`. A
    /// node that lacks the range's last block answers with fewer logs and no error, so each
    /// provider must first show that it has that block.
    pub async fn logs(
        &self,
        filter: &LogFilter,
        from: u64,
        to: BlockRef,
    ) -> Result<Vec<Log>, Error> {
        self.logs_to(filter, None, from, to).await
    }

    /// Returns logs as [`Self::logs`] does. With a `payee`, returns only those whose second indexed
    /// field is that address, as in an ERC-20 `Transfer` to it.
    pub async fn logs_to(
        &self,
        filter: &LogFilter,
        payee: Option<Address>,
        from: u64,
        to: BlockRef,
    ) -> Result<Vec<Log>, Error> {
        let blocks: RangeInclusive<u64> = from..=to.number;
        self.vote("logs", |node| {
            let filter = filter.clone();
            let blocks = blocks.clone();
            let has_reported = self.has_reported(&node, to);
            async move {
                if !has_reported && node.block(json!(U64::from(to.number))).await?.hash != to.hash {
                    return Err(node.provider.error("eth_getLogs", Cause::Behind));
                }
                node.logs(&filter, payee, blocks).await
            }
        })
        .await
    }

    /// Returns the receipts of these transactions of one block, in the order given.
    pub async fn receipts(
        &self,
        block: BlockRef,
        transactions: &[B256],
    ) -> Result<Vec<Receipt>, Error> {
        self.vote("receipts", |node| {
            let transactions = transactions.to_vec();
            async move { node.receipts(block, &transactions).await }
        })
        .await
    }

    /// Returns the receipt of a transaction, or `None` if the providers do not know it.
    pub async fn find_receipt<R>(&self, transaction: B256) -> Result<Option<R>, Error>
    where
        R: DeserializeOwned + Clone + PartialEq + Send + 'static,
    {
        const METHOD: &str = "eth_getTransactionReceipt";
        let params = json!([transaction]);
        let patience = self.network.wait(UNKNOWN_TRANSACTION_PATIENCE);
        let ask = |node: Arc<Node>| {
            let params = params.clone();
            async move { node.request_non_null(METHOD, params).await }
        };
        match self.vote_within(patience, METHOD, ask).await {
            Ok(receipt) => Ok(Some(receipt)),
            // A quorum has to agree that there is no receipt, too.
            Err(_) => self.request(METHOD, params).await,
        }
    }

    /// Calls a view function at a block number. The tag `latest` is not offered, since healthy
    /// nodes differ about it.
    pub async fn call<C: SolCall>(
        &self,
        to: Address,
        call: &C,
        block: u64,
    ) -> Result<C::Return, Error> {
        let params = json!([{"to": to, "data": Bytes::from(call.abi_encode())}, U64::from(block)]);
        let output: Bytes = self.request("eth_call", params).await?;
        C::abi_decode_returns(&output).map_err(|_| self.mismatch(rpc::undecodable_output::<C>(to)))
    }

    /// Returns how many packets a pathway that starts on this chain had sent by this block.
    pub async fn outbound_nonce(&self, pathway: Pathway, block: u64) -> Result<u64, Error> {
        let sender = pathway.sender_address();
        let call = Endpoint::outboundNonceCall {
            sender,
            dstEid: pathway.dst.0,
            receiver: pathway.receiver,
        };
        self.call(self.network.chain.endpoint, &call, block).await
    }

    /// Returns how many transactions an account had sent by this block.
    pub async fn nonce(&self, account: Address, block: u64) -> Result<u64, Error> {
        Ok(self
            .request::<U64>(
                "eth_getTransactionCount",
                json!([account, U64::from(block)]),
            )
            .await?
            .to())
    }

    /// Sends a JSON-RPC request to every provider, and returns the result that a quorum agrees on.
    pub async fn request<R>(&self, method: &'static str, params: Value) -> Result<R, Error>
    where
        R: DeserializeOwned + Clone + PartialEq + Send + 'static,
    {
        self.vote(method, |node| {
            let params = params.clone();
            async move { node.request(method, params).await }
        })
        .await
    }

    /// Sends a request as [`Self::request`] does, for something that is known to exist. A provider
    /// that answers null lags, and is asked again.
    pub async fn request_non_null<R>(&self, method: &'static str, params: Value) -> Result<R, Error>
    where
        R: DeserializeOwned + Clone + PartialEq + Send + 'static,
    {
        self.vote(method, |node| {
            let params = params.clone();
            async move { node.request_non_null(method, params).await }
        })
        .await
    }

    /// Returns the median of a quorum's answers, for a number on which honest providers differ,
    /// such as a gas price. If the highest answer is over twice the lowest, one may be a lie, so
    /// the other providers are heard too.
    pub async fn median(&self, method: &'static str, params: Value) -> Result<u128, Error> {
        let mut pending = Answers::new(&self.nodes, self.patience, |node| {
            let params = params.clone();
            async move { node.request::<U128>(method, params).await }
        });
        let mut answers = Vec::<u128>::new();
        let mut failures = Vec::new();
        while answers.len() < self.network.quorum {
            match pending.next().await {
                Some((_, Ok(answer))) => answers.push(answer.to()),
                Some((_, Err(failure))) => failures.push(failure),
                None => break,
            }
            if self.is_quorum_lost(&failures) {
                return Err(Error::NoQuorum { failures });
            }
        }
        let highest = answers.iter().max().copied();
        let twice_lowest = answers.iter().min().map(|lowest| lowest.saturating_mul(2));
        if highest > twice_lowest
            && let Some(rest) = pending.into_rest()
        {
            let mut rest = std::pin::pin!(rest.take_until(tokio::time::sleep(STRAGGLER_GRACE)));
            while let Some((_, answer)) = rest.next().await {
                answers.extend(answer.ok().map(|answer| answer.to::<u128>()));
            }
        }
        answers.sort_unstable();
        answers
            .get(answers.len() / 2)
            .copied()
            .ok_or(Error::NoQuorum { failures })
    }

    /// Sends a signed transaction to every provider, and succeeds as soon as one accepts it or
    /// already has it.
    pub async fn broadcast(&self, raw: &Bytes) -> Result<(), Error> {
        let send = |node: &Arc<Node>| {
            let node = node.clone();
            let params = json!([raw]);
            tokio::spawn(
                async move { node.request::<B256>("eth_sendRawTransaction", params).await },
            )
        };
        let mut pending: FuturesUnordered<_> = self.nodes.iter().map(send).collect();
        let mut failures = Vec::new();
        while let Ok(Some(Ok(answer))) = tokio::time::timeout(STRAGGLER_GRACE, pending.next()).await
        {
            match answer {
                Err(failure) if !is_duplicate(&failure) => failures.push(failure),
                _ => return Ok(()),
            }
        }
        // A provider that has not answered has not refused the transaction.
        if failures.is_empty() {
            Ok(())
        } else {
            Err(Error::NoQuorum { failures })
        }
    }

    /// Builds the error for a config that does not describe this chain.
    pub fn mismatch(&self, problem: String) -> Error {
        Error::Mismatch {
            chain: self.name().to_owned(),
            problem,
        }
    }

    /// Whether these failures leave too few providers for a quorum.
    pub(super) fn is_quorum_lost<T>(&self, failures: &[T]) -> bool {
        self.nodes.len().saturating_sub(failures.len()) < self.network.quorum
    }

    /// Runs `ask` on every provider, and returns as soon as a quorum has given the same answer.
    /// Providers that answer otherwise are recorded as dissenting. `what` names the request in
    /// errors and logs.
    pub(super) async fn vote<T, F>(
        &self,
        what: &'static str,
        ask: impl Fn(Arc<Node>) -> F,
    ) -> Result<T, Error>
    where
        T: Clone + PartialEq + Send + 'static,
        F: Future<Output = Result<T, rpc::Error>> + Send + 'static,
    {
        self.vote_within(self.patience, what, ask).await
    }

    /// Votes as [`Self::vote`] does, and asks a provider that lags again for as long as `patience`.
    async fn vote_within<T, F>(
        &self,
        patience: Duration,
        what: &'static str,
        ask: impl Fn(Arc<Node>) -> F,
    ) -> Result<T, Error>
    where
        T: Clone + PartialEq + Send + 'static,
        F: Future<Output = Result<T, rpc::Error>> + Send + 'static,
    {
        let mut pending = Answers::new(&self.nodes, patience, ask);
        let start = std::time::Instant::now();
        let mut answers = Vec::<(Arc<Node>, T)>::new();
        let mut failures = Vec::new();
        while let Ok(Some((node, answer))) = tokio::time::timeout(
            VOTE_DEADLINE.saturating_sub(start.elapsed()),
            pending.next(),
        )
        .await
        {
            match answer {
                Ok(answer)
                    if answers.iter().filter(|(_, other)| *other == answer).count()
                        >= self.others_needed() =>
                {
                    let dissenters = answers.iter().filter(|(_, other)| *other != answer);
                    dissenters.for_each(|(node, _)| node.record_dissent(what));
                    if let Some(rest) = pending.into_rest() {
                        tokio::spawn(tokio::time::timeout(
                            STRAGGLER_GRACE,
                            record_late_dissent(rest, answer.clone(), what),
                        ));
                    }
                    return Ok(answer);
                }
                Ok(answer) => answers.push((node, answer)),
                Err(failure) => failures.push(failure),
            }
            if self.is_quorum_lost(&failures) {
                return Err(Error::NoQuorum { failures });
            }
        }
        answers
            .iter()
            .for_each(|(node, _)| node.record_dissent(what));
        Err(Error::Split {
            chain: self.name().to_owned(),
            quorum: self.network.quorum,
            what,
        })
    }

    /// Returns how many other providers must agree with one answer to make a quorum.
    fn others_needed(&self) -> usize {
        self.network.quorum.saturating_sub(1)
    }
}

/// Whether a node refused a transaction because it already has it. geth says "already known", anvil
/// "already imported" and Nethermind "AlreadyKnown".
fn is_duplicate(failure: &rpc::Error) -> bool {
    matches!(&failure.cause, Cause::Refused { message, .. } if message.to_lowercase().contains("already"))
}

/// Waits for the providers that had not answered when the quorum was reached, and records those
/// that disagree.
async fn record_late_dissent<T: PartialEq>(
    mut pending: BoxStream<'static, Answer<T>>,
    agreed: T,
    what: &'static str,
) {
    while let Some((node, answer)) = pending.next().await {
        if answer.is_ok_and(|answer| answer != agreed) {
            node.record_dissent(what);
        }
    }
}
