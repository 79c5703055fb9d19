//! Past decisions, and the history of the policies behind them.

use alloy::primitives::{B256, keccak256};
use rusqlite::{Connection, params};
use serde::Deserialize;

use super::{Error, Problem, Store, columns::Sql, trail};
use crate::domain::{
    clock::Timestamp,
    job::{Job, JobId},
    packet::{Eid, Guid},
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
            let Some(entry) = find_entry(db, job.sent.packet.guid(), evidence)? else {
                return Ok(None);
            };
            let stored: Stored = serde_json::from_str(&entry)
                .map_err(|cause| Problem::Corrupt(cause.to_string()))?;
            Ok(Some(stored.decision)
                .filter(|decided| decided.payload_hash == job.sent.packet.payload_hash()))
        })
    }

    /// The policies of the set with this version, as the trail has them.
    pub fn policy_set(&self, version: &str) -> Result<Option<Vec<Policy>>, Error> {
        let sql = "SELECT entry -> '$.policy.rules' FROM trail
            WHERE kind = 'policy' AND entry ->> '$.policy.version' = ? ORDER BY seq DESC LIMIT 1";
        self.read(|db| Ok(db.first(sql, [version], |row| row.json())?))
    }

    /// The policies that were in force for a source chain at a time, as the trail has them.
    pub fn policies_at(&self, source: Eid, time: Timestamp) -> Result<Vec<Policy>, Error> {
        let sql = "SELECT entry -> '$.policy.rules' FROM trail
            WHERE kind = 'policy' AND at <= ? AND entry ->> '$.policy.src_eid' = ? ORDER BY seq DESC LIMIT 1";
        self.read(|db| {
            Ok(db
                .first(sql, params![time, source], |row| row.json())?
                .unwrap_or_default())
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

/// Returns the text of the packet's decision that has this hash.
///
/// The trail does not store these hashes, so each entry must be hashed to be recognised. The search
/// starts at the newest, which is nearly always the one wanted. Its cost therefore does not grow
/// with the packet's history.
fn find_entry(db: &Connection, guid: Guid, evidence: B256) -> rusqlite::Result<Option<String>> {
    let sql = "SELECT entry FROM trail WHERE guid = ? AND kind = 'decision' ORDER BY seq DESC";
    db.find(sql, [guid], |row| {
        let entry: String = row.take()?;
        Ok((keccak256(&entry) == evidence).then_some(entry))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finding_a_decision_reads_no_older_entry() {
        let guid = Guid(B256::repeat_byte(1));
        // The oldest entry is not UTF-8, so a search that reaches it fails.
        let entries: [&[u8]; 3] = [b"\xff", b"earlier", b"latest"];
        let store = Store::in_memory().unwrap();
        let search = store.read(|db| {
            let sql = "INSERT INTO trail (at, kind, guid, entry, hash)
                VALUES (0, 'decision', ?, CAST(? AS TEXT), x'')";
            for entry in entries {
                db.run(sql, params![guid, entry])?;
            }
            Ok(["latest", "earlier", "absent"].map(|text| find_entry(db, guid, keccak256(text))))
        });
        let [latest, earlier, absent] = search.unwrap();
        assert_eq!(latest.unwrap().as_deref(), Some("latest"));
        assert_eq!(earlier.unwrap().as_deref(), Some("earlier"));
        assert!(absent.is_err());
    }
}
