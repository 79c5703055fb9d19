//! Reading a chain by quorum. An answer counts when that many providers give it, however many others have failed.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use alloy::{
    primitives::{Address, B256, Bytes, U64, U128},
    sol_types::SolCall,
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::{Notify, watch};

use super::{
    bindings::Endpoint,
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

/// Once the quorum is in, the others have this long to be heard dissenting. Longer would let a hung node pile up work.
const STRAGGLER_GRACE: Duration = Duration::from_secs(2);
/// One answer can take many requests, each with its own deadline, and a provider could draw those out for hours.
const VOTE_DEADLINE: Duration = Duration::from_secs(120);

pub struct Reader {
    pub network: Network,
    pub(super) nodes: Vec<Arc<Node>>,
    pub(super) sightings: watch::Sender<ReportedHeads>,
    pub(super) hurry: Notify,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .failures.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))]
    NoQuorum { failures: Vec<rpc::Error> },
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

impl Error {
    /// Whether a working node has turned the request down.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::NoQuorum { failures } if failures.iter().any(|e| matches!(e.cause, Cause::Refused { .. })))
    }

    /// Whether the providers answered, and gave different answers.
    pub fn is_disagreement(&self) -> bool {
        matches!(self, Self::Split { .. })
    }

    /// Whether a contract call reverted, with or without data.
    pub fn is_revert(&self) -> bool {
        let reverted = |failure: &rpc::Error| matches!(&failure.cause, Cause::Refused { message, .. } if message.to_lowercase().contains("revert"));
        matches!(self, Self::NoQuorum { failures } if !failures.is_empty() && failures.iter().all(reverted))
    }

    /// What a contract reverted with, if that is why nobody answered.
    pub fn revert(&self) -> Option<&[u8]> {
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
    /// A provider's label is the chain's name and its place in `rpc`. Even a host name can hold a key.
    pub fn new(network: Network) -> Result<Self, rpc::Error> {
        let node = |(url, place): (&url::Url, u32)| {
            let provider = Provider::new(format!("{}#{place}", network.chain.name), url.clone())?;
            Ok(Arc::new(Node::new(provider, network.chain.chain_id)))
        };
        let nodes: Vec<_> = network
            .rpc
            .iter()
            .zip(1..)
            .map(node)
            .collect::<Result<_, _>>()?;
        Ok(Self {
            sightings: watch::Sender::new(vec![None; nodes.len()]),
            hurry: Notify::new(),
            nodes,
            network,
        })
    }

    pub fn name(&self) -> &str {
        &self.network.chain.name
    }

    pub async fn block(&self, number: u64) -> Result<Block, Error> {
        self.vote("a block", |node| async move {
            node.block(json!(U64::from(number))).await
        })
        .await
    }

    /// Whether the chain still has this block.
    pub async fn is_canonical(&self, block: BlockRef) -> Result<bool, Error> {
        Ok(self.block(block.number).await?.hash == block.hash)
    }

    /// A node that lacks the range's last block answers with fewer logs and no error, so it must show that block.
    pub async fn logs(
        &self,
        filter: &LogFilter,
        from: u64,
        to: BlockRef,
    ) -> Result<Vec<Log>, Error> {
        self.logs_to(filter, None, from, to).await
    }

    /// Only the logs whose second indexed field is `payee`, if one is given.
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
            let has_shown = self.has_shown(&node, to);
            async move {
                if !has_shown && node.block(json!(U64::from(to.number))).await?.hash != to.hash {
                    return Err(node.provider.error("eth_getLogs", Cause::Behind));
                }
                node.logs(&filter, payee, blocks).await
            }
        })
        .await
    }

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

    /// Calls a view function at a height. Healthy nodes differ about "latest", so there is no vote on that.
    pub async fn call<C: SolCall>(
        &self,
        to: Address,
        call: &C,
        block: u64,
    ) -> Result<C::Return, Error> {
        let params = json!([{"to": to, "data": Bytes::from(call.abi_encode())}, U64::from(block)]);
        let output: Bytes = self.request("eth_call", params).await?;
        C::abi_decode_returns(&output).map_err(|_| self.mismatch(rpc::misfit::<C>(to)))
    }

    /// How many packets a pathway that starts on this chain had sent by this height.
    pub async fn outbound_nonce(&self, pathway: Pathway, block: u64) -> Result<u64, Error> {
        let sender = pathway.sender_address();
        let call = Endpoint::outboundNonceCall {
            sender,
            dstEid: pathway.dst.0,
            receiver: pathway.receiver,
        };
        self.call(self.network.chain.endpoint, &call, block).await
    }

    /// How many transactions an account had sent by this height.
    pub async fn nonce(&self, account: Address, block: u64) -> Result<u64, Error> {
        Ok(self
            .request::<U64>(
                "eth_getTransactionCount",
                json!([account, U64::from(block)]),
            )
            .await?
            .to())
    }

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

    /// The median of a quorum's numbers, for a question on which honest providers differ, such as a price. If those
    /// are far apart one may be a lie, so the other providers are heard too.
    pub async fn survey(&self, method: &'static str, params: Value) -> Result<u128, Error> {
        let ask = self
            .nodes
            .iter()
            .map(|node| node.request::<U128>(method, params.clone()));
        let mut pending: FuturesUnordered<_> = ask.collect();
        let mut answers = Vec::<u128>::new();
        let mut failures = Vec::new();
        while answers.len() < self.network.quorum {
            match pending.next().await {
                Some(Ok(answer)) => answers.push(answer.to()),
                Some(Err(failure)) => failures.push(failure),
                None => break,
            }
            if self.is_lost(&failures) {
                return Err(Error::NoQuorum { failures });
            }
        }
        if answers.iter().max()
            > answers
                .iter()
                .min()
                .map(|least| least.saturating_mul(2))
                .as_ref()
        {
            let mut rest = std::pin::pin!(pending.take_until(tokio::time::sleep(STRAGGLER_GRACE)));
            while let Some(answer) = rest.next().await {
                answers.extend(answer.ok().map(|answer| answer.to::<u128>()));
            }
        }
        answers.sort_unstable();
        answers
            .get(answers.len() / 2)
            .copied()
            .ok_or(Error::NoQuorum { failures })
    }

    /// Whether so many providers have said this that one of them must be honest.
    pub(super) fn is_said(&self, error: &Error, words: &str) -> bool {
        let Error::NoQuorum { failures } = error else {
            return false;
        };
        self.is_lost(
            &failures
                .iter()
                .filter(|failure| failure.to_string().to_lowercase().contains(words))
                .collect::<Vec<_>>(),
        )
    }

    /// Gives a transaction to every provider, and succeeds as soon as one takes it or has it from another.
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
        // Silence is no refusal.
        if failures.is_empty() {
            Ok(())
        } else {
            Err(Error::NoQuorum { failures })
        }
    }

    pub fn mismatch(&self, problem: String) -> Error {
        Error::Mismatch {
            chain: self.name().to_owned(),
            problem,
        }
    }

    /// Whether too few providers are left for a quorum.
    pub(super) fn is_lost<T>(&self, failures: &[T]) -> bool {
        self.nodes.len().saturating_sub(failures.len()) < self.network.quorum
    }

    /// Asks every provider, and returns as soon as enough have given one answer.
    pub(super) async fn vote<T, F>(
        &self,
        what: &'static str,
        ask: impl Fn(Arc<Node>) -> F,
    ) -> Result<T, Error>
    where
        T: Clone + PartialEq + Send + 'static,
        F: Future<Output = Result<T, rpc::Error>> + Send + 'static,
    {
        let ballot = |node: &Arc<Node>| {
            let (node, answer) = (node.clone(), ask(node.clone()));
            async move { (node, answer.await) }
        };
        let mut pending: FuturesUnordered<_> = self.nodes.iter().map(ballot).collect();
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
                    let dissent = answers.iter().filter(|(_, other)| *other != answer);
                    dissent.for_each(|(node, _)| node.dissent(what));
                    if !pending.is_empty() {
                        tokio::spawn(tokio::time::timeout(
                            STRAGGLER_GRACE,
                            hear_out(pending, answer.clone(), what),
                        ));
                    }
                    return Ok(answer);
                }
                Ok(answer) => answers.push((node, answer)),
                Err(failure) => failures.push(failure),
            }
            if self.is_lost(&failures) {
                return Err(Error::NoQuorum { failures });
            }
        }
        answers.iter().for_each(|(node, _)| node.dissent(what));
        Err(Error::Split {
            chain: self.name().to_owned(),
            quorum: self.network.quorum,
            what,
        })
    }

    fn others_needed(&self) -> usize {
        self.network.quorum.saturating_sub(1)
    }
}

/// geth says "already known", anvil "already imported" and Nethermind "AlreadyKnown".
fn is_duplicate(failure: &rpc::Error) -> bool {
    matches!(&failure.cause, Cause::Refused { message, .. } if message.to_lowercase().contains("already"))
}

async fn hear_out<T: PartialEq>(
    mut pending: FuturesUnordered<impl Future<Output = (Arc<Node>, Result<T, rpc::Error>)>>,
    agreed: T,
    what: &'static str,
) {
    while let Some((node, answer)) = pending.next().await {
        if answer.is_ok_and(|answer| answer != agreed) {
            node.dissent(what);
        }
    }
}
