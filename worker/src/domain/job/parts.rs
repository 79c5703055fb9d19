//! A job, and the part of it that each stage of the pipeline keeps.

use alloy::primitives::{B256, Bytes};
use serde::{Deserialize, Serialize};

use super::{DvnRecord, PacketState, RecordStatus};
use crate::domain::{
    block::BlockRef,
    clock::Timestamp,
    packet::{FetchedParties, MessageKind, Packet, Party, Pathway, options},
    policy::{DeliveredBefore, Verdict, ledger::Position},
};

/// The id of a job's row in the database.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct JobId(pub(crate) i64);

/// A packet that was assigned to our DVN, and how far each stage has got with it.
///
/// Each stage writes its own part. It touches another's only to hand the job on: a new verdict
/// restarts the settlement and makes it due, and a new record makes the screening due and updates
/// what the verdict has taken into account.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job {
    pub id: JobId,
    /// The number of times that the job had been written when it was read. A save fails if the
    /// stored version has changed since, so no stage overwrites what it has not seen.
    pub version: i64,
    pub sent: SentPacket,
    pub screening: ScreeningState,
    pub settlement: SettlementState,
}

/// The watch stage's part of a job: what the source chain says about the packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SentPacket {
    pub packet: Packet,
    /// The options that the sender gave the executor.
    pub options: Bytes,
    /// The confirmations that the send side of the pathway asks for.
    pub confirmations: u64,
    pub source: SourceLocation,
    /// Whether a reorg dropped the packet's block after the packet was cleared for signing. Any
    /// other packet that a reorg drops is forgotten.
    pub source_dropped: bool,
}

/// The screen stage's part of a job.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScreeningState {
    pub verdict: RecordedVerdict,
    /// The sentences that explain the verdict.
    pub reasons: Vec<String>,
    pub summary: TransferSummary,
    /// The senders of a Stargate bus's passengers, once they have been found. Past transactions do
    /// not change, so they are fetched only once.
    pub riders: Option<FetchedParties>,
    /// The revision of the DVN's record that the verdict has taken into account.
    pub decided_on: u32,
    /// Whether this worker has itself found a reason to hold the packet, and so can tell when that
    /// reason has gone.
    pub held_here: bool,
    /// Whether the packet has been cleared for signing, so that an attestation of it may exist.
    pub cleared: bool,
    /// The time since which the packet has had its confirmations but lacked a fact, even a fact
    /// that could only flag it.
    pub pending_since: Option<Timestamp>,
    /// The time since which the packet's hold has had no reason of its own, and has only waited for
    /// its turn under a cap.
    pub queued_since: Option<Timestamp>,
    /// When the packet should next be screened.
    pub due: Due,
}

/// The settle stage's part of a job.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SettlementState {
    pub state: PacketState,
    /// Why the packet has not got further.
    pub note: Option<String>,
    pub record: DvnRecord,
    /// When the verdict or the state last changed, or a transaction was last tried.
    pub since: Timestamp,
    /// The number of transactions for the packet that were mined or refused since its verdict,
    /// state or record last changed.
    pub tries: u32,
    /// The destination's block number when the packet's state was last read, or the block that the
    /// destination must reach before the next read.
    pub dst_block: u64,
    /// When the settle stage should next look at the packet.
    pub due: Due,
    /// Whether the packet's nonce was nil when the destination was last read.
    pub is_nilified: bool,
    /// Whether the packet is dust that will be skipped once every earlier nonce is settled.
    pub awaits_skip: bool,
    /// Whether a skip of the packet may have been sent. A reorg that drops the packet is then a halt.
    pub is_skip_sent: bool,
    /// Whether the packet was seen to be uncommitted while it was vetoed. In a flood, a veto may have
    /// no record on chain to show that.
    pub was_vetoed_in_time: bool,
    /// Why the packet's delivery reverted when it was last simulated.
    pub delivery_error: Option<String>,
}

impl SettlementState {
    /// Resets `since` and `tries`, after a new verdict or a new state.
    pub fn restart(&mut self) {
        self.since = Timestamp::now();
        self.tries = 0;
    }
}

/// A verdict, and the decision in the trail that it rests on. A pass, a hold or a veto always has a
/// decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordedVerdict {
    /// There is no verdict at present. `earlier` is the last decision, if any: a packet that has
    /// passed can become pending again, as it does when a list goes stale.
    Pending {
        earlier: Option<DecisionRef>,
    },
    Pass(DecisionRef),
    Hold(DecisionRef),
    Veto(DecisionRef),
}

/// Identifies a decision in the trail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DecisionRef {
    /// The hash of the decision's entry. A hold or a veto carries this hash on chain.
    pub evidence: B256,
    /// A hash of the decision's findings and of the versions that it used, which shows whether a
    /// later decision needs an entry of its own.
    pub basis: B256,
}

impl RecordedVerdict {
    /// Pairs a verdict with its decision. Returns `None` for a pass, a hold or a veto that has no
    /// decision.
    pub fn new(verdict: Verdict, decision: Option<DecisionRef>) -> Option<Self> {
        match verdict {
            Verdict::Pending => Some(Self::Pending { earlier: decision }),
            Verdict::Pass => decision.map(Self::Pass),
            Verdict::Hold => decision.map(Self::Hold),
            Verdict::Veto => decision.map(Self::Veto),
        }
    }

