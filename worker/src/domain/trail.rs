//! The entries of the audit trail, as they are written and hashed.

use alloy::primitives::{B128, B256, keccak256};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    clock::Timestamp,
    job::Job,
    packet::{Eid, Guid, PayloadHash},
    policy::{Decision, Facts, Policy},
};

#[derive(Clone, Debug)]
pub struct TrailEntry {
    pub at: Timestamp,
    pub kind: &'static str,
    pub guid: Option<Guid>,
    /// JSON. These very bytes are hashed.
    pub text: String,
}

impl TrailEntry {
    pub fn decision(job: &Job, facts: &Facts, decision: &Decision) -> Self {
        let body = json!({
            "payload_hash": job.sent.packet.payload_hash(),
            "tx_hash": job.sent.source.transaction,
            "block_hash": job.sent.source.block.hash,
            "facts": facts,
            "decision": decision,
        });
        Self::new("decision", Some(facts.guid), body)
    }

    pub fn halt(src: Eid, from_block: u64, orphans: &[Job]) -> Self {
        let guids: Vec<_> = orphans.iter().map(|job| job.sent.packet.guid()).collect();
        Self::new(
            "halt",
            None,
            json!({"src_eid": src, "from_block": from_block, "guids": guids}),
        )
    }

    pub fn policy(source: Eid, version: &str, rules: &[Policy]) -> Self {
        Self::new(
            "policy",
            None,
            json!({"src_eid": source, "version": version, "rules": rules}),
        )
    }

    /// The salt keeps anyone from finding the entry behind a public hash by guessing.
    pub fn new(kind: &'static str, guid: Option<Guid>, body: Value) -> Self {
        let at = Timestamp::now();
        Self {
            at,
            kind,
            guid,
            text: json!({"at": at, "kind": kind, "salt": B128::random(), kind: body}).to_string(),
        }
    }

    /// What goes on chain for this entry.
    pub fn evidence(&self) -> B256 {
        keccak256(&self.text)
    }
}

/// The body of a decision's entry in the trail.
#[derive(Clone, Debug, Deserialize)]
pub struct RecordedDecision {
    pub payload_hash: PayloadHash,
    pub facts: Facts,
    pub decision: Decision,
}
