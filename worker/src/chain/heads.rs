//! Following a chain's head, and agreeing on it by quorum.
//!
//! Healthy nodes differ at the tip, so each provider is followed separately. The chain's height is
//! the highest that a quorum has reached, and the vote is on the block at that height. One provider
//! that lags, or runs ahead, then changes nothing.

use std::{
    cmp::Reverse,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use serde_json::json;
use tokio::sync::watch;

use super::{
    Error, Reader,
    node::Node,
    responses::Block,
    rpc,
    rpc::{Announcement, Cause},
};
use crate::{config::Finality, domain::block::BlockRef};

/// How long the vote on the highest block runs alone before a vote on a lower block starts too.
/// This is about the round trip to a distant provider.
const HEAD_START: Duration = Duration::from_millis(300);
/// How many times a command first asks for the head. If a third of a load balancer's back ends lag,
/// all of these reach one of them in fewer than one run of 700.
const HEAD_SAMPLES: usize = 6;
/// The most blocks by which the heads of two healthy providers differ, even on a fast chain.
const WIDEST_HEALTHY_GAP: u64 = 32;

/// How often a provider that has not failed is asked for its chain id again. Over HTTP, another node
/// can take over its URL without any failure.
const CHAIN_ID_INTERVAL: Duration = Duration::from_secs(60);

/// Each provider's latest report of its head, in the order of `rpc`. An entry is `None` until the
/// provider's first request has ended.
pub(super) type ReportedHeads = Vec<Option<Result<ReportedHead, rpc::Error>>>;

/// The head of the chain according to one provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ReportedHead {
    latest: Block,
    /// The height of the configured finality tag, or of the latest block if there is none.
    tagged: u64,
}

/// The newest block that a quorum agrees on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub block: Block,
    /// The number of the highest block that meets the operator's `finality` setting.
    pub final_number: u64,
}

impl Head {
    /// Returns the number of the highest block that has this many confirmations and also meets
    /// `finality`, or `None` if the chain is too short.
    pub fn confirmed(&self, confirmations: u64) -> Option<u64> {
        Some(
            self.block
                .number
                .checked_sub(confirmations)?
                .min(self.final_number),
        )
    }
}

impl Reader {
    /// Follows every provider's head for as long as the future is polled. The future ends only if
    /// so many providers serve another chain from the start that no quorum is left.
    pub async fn follow(&self) -> Error {
        let mut followers: FuturesUnordered<_> = self
            .nodes
            .iter()
            .enumerate()
            .map(|(index, node)| self.track(index, node))
            .collect();
        let mut wrong_chains = Vec::new();
        while let Some(wrong_chain) = followers.next().await {
            wrong_chains.push(wrong_chain.to_string());
            if self.is_quorum_lost(&wrong_chains) {
                break;
            }
        }
        self.mismatch(format!(
            "its chain id is {}, but {}; check `rpc`",
            self.network.chain.chain_id,
            wrong_chains.join("; ")
        ))
    }

    /// Returns a receiver that wakes whenever any provider's head changes.
    pub fn head_changes(&self) -> watch::Receiver<impl Send + Sync + use<>> {
        self.reported_heads.subscribe()
    }

    /// Asks for the heads of the providers that announce no blocks, without waiting for the next
    /// poll.
    pub(super) fn poll_now(&self) {
        self.poll_now.notify_waiters();
    }

    /// Returns the newest block that a quorum agrees on. [`Self::follow`] must be running. No
    /// request is made while the providers' reported heads already agree.
    pub async fn head(&self) -> Result<Head, Error> {
        let mut reported_heads = self.reported_heads.subscribe();
        loop {
            let mut seen = Vec::new();
            let mut failures = Vec::new();
            for report in reported_heads.borrow_and_update().iter().flatten().cloned() {
                match report {
                    Ok(report) => seen.push(report),
                    Err(failure) => failures.push(failure),
                }
            }
            // If the first to report are far apart, one of them is wrong, and the agreed head would
            // be the lower one. Only the remaining providers can show which is right.
            let have_all_reported = seen.len().saturating_add(failures.len()) == self.nodes.len();
            let is_decisive = have_all_reported || gap(&seen) <= WIDEST_HEALTHY_GAP;
            if seen.len() >= self.network.quorum && is_decisive {
                let mut head = self.agree(&seen).await?;
                let lowest = self.lowest_head.load(Relaxed);
                if head.block.number < lowest {
                    head.block = self.block(lowest).await?;
                }
                return Ok(head);
            }
            if self.is_quorum_lost(&failures) || reported_heads.changed().await.is_err() {
                return Err(Error::NoQuorum { failures });
            }
        }
    }

