//! Recognises a packet that was delivered while the worker was not running.
//!
//! After a rebuild or a restore, every past delivery is screened against today's lists. A party that
//! has been listed since must show as such, and not as a veto that failed.
//!
//! Two kinds of packet are still vetoed. One got past a rule that this worker already had, which
//! must raise an alarm. The other is committed but not yet delivered, and can still be stopped.

use std::time::Duration;

use super::Screener;
use crate::{
    domain::{
        clock::Timestamp,
        hit::Action,
        job::{EventKind, Job, RecordStatus},
        policy::{DeliveredBefore, hit_id},
    },
    screening::Gathered,
    store,
};

/// A block's time is in whole seconds, so a packet may have been sent this much later than it says.
const BLOCK_TIME_STEP: Duration = Duration::from_secs(1);

impl Screener {
    /// Adds to a job's facts which of the worker's rules came too late for it, if it was delivered
    /// before the worker started.
    pub(super) fn note_past_delivery(
        &self,
        job: &Job,
        gathered: &mut Gathered<'_>,
    ) -> Result<(), store::Error> {
        let is_released = job.settlement.record.status == RecordStatus::Released;
        if (job.verdict().withholds() && !is_released) || !self.was_delivered_unseen(job)? {
            return Ok(());
        }
        let cutoff = self.last_moment_for_rules(job);

        let policies_then = self.route.store.policies_at(job.pathway().src, cutoff)?;
        let policies = gathered.policies().iter();
        let new_policies = policies.filter(|policy| !policies_then.contains(policy));
        let rules = DeliveredBefore {
            listings: self.are_listings_newer(job, gathered, cutoff)?,
            policies: new_policies.map(|policy| policy.name.clone()).collect(),
        };
        gathered.set_delivered_before(rules);
        Ok(())
    }

    /// The time up to which a new listing or policy should have stopped a packet.
    ///
    /// That is when the packet was sent. A released packet has waited for its reviewer, so any rule
    /// that the worker had before this run should have stopped it.
    fn last_moment_for_rules(&self, job: &Job) -> Timestamp {
        let before_this_run = self.started.minus(Duration::from_millis(1));
        if job.settlement.record.status == RecordStatus::Released {
            return before_this_run;
        }
        let sent = Timestamp::from_secs(job.sent.source.time).plus(BLOCK_TIME_STEP);
        // Nothing that this run has recorded is older than the packet, whatever the chain's clock says.
        sent.min(before_this_run)
    }

    /// Whether a listing that no reviewer has waived would withhold the packet, and the database
    /// learned of every such listing after `cutoff`. A look-up's hit has no date, so it counts as
    /// newer only if the whole database is.
    fn are_listings_newer(
        &self,
        job: &Job,
        gathered: &Gathered<'_>,
        cutoff: Timestamp,
    ) -> Result<bool, store::Error> {
        let store = &self.route.store;
        let mut is_listed = false;
        for screened in gathered.parties() {
            for hit in screened
                .hits
                .iter()
                .filter(|hit| hit.action.min(screened.at_most) >= Action::Hold)
            {
                let address = &screened.party.address;
                if gathered.is_waived(hit_id(job.sent.packet.guid(), &hit.list, address)) {
                    continue;
                }
                let known_since = match store.listed_since(address, &hit.list)? {
                    None => store.trail_start()?,
                    since => since,
                };
                if known_since.is_some_and(|since| since <= cutoff) {
                    return Ok(false);
                }
                is_listed = true;
            }
        }
        Ok(is_listed)
    }

    /// Whether this very payload was delivered before the worker started, with no hold, veto or
    /// rejection in force. After a release this is false until the DVN's record has been read, since
    /// the record says which findings the reviewer has waived.
    fn was_delivered_unseen(&self, job: &Job) -> Result<bool, store::Error> {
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
        let committed = last(&[EventKind::Committed]).and_then(|commit| commit.payload_hash);
        let delivery = last(&[EventKind::Delivered, EventKind::Cleared]);
        let is_free = match record.map(|event| event.kind) {
            None | Some(EventKind::Lifted) => {
                job.settlement.record.status != RecordStatus::Released
            }
            Some(EventKind::Released) => job.settlement.record.status == RecordStatus::Released,
            Some(_) => false,
        };
        Ok(is_free
            && committed == Some(job.sent.packet.payload_hash())
            && delivery.is_some_and(|event| event.block_number <= start))
    }
}
