//! Chooses the next step for each due packet of one pathway, and when to look at the packet again.
//!
//! The step starts as [`DestinationView::step`], which knows only the packet itself. The files
//! `attest_last`, `dust`, `long_run` and `delivery` then adjust it for what they know of the other
//! DVNs and of the packets around it.

use std::time::Duration;

use super::{delivery::SimulationAllowance, long_run::Run};
use crate::{
    chain::GasSchedule,
    domain::{
        clock::Timestamp,
        job::{
            Due, DvnRecord, Job, JobId, OtherDvns, PacketState, WaitReason,
            plan::{DestinationView, SettlementCall, Step},
        },
    },
    pipeline::{EnforcedRoute, Error},
};

/// The longest that an idle packet's state goes unread, in case a node has left an event out.
pub const LONGEST_REST: Duration = Duration::from_secs(300);
/// The longest that the state goes unread of a packet that waits for somebody else.
pub const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// The wait before a failed transaction is tried again is this, doubled for each try.
const FIRST_BACKOFF: Duration = Duration::from_secs(1);
/// The most transactions that may be mined for a packet without changing its state. After these, an
/// alarm is logged.
const MOST_TRIES: u32 = 8;
/// The wait between further tries once `MOST_TRIES` is reached. It is long, since each try costs
/// gas.
const LAST_RESORT_WAIT: Duration = Duration::from_secs(3600);

/// What one round knows about one pathway.
pub struct Planner<'a> {
    pub route: &'a EnforcedRoute,
    pub schedule: &'a GasSchedule,
    pub other_dvns: Option<&'a OtherDvns>,
    /// The pathway's run, which is read when the first packet needs it.
    pub run: Option<Run>,
    /// A packet that a job of this round waits for, and that should be planned again at once.
    pub to_wake: Option<JobId>,
    pub spare_simulations: &'a mut SimulationAllowance,
}

impl Planner<'_> {
    /// Updates a job from its state on the destination, chooses its next step, and sets when it is
    /// next due.
    pub fn plan(
        &mut self,
        job: &mut Job,
        view: &DestinationView,
        record: DvnRecord,
    ) -> Result<Step, Error> {
        let events = if view.is_closed(job) {
            self.route.store.events(job.sent.packet.guid())?
        } else {
            Vec::new()
        };
        view.update(job, record, &events);

        let (step, ready_since) = self.attest_last(view.step(job), job)?;
        let step = self.skip_dust(step, job, view)?;
        let step = self.limit_run(step, job, view)?;
        let step = self.watch_delivery(step, job, view)?;
        let step = self.hold_back(step, job, view, ready_since);

        // Skips must be sent in the order of their nonces, so they are queued and not sent here.
        job.settlement.awaits_skip = matches!(step, Step::Send(SettlementCall::SkipDust { .. }));
        let step = match job.settlement.awaits_skip {
            true => Step::WaitUntil(self.after(LONGEST_WAIT), Some(WaitReason::DustSkip)),
            false => step,
        };
        job.settlement.due = self.next_look(&step, job);
        match &step {
            Step::Send(_) => {}
            Step::Wait(reason) => job.settlement.note = Some(reason.to_string()),
            Step::Idle(reason) | Step::WaitUntil(_, reason) => {
                job.settlement.note = reason.as_ref().map(WaitReason::to_string)
            }
        }
        Ok(step)
    }

    /// Keeps a standby from sending too soon, and any worker from sending in vain for ever.
    /// `ready_since` is when the step became possible.
    fn hold_back(
        &self,
        step: Step,
        job: &Job,
        view: &DestinationView,
        ready_since: Timestamp,
    ) -> Step {
        let Step::Send(call) = step else {
            return step;
        };
        // Anyone may commit an attested packet, so even a standby revokes at once.
        let is_revocation = call == SettlementCall::Withhold && view.packet.attested;
        let is_left_to_active = job.settlement.tries == 0
            && !is_revocation
            && call != SettlementCall::SimulateDelivery
            && ready_since.elapsed() < self.route.settings.standby_after;
        if is_left_to_active {
            Step::Wait(WaitReason::Standby)
        } else if job.settlement.tries >= MOST_TRIES
            && job.settlement.since.elapsed() < self.route.dst.wait(LAST_RESORT_WAIT)
        {
            Step::Idle(Some(WaitReason::Failing(format!(
                "{MOST_TRIES} were mined in vain; it is tried again after a long wait, or at a restart"
            ))))
        } else {
            step
        }
    }

    /// When a job should be read again, unless an event wakes it sooner.
    fn next_look(&self, step: &Step, job: &Job) -> Due {
        let dst = &self.route.dst;
        let settlement = &job.settlement;
        let is_over = matches!(
            settlement.state,
            PacketState::Delivered
                | PacketState::Cleared
                | PacketState::Burned
                | PacketState::Skipped
                | PacketState::Displaced
        );
        let doubling = 2_u32.saturating_pow(settlement.tries.min(MOST_TRIES));
        let retry_at = settlement
            .since
            .plus(dst.wait(FIRST_BACKOFF).saturating_mul(doubling));
        match step {
            Step::Send(_) if settlement.tries > 1 && retry_at > Timestamp::now() => {
                Due::At(retry_at)
            }
            Step::Send(_) => Due::Never,
            Step::Wait(_) => {
                let rest = settlement.since.elapsed().div_f32(4.0);
                Due::At(Timestamp::now().plus(rest.min(dst.wait(LONGEST_WAIT)).max(dst.polls(1))))
            }
            Step::WaitUntil(time, _) => Due::At(self.after(LONGEST_WAIT).min(*time)),
            Step::Idle(_) if is_over => Due::Never,
            Step::Idle(_) => Due::At(self.after(LONGEST_REST)),
        }
    }

    /// The time at which a fixed wait that starts now will end.
    fn after(&self, wait: Duration) -> Timestamp {
        Timestamp::now().plus(self.route.dst.wait(wait))
    }
}
