//! Typed requests to one provider of a chain, within the limits that have been learned about that
//! provider. No answer here is trusted until the [`Reader`](super::Reader) has a quorum for it.

use std::{
    collections::HashMap,
    ops::RangeInclusive,
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use alloy::primitives::{Address, B256, U64};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{
    log_range::{LogRange, Obstacle, USUAL_RANGE, narrower},
    responses::{Block, Log, Receipt},
    rpc::{Cause, Error, Provider},
};
use crate::domain::block::BlockRef;

/// The most logs that are accepted for one query. They take about half a gigabyte, which is all
/// that a dishonest provider can make us hold.
const MAX_LOGS: usize = 1_000_000;
/// The number of transactions from which a whole block's receipts cost a provider less than a
/// request for each.
const WHOLE_BLOCK_FROM: usize = 4;
/// The most receipts that are requested at once. This hides the round trip without looking like a
/// flood.
const RECEIPTS_AT_ONCE: usize = 16;

/// Selects the logs of any of these contracts that have any of these events as their first topic.
#[derive(Clone)]
pub struct LogFilter {
    pub addresses: Vec<Address>,
    pub events: Vec<B256>,
}

/// One provider of a chain, with what has been learned about it.
pub struct Node {
    pub provider: Provider,
    /// The chain id that the provider must serve.
    chain_id: u64,
    /// The connection on which the provider has shown the right chain id, unless it has shown a
    /// wrong one since.
    checked_on: Mutex<Option<u64>>,
    /// When the last check of the chain id ended, and how. It is locked during a check.
    last_check: tokio::sync::Mutex<Option<(Instant, Result<(), Error>)>>,
    log_range: Mutex<LogRange>,
    /// The number of requests for logs that the provider has been sent.
    log_requests: AtomicU64,
    /// Whether the provider is still assumed to have `eth_getBlockReceipts`.
    has_block_receipts: AtomicBool,
    /// The number of votes in which the provider's answer was not that of a quorum.
    dissents: AtomicU64,
    /// Whether the provider failed when it was last asked for its head.
    is_down: AtomicBool,
}

impl Node {
    pub fn new(provider: Provider, chain_id: u64) -> Self {
        Self {
            provider,
            chain_id,
            checked_on: Mutex::default(),
            last_check: Default::default(),
            log_range: Mutex::default(),
            log_requests: 0.into(),
            has_block_receipts: true.into(),
            dissents: 0.into(),
            is_down: false.into(),
        }
    }

    /// Counts and reports that the provider's answer was not that of a quorum.
    pub fn record_dissent(&self, about: &str) {
        let count = self.dissents.fetch_add(1, Relaxed).saturating_add(1);
        crate::telemetry::disagreement(self.provider.label(), about, count);
    }

    /// Notes how a request for the provider's head ended, and logs when the provider goes down or
    /// comes back.
    pub fn record_health(&self, failure: Option<&Error>) {
        let label = self.provider.label();
        match (self.is_down.swap(failure.is_some(), Relaxed), failure) {
            (false, Some(failure)) => crate::telemetry::provider_down(label, &failure.cause),
            (true, None) => crate::telemetry::provider_back(label),
            _ => {}
        }
    }

    /// Asks the provider for its chain id, and fails if that is another chain's. Callers that come
    /// during a check share its outcome.
    pub async fn check_chain_id(&self) -> Result<(), Error> {
        let asked = Instant::now();
        let mut last_check = self.last_check.lock().await;
        if let Some((_, outcome)) = last_check.as_ref().filter(|(ended, _)| *ended > asked) {
            return outcome.clone();
        }
        let outcome = self.ask_for_chain_id().await;
        *last_check = Some((Instant::now(), outcome.clone()));
        outcome
    }

    async fn ask_for_chain_id(&self) -> Result<(), Error> {
        // This is read first, so that the answer cannot vouch for a later connection.
        let connection = self.provider.connection();
        let served: U64 = self.provider.request("eth_chainId", json!([])).await?;
        let is_right = served == U64::from(self.chain_id);
        *self.checked_on() = is_right.then_some(connection);
        match is_right {
            true => Ok(()),
            false => Err(self
                .provider
                .error("eth_chainId", Cause::WrongChain(served.to()))),
        }
    }

    /// Checks the chain id, unless that has been done on the present connection. Returns the number
    /// of the connection that has shown the right chain id, unless it has shown a wrong one since.
    pub async fn check_connection(&self) -> Result<Option<u64>, Error> {
        if *self.checked_on() != Some(self.provider.connection()) {
            self.check_chain_id().await?;
        }
        Ok(*self.checked_on())
    }

    fn checked_on(&self) -> MutexGuard<'_, Option<u64>> {
        self.checked_on
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends a request. An answer counts only from a connection that has shown the right chain id.
    pub async fn request<R: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<R, Error> {
        self.check_connection().await?;
        let answer = self.provider.request(method, params).await?;
        // The request itself may have opened a new WebSocket.
        if self.provider.is_socket() {
            self.check_connection().await?;
        }
        Ok(answer)
    }

    /// Sends a request whose result must not be null. Null is how a node says that it has not got
    /// that far, so it becomes [`Cause::Behind`] and does not count as a vote.
    pub async fn request_non_null<R: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<R, Error> {
        self.request::<Option<R>>(method, params)
            .await?
            .ok_or_else(|| self.provider.error(method, Cause::Behind))
    }

    /// Returns a block's header, by number or by tag.
    pub async fn block(&self, which: Value) -> Result<Block, Error> {
        self.request_non_null("eth_getBlockByNumber", json!([which, false]))
            .await
    }

    /// Returns what has been learned about the provider's limits on requests for logs.
    pub(super) fn log_range(&self) -> MutexGuard<'_, LogRange> {
        self.log_range
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn log_requests(&self) -> u64 {
        self.log_requests.load(Relaxed)
    }

    /// Returns the logs of a range of blocks, in as many requests as the provider needs.
    pub async fn logs(
        &self,
        filter: &LogFilter,
        payee: Option<Address>,
        blocks: RangeInclusive<u64>,
    ) -> Result<Vec<Log>, Error> {
        self.logs_within(filter, payee, blocks, USUAL_RANGE, u64::MAX)
            .await
    }

    /// Returns logs as [`Self::logs`] does, in requests of at most `widest` blocks. Fails as soon
    /// as it is clear that more than `most_requests` would have to succeed.
    pub(super) async fn logs_within(
        &self,
        filter: &LogFilter,
        payee: Option<Address>,
        blocks: RangeInclusive<u64>,
        widest: u64,
        most_requests: u64,
    ) -> Result<Vec<Log>, Error> {
        let topics = payee.map_or(json!([filter.events]), |payee| {
            json!([filter.events, null, payee.into_word()])
        });
        let give_up = |why: &str| {
            self.provider
                .error("eth_getLogs", Cause::Garbled(why.to_owned()))
        };
        let mut logs = Vec::new();
        let mut from = *blocks.start();
        let mut requests_left = most_requests;
        while from <= *blocks.end() {
            let remaining = blocks.end().saturating_sub(from).saturating_add(1);
            let width = self.log_range().width().min(widest).min(remaining);
            if remaining > width.saturating_mul(requests_left) {
                return Err(give_up("it would take too many requests"));
            }
            let (served, found) = self.first_logs(filter, &topics, from, width).await?;
            requests_left = requests_left.saturating_sub(1);
            logs.extend(found);
            if logs.len() > MAX_LOGS {
                return Err(give_up("it has too many logs"));
            }
            let Some(next) = from.checked_add(served) else {
                break;
            };
            from = next;
        }
        Ok(logs)
    }

    /// Asks for the logs of `width` blocks from `from`, and then of ever fewer until the provider
    /// answers. Returns the number of blocks that it served, and their logs.
    ///
    /// A refusal teaches a limit only once a narrower request has succeeded. If even one block is
    /// refused, the width was not the cause.
    async fn first_logs(
        &self,
        filter: &LogFilter,
        topics: &Value,
        from: u64,
        mut width: u64,
    ) -> Result<(u64, Vec<Log>), Error> {
        let mut refusals = Vec::new();
        loop {
            let to = from.saturating_add(width.saturating_sub(1));
            let params = json!([{
                "address": filter.addresses, "topics": topics,
                "fromBlock": U64::from(from), "toBlock": U64::from(to),
            }]);
            self.log_requests.fetch_add(1, Relaxed);
            let error = match self.request("eth_getLogs", params).await {
                Ok(logs) => {
                    let mut range = self.log_range();
                    for (refused, obstacle) in refusals {
                        range.refuse(refused, obstacle);
                    }
                    range.accept(width);
                    return Ok((width, logs));
                }
                Err(error) => error,
            };
            let Some(obstacle) = Obstacle::of(&error.cause).filter(|_| width > 1) else {
                return Err(error);
            };
            // A node that is down would otherwise be waited for once for each halving.
            if matches!(error.cause, Cause::Unreachable(_)) {
                self.log_range().refuse(width, obstacle);
                return Err(error);
            }
            refusals.push((width, obstacle));
            width = narrower(width);
        }
    }

    /// Returns the receipts of these transactions in the order given. Fails unless every receipt is
    /// from this very block.
    pub async fn receipts(
        &self,
        block: BlockRef,
        transactions: &[B256],
    ) -> Result<Vec<Receipt>, Error> {
        let receipts = match self.whole_block(block, transactions.len()).await {
            Some(receipts) => receipts,
            None => {
                let each = |hash| {
                    self.request_non_null::<Receipt>("eth_getTransactionReceipt", json!([hash]))
                };
                stream::iter(transactions.to_vec())
                    .map(each)
                    .buffered(RECEIPTS_AT_ONCE)
                    .try_collect()
                    .await?
            }
        };
        let in_block = receipts
            .into_iter()
            .filter(|receipt| receipt.block_hash == block.hash);
        let mut in_block: HashMap<_, _> = in_block
            .map(|receipt| (receipt.transaction_hash, receipt))
            .collect();
        let found = transactions
            .iter()
            .map(|hash| in_block.remove(hash))
            .collect::<Option<_>>();
        found.ok_or_else(|| {
            self.provider
                .error("eth_getTransactionReceipt", Cause::Behind)
        })
    }

    /// Returns all of a block's receipts in one request, or `None` if the `wanted` ones should be
    /// requested one by one.
    async fn whole_block(&self, block: BlockRef, wanted: usize) -> Option<Vec<Receipt>> {
        if wanted < WHOLE_BLOCK_FROM || !self.has_block_receipts.load(Relaxed) {
            return None;
        }
        let receipts = self
            .request_non_null::<Vec<Receipt>>("eth_getBlockReceipts", json!([block.hash]))
            .await;
        // -32601 is JSON-RPC's code for a method that does not exist.
        if let Err(Error {
            cause: Cause::Refused { code: -32601, .. },
            ..
        }) = receipts
        {
            self.has_block_receipts.store(false, Relaxed);
        }
        receipts.ok().filter(|receipts| receipts.len() >= wanted)
    }
}
