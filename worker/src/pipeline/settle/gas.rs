//! How many packets go in a transaction, and how much gas it is allowed.

use std::{collections::HashMap, sync::Arc, time::Instant};

use tokio::sync::{Mutex, OnceCell};

use crate::{
    chain::{Call, Error, GAS_CAP},
    domain::{
        job::{Job, plan::DvnAction},
        packet::Pathway,
    },
    pipeline::WorkerChain,
};

/// Before refunds, an attestation with its commit needs less than this and `GAS_A_BATCH`, beside two other DVNs.
const GAS_A_PACKET: u64 = 85_000;
const GAS_A_BATCH: u64 = 60_000;
/// Even as vetoes, which cost twice as much, these stay under the cap for one transaction.
const LARGEST_BATCH: u64 = 100;
/// A block takes no transaction whose limit is more than it has left, so ten to a block leave at most a tenth empty.
const BATCHES_IN_A_BLOCK: u64 = 10;
/// Polls for which an estimate serves other batches. On a rollup it follows the price of data.
const ESTIMATE_POLLS: u32 = 10;

/// Each failure quarters the batch, so a packet that spoils its transaction is alone by the fourth.
pub fn batch_size(action: DvnAction, tries: u32, block_gas: u64) -> usize {
    let fitting = (block_gas / BATCHES_IN_A_BLOCK / GAS_A_PACKET).min(LARGEST_BATCH);
    match action {
        DvnAction::Burn | DvnAction::Deliver => 1,
        _ => fitting
            .checked_shr(tries.saturating_mul(2))
            .unwrap_or(0)
            .max(1)
            .try_into()
            .unwrap_or(1),
    }
}

/// A node runs a transaction some twenty times for an estimate, so attestations of about the same size share one.
/// Other calls differ too much: a first veto costs several times what turning a hold into a veto does.
#[derive(Default)]
pub struct GasLimits(Mutex<HashMap<(Pathway, u32), Shared>>);

#[derive(Clone)]
struct Shared {
    /// Holds `None` after a failure, and each batch then asks for its own.
    estimate: Arc<OnceCell<Option<Estimate>>>,
    asked: Instant,
}

#[derive(Clone, Copy)]
struct Estimate {
    gas: u64,
    packets: u64,
}

impl GasLimits {
    /// `job` is any of the call's packets. After a failure the call is always rehearsed, so that it burns no more gas.
    pub async fn of(
        &self,
        chain: &WorkerChain,
        call: &Call,
        action: DvnAction,
        job: &Job,
        packets: u64,
    ) -> Result<u64, Error> {
        if !matches!(action, DvnAction::Attest { .. }) {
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
        // An estimate leaves out the commit while another DVN is missing, and that one may be mined just before us.
        let least = GAS_A_PACKET
            .saturating_mul(packets)
            .saturating_add(GAS_A_BATCH);
        Ok(gas.max(least).min(GAS_CAP))
    }

    async fn shared(
        &self,
        chain: &WorkerChain,
        call: &Call,
        pathway: Pathway,
        packets: u64,
    ) -> Option<Estimate> {
        let Shared { estimate, .. } = {
            let mut known = self.0.lock().await;
            known.retain(|_, shared| shared.asked.elapsed() < chain.polls(ESTIMATE_POLLS));
            let fresh = || Shared {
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
    /// Errs upwards: what a transaction costs beside its packets is taken as nothing, or as a whole packet.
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
        let sizes =
            |block_gas| [0, 1, 4].map(|tries| batch_size(DvnAction::Withhold, tries, block_gas));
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
