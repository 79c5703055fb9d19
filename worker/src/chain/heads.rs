//! How far a chain has got.
//!
//! Healthy nodes differ at the tip. So each is followed alone, the height is the highest that a quorum has reached,
//! and the vote is on the block at that height. One node that lags, or runs ahead, then changes nothing.

use std::{cmp::Reverse, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use serde_json::json;
use tokio::sync::watch;

use super::{Error, Reader, node::Node, responses::Block, rpc, rpc::Cause};
use crate::{config::Finality, domain::block::BlockRef, telemetry};

/// About the round trip to a distant provider.
const HEAD_START: Duration = Duration::from_millis(300);

/// By the provider's place in `rpc`. `None` until it has first been asked.
pub(super) type ReportedHeads = Vec<Option<Result<ReportedHead, rpc::Error>>>;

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
    /// The highest block that meets the operator's `finality`.
    pub settled: u64,
}

impl Head {
    /// The highest block that has this many confirmations and is final enough.
    pub fn confirmed(&self, confirmations: u64) -> Option<u64> {
        Some(
            self.block
                .number
                .checked_sub(confirmations)?
                .min(self.settled),
        )
    }
}

impl Reader {
    /// Follows every provider's head for as long as it is polled. It ends only if too many serve another chain.
    pub async fn follow(&self) -> Error {
        let mut followers: FuturesUnordered<_> = self
            .nodes
            .iter()
            .enumerate()
            .map(|(place, node)| self.track(place, node))
            .collect();
        let mut strangers = Vec::new();
        while let Some(stranger) = followers.next().await {
            strangers.push(stranger.to_string());
            if self.is_lost(&strangers) {
                break;
            }
        }
        self.mismatch(format!(
            "its chain id is {}, but {}; check `rpc`",
            self.network.chain.chain_id,
            strangers.join("; ")
        ))
    }

    /// Wakes when any provider's head changes.
    pub fn news(&self) -> watch::Receiver<impl Send + Sync + use<>> {
        self.sightings.subscribe()
    }

    /// Asks the providers that announce no blocks for their heads, without waiting for the next poll.
    pub(super) fn hurry(&self) {
        self.hurry.notify_waiters();
    }

    /// Needs `follow` to be running. It asks nothing while the providers already agree.
    pub async fn head(&self) -> Result<Head, Error> {
        let mut sightings = self.sightings.subscribe();
        loop {
            let mut seen = Vec::new();
            let mut failures = Vec::new();
            for sighting in sightings.borrow_and_update().iter().flatten().cloned() {
                sighting.map_or_else(
                    |failure| failures.push(failure),
                    |sighting| seen.push(sighting),
                );
            }
            if seen.len() >= self.network.quorum {
                return self.agree(&seen).await;
            }
            if self.is_lost(&failures) || sightings.changed().await.is_err() {
                return Err(Error::NoQuorum { failures });
            }
        }
    }

    /// For a command that asks its question and exits.
    pub async fn head_now(&self) -> Result<Head, Error> {
        self.sightings.send_replace(vec![None; self.nodes.len()]);
        tokio::select! {
            biased;
            mismatch = self.follow() => Err(mismatch),
            head = self.head() => head,
        }
    }

    /// Each provider's label, and whether it answered when it was last asked for its head.
    pub fn providers(&self) -> Vec<(String, bool)> {
        let sightings = self.sightings.borrow();
        let each = self.nodes.iter().zip(sightings.iter());
        each.map(|(node, sighting)| {
            (
                node.provider.label().to_owned(),
                matches!(sighting, Some(Ok(_))),
            )
        })
        .collect()
    }

    pub(super) fn has_shown(&self, node: &Arc<Node>, block: BlockRef) -> bool {
        let sightings = self.sightings.borrow();
        let mut own = self
            .nodes
            .iter()
            .zip(sightings.iter())
            .filter(|(other, _)| Arc::ptr_eq(other, node));
        own.any(|(_, sighting)| matches!(sighting, Some(Ok(sighting)) if sighting.latest.pin() == block))
    }

    async fn agree(&self, seen: &[ReportedHead]) -> Result<Head, Error> {
        let reached = |height: fn(&ReportedHead) -> u64| {
            let mut heights: Vec<_> = seen.iter().map(height).collect();
            heights.sort_unstable_by_key(|height| Reverse(*height));
            heights
                .get(self.network.quorum.saturating_sub(1))
                .copied()
                .unwrap_or_default()
        };
        let number = reached(|sighting| sighting.latest.number);
        let there = || {
            seen.iter()
                .map(|sighting| sighting.latest)
                .filter(|block| block.number == number)
        };
        let block = match there()
            .find(|block| there().filter(|other| other == block).count() >= self.network.quorum)
        {
            Some(block) => block,
            None => self.highest_agreed(number, seen).await?,
        };
        let settled = match self.network.finality {
            Finality::Depth(depth) => block.number.saturating_sub(depth),
            Finality::Tag(_) => reached(|sighting| sighting.tagged).min(block.number),
        };
        Ok(Head { block, settled })
    }

    /// A liar that claims to be ahead can name a height that only one honest node has. The next one down then serves.
    async fn highest_agreed(&self, number: u64, seen: &[ReportedHead]) -> Result<Block, Error> {
        let mut higher = std::pin::pin!(self.block(number));
        let Some(lower) = seen
            .iter()
            .map(|sighting| sighting.latest.number)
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

    /// Returns if the provider serves another chain, and otherwise never.
    async fn track(&self, place: usize, node: &Node) -> rpc::Error {
        let mut heads = node.provider.heads();
        let mut announced = None;
        loop {
            let sighting = self.sight(node, announced).await;
            self.sightings.send_if_modified(|sightings| {
                let Some(slot) = sightings.get_mut(place) else {
                    return false;
                };
                let before = slot.replace(sighting.clone());
                match (&before, &sighting) {
                    (Some(Ok(before)), Ok(now)) => return before != now,
                    (Some(Err(_)), Err(_)) => return false,
                    (Some(Err(_)), Ok(_)) => telemetry::provider_back(node.provider.label()),
                    (_, Err(failure)) => {
                        telemetry::provider_down(&failure.provider, &failure.cause)
                    }
                    (None, Ok(_)) => {}
                }
                true
            });
            if let Err(
                error @ rpc::Error {
                    cause: Cause::WrongChain(_),
                    ..
                },
            ) = sighting
            {
                return error;
            }
            let next = async {
                match &mut heads {
                    Some(heads) if sighting.is_ok() => {
                        heads.changed().await.ok().and_then(|()| *heads.borrow())
                    }
                    None if sighting.is_ok() => {
                        self.hurry.notified().await;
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

    async fn sight(
        &self,
        node: &Node,
        announced: Option<Block>,
    ) -> Result<ReportedHead, rpc::Error> {
        let latest = match announced {
            Some(block) => block,
            None => node.block(json!("latest")).await?,
        };
        let tagged = match self.network.finality {
            Finality::Tag(tag) => node.block(json!(tag)).await?.number,
            Finality::Depth(_) => latest.number,
        };
        Ok(ReportedHead { latest, tagged })
    }
}
