//! Stops nilifying before a pathway's run outgrows a transaction.
//!
//! The run is every nonce above the endpoint's checkpoint. `lzReceive` walks them all, at 2,600 gas
//! each under Osaka, and a vetoed packet costs its sender almost nothing. Only a delivery or a skip
//! moves the checkpoint. A clean packet that is merely committed does not, since its delivery may
//! revert.

use alloy::sol_types::SolCall;

use super::planner::Planner;
use crate::{
    chain::bindings::Endpoint,
    domain::job::{
        Job, JobId, RecordStatus, WaitReason,
        plan::{DestinationView, Guard, SettlementCall, Step},
    },
    pipeline::Error,
};

/// The nonces in a pathway's run that decide what happens at its limit.
#[derive(Clone, Copy)]
pub struct Run {
    /// The first nonce that is neither committed nor nilified.
    first_unfilled: Option<u64>,
    /// If that nonce is beyond the limit, the packet before it whose delivery would best move the
    /// checkpoint.
    pub to_deliver: Option<JobId>,
    pub last_committed: Option<u64>,
}

impl Planner<'_> {
    /// Returns the run of the job's pathway, as the store had it before this round.
    pub(super) fn run(&mut self, job: &Job, view: &DestinationView) -> Result<Run, Error> {
        if let Some(run) = self.run {
            return Ok(run);
        }
        let store = &self.route.store;
        let pathway = job.pathway();
        let checkpoint = view.pathway.lazy_inbound_nonce;
        let limit = self.limit(view);
        let first_unfilled = store.unfilled(pathway, checkpoint, 1)?.pop();
        let to_deliver = match &first_unfilled {
            Some(gap) if gap.nonce() > limit && gap.blocks_pathway() => {
                let furthest = match store.last_deliverable(pathway, checkpoint, limit)? {
                    None => store.first_deliverable(pathway, checkpoint)?,
                    within_limit => within_limit,
                };
                furthest.filter(|job| job.nonce() < gap.nonce())
            }
            _ => None,
        };
        let run = Run {
            first_unfilled: first_unfilled.as_ref().map(Job::nonce),
            to_deliver: to_deliver.map(|job| job.id),
            last_committed: store.last_committed(pathway, checkpoint)?,
        };
        Ok(*self.run.insert(run))
    }

    /// The highest nonce that may be nilified.
    fn limit(&self, view: &DestinationView) -> u64 {
        let longest = self
            .schedule
            .longest_nilified_run(self.route.settings.max_nilified_run);
        view.pathway.lazy_inbound_nonce.saturating_add(longest)
    }

    /// Replaces a step that would nilify a nonce too far above the checkpoint.
    pub(super) fn limit_run(
        &mut self,
        step: Step,
        job: &Job,
        view: &DestinationView,
    ) -> Result<Step, Error> {
        let guard = view.pathway.guard;
        let nilifies = match step {
            Step::Send(SettlementCall::Withhold) => {
                matches!(guard, Guard::Veto | Guard::Flood { .. })
            }
            Step::Send(SettlementCall::Nilify { .. }) => true,
            _ => false,
        };
        if !nilifies || !view.would_only_nilify() || job.nonce() <= self.limit(view) {
            return Ok(step);
        }
        let run = self.run(job, view)?;
        if run.first_unfilled.is_some_and(|nonce| nonce < job.nonce()) {
            return Ok(Step::Wait(WaitReason::BehindLongRun));
        }
        if run.to_deliver.is_some() {
            self.to_wake = run.to_deliver;
            return Ok(Step::Wait(WaitReason::BehindLongRun));
        }
        let blocked = |remedy: String| Step::Wait(WaitReason::RunTooLong(remedy));
        let guid = job.sent.packet.guid();
        let status = job.settlement.record.status;
        Ok(match guard {
            Guard::Flood { .. } if status == RecordStatus::Rejected => match view.obstacle(job) {
                _ if job.sent.source_dropped => Step::Idle(None),
                Some(reason) => Step::Wait(reason),
                None => Step::Send(SettlementCall::Burn),
            },
            Guard::Flood { address, .. } if !job.is_verdict_recorded() => {
                Step::Send(SettlementCall::RecordOnly { guard: address })
            }
            Guard::Flood { .. } => blocked(format!(
                "A reviewer ends the run with `compliance-dvn reject {guid}`, which has it skipped for good, or with `release`"
            )),
            Guard::Nilifier(_) => blocked(
                "A holder of the OApp's MESSAGING_CHANNEL_MANAGER_ROLE can skip it for good. Unless it is rejected, a reviewer can also release it"
                    .to_owned(),
            ),
            Guard::None | Guard::Veto => blocked(self.skip_by_owner(job)),
        })
    }

    /// Words how the OApp's owner skips the job's nonce through a guard that cannot do so itself.
    fn skip_by_owner(&self, job: &Job) -> String {
        let pathway = job.pathway();
        let dst = &self.route.dst;
        let oapp = pathway.receiver_address();
        let skip = Endpoint::skipCall {
            oapp,
            srcEid: pathway.src.0,
            sender: pathway.sender,
            nonce: job.nonce(),
        };
        let guard = dst
            .deployment
            .contracts(pathway.dst, oapp)
            .and_then(|contracts| contracts.guard)
            .map_or("GUARD".to_owned(), |guard| format!("{guard:#x}"));
        format!(
            "The OApp's owner can skip it for good, on {}: cast send {guard} 'execute(bytes)' {}",
            dst.reader.name(),
            alloy::hex::encode_prefixed(skip.abi_encode())
        )
    }
}
