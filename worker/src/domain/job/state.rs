//! Where a packet stands on its destination, and the DVN's record of it there.

use std::fmt;

use alloy::primitives::B256;
use serde::{Deserialize, Serialize};

use crate::domain::clock::Timestamp;

/// Where a packet stands on its destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PacketState {
    /// We have neither attested nor withheld it.
    Waiting,
    Attested,
    Committed,
    Delivered,
    /// A hold or a veto is on chain.
    Withheld,
    Rejected,
    Burned,
    /// By the OApp's owner.
    Skipped,
    /// Another payload was committed under its nonce.
    Displaced,
    Orphaned,
}

impl PacketState {
    /// Whether a verdict can still change what becomes of the packet.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Waiting | Self::Attested | Self::Withheld)
    }
}

impl fmt::Display for PacketState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The DVN's record of a packet, as last read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DvnRecord {
    pub status: RecordStatus,
    pub revision: u32,
    /// By this machine's clock.
    pub changed: Timestamp,
    pub evidence: B256,
    pub waived: Vec<B256>,
}

/// `IComplianceDVN.Status`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RecordStatus {
    #[default]
    None,
    Held,
    Vetoed,
    Lifted,
    Released,
    Rejected,
}

impl RecordStatus {
    /// An unknown one is taken for the strictest.
    pub fn from_abi(number: u8) -> Self {
        let known = [
            Self::None,
            Self::Held,
            Self::Vetoed,
            Self::Lifted,
            Self::Released,
        ];
        known
            .get(usize::from(number))
            .copied()
            .unwrap_or(Self::Rejected)
    }
}
