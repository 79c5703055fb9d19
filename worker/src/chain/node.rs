//! One provider of a chain, with what has been learned about it. Nothing that it says is believed yet.

use std::{
    collections::HashMap,
    ops::RangeInclusive,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use alloy::primitives::{Address, B256, U64};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use super::{
    responses::{Block, Log, Receipt},
    rpc::{Cause, Error, Provider},
};
use crate::domain::block::BlockRef;

/// The widest range of blocks that the large providers allow.
const WIDEST_RANGE: u64 = 10_000;
/// For one question. They take about half a gigabyte, which is all that a liar can make us hold.
const MOST_LOGS: usize = 1_000_000;
/// From this many transactions on, a whole block's receipts cost a provider less than asking for each.
const WHOLE_BLOCK_FROM: usize = 4;
/// Hides the round trip without looking like a flood.
const RECEIPTS_AT_ONCE: usize = 16;

/// The logs of any of these contracts, with any of these first topics.
#[derive(Clone)]
pub struct LogFilter {
    pub addresses: Vec<Address>,
    pub events: Vec<B256>,
}

pub struct Node {
    pub provider: Provider,
    chain_id: u64,
    is_on_chain: OnceCell<()>,
    log_range: AtomicU64,
    has_block_receipts: AtomicBool,
    dissents: AtomicU64,
}

impl Node {
    pub fn new(provider: Provider, chain_id: u64) -> Self {
        let log_range = WIDEST_RANGE.into();
        let has_block_receipts = true.into();
        Self {
            provider,
            chain_id,
            is_on_chain: OnceCell::new(),
            log_range,
            has_block_receipts,
            dissents: 0.into(),
        }
    }

    pub fn dissent(&self, about: &str) {
        crate::telemetry::disagreement(
            self.provider.label(),
            about,
            self.dissents.fetch_add(1, Relaxed).saturating_add(1),
        );
    }

    /// Asks nothing else of a node until it has shown the right chain id.
    pub async fn request<R: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<R, Error> {
        let check = async || match self
            .provider
            .request::<U64>("eth_chainId", json!([]))
            .await?
            .to()
        {
            id if id == self.chain_id => Ok(()),
            id => Err(self.provider.error("eth_chainId", Cause::WrongChain(id))),
        };
        self.is_on_chain.get_or_try_init(check).await?;
        self.provider.request(method, params).await
    }

    /// Null is how a node says that it has not got that far, which is no vote.
    async fn find<R: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<R, Error> {
        self.request::<Option<R>>(method, params)
            .await?
            .ok_or_else(|| self.provider.error(method, Cause::Behind))
    }

    /// By number or by tag.
    pub async fn block(&self, which: Value) -> Result<Block, Error> {
        self.find("eth_getBlockByNumber", json!([which, false]))
            .await
    }

    /// Providers word their limits in a dozen ways, so any failure halves the range. Success widens it by an eighth.
    pub async fn logs(
        &self,
        filter: &LogFilter,
        payee: Option<Address>,
        blocks: RangeInclusive<u64>,
    ) -> Result<Vec<Log>, Error> {
        let topics = payee.map_or(json!([filter.events]), |payee| {
            json!([filter.events, null, payee.into_word()])
        });
        let mut logs = Vec::new();
        let mut from = *blocks.start();
        while from <= *blocks.end() {
            let range = self.log_range.load(Relaxed);
            let to = from
                .saturating_add(range.saturating_sub(1))
                .min(*blocks.end());
            let width = to.saturating_sub(from).saturating_add(1);
            let params = json!([{
                "address": filter.addresses, "topics": topics,
                "fromBlock": U64::from(from), "toBlock": U64::from(to),
            }]);
            match self.request::<Vec<Log>>("eth_getLogs", params).await {
                Ok(found) => {
                    logs.extend(found);
                    if logs.len() > MOST_LOGS {
                        return Err(self.provider.error(
                            "eth_getLogs",
                            Cause::Garbled("it has too many logs".to_owned()),
                        ));
                    }
                    if width == range {
                        self.log_range.store(
                            range.saturating_add(range.div_ceil(8)).min(WIDEST_RANGE),
                            Relaxed,
                        );
                    }
                    let Some(next) = to.checked_add(1) else { break };
                    from = next;
                }
                Err(error)
                    if width == 1
                        || matches!(error.cause, Cause::Throttled(_) | Cause::WrongChain(_)) =>
                {
                    return Err(error);
                }
                Err(error) => {
                    self.log_range.store(width / 2, Relaxed);
                    // A node that is down would otherwise be waited for once for each halving.
                    if matches!(error.cause, Cause::Unreachable(_)) {
                        return Err(error);
                    }
                }
            }
        }
        Ok(logs)
    }

    /// In the order asked for, and only as they stand in this very block.
    pub async fn receipts(
        &self,
        block: BlockRef,
        transactions: &[B256],
    ) -> Result<Vec<Receipt>, Error> {
        let receipts = match self.whole_block(block, transactions.len()).await {
            Some(receipts) => receipts,
            None => {
                let each = |hash| self.find::<Receipt>("eth_getTransactionReceipt", json!([hash]));
                stream::iter(transactions.to_vec())
                    .map(each)
                    .buffered(RECEIPTS_AT_ONCE)
                    .try_collect()
                    .await?
            }
        };
        let pinned = receipts
            .into_iter()
            .filter(|receipt| receipt.block_hash == block.hash);
        let mut pinned: HashMap<_, _> = pinned
            .map(|receipt| (receipt.transaction_hash, receipt))
            .collect();
        let found = transactions
            .iter()
            .map(|hash| pinned.remove(hash))
            .collect::<Option<_>>();
        found.ok_or_else(|| {
            self.provider
                .error("eth_getTransactionReceipt", Cause::Behind)
        })
    }

    async fn whole_block(&self, block: BlockRef, wanted: usize) -> Option<Vec<Receipt>> {
        if wanted < WHOLE_BLOCK_FROM || !self.has_block_receipts.load(Relaxed) {
            return None;
        }
        let receipts = self
            .find::<Vec<Receipt>>("eth_getBlockReceipts", json!([block.hash]))
            .await;
        // JSON-RPC's code for a method that does not exist.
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
