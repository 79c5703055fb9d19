//! A packet's state machine.
//!
//! A job is a packet that was assigned to our DVN. [`verdict`] says what a decision does to a job, and [`plan`] says what
//! the destination's state does to it and which transaction should follow.

mod event;
mod parts;
pub mod plan;
mod state;
#[cfg(test)]
mod tests;
pub mod verdict;

pub use self::{
    event::{EventKind, PacketEvent, Review},
    parts::{
        AssignedPacket, DecisionRef, Due, Job, JobId, RecordedVerdict, ScreeningState, SentPacket,
        SettlementState, SourceLocation, TransferSummary,
    },
    state::{DvnRecord, PacketState, RecordStatus},
};
