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
        job::{EventKind, Job},
        policy::DeliveredBefore,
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
        if job.verdict().withholds() || !self.was_delivered_unseen(job)? {
            return Ok(());
        }
        // Nothing that this run has recorded is older than the packet, whatever the chain's clock says.
        let sent = Timestamp::from_secs(job.sent.source.time).plus(BLOCK_TIME_STEP);
        let sent = sent.min(self.started.minus(Duration::from_millis(1)));

        let policies_then = self.route.store.policies_at(job.pathway().src, sent)?;
        let policies = gathered.policies().iter();
        let new_policies = policies.filter(|policy| !policies_then.contains(policy));
        let rules = DeliveredBefore {
            listings: self.are_listings_newer(gathered, sent)?,
            policies: new_policies.map(|policy| policy.name.clone()).collect(),
        };
        gathered.set_delivered_before(rules);
        Ok(())
    }

    /// Whether a list would withhold the packet, and the database learned of every such listing after
    /// `sent`. A look-up's hit has no date, so it counts as newer only if the whole database is.
    fn are_listings_newer(
        &self,
        gathered: &Gathered<'_>,
        sent: Timestamp,
    ) -> Result<bool, store::Error> {
        let store = &self.route.store;
        let mut is_listed = false;
        for screened in gathered.parties() {
            for hit in screened
                .hits
                .iter()
                .filter(|hit| hit.action.min(screened.at_most) >= Action::Hold)
            {
                let known_since = match store.listed_since(&screened.party.address, &hit.list)? {
                    None => store.trail_start()?,
                    since => since,
                };
                if known_since.is_some_and(|since| since <= sent) {
                    return Ok(false);
                }
                is_listed = true;
            }
        }
        Ok(is_listed)
    }

    /// Whether this very payload was delivered before the worker started, with no hold or veto in
    /// force and no review. A reviewed packet is decided by its review.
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
        Ok(record.is_none_or(|event| event.kind == EventKind::Lifted)
            && committed == Some(job.sent.packet.payload_hash())
            && delivery.is_some_and(|event| event.block_number <= start))
    }
}
