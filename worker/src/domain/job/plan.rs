//! Pure: from a verdict and what the destination says, to where the packet stands and what to do next.

use std::fmt;

use alloy::primitives::B256;

use super::{Due, DvnRecord, EventKind, Job, PacketEvent, PacketState, RecordStatus};
use crate::domain::policy::Verdict;

/// What the endpoint holds in place of the payload hash of a nilified nonce.
pub const NIL: B256 = B256::repeat_byte(0xff);

/// What a destination says about a pathway.
#[derive(Clone, Copy, Debug)]
pub struct PathwayView {
    /// The confirmations that the receive side asks for. At 0, an attestation cannot be revoked.
    pub confirmations: u64,
    /// Whether the receiving OApp requires our DVN. If it does not, withholding may stop nothing.
    pub required: bool,
    /// Whether the receiving OApp's delegate is a guard through which our DVN can nilify a nonce.
    pub guarded: bool,
    /// Whether the DVN's owner has paused it.
    pub paused: bool,
    /// Whether attestations from the source chain are halted after a reorg.
    pub halted: bool,
    /// The highest nonce that has been delivered or skipped.
    pub lazy_inbound_nonce: u64,
}

/// What a destination says about one packet.
#[derive(Clone, Copy, Debug)]
pub struct PacketView {
    /// The endpoint's slot for the packet's nonce: zero, [`NIL`], or the payload hash that was committed.
    pub inbound_payload_hash: B256,
    /// Whether an attestation of ours counts towards a commit.
    pub attested: bool,
    /// Whether ours counts, and enough other DVNs have attested too.
    pub committable: bool,
}

/// One packet on its destination, at one block.
pub struct DestinationView {
    pub pathway: PathwayView,
    pub packet: PacketView,
    /// The confirmations that the packet has, if its block is final enough for the operator.
    pub depth: Option<u64>,
    /// Whether we owe the destination a halt that it does not show yet.
    pub halting: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum DvnAction {
    Withhold,
    Attest { confirmations: u64 },
    Commit,
    Burn,
    Deliver,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Send(DvnAction),
    /// Something must happen that logs no event we follow, so the packet is looked at again and again.
    Wait(WaitReason),
    /// An event or a new verdict will wake it.
    Rest(Option<WaitReason>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WaitReason {
    Confirmations(u64),
    OtherDvns,
    Paused,
    Halted,
    LaterDelivery,
    Executor,
    Standby,
    BehindLongRun,
    /// With the call that ends it.
    RunTooLong(String),
    NoGuard,
    NotRequired,
    Irrevocable,
    Beaten,
    Bygone,
    Displaced,
    Failing(String),
}

impl WaitReason {
    /// Whether a person must see to it.
    pub fn is_alarm(&self) -> bool {
        self.blocks_pathway()
            || matches!(
                self,
                Self::NotRequired
                    | Self::Irrevocable
                    | Self::Beaten
                    | Self::Displaced
                    | Self::Failing(_)
            )
    }

    pub fn blocks_pathway(&self) -> bool {
        matches!(self, Self::NoGuard | Self::RunTooLong(_))
    }
}

impl fmt::Display for WaitReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Confirmations(count) => return write!(f, "waiting for {count} confirmations"),
            Self::OtherDvns => "waiting for another DVN",
            Self::Paused => "the DVN is paused",
            Self::Halted => "attestations from its source are halted until the DVN's owner resumes them",
            Self::LaterDelivery => "its nonce can be burned once a later one is delivered",
            Self::NoGuard => {
                "the pathway is blocked by this packet: the OApp has no guard, so its nonce cannot be nilified"
            }
            Self::Executor => "waiting for the executor",
            Self::Standby => "left to the active worker",
            Self::BehindLongRun => "not nilified yet: too many nonces in a row before it are",
            Self::RunTooLong(call) => {
                let cause = "nilifying one more nonce in a row would make the next delivery too costly";
                return write!(
                    f,
                    "the pathway is blocked by this packet: {cause}. The OApp's owner can skip it for good, {call}"
                );
            }
            Self::NotRequired => "not yet enforced: the receiving OApp does not require our DVN",
            Self::Irrevocable => "our attestation cannot be revoked: the receiving OApp asks for no confirmations",
            Self::Beaten => "it was committed before it could be withheld",
            Self::Bygone => "it was committed before this worker screened it",
            Self::Displaced => "another payload was committed under its nonce",
            Self::Failing(cause) => return write!(f, "its transaction fails: {cause}"),
        })
    }
}

impl DestinationView {
    /// Whether the endpoint has closed the nonce. Only the logs tell how.
    pub fn is_closed(&self, job: &Job) -> bool {
        self.packet.inbound_payload_hash.is_zero() && job.nonce() <= self.pathway.lazy_inbound_nonce
    }

    /// Gives the job the record and the state that this view shows, and queues it for screening if they call for that.
    pub fn update(&self, job: &mut Job, record: DvnRecord, events: &[PacketEvent]) {
        if record.revision != job.settlement.record.revision
            || record.status != job.settlement.record.status
        {
            job.settlement.record = record;
            job.screening.held_here &= !matches!(
                job.settlement.record.status,
                RecordStatus::Lifted | RecordStatus::Released
            );
            job.settlement.tries = 0;
            // Screening could add nothing to a veto that the chain has recorded.
            match (job.verdict(), job.settlement.record.status) {
                (Verdict::Veto, RecordStatus::Vetoed) => {
                    job.screening.decided_on = job.settlement.record.revision
                }
                _ => job.screening.due = Due::Now,
            }
        }
        let state = self.state(job, events);
        if state != job.settlement.state {
            // A reorg can reopen a packet that has not been screened since its commit.
            let is_reopened = state.is_open() && !job.settlement.state.is_open();
            let was_open = job.settlement.state.is_open();
            job.settlement.state = state;
            if is_reopened || (was_open && job.is_committed_despite_hold()) {
                job.screening.due = Due::Now;
            }
            job.settlement.restart();
        }
    }

