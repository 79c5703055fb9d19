//! What a destination's endpoint and DVN log about a packet.

use std::fmt;

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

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
    /// `None` where the event names only the nonce.
    pub payload_hash: Option<PayloadHash>,
    pub block_number: u64,
    #[serde(skip)]
    pub position: u32,
    pub tx_hash: B256,
    pub seen_at: Timestamp,
    /// On its way into the store only. The trail is what keeps it.
    #[serde(skip)]
    pub review: Option<Review>,
}

/// What a release or a rejection says beyond the packet that it names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Review {
    pub reviewer: Address,
    pub reason: String,
    pub waived: Vec<B256>,
    /// The record's, after the review.
    pub revision: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    Committed,
    Delivered,
    Nilified,
    Skipped,
    Burned,
    Withheld,
    Lifted,
    Released,
    Rejected,
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
