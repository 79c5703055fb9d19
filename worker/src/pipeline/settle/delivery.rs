//! Looks after committed packets that the executor has not delivered.
//!
//! Behind nilified nonces, or packets whose delivery reverts, the gas that the executor was paid for
//! is too little. So we deliver the first clean packet behind them ourselves, which moves the
//! endpoint's checkpoint. We also deliver one when a withheld packet waits at the run's limit. Any
//! other late packet's delivery is only simulated, to report why it fails.

use std::time::Duration;

use super::planner::{LONGEST_WAIT, Planner};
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
/// How many simulations that hold up no other packet a route may make in [`LONGEST_WAIT`].
const SPARE_SIMULATIONS: u32 = 8;

/// Rations the simulations of packets that are known to revert, or lie below the checkpoint. Anyone
/// can leave thousands of those on a pathway.
#[derive(Default)]
pub struct SimulationAllowance {
    /// When the present period ends, and how many simulations it has left.
    period: Option<(Timestamp, u32)>,
}

impl SimulationAllowance {
    /// Uses up one simulation, if any is left. A new period would last for `length`.
    fn take(&mut self, length: Duration) -> bool {
        let now = Timestamp::now();
        self.period.take_if(|(end, _)| *end <= now);
        let (_, left) = self
            .period
            .get_or_insert((now.plus(length), SPARE_SIMULATIONS));
        let had_one = *left > 0;
        *left = left.saturating_sub(1);
        had_one
    }
}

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
        let checkpoint = view.pathway.lazy_inbound_nonce;
        if job.nonce() <= checkpoint || job.settlement.delivery_error.is_some() {
            return Ok(self.simulate_if_allowed(job));
        }
        let is_guarded = view.pathway.guard != Guard::None;
        if is_guarded && self.run(job, view)?.to_deliver == Some(job.id) {
            return Ok(Step::Send(SettlementCall::Deliver));
        }
        Ok(match self.ahead_of(job, checkpoint)? {
            Ahead::Undeliverable if is_guarded => Step::Send(SettlementCall::Deliver),
            Ahead::Undeliverable | Ahead::Nothing => Step::Send(SettlementCall::SimulateDelivery),
            Ahead::Deliverable => Step::Idle(Some(WaitReason::Executor)),
            Ahead::Unfilled(nonce) => Step::Wait(WaitReason::EarlierNonce(nonce)),
        })
    }

    /// Returns the step for a late packet that no other waits for.
    fn simulate_if_allowed(&mut self, job: &Job) -> Step {
        if self
            .spare_simulations
            .take(self.route.dst.wait(LONGEST_WAIT))
        {
            return Step::Send(SettlementCall::SimulateDelivery);
        }
        let known = job.settlement.delivery_error.clone();
        Step::Idle(Some(
            known.map_or(WaitReason::Executor, WaitReason::DeliveryReverts),
        ))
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
