//! An entry's text, read back.

use alloy::primitives::{Address, B256};
use serde::Deserialize;

use crate::domain::{
    clock::Moment,
    packet::{Eid, Guid},
    policy::{Decision, Facts, Rule},
};

#[derive(Deserialize)]
pub struct Entry {
    pub at: Moment,
    #[serde(flatten)]
    pub body: Body,
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Body {
    Decision { decision: Box<Decided> },
    Review { review: Review },
    List { list: List },
    Policy { policy: Policy },
    Halt { halt: Halt },
}

#[derive(Deserialize)]
pub struct Decided {
    pub payload_hash: B256,
    pub facts: Facts,
    pub decision: Decision,
}

#[derive(Deserialize)]
pub struct Review {
    pub guid: Guid,
    pub outcome: String,
    pub reviewer: Address,
    pub reason: String,
}

#[derive(Deserialize)]
pub struct List {
    pub name: String,
    pub version: String,
    pub added: Vec<String>,
    pub removed: Vec<String>,
}

#[derive(Deserialize)]
pub struct Policy {
    pub src_eid: Eid,
    pub version: String,
    pub rules: Vec<Rule>,
}

#[derive(Deserialize)]
pub struct Halt {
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
