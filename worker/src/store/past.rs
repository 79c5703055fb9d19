//! What reports read of the past: a packet's entries in the trail, confirmations, and the versions
//! of lists.

use alloy::primitives::{Address, B256, keccak256};
use serde::Deserialize;

use super::{Error, Problem, Store, chains, columns::Sql};
use crate::domain::{
    case::SignedAction,
    clock::Timestamp,
    job::{JobId, PacketEvent},
    packet::{Guid, PayloadHash},
    trail::RecordedDecision,
};

/// All that has been decided and logged about one packet, the oldest first.
#[derive(Default)]
pub struct PacketPast {
    /// What identifies the packet, or `None` if a reorg has just removed it.
    pub key: Option<(Guid, PayloadHash)>,
    pub decisions: Vec<PastDecision>,
    /// The releases and rejections, including any that a reorg has dropped.
    pub reviews: Vec<PastReview>,
    pub events: Vec<PacketEvent>,
}

pub struct PastDecision {
    pub at: Timestamp,
    pub recorded: RecordedDecision,
    entry: String,
}

impl PastDecision {
    /// The hash of the decision's entry.
    pub fn evidence(&self) -> B256 {
        keccak256(&self.entry)
    }
}

/// The body of a release's or a rejection's entry.
#[derive(Deserialize)]
pub struct PastReview {
    pub tx_hash: B256,
    pub reviewer: Address,
    pub reason: String,
    /// The reviewer who approved it first, if it took two.
    pub first_reviewer: Option<Address>,
    pub first_reason: Option<String>,
}

/// A reviewer's confirmation, as the trail has it.
pub struct Confirmation {
    pub at: Timestamp,
    pub signed: SignedAction,
    /// How many reviewers a confirmation took at the time.
    pub approvals_required: u8,
}

#[derive(Deserialize)]
struct Entry {
    decision: Option<RecordedDecision>,
    review: Option<PastReview>,
}

impl Store {
    /// Reads a packet's past in one transaction. What concerns another payload under the same guid
    /// is left out.
    pub fn packet_past(&self, job: JobId) -> Result<PacketPast, Error> {
        let key = "SELECT guid, payload_hash FROM jobs WHERE id = ?";
        let sql = "SELECT at, entry FROM trail WHERE guid = ? AND +kind IN ('decision', 'review') ORDER BY seq";
        self.read(|connection| {
            let db = connection.transaction()?;
            let key = db.first(key, [job], |row| Ok((row.take()?, row.take()?)))?;
            let Some((guid, ours)) = key else {
                return Ok(PacketPast::default());
            };
            let mut past = PacketPast {
                key,
                events: chains::select_events(&db, guid)?,
                ..PacketPast::default()
            };
            past.events
                .retain(|event| event.payload_hash.is_none_or(|hash| hash == ours));
            let rows = db.all(sql, [guid], |row| Ok((row.take()?, row.take::<String>()?)))?;
            for (at, text) in rows {
                let Entry { decision, review } = serde_json::from_str(&text)
                    .map_err(|cause| Problem::Corrupt(cause.to_string()))?;
                let decision = decision.filter(|recorded| recorded.payload_hash == ours);
                past.decisions.extend(decision.map(|recorded| PastDecision {
                    at,
                    entry: text,
                    recorded,
                }));
                past.reviews.extend(review);
            }
            Ok(past)
        })
    }

    /// Every confirmation that a veto stays frozen, the oldest first.
    pub fn confirmations(&self) -> Result<Vec<Confirmation>, Error> {
        // The condition on the case's id lets SQLite use the index of the entries about cases.
        let sql = "SELECT at, entry -> '$.case', coalesce(entry ->> '$.case.approvals_required', 1) FROM trail
            WHERE kind = 'case' AND entry ->> '$.case.id' > '' AND entry ->> '$.case.action' = 'confirm'
            ORDER BY +seq";
        self.read(|db| {
            Ok(db.all(sql, [], |row| {
                Ok(Confirmation {
                    at: row.take()?,
                    signed: row.json()?,
                    approvals_required: row.take()?,
                })
            })?)
        })
    }

    /// The parties to a packet that this database knew to be listed at a time, each with its list.
    pub fn listed_parties(
        &self,
        job: JobId,
        time: Timestamp,
    ) -> Result<Vec<(String, String)>, Error> {
        let sql = "SELECT DISTINCT listings.address, listings.list FROM (
                SELECT address FROM parties WHERE job = ?1
                UNION SELECT address FROM jobs CROSS JOIN transaction_parties USING (tx_hash, block_hash) WHERE id = ?1
            ) CROSS JOIN listings USING (address)
            WHERE (SELECT at FROM list_versions WHERE id = added_in) <= ?2
            AND (removed_in IS NULL OR (SELECT at FROM list_versions WHERE id = removed_in) > ?2) ORDER BY 1, 2";
        self.read(|db| Ok(db.all(sql, (job, time), |row| Ok((row.take()?, row.take()?)))?))
    }

    /// The time of the trail's first entry. The database knows nothing of what was decided earlier.
    pub fn trail_start(&self) -> Result<Option<Timestamp>, Error> {
        let sql = "SELECT at FROM trail ORDER BY seq LIMIT 1";
        self.read(|db| Ok(db.first(sql, [], |row| row.take())?))
    }

    /// Each version that a list has had up to a time, with when it came, the oldest first.
    pub fn list_versions_until(
        &self,
        list: &str,
        until: Timestamp,
    ) -> Result<Vec<(Timestamp, String)>, Error> {
        let sql = "SELECT at, version FROM list_versions WHERE list = ? AND at <= ? ORDER BY id";
        self.read(|db| Ok(db.all(sql, (list, until), |row| Ok((row.take()?, row.take()?)))?))
    }
}
