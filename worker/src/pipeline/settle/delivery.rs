//! Looks after committed packets that the executor has not delivered.
//!
//! Behind nilified nonces, or packets whose delivery reverts, the gas that the executor was paid for
//! is too little. So we deliver the first clean packet behind them ourselves, which moves the
//! endpoint's checkpoint. Any other late packet's delivery is only simulated, to report why it fails.

use std::time::Duration;

use super::planner::Planner;
use crate::{
    domain::{
        clock::Timestamp,
        job::{
            Job, PacketState, WaitReason,
            plan::{DestinationView, Guard, SettlementCall, Step},
        },
        policy::Verdict,
    },
    pipeline::Error,
};

/// How long the executor is given before we look into a delivery. Behind a short run, what it was
/// paid is often enough.
const EXECUTOR_GRACE: Duration = Duration::from_secs(20);
/// The most packets below the checkpoint whose delivery one round simulates. Anyone can leave
/// thousands there, and they hold up no other packet.
const MOST_OVERTAKEN_SIMULATED: u32 = 8;

/// What lies before a committed packet, apart from packets whose options ask for value. We do not
/// pay that value, so those leave moving the checkpoint to the next.
enum Ahead {
    /// The checkpoint, or a nonce that we have no job for.
    Nothing,
    /// A nilified nonce, or a packet whose delivery reverts.
    Undeliverable,
    /// A packet that should be delivered first. Looking into each packet of a backlog would make the
    /// nodes walk it again and again.
    Deliverable,
    /// A nonce that is neither committed nor nilified.
    Unfilled(u64),
}

impl Planner<'_> {
    /// Gives a committed packet that is late its next step: a delivery, a simulation, or a wait.
    pub(super) fn watch_delivery(
        &mut self,
        step: Step,
        job: &Job,
        view: &DestinationView,
    ) -> Result<Step, Error> {
        let is_ours_to_watch = step == Step::Idle(None)
            && job.settlement.state == PacketState::Committed
            && job.verdict() == Verdict::Pass
            && !job.wants_value();
        if !is_ours_to_watch {
            return Ok(step);
        }
        let late_at = job
            .settlement
            .since
            .plus(self.route.dst.wait(EXECUTOR_GRACE));
        if job.settlement.tries == 0 && late_at > Timestamp::now() {
            return Ok(Step::WaitUntil(late_at, None));
        }
        if job.nonce() <= view.pathway.lazy_inbound_nonce {
            return Ok(self.watch_overtaken(job));
        }
        Ok(match self.ahead_of(job, view.pathway.lazy_inbound_nonce)? {
            Ahead::Undeliverable if view.pathway.guard != Guard::None => {
                Step::Send(SettlementCall::Deliver)
            }
            Ahead::Undeliverable | Ahead::Nothing => Step::Send(SettlementCall::SimulateDelivery),
            Ahead::Deliverable => Step::Idle(Some(WaitReason::Executor)),
            Ahead::Unfilled(nonce) => Step::Wait(WaitReason::EarlierNonce(nonce)),
        })
    }

    /// Returns the step for a late packet whose delivery walks no nonce, because a later one has
    /// been delivered or skipped. One revert is enough to report it.
    fn watch_overtaken(&mut self, job: &Job) -> Step {
        match &job.settlement.delivery_error {
            Some(cause) => Step::Idle(Some(WaitReason::DeliveryReverts(cause.clone()))),
            None if self.overtaken_simulated >= MOST_OVERTAKEN_SIMULATED => {
                Step::Idle(Some(WaitReason::Executor))
            }
            None => {
                self.overtaken_simulated = self.overtaken_simulated.saturating_add(1);
                Step::Send(SettlementCall::SimulateDelivery)
            }
        }
    }

    fn ahead_of(&self, job: &Job, checkpoint: u64) -> Result<Ahead, Error> {
        for nonce in (checkpoint.saturating_add(1)..job.nonce()).rev() {
            let Some(earlier) = self.route.store.job_at(job.pathway(), nonce)? else {
                break;
            };
            return Ok(match earlier.settlement.state {
                _ if earlier.settlement.is_nilified => Ahead::Undeliverable,
                PacketState::Committed
                    if earlier.verdict() == Verdict::Pass && earlier.wants_value() =>
                {
                    continue;
                }
                PacketState::Committed if earlier.is_deliverable() => Ahead::Deliverable,
                PacketState::Committed | PacketState::Displaced => Ahead::Undeliverable,
                _ => Ahead::Unfilled(nonce),
            });
        }
        Ok(Ahead::Nothing)
    }
}
