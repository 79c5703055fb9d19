//! What became of a batch, and how that is recorded on its jobs.

use super::planner::{LONGEST_REST, LONGEST_WAIT};
use crate::{
    chain::delivery::SimulatedDelivery,
    domain::{
        clock::Timestamp,
        job::{Due, Job, JobId, WaitReason, plan::SettlementCall},
    },
    pipeline::SigningChain,
};

/// What became of a batch, for the settler to apply to its jobs.
pub struct BatchOutcome {
    pub action: SettlementCall,
    pub jobs: Vec<JobId>,
    pub end: BatchEnd,
}

/// How a batch ended.
pub enum BatchEnd {
    /// The transaction's nonce was used up by `block`. `tried` has the jobs that were in the
    /// transaction, and is empty if another transaction took the nonce.
    Mined { block: u64, tried: Vec<JobId> },
    /// Nothing was sent, or the transaction was withdrawn before it was mined.
    Withdrawn,
    /// The providers refused a transaction with several packets, and may take smaller ones.
    TooLarge,
    /// A request to a chain failed, or the providers refused a transaction with one packet.
    Failed {
        reason: WaitReason,
        /// The count of tries beyond which this failure is not counted as one.
        most_tries: u32,
    },
    /// The packet's delivery was simulated, and nothing was sent.
    Simulated(SimulatedDelivery),
}

impl BatchOutcome {
    /// Records the outcome on one of the batch's jobs. The job is always left due again, so that
    /// its state is read afresh.
    pub fn apply(&self, job: &mut Job, dst: &SigningChain) {
        let now = Timestamp::now();
        let retry = Due::At(now.plus(dst.polls(1)));
        let settlement = &mut job.settlement;
        // A skip is queued again only if the state that is read next calls for it.
        let was_skip = std::mem::take(&mut settlement.awaits_skip);
        match &self.end {
            BatchEnd::Mined { block, tried } => {
                settlement.due = Due::Now;
                settlement.dst_block = settlement.dst_block.max(*block);
                if tried.contains(&job.id) {
                    settlement.tries = settlement.tries.saturating_add(1);
                    settlement.since = now;
                    settlement.note = None;
                }
            }
            BatchEnd::Withdrawn if was_skip || settlement.due == Due::Never => {
                settlement.due = retry
            }
            BatchEnd::Withdrawn => {}
            BatchEnd::TooLarge => settlement.due = Due::Now,
            BatchEnd::Failed { reason, most_tries } => {
                settlement.due = retry;
                settlement.note = Some(reason.to_string());
                if *most_tries > 0 {
                    let counted = settlement.tries.saturating_add(1).min(*most_tries);
                    settlement.tries = settlement.tries.max(counted);
                    settlement.since = now;
                }
            }
            BatchEnd::Simulated(delivery) => {
                let (reason, rest) = match delivery {
                    SimulatedDelivery::Succeeds => (WaitReason::Executor, LONGEST_REST),
                    SimulatedDelivery::NotCommitted => (WaitReason::Executor, LONGEST_WAIT),
                    SimulatedDelivery::Behind(nonce) => {
                        (WaitReason::EarlierNonce(*nonce), LONGEST_WAIT)
                    }
                    SimulatedDelivery::Reverts(cause) => {
                        (WaitReason::DeliveryReverts(cause.clone()), LONGEST_REST)
                    }
                };
                settlement.note = Some(reason.to_string());
                settlement.delivery_error = match reason {
                    WaitReason::DeliveryReverts(cause) => Some(cause),
                    _ => None,
                };
                if settlement.due == Due::Never {
                    settlement.due = Due::At(now.plus(dst.wait(rest)));
                }
            }
        }
    }
}