    /// Asks the providers for their heads afresh, and returns the agreed one. This is for
    /// short-lived commands, which do not run [`Self::follow`].
    ///
    /// The first call asks several times and takes the highest answer, so that a back end which
    /// lags does not hide what the previous command has just sent.
    pub async fn head_now(&self) -> Result<Head, Error> {
        let mut head = self.ask_for_head().await?;
        if self.lowest_head.load(Relaxed) == 0 {
            for _ in 1..HEAD_SAMPLES {
                match self.ask_for_head().await {
                    Ok(sample) if sample.block.number > head.block.number => head = sample,
                    Ok(_) => {}
                    Err(_) => break,
                }
            }
            self.stay_at_or_above(head.block.number);
        }
        Ok(head)
    }

    /// Keeps every later head at this height or above, whatever a provider that lags reports. A
    /// command calls this with the block of each transaction that it has sent.
    pub(super) fn stay_at_or_above(&self, number: u64) {
        self.lowest_head.fetch_max(number, Relaxed);
    }

    async fn ask_for_head(&self) -> Result<Head, Error> {
        self.reported_heads
            .send_replace(vec![None; self.nodes.len()]);
        tokio::select! {
            biased;
            mismatch = self.follow() => Err(mismatch),
            head = self.head() => head,
        }
    }

    /// Each provider's label, and whether it answered when it was last asked for its head.
    pub fn providers(&self) -> Vec<(String, bool)> {
        let reported_heads = self.reported_heads.borrow();
        let each = self.nodes.iter().zip(reported_heads.iter());
        each.map(|(node, report)| {
            (
                node.provider.label().to_owned(),
                matches!(report, Some(Ok(_))),
            )
        })
        .collect()
    }

    /// Whether `block` is the head that this provider last reported.
    pub(super) fn has_reported(&self, node: &Arc<Node>, block: BlockRef) -> bool {
        let reported_heads = self.reported_heads.borrow();
        let mut own = self
            .nodes
            .iter()
            .zip(reported_heads.iter())
            .filter(|(other, _)| Arc::ptr_eq(other, node));
        own.any(
            |(_, report)| matches!(report, Some(Ok(report)) if report.latest.block_ref() == block),
        )
    }

    /// Derives the chain's head from the reports of at least a quorum of providers.
    async fn agree(&self, seen: &[ReportedHead]) -> Result<Head, Error> {
        let reached = |height: fn(&ReportedHead) -> u64| {
            let mut heights: Vec<_> = seen.iter().map(height).collect();
            heights.sort_unstable_by_key(|height| Reverse(*height));
            heights
                .get(self.network.quorum.saturating_sub(1))
                .copied()
                .unwrap_or_default()
        };
        let number = reached(|report| report.latest.number);
        let at_height = || {
            seen.iter()
                .map(|report| report.latest)
                .filter(|block| block.number == number)
        };
        let block = match at_height()
            .find(|block| at_height().filter(|other| other == block).count() >= self.network.quorum)
        {
            Some(block) => block,
            None => self.highest_agreed(number, seen).await?,
        };
        let settled = match self.network.finality {
            Finality::Depth(depth) => block.number.saturating_sub(depth),
            Finality::Tag(_) => reached(|report| report.tagged).min(block.number),
        };
        Ok(Head {
            block,
            final_number: settled,
        })
    }

    /// Votes on the block at height `number`, and falls back to the next lower height that a
    /// provider reported. A dishonest provider that claims to be ahead can make `number` a height
    /// that only one honest provider has.
    async fn highest_agreed(&self, number: u64, seen: &[ReportedHead]) -> Result<Block, Error> {
        let mut higher = std::pin::pin!(self.block(number));
        let Some(lower) = seen
            .iter()
            .map(|report| report.latest.number)
            .filter(|other| *other < number)
            .max()
        else {
            return higher.await;
        };
        match tokio::time::timeout(HEAD_START, &mut higher).await {
            Ok(Ok(block)) => Ok(block),
            Ok(Err(_)) => self.block(lower).await,
            Err(_) => tokio::select! {
                Ok(block) = higher => Ok(block),
                block = self.block(lower) => block,
            },
        }
    }

