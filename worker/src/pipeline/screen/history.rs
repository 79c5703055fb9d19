//! Recognises a packet that was committed while the worker was not running.
//!
//! After a rebuild or a restore, every past delivery is screened against today's lists. A party that
//! has been listed since must show as such, and not as a veto that failed. But a packet that got past
//! a rule which this worker already had is still vetoed, so that it raises an alarm.

use std::time::Duration;

use super::Screener;
use crate::{
    domain::{
        clock::Timestamp,
        job::{EventKind, Job},
        policy::CommittedBefore,
    },
    store,
};

/// A block's time is in whole seconds, so a packet may have been sent this much later than it says.
const BLOCK_TIME_STEP: Duration = Duration::from_secs(1);

impl Screener {
    /// Works out which of the worker's rules came too late for a job that has been committed.
    pub(super) fn committed_before(&self, job: &Job) -> Result<CommittedBefore, store::Error> {
        if job.verdict().withholds() || !self.was_committed_unseen(job)? {
            return Ok(CommittedBefore::default());
        }
        // Nothing that this run has recorded is older than the packet, whatever the chain's clock says.
        let sent = Timestamp::from_secs(job.sent.source.time).plus(BLOCK_TIME_STEP);
        let sent = sent.min(self.started.minus(Duration::from_millis(1)));
        let store = &self.route.store;
        let policies = self.engine.policies.current(job.pathway().src);
        Ok(CommittedBefore {
            listings: store.listed_parties(job.id, sent)?.is_empty(),
            policies: store
                .policy_set_since(&policies.version)?
                .is_none_or(|since| since > sent),
        })
    }

    /// Whether this very payload was committed before the worker started, with no hold or veto in
    /// force and no review. A reviewed packet is decided by its review.
    fn was_committed_unseen(&self, job: &Job) -> Result<bool, store::Error> {
        let Some(&start) = self
            .route
            .enforced_on()
            .and_then(|dst| dst.first_indexed.get())
        else {
            return Ok(false);
        };
        let events = self.route.store.events(job.sent.packet.guid())?;
        let last = |kinds: &[EventKind]| events.iter().rfind(|event| kinds.contains(&event.kind));
        let record = last(&[
            EventKind::Withheld,
            EventKind::Lifted,
            EventKind::Released,
            EventKind::Rejected,
        ]);
        let is_unopposed = record.is_none_or(|event| event.kind == EventKind::Lifted);
        Ok(is_unopposed
            && last(&[EventKind::Committed]).is_some_and(|commit| {
                commit.block_number <= start
                    && commit.payload_hash == Some(job.sent.packet.payload_hash())
            }))
    }
}