    /// The latest decision about the packet, if there has been one.
    pub fn decision(self) -> Option<DecisionRef> {
        match self {
            Self::Pending { earlier } => earlier,
            Self::Pass(decision) | Self::Hold(decision) | Self::Veto(decision) => Some(decision),
        }
    }
}

/// When a stage should next look at a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    /// The job is new, or something has happened to it. It goes before the jobs that are due only
    /// by a timer.
    Now,
    At(Timestamp),
    /// No timer is set. An event or a change of verdict makes the job due again. The settler also
    /// sets this while a pending batch has the job, and the end of the batch makes it due.
    Never,
}

/// The block and the transaction in which a packet was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceLocation {
    pub block: BlockRef,
    /// The block's timestamp, in seconds.
    pub time: u64,
    /// The transaction's index in its block.
    pub transaction_index: u32,
    /// The transaction's hash.
    pub transaction: B256,
}

impl SourceLocation {
    /// Returns the place in the source chain's order of a packet that was sent at this location.
    pub fn position_of(&self, packet: &Packet) -> Position {
        Position {
            time: self.time,
            block: self.block.number,
            transaction: self.transaction_index,
            dst: packet.header.pathway.dst,
            nonce: packet.header.nonce,
        }
    }
}

/// What searches and `periodic_volume` windows need to know about a packet's message, so that they
/// need not decode it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TransferSummary {
    pub kind: MessageKind,
    /// The amount in the OApp's shared decimals.
    pub amount: Option<u64>,
}

/// A packet that the watch stage has just found, and that is not stored yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AssignedPacket {
    pub sent: SentPacket,
    pub summary: TransferSummary,
    /// The senders, payers and recipients. Screening finds the other parties.
    pub parties: Vec<Party>,
}

impl Job {
    pub fn pathway(&self) -> Pathway {
        self.sent.packet.header.pathway
    }

    pub fn nonce(&self) -> u64 {
        self.sent.packet.header.nonce
    }

    /// Where the packet stands in the order of its source chain.
    pub fn position(&self) -> Position {
        self.sent.source.position_of(&self.sent.packet)
    }

    pub fn verdict(&self) -> Verdict {
        match self.screening.verdict {
            RecordedVerdict::Pending { .. } => Verdict::Pending,
            RecordedVerdict::Pass(_) => Verdict::Pass,
            RecordedVerdict::Hold(_) => Verdict::Hold,
            RecordedVerdict::Veto(_) => Verdict::Veto,
        }
    }

    /// The hash of the latest decision's entry in the trail.
    pub fn evidence(&self) -> Option<B256> {
        self.screening
            .verdict
            .decision()
            .map(|decision| decision.evidence)
    }

    /// Whether a commit of the packet, if it is held or vetoed, is one that we should have stopped. A
    /// new database screens old deliveries against today's lists, which is no cause for alarm.
    pub fn was_ours_to_stop(&self) -> bool {
        self.screening.cleared
            || self.settlement.was_vetoed_in_time
            || matches!(
                self.settlement.record.status,
                RecordStatus::Held | RecordStatus::Vetoed
            )
    }

    /// Whether the packet has passed only because it was delivered before a listing or a policy came.
    pub fn has_passed_as_past_delivery(&self) -> bool {
        let mut reasons = self.screening.reasons.iter();
        self.verdict() == Verdict::Pass && reasons.any(|reason| DeliveredBefore::excuses(reason))
    }

    /// Whether the DVN's record is at least as strict as the job's hold or veto.
    pub fn is_verdict_recorded(&self) -> bool {
        match self.settlement.record.status {
            RecordStatus::Vetoed | RecordStatus::Rejected => true,
            RecordStatus::Held => self.verdict() != Verdict::Veto,
            RecordStatus::None | RecordStatus::Lifted | RecordStatus::Released => false,
        }
    }

    /// Whether the packet is to be withheld, and its nonce was not nilified when it was last read.
    pub fn blocks_pathway(&self) -> bool {
        let state = self.settlement.state;
        let is_withheld =
            state == PacketState::Rejected || (state.is_open() && self.verdict().withholds());
        is_withheld && !self.settlement.is_nilified
    }

    /// Whether the packet is committed, and nothing is known that would keep us from delivering it.
    pub fn is_deliverable(&self) -> bool {
        self.settlement.state == PacketState::Committed
            && self.verdict() == Verdict::Pass
            && self.settlement.delivery_error.is_none()
            && !self.wants_value()
    }

    /// Whether the packet's executor options ask for native value to be sent with its delivery.
    pub fn wants_value(&self) -> bool {
        options::decode(&self.sent.options).is_some_and(|paid| paid.value > 0)
    }

    /// Whether the packet was committed while this worker had a hold on it that is not in force on
    /// chain. Another worker may have had the missing fact sooner, or have seen first that the
    /// hold's reason was gone.
    pub fn is_committed_despite_hold(&self) -> bool {
        let is_committed = matches!(
            self.settlement.state,
            PacketState::Committed | PacketState::Delivered
        );
        let is_withheld_on_chain = matches!(
            self.settlement.record.status,
            RecordStatus::Held | RecordStatus::Vetoed
        );
        is_committed && self.verdict() == Verdict::Hold && !is_withheld_on_chain
    }
}
