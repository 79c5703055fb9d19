//! What a reviewer signs about a case. None of it changes a verdict, and none of it goes on chain.

use std::fmt;

use alloy::primitives::{Address, Bytes, Signature, keccak256};
use serde::{Deserialize, Serialize};

use super::CaseId;
use crate::domain::{
    clock::Timestamp,
    job::Job,
    packet::{Guid, PayloadHash},
};

/// What a reviewer does with a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ActionKind {
    /// Adds a private note.
    Note,
    /// Becomes the reviewer who works on the case.
    Take,
    /// Confirms that the case's vetoed packets stay frozen.
    Confirm,
}

/// One veto that a confirmation is about. A packet that is released and then vetoed again has
/// another revision, and needs a new confirmation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CoveredPacket {
    pub guid: Guid,
    pub payload_hash: PayloadHash,
    /// The revision of the DVN's record of the packet.
    pub revision: u32,
}

/// A reviewer's action on a case, as the trail keeps it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedAction {
    #[serde(rename = "id")]
    pub case: CaseId,
    pub action: ActionKind,
    pub reviewer: Address,
    pub text: String,
    /// When the message was made for signing.
    pub at: Timestamp,
    /// A DVN that withholds packets of the case, so that the signature is of no use elsewhere.
    pub dvn: Address,
    /// The vetoes that a confirmation covers, sorted.
    pub packets: Vec<CoveredPacket>,
    /// The reviewer's EIP-191 signature of [`Self::message`]. It is empty until then.
    pub signature: Bytes,
}

impl CoveredPacket {
    pub fn of(job: &Job) -> Self {
        Self {
            guid: job.sent.packet.guid(),
            payload_hash: job.sent.packet.payload_hash(),
            revision: job.settlement.record.revision,
        }
    }
}

impl SignedAction {
    /// The text that the reviewer's wallet shows and signs. `audit verify` checks old signatures
    /// against it, so it must never change.
    pub fn message(&self) -> String {
        let Self {
            case,
            reviewer,
            text,
            at,
            dvn,
            ..
        } = self;
        let what = match self.action {
            ActionKind::Note => format!("Add a note to case {case}"),
            ActionKind::Take => format!("Take case {case}"),
            ActionKind::Confirm => {
                let each = self.packets.iter();
                let lines =
                    each.map(|it| format!("{} {} {}\n", it.guid, it.payload_hash, it.revision));
                let (count, digest) = (self.packets.len(), keccak256(lines.collect::<String>()));
                format!("Confirm case {case}: keep frozen\nPackets: {count} ({digest})")
            }
        };
        format!("{what}\nCompliance DVN: {dvn:#x}\nReviewer: {reviewer:#x}\nTime: {at}\n\n{text}")
    }

    /// Whether the signature is the reviewer's, and is of exactly this action.
    pub fn is_signed(&self) -> bool {
        let signature = Signature::from_raw(&self.signature);
        let signer = signature.and_then(|it| it.recover_address_from_msg(self.message()));
        // Only a confirmation's message names packets.
        let has_unsigned_packets = self.action != ActionKind::Confirm && !self.packets.is_empty();
        !has_unsigned_packets && signer.is_ok_and(|signer| signer == self.reviewer)
    }
}

impl fmt::Display for ActionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
