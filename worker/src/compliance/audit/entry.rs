//! Parses the JSON text of a trail entry, keeping the fields that verification and export need.

use alloy::primitives::{Address, B256};
use serde::Deserialize;

use crate::domain::{
    case::SignedAction,
    clock::Timestamp,
    packet::{Eid, Guid},
    policy::{Decision, Facts, Policy},
};

/// A trail entry, as parsed from the text that was hashed.
#[derive(Deserialize)]
pub struct ParsedEntry {
    pub at: Timestamp,
    #[serde(flatten)]
    pub body: Body,
}

/// The contents of a trail entry, by its kind.
#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Body {
    Decision { decision: Box<DecisionBody> },
    Review { review: ReviewBody },
    Case { case: SignedAction },
    Skip { skip: SkipBody },
    List { list: ListBody },
    Policy { policy: PolicyBody },
    Halt { halt: HaltBody },
}

/// A screening decision, with the facts from which it can be recomputed.
#[derive(Deserialize)]
pub struct DecisionBody {
    pub payload_hash: B256,
    pub facts: Facts,
    pub decision: Decision,
}

/// A reviewer's release or rejection of a packet.
#[derive(Deserialize)]
pub struct ReviewBody {
    pub guid: Guid,
    pub payload_hash: Option<B256>,
    pub outcome: String,
    pub reviewer: Address,
    pub reason: String,
    /// The reviewer who approved first, under the rule of two.
    pub first_reviewer: Option<Address>,
    pub first_reason: Option<String>,
}

/// A packet that a guard skipped as dust.
#[derive(Deserialize)]
pub struct SkipBody {
    pub guid: Guid,
    pub payload_hash: Option<B256>,
    /// The hash of the entry that held or vetoed the packet.
    pub evidence: B256,
    pub operator: Address,
}

/// A new version of a list, with what it added and removed.
#[derive(Deserialize)]
pub struct ListBody {
    pub name: String,
    pub version: String,
    pub added: Vec<String>,
    pub removed: Vec<String>,
}

/// A version of a source chain's policy set. Decisions cite it by `version`.
#[derive(Deserialize)]
pub struct PolicyBody {
    pub src_eid: Eid,
    pub version: String,
    /// The policies of the set. `rules` is their name in the stored entries.
    pub rules: Vec<Policy>,
}

/// A halt of attestations, after a reorg of the source chain from `from_block` on.
#[derive(Deserialize)]
pub struct HaltBody {
    pub src_eid: Eid,
    pub from_block: u64,
}

impl Body {
    /// Returns the entry's kind, as the trail's `kind` column spells it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Decision { .. } => "decision",
            Self::Review { .. } => "review",
            Self::Case { .. } => "case",
            Self::Skip { .. } => "skip",
            Self::List { .. } => "list",
            Self::Policy { .. } => "policy",
            Self::Halt { .. } => "halt",
        }
    }

    /// Returns the payload hash of the entry's packet, which tells apart those that share a guid.
    pub fn payload_hash(&self) -> Option<B256> {
        match self {
            Self::Decision { decision } => Some(decision.payload_hash),
            Self::Review { review } => review.payload_hash,
            Self::Skip { skip } => skip.payload_hash,
            _ => None,
        }
    }

    /// Returns the packet that the entry is about, if it is about one.
    pub fn guid(&self) -> Option<Guid> {
        match self {
            Self::Decision { decision } => Some(decision.facts.guid),
            Self::Review { review } => Some(review.guid),
            Self::Skip { skip } => Some(skip.guid),
            Self::Case { .. } | Self::List { .. } | Self::Policy { .. } | Self::Halt { .. } => None,
        }
    }
}
