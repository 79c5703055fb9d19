//! What a destination's endpoint and DVN log about a packet.

use std::fmt;

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use super::RecordStatus;
use crate::domain::{
    clock::Timestamp,
    packet::{Guid, PayloadHash},
};

/// Something that a destination logged about a packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct PacketEvent {
    pub kind: EventKind,
    #[serde(skip)]
    pub guid: Guid,
    /// The packet's payload hash, or `None` if the event names only the nonce.
    pub payload_hash: Option<PayloadHash>,
    pub block_number: u64,
    /// The log's position in its block.
    #[serde(skip)]
    pub position: u32,
    pub tx_hash: B256,
    /// When the worker read the log.
    pub seen_at: Timestamp,
    /// The details of a release or a rejection. They are set only on the event's way into the
    /// store, which keeps them in the trail and not with the event.
    #[serde(skip)]
    pub review: Option<Review>,
    /// The details of a first approval.
    #[serde(skip)]
    pub approval: Option<FirstApproval>,
}

/// What a release or a rejection says beyond the packet that it names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Review {
    /// The account that made the decision, or completed it. A review desk's decision names the
    /// reviewer who called the desk.
    pub reviewer: Address,
    pub reason: String,
    /// The ids of the findings that a release waives.
    pub waived: Vec<B256>,
    /// The revision of the DVN's record after the review.
    pub revision: u32,
    /// The approval that this review completed, under the rule of two.
    pub first: Option<ApprovalRef>,
    /// The contract that named the reviewers, if it is not the deployment file's review desk.
    pub unlisted_desk: Option<Address>,
}

/// Identifies a first approval.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ApprovalRef {
    pub reviewer: Address,
    /// The desk's hash of the outcome, the packet, the record's revision and the waived findings.
    pub decision: B256,
}

/// The first of the two approvals that a review desk needs under the rule of two.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FirstApproval {
    #[serde(flatten)]
    pub id: ApprovalRef,
    /// `Released` or `Rejected`.
    pub outcome: RecordStatus,
    pub reason: String,
}

/// A change at a review desk that voids the approvals which were waiting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeskChange {
    /// The reviewer who was removed, or `None` for a change of the rule, which voids everyone's.
    pub reviewer: Option<Address>,
    pub block_number: u64,
    /// The log's position in its block.
    pub position: u32,
}

/// An attestation by a DVN other than ours. It only says when to act: the receive library and the
/// guard check the attestations themselves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OtherAttestation {
    pub guid: Guid,
    pub payload_hash: PayloadHash,
    pub dvn: Address,
    pub confirmations: u64,
    pub block_number: u64,
    /// When the worker read the log.
    pub seen_at: Timestamp,
}

/// A guard's log of a packet that an operator had skipped as dust.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DustSkip {
    pub guid: Guid,
    pub payload_hash: PayloadHash,
    /// The hash of the trail entry that held or vetoed the packet.
    pub evidence: B256,
    pub operator: Address,
    pub tx_hash: B256,
}

/// The kinds of [`PacketEvent`]. The endpoint logs the first six, the review desk the last, and
/// the DVN contract the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    Committed,
    Delivered,
    /// The endpoint logged a delivery, but the OApp only discarded the packet.
    Cleared,
    Nilified,
    Skipped,
    Burned,
    Withheld,
    Lifted,
    Released,
    Rejected,
    /// The first of two reviewers has approved a release or a rejection.
    Approved,
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