    /// Keeps one provider's entry in `reported_heads` up to date. Returns only if the provider
    /// serves another chain from the start, which is a mistake in the config. One that changes to
    /// another chain later counts as down until it changes back.
    async fn track(&self, index: usize, node: &Node) -> rpc::Error {
        let mut heads = node.provider.heads();
        let mut announced = None;
        let mut has_worked = false;
        let mut checked_at = Instant::now();
        loop {
            let report = async {
                if checked_at.elapsed() >= self.network.wait(CHAIN_ID_INTERVAL) {
                    checked_at = Instant::now();
                    node.check_chain_id().await?;
                }
                self.read_head(node, announced).await
            };
            let report = report.await;
            has_worked |= report.is_ok();
            node.record_health(report.as_ref().err());
            self.reported_heads.send_if_modified(|reported_heads| {
                let Some(slot) = reported_heads.get_mut(index) else {
                    return false;
                };
                let before = slot.replace(report.clone());
                match (&before, &report) {
                    (Some(Ok(before)), Ok(now)) => before != now,
                    (Some(Err(_)), Err(_)) => false,
                    _ => true,
                }
            });
            if let Err(error) = &report
                && matches!(error.cause, Cause::WrongChain(_))
                && !has_worked
            {
                return error.clone();
            }
            let next = async {
                match &mut heads {
                    Some(heads) if report.is_ok() => {
                        heads.changed().await.ok().and_then(|()| *heads.borrow())
                    }
                    None if report.is_ok() => {
                        self.poll_now.notified().await;
                        None
                    }
                    _ => std::future::pending().await,
                }
            };
            announced = tokio::time::timeout(self.network.poll_interval, next)
                .await
                .ok()
                .flatten();
        }
    }

    /// Reads one provider's head. A block that the provider has `announced` saves the request for
    /// the latest block, if it came on the connection whose chain id has been checked.
    async fn read_head(
        &self,
        node: &Node,
        announced: Option<Announcement>,
    ) -> Result<ReportedHead, rpc::Error> {
        let checked = node.check_connection().await?;
        let latest = match announced.filter(|it| Some(it.connection) == checked) {
            Some(announcement) => announcement.block,
            None => node.block(json!("latest")).await?,
        };
        let tagged = match self.network.finality {
            Finality::Tag(tag) => node.block(json!(tag)).await?.number,
            Finality::Depth(_) => latest.number,
        };
        Ok(ReportedHead { latest, tagged })
    }
}

/// Returns the number of blocks between the lowest and the highest of these heads.
fn gap(heads: &[ReportedHead]) -> u64 {
    let heights = heads.iter().map(|head| head.latest.number);
    let lowest = heights.clone().min().unwrap_or_default();
    let highest = heights.max().unwrap_or_default();
    highest.saturating_sub(lowest)
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU32;

    use alloy::primitives::{B256, U64};
    use axum::{Json, Router};
    use serde_json::Value;

    use super::*;
    use crate::config::{KnownChain, Network};

    fn block(number: u64) -> Value {
        json!({
            "number": U64::from(number), "hash": B256::ZERO, "parentHash": B256::ZERO,
            "timestamp": "0x1", "gasLimit": "0x1",
        })
    }

    /// Creates a reader whose one provider has block 1 as its latest.
    async fn reader_at_block_one() -> Reader {
        let chain = KnownChain::named("base").unwrap().chain();
        let chain_id = U64::from(chain.chain_id);
        let answer = async move |Json(request): Json<Value>| {
            let result = match request["method"].as_str() {
                Some("eth_chainId") => json!(chain_id),
                _ => block(1),
            };
            Json(json!({"jsonrpc": "2.0", "id": request["id"], "result": result}))
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
        Reader::new(Network {
            chain,
            rpc: vec![url.parse().unwrap()],
            quorum: 1,
            poll_interval: Duration::from_secs(1),
            speed_up: NonZeroU32::MIN,
            finality: Finality::Depth(0),
            irreversible: Finality::Depth(0),
            max_fee: 1,
            call_trace: false,
        })
        .unwrap()
    }

    #[tokio::test]
    async fn an_announced_block_is_the_head_only_if_its_connection_is_the_checked_one() {
        let reader = reader_at_block_one().await;
        let node = &reader.nodes[0];
        let checked = node.provider.connection();
        for (connection, head) in [(checked, 900), (checked + 1, 1)] {
            let block = serde_json::from_value(block(900)).unwrap();
            let announced = Announcement { block, connection };
            let report = reader.read_head(node, Some(announced)).await.unwrap();
            assert_eq!(report.latest.number, head);
        }
    }
}
