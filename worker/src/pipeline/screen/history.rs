//! Recognises a packet that was delivered while the worker was not running.
//!
//! After a rebuild or a restore, every past delivery is screened against today's lists. A party that
//! has been listed since must show as such, and not as a veto that failed.
//!
//! A packet is still held or vetoed if it got past a rule that this worker already had, or past a
//! hold or a veto on chain. So is one that is committed but not yet delivered, since it can still be
//! stopped.

use std::time::Duration;

use super::Screener;
use crate::{
    domain::{
        clock::Timestamp,
        hit::Action,
        job::{EventKind, Job, PacketEvent, PacketState, RecordStatus},
        policy::{DeliveredBefore, hit_id},
    },
    screening::Gathered,
    store,
};

/// A block's time is in whole seconds, so a packet may have been sent or released this much later
/// than its block says.
const BLOCK_TIME_STEP: Duration = Duration::from_secs(1);
/// The events with which the DVN's record of a packet changes.
const RECORD_CHANGES: [EventKind; 4] = [
    EventKind::Withheld,
    EventKind::Lifted,
    EventKind::Released,
    EventKind::Rejected,
];

/// What the destination's logs say of a packet, from before the worker started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PastDelivery {
    /// The packet had not been delivered, or was delivered against a hold, a veto or a rejection.
    None,
    /// The packet was delivered, and should have been stopped only by a listing or a policy that the
    /// worker had by this time.
    BoundByRulesOf(Timestamp),
    /// The packet was delivered after a release, or after its hold was lifted. Its verdict must wait
    /// until the settler has read the DVN's record, which says when that was and what was waived.
    AwaitsRecord,
}

impl Screener {
    /// Finds out whether this very payload was delivered before the worker started.
    pub(super) fn past_delivery(&self, job: &Job) -> Result<PastDelivery, store::Error> {
        let destination = self.route.enforced_on();
        let Some(&start) = destination.and_then(|dst| dst.first_indexed.get()) else {
            return Ok(PastDelivery::None);
        };
        let events = self.route.store.events(job.sent.packet.guid())?;
        if !was_delivered_by(start, job, &events) {
            return Ok(PastDelivery::None);
        }

        let record = &job.settlement.record;
        let is_withheld = job.verdict().withholds();
        let free_since = match last_of(&events, &RECORD_CHANGES).map(|event| event.kind) {
            None if !is_withheld => Timestamp::from_secs(job.sent.source.time),
            Some(EventKind::Lifted | EventKind::Released) => {
                if job.settlement.state.is_open() {
                    return Ok(PastDelivery::AwaitsRecord);
                }
                let is_free =
                    matches!(record.status, RecordStatus::Lifted | RecordStatus::Released);
                let is_withheld_again = is_withheld && job.screening.decided_on == record.revision;
                if !is_free || is_withheld_again {
                    return Ok(PastDelivery::None);
                }
                record.changed
            }
            _ => return Ok(PastDelivery::None),
        };
        // Nothing that this run has recorded is older than the packet, whatever the chain's clock says.
        let before_this_run = self.started.minus(Duration::from_millis(1));
        let cutoff = free_since.plus(BLOCK_TIME_STEP).min(before_this_run);
        Ok(PastDelivery::BoundByRulesOf(cutoff))
    }

    /// Adds to a job's facts which of the worker's listings and policies came after `cutoff`.
    pub(super) fn note_later_rules(
        &self,
        job: &Job,
        gathered: &mut Gathered<'_>,
        cutoff: Timestamp,
    ) -> Result<(), store::Error> {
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
}

/// Whether this very payload had been delivered by the destination's block `start`.
fn was_delivered_by(start: u64, job: &Job, events: &[PacketEvent]) -> bool {
    let Some(delivery) = last_of(events, &[EventKind::Delivered, EventKind::Cleared]) else {
        return false;
    };
    let committed = last_of(events, &[EventKind::Committed]).and_then(|commit| commit.payload_hash);
    // The settler can see a reorg before the watcher has removed the events that it dropped.
    let is_undone = job.settlement.state == PacketState::Committed
        && job.settlement.dst_block >= delivery.block_number;
    committed == Some(job.sent.packet.payload_hash())
        && delivery.block_number <= start
        && !is_undone
}

fn last_of<'a>(events: &'a [PacketEvent], kinds: &[EventKind]) -> Option<&'a PacketEvent> {
    events.iter().rfind(|event| kinds.contains(&event.kind))
}

#[cfg(test)]
mod tests {
    use alloy::primitives::B256;

    use super::*;
    use crate::domain::job::tests::new_job;

    #[test]
    fn a_delivery_is_undone_once_the_settler_has_seen_a_later_block_without_it() {
        let mut job = new_job();
        let event = |kind, block_number| PacketEvent {
            kind,
            guid: job.sent.packet.guid(),
            payload_hash: Some(job.sent.packet.payload_hash()),
            block_number,
            position: 0,
            tx_hash: B256::ZERO,
            seen_at: Timestamp::now(),
            review: None,
            approval: None,
        };
        let events = [
            event(EventKind::Committed, 5),
            event(EventKind::Delivered, 7),
        ];

        job.settlement.state = PacketState::Committed;
        for (read_at, is_delivered) in [(6, true), (7, false), (8, false)] {
            job.settlement.dst_block = read_at;
            assert_eq!(
                was_delivered_by(10, &job, &events),
                is_delivered,
                "{read_at}"
            );
        }
    }
}
