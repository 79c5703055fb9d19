//! Makes our DVN the last to attest a packet.
//!
//! The last attestation commits the packet in the same call, for about half the gas of attesting
//! first and committing later. It also leaves no attestation standing, which anyone could commit
//! even while our DVN is paused.

use super::planner::Planner;
use crate::{
    domain::{
        clock::Timestamp,
        job::{
            Job, WaitReason,
            plan::{SettlementCall, Step},
        },
    },
    pipeline::Error,
};

impl Planner<'_> {
    /// Puts off an attestation until the other DVNs have attested, or until `attest_first_after`
    /// has passed. Returns the step, and the time since which it has been possible.
    pub(super) fn attest_last(&self, step: Step, job: &Job) -> Result<(Step, Timestamp), Error> {
        let passed_at = job.settlement.since;
        let (Step::Send(SettlementCall::Attest { .. }), Some(others), 0) =
            (&step, self.other_dvns, job.settlement.tries)
        else {
            return Ok((step, passed_at));
        };
        let deadline = passed_at.plus(self.route.dst.wait(self.route.settings.attest_first_after));
        let attestations = self.route.store.attestations(&job.sent.packet)?;
        Ok(match others.wait_only_for_ours(&attestations) {
            Some(attested_at) => (step, attested_at.min(deadline).max(passed_at)),
            None if deadline <= Timestamp::now() => (step, deadline),
            None => (
                Step::WaitUntil(deadline, Some(WaitReason::OtherDvns)),
                passed_at,
            ),
        })
    }
}
