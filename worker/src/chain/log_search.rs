//! Searching old blocks for logs by quorum, in steps whose cost in requests is bounded.

use std::{cmp::Reverse, collections::BTreeMap, ops::RangeInclusive};

use alloy::primitives::{FixedBytes, U64, keccak256};
use serde_json::json;

use super::{
    Error, LogFilter, Reader,
    log_range::{RangeLimit, WIDEST_RANGE},
    responses::Log,
    rpc::Cause,
};
use crate::domain::block::BlockRef;

/// The most requests into which a provider may cut one step. A provider that needs more sits the
/// step out.
const REQUESTS_PER_STEP: u64 = 4;

/// The providers' range limits. The key is four bytes of a hash of the provider's URL, which tell
/// providers apart and give no key away.
pub type RangeLimits = BTreeMap<FixedBytes<4>, RangeLimit>;

impl Error {
    /// Whether every provider that failed gave no answer at all, so that asking again at once would
    /// only mean another wait.
    pub fn is_unreachable(&self) -> bool {
        matches!(self, Self::NoQuorum { failures }
            if failures.iter().all(|failure| matches!(failure.cause, Cause::Unreachable(_))))
    }
}

impl Reader {
    /// Returns the most blocks that a quorum of providers is expected to search in one request.
    pub fn log_width(&self) -> u64 {
        let each = self.nodes.iter().map(|node| node.log_range().width());
        let mut widths: Vec<_> = each.collect();
        widths.sort_unstable_by_key(|width| Reverse(*width));
        let last_of_quorum = self.network.quorum.saturating_sub(1);
        widths.get(last_of_quorum).copied().unwrap_or(1)
    }

    /// Returns the most requests for logs that any one provider has been sent.
    pub fn log_requests(&self) -> u64 {
        let each = self.nodes.iter().map(|node| node.log_requests());
        each.max().unwrap_or(0)
    }

    /// Returns the logs of about [`Self::log_width`] blocks, none of which is above `head`. If the
    /// step proves too wide it fails, and `log_width` is smaller afterwards.
    pub async fn search_step(
        &self,
        filter: &LogFilter,
        blocks: RangeInclusive<u64>,
        head: BlockRef,
    ) -> Result<Vec<Log>, Error> {
        self.vote("logs", |node| {
            let filter = filter.clone();
            let blocks = blocks.clone();
            let has_reported = self.has_reported(&node, head);
            async move {
                // A node that lacks the blocks may answer with no logs and no error.
                let number = json!(U64::from(head.number));
                if !has_reported && node.block(number).await?.hash != head.hash {
                    return Err(node.provider.error("eth_getLogs", Cause::Behind));
                }
                node.logs_within(&filter, None, blocks, WIDEST_RANGE, REQUESTS_PER_STEP)
                    .await
            }
        })
        .await
    }

    /// Returns what has been learned about each provider's range limit.
    pub fn range_limits(&self) -> RangeLimits {
        let limits = self.nodes.iter().map(|node| node.log_range().limit);
        self.fingerprints().zip(limits).collect()
    }

    /// Starts from the limits that an earlier run has learned.
    pub fn restore_range_limits(&self, limits: &RangeLimits) {
        for (fingerprint, node) in self.fingerprints().zip(&self.nodes) {
            if let Some(limit) = limits.get(&fingerprint) {
                node.log_range().limit = *limit;
            }
        }
    }

    fn fingerprints(&self) -> impl Iterator<Item = FixedBytes<4>> {
        self.network.rpc.iter().map(|url| {
            let [a, b, c, d, ..] = keccak256(url.as_str()).0;
            FixedBytes([a, b, c, d])
        })
    }
}
