//! The audit trail: entries that are only ever appended, each hashed together with all before it.

use std::ops::RangeInclusive;

use alloy::primitives::{B256, Bytes, keccak256};
use rusqlite::{Connection, params};
use serde_json::json;

use super::{
    Error, Store, approvals,
    columns::{Columns, Sql},
};
use crate::domain::{
    clock::Timestamp,
    job::{DustSkip, PacketEvent, Review},
    packet::Eid,
    trail::TrailEntry,
};

/// A row of the trail as it is stored. Its types are loose, because an audit must be able to read a
/// row that has been tampered with.
#[derive(Clone, Debug)]
pub struct TrailRow {
    /// The row's number in the trail, from 1.
    pub seq: i64,
    pub at: Timestamp,
    pub kind: String,
    pub guid: Option<Bytes>,
    /// The entry as JSON.
    pub entry: String,
    /// The hash of the trail up to and including this row.
    pub hash: Bytes,
    /// The hash in the row before this one, or 32 zero bytes for the first row.
    pub previous: Bytes,
}

impl TrailRow {
    /// Returns the trail's hash after one more entry, whose own hash is `evidence`.
    pub fn hash(previous: B256, evidence: B256) -> B256 {
        keccak256([previous, evidence].concat())
    }
}

impl Store {
    /// Returns the number of entries and the hash of them all, or `None` if the trail is empty.
    pub fn trail_head(&self) -> Result<Option<(u64, B256)>, Error> {
        let sql = "SELECT seq, hash FROM trail ORDER BY seq DESC LIMIT 1";
        self.read(|db| Ok(db.first(sql, [], |row| Ok((row.take()?, row.word()?)))?))
    }

    /// Returns the rows of a span of time, in order. They are read one at a time, since a list's
    /// entry may be megabytes long.
    pub fn trail_rows(
        &self,
        span: RangeInclusive<Timestamp>,
    ) -> impl Iterator<Item = Result<TrailRow, Error>> {
        let sql = "SELECT seq, max(at, 0), CAST(kind AS BLOB), guid, CAST(entry AS BLOB), hash,
                coalesce((SELECT hash FROM trail WHERE seq < link.seq ORDER BY seq DESC LIMIT 1), zeroblob(32))
            FROM trail AS link WHERE seq >= ? AND min(max(at, 0), ?) BETWEEN ? AND ? ORDER BY seq LIMIT 1";
        let read_row = |row: &mut Columns<'_, '_>| {
            let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
            Ok(TrailRow {
                seq: row.take()?,
                at: row.take()?,
                kind: text(row.take()?),
                guid: row.take::<Option<Vec<u8>>>()?.map(Bytes::from),
                entry: text(row.take()?),
                hash: row.take::<Vec<u8>>()?.into(),
                previous: row.take::<Vec<u8>>()?.into(),
            })
        };
        let mut next = Some(i64::MIN);
        std::iter::from_fn(move || {
            let params = params![
                next.take()?,
                Timestamp::from_millis(u64::MAX),
                *span.start(),
                *span.end()
            ];
            let found = self
                .read(|db| Ok(db.first(sql, params, read_row)?))
                .transpose()?;
            next = found.as_ref().ok().and_then(|row| row.seq.checked_add(1));
            Some(found)
        })
    }
}

/// Appends an entry to the trail, chained to the hash of the last row.
pub(super) fn append(db: &Connection, entry: &TrailEntry) -> rusqlite::Result<()> {
    let before = db.first(
        "SELECT hash FROM trail ORDER BY seq DESC LIMIT 1",
        [],
        |row| row.word(),
    )?;
    let hash = TrailRow::hash(before.unwrap_or_default(), entry.evidence());
    let row = params![entry.at, entry.kind, entry.guid, entry.text, hash.0];
    db.run(
        "INSERT INTO trail (at, kind, guid, entry, hash) VALUES (?, ?, ?, ?, ?)",
        row,
    )
    .map(drop)
}

/// Appends the entry for a release or a rejection. Each review gets one entry, however often a
/// reorg has it read again, and in whichever block, unless it then completes another approval.
pub(super) fn append_review(
    db: &Connection,
    eid: Eid,
    event: &PacketEvent,
    review: &Review,
) -> rusqlite::Result<()> {
    let Review {
        reviewer,
        reason,
        waived,
        revision,
        first,
        unlisted_desk,
    } = review;
    let first_reviewer = first.map(|first| format!("{:#x}", first.reviewer));
    let known = "SELECT 1 FROM trail WHERE guid = ? AND kind = 'review' AND entry ->> '$.review.tx_hash' = ?
        AND entry ->> '$.review.payload_hash' IS ? AND entry ->> '$.review.revision' = ?
        AND entry ->> '$.review.first_reviewer' IS ?";
    let payload_hash = event.payload_hash.map(|hash| hash.0.to_string());
    let key = params![
        event.guid,
        event.tx_hash.to_string(),
        payload_hash,
        revision,
        first_reviewer
    ];
    if db.first(known, key, |_| Ok(()))?.is_some() {
        return Ok(());
    }
    let mut body = json!({
        "guid": event.guid,
        "payload_hash": payload_hash,
        "outcome": event.kind,
        "reviewer": reviewer,
        "reason": reason,
        "waived": waived,
        "revision": revision,
        "dst_eid": eid,
        "tx_hash": event.tx_hash,
    });
    if let Some(fields) = body.as_object_mut() {
        if let Some(first) = *first {
            let first_reason = approvals::reason_for(db, event.guid, first)?;
            fields.insert("first_reviewer".to_owned(), json!(first_reviewer));
            fields.insert("first_reason".to_owned(), json!(first_reason));
        }
        if let Some(desk) = unlisted_desk {
            fields.insert("unlisted_desk".to_owned(), json!(desk));
        }
    }
    append(db, &TrailEntry::new("review", Some(event.guid), body))
}

/// Appends the entry for a packet that was skipped as dust, unless a reorg has only had the same
/// transaction read again.
pub(super) fn append_skip(db: &Connection, eid: Eid, skip: &DustSkip) -> rusqlite::Result<()> {
    let known =
        "SELECT 1 FROM trail WHERE guid = ? AND kind = 'skip' AND entry ->> '$.skip.tx_hash' = ?";
    if db
        .first(known, params![skip.guid, skip.tx_hash.to_string()], |_| {
            Ok(())
        })?
        .is_some()
    {
        return Ok(());
    }
    append(db, &TrailEntry::skip(eid, skip))
}
