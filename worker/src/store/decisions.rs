//! Past decisions, and the history of the policies behind them.

use alloy::primitives::{B256, keccak256};
use rusqlite::params;
use serde::Deserialize;

use super::{Error, Problem, Store, columns::Sql, trail};
use crate::domain::{
    job::{Job, JobId},
    packet::Eid,
    policy::Policy,
    trail::{RecordedDecision, TrailEntry},
};

impl Store {
    /// Returns the id of every job that is not orphaned, in the order of its source chain.
    pub fn in_chain_order(&self) -> Result<Vec<JobId>, Error> {
        let sql = "SELECT id FROM jobs WHERE NOT orphaned ORDER BY src_eid, block_number, position, dst_eid, nonce";
        self.read(|db| Ok(db.all(sql, [], |row| row.take())?))
    }

    /// The decision that the job's verdict rests on.
    pub fn last_decision(&self, job: &Job) -> Result<Option<RecordedDecision>, Error> {
        job.evidence()
            .map_or(Ok(None), |evidence| self.decision(job, evidence))
    }

    /// The decision about a job whose entry has this hash.
    pub fn decision(&self, job: &Job, evidence: B256) -> Result<Option<RecordedDecision>, Error> {
        #[derive(Deserialize)]
        struct Stored {
            decision: RecordedDecision,
        }

        self.read(|db| {
            let sql = "SELECT entry FROM trail WHERE guid = ? AND kind = 'decision'";
            let entries: Vec<String> = db.all(sql, [job.sent.packet.guid()], |row| row.take())?;
            let Some(entry) = entries.iter().find(|entry| keccak256(entry) == evidence) else {
                return Ok(None);
            };
            let stored: Stored =
                serde_json::from_str(entry).map_err(|cause| Problem::Corrupt(cause.to_string()))?;
            Ok(Some(stored.decision)
                .filter(|decided| decided.payload_hash == job.sent.packet.payload_hash()))
        })
    }

    /// Appends a source chain's policy set to the trail, unless this is the version that the chain
    /// already has.
    pub fn record_policies(
        &self,
        source: Eid,
        version: &str,
        policies: &[Policy],
    ) -> Result<(), Error> {
        let sql = "INSERT INTO policy_versions VALUES (?1, ?2) ON CONFLICT DO UPDATE SET version = ?2 WHERE version != ?2";
        self.write(|db| {
            if db.run(sql, params![source, version])? == 1 {
                trail::append(db, &TrailEntry::policy(source, version, policies))?;
            }
            Ok(())
        })
    }
}
