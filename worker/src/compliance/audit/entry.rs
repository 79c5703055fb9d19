//! An entry's text, read back.

use alloy::primitives::{Address, B256};
use serde::Deserialize;

use crate::domain::{
    clock::Timestamp,
    packet::{Eid, Guid},
    policy::{Decision, Facts, Policy},
};

#[derive(Deserialize)]
pub struct ParsedEntry {
    pub at: Timestamp,
    #[serde(flatten)]
    pub body: Body,
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Body {
    Decision { decision: Box<DecisionBody> },
    Review { review: ReviewBody },
    List { list: ListBody },
    Policy { policy: PolicyBody },
    Halt { halt: HaltBody },
}

#[derive(Deserialize)]
pub struct DecisionBody {
    pub payload_hash: B256,
    pub facts: Facts,
    pub decision: Decision,
}

#[derive(Deserialize)]
pub struct ReviewBody {
    pub guid: Guid,
    pub outcome: String,
    pub reviewer: Address,
    pub reason: String,
}

#[derive(Deserialize)]
pub struct ListBody {
    pub name: String,
    pub version: String,
    pub added: Vec<String>,
    pub removed: Vec<String>,
}

#[derive(Deserialize)]
pub struct PolicyBody {
    pub src_eid: Eid,
    pub version: String,
    pub rules: Vec<Policy>,
}

#[derive(Deserialize)]
pub struct HaltBody {
    pub src_eid: Eid,
    pub from_block: u64,
}

impl Body {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Decision { .. } => "decision",
            Self::Review { .. } => "review",
            Self::List { .. } => "list",
            Self::Policy { .. } => "policy",
            Self::Halt { .. } => "halt",
        }
    }

    pub fn guid(&self) -> Option<Guid> {
        match self {
            Self::Decision { decision } => Some(decision.facts.guid),
            Self::Review { review } => Some(review.guid),
            Self::List { .. } | Self::Policy { .. } | Self::Halt { .. } => None,
        }
    }
}
