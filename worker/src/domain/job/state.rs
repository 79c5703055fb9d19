//! Where a packet stands on its destination, and the DVN's record of it there.

use std::fmt;

use alloy::primitives::B256;
use serde::{Deserialize, Serialize};

use crate::domain::clock::Timestamp;

/// Where a packet stands on its destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PacketState {
    /// Our DVN has neither attested nor withheld the packet.
    Waiting,
    /// Our DVN has attested the packet, which is not committed yet.
    Attested,
    /// The packet's payload hash is committed to the endpoint, so the packet can be delivered.
    Committed,
    /// The receiving OApp has executed the packet.
    Delivered,
    /// The OApp has discarded the committed packet without executing it, so nobody was paid.
    Cleared,
    /// A hold or a veto is on chain.
    Withheld,
    /// A reviewer has rejected the packet, and its nonce is not burned yet.
    Rejected,
    /// The packet's nonce has been burned, so the packet can never be delivered.
    Burned,
    /// The packet's nonce has been skipped, by the OApp's owner or by its guard.
    Skipped,
    /// Another payload was committed under the packet's nonce.
    Displaced,
    /// A reorg dropped the packet from its source chain, and there is no attestation left that can
    /// be revoked.
    Orphaned,
    /// The packet was only observed. Its verdict has no effect, and its state never changes.
    Observed,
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

/// The DVN contract's record of holds, vetoes and reviews of a packet, as last read from the
/// destination.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DvnRecord {
    pub status: RecordStatus,
    /// A counter that the contract raises with each change of the record.
    pub revision: u32,
    /// When the record last changed, by this machine's clock.
    pub changed: Timestamp,
    /// The hash of the trail entry behind the last hold or veto.
    pub evidence: B256,
    /// The ids of the findings that the last release waived.
    pub waived: Vec<B256>,
}

/// The status in a [`DvnRecord`]. It mirrors `IComplianceDVN.Status`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RecordStatus {
    /// The packet has never been withheld.
    #[default]
    None,
    Held,
    Vetoed,
    /// A worker has lifted a hold, by attesting the packet.
    Lifted,
    /// A reviewer has released the packet.
    Released,
    /// A reviewer has rejected the packet for good.
    Rejected,
}

impl RecordStatus {
    /// Converts the contract's number for a status. An unknown number is taken for the strictest
    /// status, `Rejected`.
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
