//! Tests each provider of a chain on its own, for what the worker and the commands will ask of it.
//! No contract of ours needs to be deployed.

use std::time::Duration;

use alloy::primitives::{B256, U64};
use futures_util::future::join_all;
use serde_json::json;

use super::{
    Reader,
    log_range::Obstacle,
    node::Node,
    responses::{Block, Log},
    rpc::{Cause, Error},
};
use crate::{config::Finality, domain::clock::Timestamp};

/// The range of logs that a provider should serve in one request. With less, catching up after an
/// outage is slow.
const USEFUL_RANGE: u64 = 1000;
/// How far a provider's newest block may be behind the others', by the chain's clock.
const TOLERATED_LAG: Duration = Duration::from_secs(60);
/// How old a provider's newest block may be by this machine's clock. This catches a stalled provider
/// that has no other to be compared with.
const TOLERATED_AGE: Duration = Duration::from_secs(600);
/// How many blocks back a provider's history is tested on a chain that has no DVN yet.
const HISTORY_WITHOUT_DVN: u64 = 100_000;

/// Something that one provider cannot do.
#[derive(Debug)]
pub enum ProviderFault {
    /// It gives no usable answer to a request that every node should serve.
    Failing(Error),
    /// It serves the chain with this id.
    WrongChain(u64),
    /// Its newest block is this much older than that of the other providers.
    Lagging { blocks: u64, time: Duration },
    /// Its newest block is this old, and no other provider is far ahead of it.
    Stale { age: Duration },
    /// It refuses a request for the logs of this many blocks, but serves a narrower one.
    NarrowLogs { blocks: u64, cause: Cause },
    /// It lacks this old block, or the block's logs.
    NoHistory { block: u64, cause: Cause },
    /// It does not know this finality tag.
    NoTag { tag: &'static str, cause: Cause },
}

impl Reader {
    /// Returns every fault that is found, each with its provider's label.
    pub async fn check_providers(&self) -> Vec<(String, ProviderFault)> {
        let heads = join_all(self.nodes.iter().map(|node| node.block(json!("latest")))).await;
        // The median is the yardstick, so that one provider that claims to be ahead accuses nobody.
        let mut answered: Vec<_> = heads.iter().flatten().copied().collect();
        answered.sort_unstable_by_key(|block| block.number);
        let median = answered.get(answered.len() / 2).copied();

        let checks = self.nodes.iter().zip(heads).map(|(node, head)| async move {
            let faults = match head {
                Ok(head) => {
                    self.check_provider(node, head, median.unwrap_or(head))
                        .await
                }
                Err(failure) => vec![match failure.cause {
                    Cause::WrongChain(id) => ProviderFault::WrongChain(id),
                    _ => ProviderFault::Failing(failure),
                }],
            };
            let label = node.provider.label();
            faults
                .into_iter()
                .map(move |fault| (label.to_owned(), fault))
        });
        join_all(checks).await.into_iter().flatten().collect()
    }

    async fn check_provider(&self, node: &Node, head: Block, median: Block) -> Vec<ProviderFault> {
        let mut faults = Vec::new();
        let time = Duration::from_secs(median.timestamp.saturating_sub(head.timestamp));
        let age = Timestamp::from_secs(head.timestamp).elapsed();
        if time > TOLERATED_LAG {
            let blocks = median.number.saturating_sub(head.number);
            faults.push(ProviderFault::Lagging { blocks, time });
        } else if age > TOLERATED_AGE {
            faults.push(ProviderFault::Stale { age });
        }
        let (range, history, tag) = tokio::join!(
            self.check_log_range(node, head.number),
            self.check_history(node, head.number),
            self.check_tag(node),
        );
        faults.extend([range, history, tag].into_iter().flatten());
        faults
    }

    async fn check_log_range(&self, node: &Node, head: u64) -> Option<ProviderFault> {
        // The newest blocks are left out, since a back end of a load balancer may lack them.
        let to = head.saturating_sub(head.min(USEFUL_RANGE) / 10);
        let from = to.saturating_sub(USEFUL_RANGE - 1);
        let failure = self.ask_for_logs(node, from, to).await.err()?;
        if matches!(failure.cause, Cause::Behind) {
            return None;
        }
        if let Err(failure) = self.ask_for_logs(node, to, to).await {
            return Some(ProviderFault::Failing(failure));
        }
        Obstacle::of(&failure.cause).map(|_| ProviderFault::NarrowLogs {
            blocks: to.saturating_sub(from).saturating_add(1),
            cause: failure.cause,
        })
    }

    /// Asks for the block at which a worker with a new database starts, and for its logs.
    async fn check_history(&self, node: &Node, head: u64) -> Option<ProviderFault> {
        let block = match self.network.chain.dvn {
            Some(dvn) => dvn.block.min(head),
            None => head.saturating_sub(HISTORY_WITHOUT_DVN),
        };
        let read = async {
            node.block(json!(U64::from(block))).await?;
            self.ask_for_logs(node, block, block).await
        };
        let cause = read.await.err()?.cause;
        let is_missing = cause.is_pruned() || matches!(cause, Cause::Behind);
        is_missing.then_some(ProviderFault::NoHistory { block, cause })
    }

    /// Asks for the tag that the config relies on. `irreversible` is `finality` if that is set.
    async fn check_tag(&self, node: &Node) -> Option<ProviderFault> {
        let Finality::Tag(tag) = self.network.irreversible else {
            return None;
        };
        let cause = node.block(json!(tag)).await.err()?.cause;
        Some(ProviderFault::NoTag { tag, cause })
    }

    /// Makes one request for an event that never occurs, so that only the range can be refused.
    async fn ask_for_logs(&self, node: &Node, from: u64, to: u64) -> Result<(), Error> {
        let params = json!([{
            "address": [self.network.chain.endpoint], "topics": [[B256::ZERO]],
            "fromBlock": U64::from(from), "toBlock": U64::from(to),
        }]);
        let logs = node.request::<Vec<Log>>("eth_getLogs", params).await;
        logs.map(drop)
    }
}