    fn state(&self, job: &Job, events: &[PacketEvent]) -> PacketState {
        let slot = self.packet.inbound_payload_hash;
        let ours = job.sent.packet.payload_hash();
        if self.is_closed(job) {
            let committed = events
                .iter()
                .rfind(|event| event.kind == EventKind::Committed);
            let has = |kind| events.iter().any(|event| event.kind == kind);
            return match job.settlement.record.status {
                _ if has(EventKind::Burned) => PacketState::Burned,
                _ if has(EventKind::Skipped) => PacketState::Skipped,
                _ if committed.is_some_and(|event| event.payload_hash != Some(ours)) => {
                    PacketState::Displaced
                }
                _ if has(EventKind::Delivered) => PacketState::Delivered,
                RecordStatus::Rejected => PacketState::Burned,
                RecordStatus::Held | RecordStatus::Vetoed => PacketState::Skipped,
                RecordStatus::None | RecordStatus::Lifted | RecordStatus::Released => {
                    PacketState::Delivered
                }
            };
        }
        match job.settlement.record.status {
            _ if slot == ours.0 => PacketState::Committed,
            _ if slot != NIL && !slot.is_zero() => PacketState::Displaced,
            RecordStatus::Rejected => PacketState::Rejected,
            _ if job.sent.orphaned && !self.is_revocable() => PacketState::Orphaned,
            RecordStatus::Held | RecordStatus::Vetoed => PacketState::Withheld,
            _ if self.packet.attested => PacketState::Attested,
            _ => PacketState::Waiting,
        }
    }

    /// The job must already have the state and the record that this view shows.
    pub fn step(&self, job: &Job) -> Step {
        // A verdict from before somebody lifted or imposed a hold is no ground for undoing that.
        let is_current = job.screening.decided_on == job.settlement.record.revision;
        match (job.settlement.state, job.verdict()) {
            // The screening that is due will tell whether the hold still had a reason.
            _ if job.is_committed_despite_hold() && job.screening.due == Due::Now => {
                Step::Rest(None)
            }
            (PacketState::Committed | PacketState::Delivered, verdict) if verdict.withholds() => {
                // A new database screens old deliveries against today's lists, which is no cause for alarm.
                let was_ours_to_stop = job.screening.cleared
                    || matches!(
                        job.settlement.record.status,
                        RecordStatus::Held | RecordStatus::Vetoed
                    );
                Step::Rest(Some(if was_ours_to_stop || !self.pathway.required {
                    WaitReason::Beaten
                } else {
                    WaitReason::Bygone
                }))
            }
            (PacketState::Displaced, _) => {
                Step::Rest((!job.sent.orphaned).then_some(WaitReason::Displaced))
            }
            (PacketState::Rejected, _) => self.close(job),
            (state, _) if !state.is_open() || !is_current => Step::Rest(None),
            (_, Verdict::Pending) => Step::Rest(None),
            (_, Verdict::Pass) => self.pass(job),
            (_, Verdict::Hold) => self.withhold(matches!(
                job.settlement.record.status,
                RecordStatus::Held | RecordStatus::Vetoed
            )),
            (_, Verdict::Veto) => {
                self.withhold(job.settlement.record.status == RecordStatus::Vetoed)
            }
        }
    }

    fn pass(&self, job: &Job) -> Step {
        let confirmations = job.sent.confirmations.max(self.pathway.confirmations);
        if self.pathway.paused {
            Step::Wait(WaitReason::Paused)
        } else if self.pathway.halted || self.halting {
            Step::Wait(WaitReason::Halted)
        } else if self.depth.is_none_or(|depth| depth < confirmations) {
            Step::Wait(WaitReason::Confirmations(confirmations))
        } else if !self.packet.attested || job.settlement.record.status == RecordStatus::Held {
            Step::Send(DvnAction::Attest { confirmations })
        } else if self.packet.committable {
            Step::Send(DvnAction::Commit)
        } else {
            Step::Wait(WaitReason::OtherDvns)
        }
    }

    fn withhold(&self, is_recorded: bool) -> Step {
        let is_blocking = self.packet.inbound_payload_hash.is_zero();
        if !is_recorded || self.is_revocable() || (is_blocking && self.pathway.guarded) {
            Step::Send(DvnAction::Withhold)
        } else if !self.pathway.required {
            Step::Wait(WaitReason::NotRequired)
        } else if self.packet.attested {
            Step::Wait(WaitReason::Irrevocable)
        } else if is_blocking {
            Step::Wait(WaitReason::NoGuard)
        } else {
            Step::Rest(None)
        }
    }

    fn close(&self, job: &Job) -> Step {
        match self.withhold(true) {
            Step::Rest(_) if job.sent.orphaned => Step::Rest(None),
            Step::Rest(_) if job.nonce() <= self.pathway.lazy_inbound_nonce => {
                Step::Send(DvnAction::Burn)
            }
            Step::Rest(_) => Step::Wait(WaitReason::LaterDelivery),
            step => step,
        }
    }

    /// Whether withholding would lengthen a run of nilified nonces, with no attestation to take back.
    pub fn would_only_nilify(&self) -> bool {
        self.packet.inbound_payload_hash.is_zero() && !self.is_revocable()
    }

    /// Revoking is attesting a depth of zero, which is no use where zero is enough.
    fn is_revocable(&self) -> bool {
        self.packet.attested && self.pathway.confirmations > 0
    }
}
