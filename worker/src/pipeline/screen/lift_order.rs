//! Decides on packets in the order in which they take room under a `periodic_volume` cap.
//!
//! Two workers share nothing but the chain, and learn of a delisting, a new cap or a look-up's
//! answer at different moments. If each gave the room to whichever packet it found clean first,
//! they could pass different packets at once, and together go over the cap. So both follow an order
//! that they can read from the chain:
//!
//! 1. Packets with no hold on chain, in the source chain's order.
//! 2. Packets with a hold on chain, in the source chain's order.
//!
//! A hold is lifted at once if it fits beside everything ahead of it. The reason for an earlier
//! hold may never go, so after `pending_deadline` a hold overtakes the earlier ones that still have
//! a reason. By then each of those has been screened again several times. It never overtakes a
//! hold that only another worker has a reason for, since there is no telling when that one signs.

use super::Screener;
use crate::{
    domain::{
        clock::Timestamp,
        job::{Job, RecordStatus},
        policy::{
            Verdict, Window,
            ledger::{Candidate, LeaveRoomFor},
        },
    },
    screening::{Gathered, Screening},
    store,
    store::{JobBatch, LedgerQuery},
};

/// A screening that has taken the packet's place in the order into account.
pub(super) struct OrderedScreening {
    pub screening: Screening,
    /// Whether the packet must keep its last decision, whatever the screening says, because the
    /// packets ahead of it are not decided yet, or not all read from the source chain.
    pub must_wait: bool,
    /// Whether the packet has a hold on chain, and the hold has no reason of its own any more.
    pub is_queued: bool,
}

impl Screener {
    /// Decides on a job, with the totals of its windows from the batch's ledger.
    pub(super) fn decide_in_order(
        &self,
        batch: &JobBatch<'_>,
        job: &Job,
        gathered: Gathered<'_>,
    ) -> Result<OrderedScreening, store::Error> {
        let decide = |gathered: Gathered<'_>, candidate| {
            let query = LedgerQuery {
                src: job.pathway().src,
                oapp: job.pathway().sender,
                candidate,
            };
            gathered.decide(|window: &Window| batch.window_total(&query, window))
        };
        let position = job.position();
        let has_hold_on_chain = job.settlement.record.status == RecordStatus::Held;
        let mut is_queued = false;

        let screening = if job.is_committed_despite_hold() {
            decide(gathered, Candidate::Committed(position))?
        } else if has_hold_on_chain {
            let alone = Candidate::Held(position, LeaveRoomFor::Nobody);
            let alone = decide(gathered.clone(), alone)?;
            is_queued = alone.passes_by_the_ledger();
            if is_queued {
                decide(gathered, Candidate::Held(position, self.ahead_of(job)))?
            } else {
                alone
            }
        } else {
            decide(gathered, Candidate::Sent(position))?
        };

        // This worker has lifted the hold already, and its attestation may be on its way. The
        // packet keeps its room, but is not signed while another worker may pass a new packet.
        let is_lifted = job.verdict() == Verdict::Pass
            && job.screening.decided_on == job.settlement.record.revision;
        // Until the source has been read up to its head, the ledger may lack packets that another
        // worker has passed.
        let lacks_packets = (has_hold_on_chain || job.verdict() == Verdict::Hold)
            && screening.passes_by_the_ledger()
            && self.route.src.indexed_head().is_none();
        let is_behind_others = is_queued && screening.decision.verdict != Verdict::Pass;
        Ok(OrderedScreening {
            screening,
            must_wait: lacks_packets || (is_lifted && is_behind_others),
            is_queued,
        })
    }

    /// The packets for which a hold whose own reason has gone must still leave room.
    fn ahead_of(&self, job: &Job) -> LeaveRoomFor {
        // No earlier hold was screened while the worker was down, so that time does not count.
        let has_waited =
            |since: Timestamp| since.max(self.started).elapsed() >= self.pending_deadline;
        match job.screening.queued_since.is_some_and(has_waited) {
            true => LeaveRoomFor::Queue,
            false => LeaveRoomFor::EveryHold,
        }
    }
}
