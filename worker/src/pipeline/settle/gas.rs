//! How many packets go in a transaction, and how much gas it is allowed.

use std::{collections::HashMap, sync::Arc, time::Instant};

use tokio::sync::{Mutex, OnceCell};

use crate::{
    chain::{Call, Error, GAS_CAP},
    domain::{
        job::{Job, plan::SettlementCall},
        packet::Pathway,
    },
    pipeline::WorkerChain,
};

/// The gas allowed for each packet in an attestation. With `GAS_PER_BATCH`, this covers attesting
/// and committing beside two other DVNs, before refunds.
const GAS_PER_PACKET: u64 = 85_000;
/// The gas allowed for an attestation's transaction, apart from its packets.
const GAS_PER_BATCH: u64 = 60_000;
/// The most packets in a batch. This many stay under the gas cap for one transaction even as
/// vetoes, which cost twice as much.
const LARGEST_BATCH: u64 = 100;
/// How many batches should fit in a block. A block takes no transaction whose gas limit is more
/// than it has left, so ten to a block leave at most a tenth of it empty.
const BATCHES_IN_A_BLOCK: u64 = 10;
/// The number of polls for which an estimate is reused for other batches. It is short because on a
/// rollup an estimate follows the price of data.
const ESTIMATE_POLLS: u32 = 10;

/// The most packets to put in one transaction. Each failed try quarters the batch, so a packet that
/// makes its transaction fail is alone after the fourth.
pub fn batch_size(action: SettlementCall, tries: u32, block_gas: u64) -> usize {
    let fitting = (block_gas / BATCHES_IN_A_BLOCK / GAS_PER_PACKET).min(LARGEST_BATCH);
    match action {
        SettlementCall::Burn | SettlementCall::Deliver => 1,
        _ => fitting
            .checked_shr(tries.saturating_mul(2))
            .unwrap_or(0)
            .max(1)
            .try_into()
            .unwrap_or(1),
    }
}

/// Chooses each batch's gas limit, and caches estimates by pathway and by the power of two of the
/// batch's size.
///
/// A node runs a transaction some twenty times for an estimate, so attestations of about the same
/// size share one. Other calls differ too much: a first veto costs several times what turning a
/// hold into a veto does.
#[derive(Default)]
pub struct GasLimits(Mutex<HashMap<(Pathway, u32), SharedEstimate>>);

/// An estimate that one batch requests and others of about its size wait for.
#[derive(Clone)]
struct SharedEstimate {
    /// Holds `None` if the request failed, and each batch then requests its own estimate.
    estimate: Arc<OnceCell<Option<Estimate>>>,
    asked: Instant,
}

/// The gas that a node estimated for a batch of so many packets.
#[derive(Clone, Copy)]
struct Estimate {
    gas: u64,
    packets: u64,
}

impl GasLimits {
    /// The gas limit for `call`. `job` is any one of the call's packets. After a failed try the
    /// call always gets an estimate of its own, so that a call which would revert burns no more
    /// gas.
    pub async fn for_call(
        &self,
        chain: &WorkerChain,
        call: &Call,
        action: SettlementCall,
        job: &Job,
        packets: u64,
    ) -> Result<u64, Error> {
        if !matches!(action, SettlementCall::Attest { .. }) {
            return chain.sender.estimate(call).await;
        }
        let shared = if job.settlement.tries == 0 {
            self.shared(chain, call, job.pathway(), packets).await
        } else {
            None
        };
        let gas = match shared {
            Some(estimate) => estimate.scaled(packets),
            None => chain.sender.estimate(call).await?,
        };
        // An estimate leaves out the commit while another DVN has yet to verify, and that DVN's
        // transaction may be mined just before ours.
        let least = GAS_PER_PACKET
            .saturating_mul(packets)
            .saturating_add(GAS_PER_BATCH);
        Ok(gas.max(least).min(GAS_CAP))
    }

    /// The cached estimate for attestations of about this size, which is requested with `call` if
    /// there is none.
    async fn shared(
        &self,
        chain: &WorkerChain,
        call: &Call,
        pathway: Pathway,
        packets: u64,
    ) -> Option<Estimate> {
        let SharedEstimate { estimate, .. } = {
            let mut known = self.0.lock().await;
            known.retain(|_, shared| shared.asked.elapsed() < chain.polls(ESTIMATE_POLLS));
            let fresh = || SharedEstimate {
                estimate: Arc::default(),
                asked: Instant::now(),
            };
            known
                .entry((pathway, packets.max(1).ilog2()))
                .or_insert_with(fresh)
                .clone()
        };
        *estimate
            .get_or_init(async || {
                Some(Estimate {
                    gas: chain.sender.estimate(call).await.ok()?,
                    packets,
                })
            })
            .await
    }
}

impl Estimate {
    /// Scales the estimate to a batch of `packets`, erring upwards. The transaction's fixed cost is
    /// taken as nothing when scaling up, and as a whole packet's when scaling down.
    fn scaled(self, packets: u64) -> u64 {
        let base = u64::from(packets < self.packets);
        let each = self.gas.div_ceil(self.packets.saturating_add(base).max(1));
        each.saturating_mul(packets.saturating_add(base))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_fits_its_chain_and_shrinks_with_each_failure() {
        let sizes = |block_gas| {
            [0, 1, 4].map(|tries| batch_size(SettlementCall::Withhold, tries, block_gas))
        };
        assert_eq!(
            [1 << 50, 60_000_000, 500_000].map(sizes),
            [[100, 25, 1], [70, 17, 1], [1, 1, 1]]
        );
    }

    #[test]
    fn a_shared_estimate_covers_smaller_and_larger_batches() {
        let needed = |packets| 45_000 + 70_000 * packets;
        let estimate = Estimate {
            gas: needed(40),
            packets: 40,
        };
        assert!((32..64).all(|packets| estimate.scaled(packets) >= needed(packets)));
    }
}
