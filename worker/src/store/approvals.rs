//! First approvals at a review desk, and which of them still wait for a second reviewer.

use alloy::primitives::Address;
use rusqlite::{Connection, params};
use serde::Serialize;

use super::{
    Error, Store,
    columns::{Sql, clamped},
};
use crate::domain::{
    clock::Timestamp,
    job::{ApprovalRef, DeskChange, FirstApproval, RecordStatus},
    packet::{Eid, Guid, PayloadHash},
};

/// A reviewer's approval of a release or a rejection, which waits for a second reviewer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Approval {
    pub guid: Guid,
    pub payload_hash: PayloadHash,
    /// `Released` or `Rejected`.
    pub outcome: RecordStatus,
    pub reviewer: Address,
    pub reason: String,
    /// When the worker read the approval.
    pub at: Timestamp,
}

impl Store {
    /// Returns the first approvals that still wait, the oldest first. One stops waiting when the
    /// DVN's record of its packet changes, its reviewer is removed, or the desk's rule changes. A
    /// packet has several if reviewers disagree on the outcome or on what to waive.
    pub fn approvals(&self) -> Result<Vec<Approval>, Error> {
        let sql = "SELECT guid, payload_hash, approval, seen_at FROM events AS given
            WHERE approval IS NOT NULL
            AND NOT EXISTS (SELECT 1 FROM events
                WHERE guid = given.guid AND payload_hash = given.payload_hash
                    AND kind IN ('withheld', 'lifted', 'released', 'rejected')
                    AND (block_number, position) > (given.block_number, given.position))
            AND NOT EXISTS (SELECT 1 FROM desk_changes
                WHERE eid = given.eid AND (block_number, position) > (given.block_number, given.position)
                    AND (reviewer IS NULL OR reviewer = given.approval ->> '$.reviewer'))
            ORDER BY seen_at, eid, block_number, position";
        self.read(|db| {
            Ok(db.all(sql, [], |row| {
                let (guid, payload_hash) = (row.take()?, row.take()?);
                let approval: FirstApproval = row.json()?;
                Ok(Approval {
                    guid,
                    payload_hash,
                    outcome: approval.outcome,
                    reviewer: approval.id.reviewer,
                    reason: approval.reason,
                    at: row.take()?,
                })
            })?)
        })
    }
}

pub(super) fn insert_change(
    db: &Connection,
    eid: Eid,
    change: &DeskChange,
) -> rusqlite::Result<()> {
    let reviewer = change.reviewer.map(|reviewer| format!("{reviewer:#x}"));
    let row = params![eid, clamped(change.block_number), change.position, reviewer];
    db.run(
        "INSERT OR REPLACE INTO desk_changes VALUES (?, ?, ?, ?)",
        row,
    )
    .map(drop)
}

/// Returns the reason that was given with a first approval, or `None` if the worker was not
/// following the desk at the time.
pub(super) fn reason_for(
    db: &Connection,
    guid: Guid,
    id: ApprovalRef,
) -> rusqlite::Result<Option<String>> {
    let sql = "SELECT approval FROM events WHERE guid = ? AND kind = 'approved'
        ORDER BY block_number DESC, position DESC";
    db.find(sql, [guid], |row| {
        let approval: FirstApproval = row.json()?;
        Ok((approval.id == id).then_some(approval.reason))
    })
}
