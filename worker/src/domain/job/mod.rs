//! A packet's state machine.
//!
//! A job is a packet that was assigned to our DVN.
//!
//! - `parts` defines [`Job`], which has a part for each stage of the pipeline.
//! - `state` defines a packet's states on its destination, and the DVN contract's record of the
//!   packet.
//! - `event` defines the events that a destination logs about a packet.
//! - [`verdict`] applies a screening decision to a job.
//! - [`plan`] applies the destination's state to a job, and says which transaction should follow.
//! - `wait_reason` words why a packet has not got further.
//! - `other_dvns` says whether the other DVNs of a pathway have attested a packet.

mod event;
mod other_dvns;
mod parts;
pub mod plan;
mod state;
#[cfg(test)]
pub(crate) mod tests;
pub mod verdict;
mod wait_reason;

pub use self::{
    event::{
        ApprovalRef, DeskChange, DustSkip, EventKind, FirstApproval, OtherAttestation, PacketEvent,
        Review,
    },
    other_dvns::OtherDvns,
    parts::{
        AssignedPacket, DecisionRef, Due, Job, JobId, RecordedVerdict, ScreeningState, SentPacket,
        SettlementState, SourceLocation, TransferSummary,
    },
    state::{DvnRecord, PacketState, RecordStatus},
    wait_reason::WaitReason,
};
