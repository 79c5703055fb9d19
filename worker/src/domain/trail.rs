//! The entries of the audit trail, as they are written and hashed.

use alloy::primitives::{B128, B256, keccak256};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    clock::Timestamp,
    job::{DustSkip, Job},
    packet::{Eid, Guid, PayloadHash},
    policy::{Decision, Facts, Policy},
};

/// An entry that is ready to be appended to the audit trail.
#[derive(Clone, Debug)]
pub struct TrailEntry {
    pub at: Timestamp,
    /// One of `decision`, `review`, `case`, `skip`, `list`, `policy` and `halt`. The JSON holds the entry's
    /// body under this key.
    pub kind: &'static str,
    /// The packet that the entry is about, if it is about one packet.
    pub guid: Option<Guid>,
    /// The entry as JSON. Exactly these bytes are hashed.
    pub text: String,
}

impl TrailEntry {
    /// Creates the entry that records a screening decision and the facts behind it.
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

    /// Creates the entry that records that the guard on chain `dst` skipped a packet as dust.
    pub fn skip(dst: Eid, skip: &DustSkip) -> Self {
        let body = json!({
            "guid": skip.guid,
            "payload_hash": skip.payload_hash,
            "evidence": skip.evidence,
            "operator": skip.operator,
            "dst_eid": dst,
            "tx_hash": skip.tx_hash,
        });
        Self::new("skip", Some(skip.guid), body)
    }

    /// Creates the entry that records a halt: a reorg from `from_block` up has dropped packets that
    /// may have been attested.
    pub fn halt(src: Eid, from_block: u64, orphans: &[Job]) -> Self {
        let guids: Vec<_> = orphans.iter().map(|job| job.sent.packet.guid()).collect();
        Self::new(
            "halt",
            None,
            json!({"src_eid": src, "from_block": from_block, "guids": guids}),
        )
    }

    /// Creates the entry that records a new version of a source chain's policy set.
    pub fn policy(source: Eid, version: &str, policies: &[Policy]) -> Self {
        Self::new(
            "policy",
            None,
            json!({"src_eid": source, "version": version, "rules": policies}),
        )
    }

    /// Creates an entry with the current time and a random salt. The salt keeps anyone from finding
    /// the entry behind a public hash by guessing.
    pub fn new(kind: &'static str, guid: Option<Guid>, body: Value) -> Self {
        let at = Timestamp::now();
        Self {
            at,
            kind,
            guid,
            text: json!({"at": at, "kind": kind, "salt": B128::random(), kind: body}).to_string(),
        }
    }

    /// Returns the entry's hash, which is all of the entry that goes on chain.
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
