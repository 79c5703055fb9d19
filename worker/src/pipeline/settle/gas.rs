//! How many packets go in a transaction, and how much gas it is allowed.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::{Mutex, OnceCell};

use crate::{
    chain::{Call, Error, GasSchedule},
    domain::{
        job::{Job, plan::SettlementCall},
        packet::Pathway,
    },
    pipeline::SigningChain,
};

/// The gas allowed for an attestation's transaction, apart from its packets.
const GAS_PER_BATCH: u64 = 60_000;
/// The most packets in a batch. A larger one would save under a hundredth of each packet's gas.
const LARGEST_BATCH: u64 = 100;
/// The same for skips. A pathway has only one batch of them under way at a time, so their size is
/// what sets the pace.
const LARGEST_SKIP_BATCH: u64 = 250;
/// How many batches should fit in a block. A block takes no transaction whose gas limit is more
/// than it has left, so ten to a block leave at most a tenth of it empty.
const BATCHES_IN_A_BLOCK: u64 = 10;
/// How long an estimate is reused for other batches. It is short because on a rollup an estimate
/// follows the price of data.
const ESTIMATE_LIFETIME: Duration = Duration::from_secs(10);
/// How long batches stay small after the providers have refused one. The usual cause is a spike in
/// fees, which passes.
const SMALL_BATCHES_FOR: Duration = Duration::from_secs(60);

/// Decides how many packets go in one transaction to a chain.
#[derive(Default)]
pub struct BatchSizes {
    /// The most gas that a batch may be planned for since the providers refused one, and when they
    /// last did.
    after_refusal: Option<(u64, Instant)>,
}

impl BatchSizes {
    /// The most packets to put in one transaction. Each failed try quarters the batch, so a packet
    /// that makes its transaction fail is alone after the fourth.
    pub fn most_packets(
        &self,
        action: SettlementCall,
        tries: u32,
        block_gas: u64,
        schedule: &GasSchedule,
    ) -> usize {
        let Some(each) = gas_per_packet(action, schedule) else {
            return 1;
        };
        // The gas limit is a quarter more than the estimate, and must fit in a transaction too.
        let gas = (block_gas / BATCHES_IN_A_BLOCK)
            .min((schedule.execution_limit() / 4).saturating_mul(3))
            .min(self.after_refusal.map_or(u64::MAX, |(gas, _)| gas));
        let largest = match action {
            SettlementCall::SkipDust { .. } => LARGEST_SKIP_BATCH,
            _ => LARGEST_BATCH,
        };
        let fitting = gas.checked_div(each).unwrap_or(0).min(largest);
        let quartered = fitting.checked_shr(tries.saturating_mul(2)).unwrap_or(0);
        quartered.max(1).try_into().unwrap_or(1)
    }

    /// Keeps batches to half the size of one that the providers have refused.
    pub fn record_refusal(
        &mut self,
        action: SettlementCall,
        packets: usize,
        schedule: &GasSchedule,
    ) {
        let each = gas_per_packet(action, schedule).unwrap_or(u64::MAX);
        let half = each.saturating_mul(packets as u64) / 2;
        let gas = self.after_refusal.map_or(half, |(gas, _)| gas.min(half));
        self.after_refusal = Some((gas, Instant::now()));
    }

    /// Returns to full batches if no batch has been refused for a while.
    pub fn forget_old_refusal(&mut self, chain: &SigningChain) {
        self.after_refusal
            .take_if(|(_, when)| when.elapsed() >= chain.wait(SMALL_BATCHES_FOR));
    }
}

/// The gas to plan for each packet of a call, or `None` if the call takes only one packet.
fn gas_per_packet(action: SettlementCall, schedule: &GasSchedule) -> Option<u64> {
    match action {
        SettlementCall::Attest { .. } | SettlementCall::Commit => Some(schedule.attestation()),
        SettlementCall::Withhold => Some(schedule.veto()),
        // Nilifying writes one slot, as attesting does.
        SettlementCall::Nilify { .. } => Some(schedule.attestation()),
        SettlementCall::SkipDust { .. } => Some(schedule.dust_skip()),
        SettlementCall::RecordOnly { .. }
        | SettlementCall::Burn
        | SettlementCall::Deliver
        | SettlementCall::SimulateDelivery => None,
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
        chain: &SigningChain,
        call: &Call,
        action: SettlementCall,
        job: &Job,
        packets: u64,
        schedule: &GasSchedule,
    ) -> Result<u64, Error> {
        let own_estimate = || chain.sender.estimate_since(call, job.settlement.dst_block);
        if !matches!(action, SettlementCall::Attest { .. }) {
            return own_estimate().await;
        }
        let shared = if job.settlement.tries == 0 {
            self.shared(chain, own_estimate(), job.pathway(), packets)
                .await
        } else {
            None
        };
        let gas = match shared.map(|estimate| estimate.scaled(packets)) {
            Some(gas) if gas <= schedule.execution_limit() => gas,
            _ => own_estimate().await?,
        };
        // An estimate leaves out the commit while another DVN has yet to verify, and that DVN's
        // transaction may be mined just before ours.
        let with_commits = schedule
            .attestation()
            .saturating_mul(packets)
            .saturating_add(GAS_PER_BATCH);
        Ok(gas.max(with_commits.min(schedule.execution_limit())))
    }

    /// The cached estimate for attestations of about this size. If there is none, it becomes the
    /// result of `own_estimate`.
    async fn shared(
        &self,
        chain: &SigningChain,
        own_estimate: impl Future<Output = Result<u64, Error>>,
        pathway: Pathway,
        packets: u64,
    ) -> Option<Estimate> {
        let SharedEstimate { estimate, .. } = {
            let mut known = self.0.lock().await;
            known.retain(|_, shared| shared.asked.elapsed() < chain.wait(ESTIMATE_LIFETIME));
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
            .get_or_init(|| async {
                Some(Estimate {
                    gas: own_estimate.await.ok()?,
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

    const ATTEST: SettlementCall = SettlementCall::Attest { confirmations: 2 };

    #[test]
    fn a_batch_fits_its_chain_and_shrinks_with_each_failure() {
        let sizes = |action, block_gas| {
            let sizes = BatchSizes::default();
            [0, 1, 4].map(|tries| sizes.most_packets(action, tries, block_gas, &GasSchedule::OSAKA))
        };
        assert_eq!(sizes(ATTEST, 1 << 50), [100, 25, 1]);
        assert_eq!(sizes(ATTEST, 60_000_000), [70, 17, 1]);
        assert_eq!(sizes(ATTEST, 500_000), [1, 1, 1]);
        assert_eq!(sizes(SettlementCall::Withhold, 1 << 50), [62, 15, 1]);
    }

    #[test]
    fn a_refusal_halves_the_gas_of_every_kind_of_batch() {
        let schedule = GasSchedule::OSAKA;
        let mut sizes = BatchSizes::default();
        sizes.record_refusal(ATTEST, 70, &schedule);
        let most = |action| sizes.most_packets(action, 0, 60_000_000, &schedule);
        assert_eq!([most(ATTEST), most(SettlementCall::Withhold)], [35, 14]);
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
