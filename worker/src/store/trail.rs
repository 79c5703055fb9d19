//! The audit trail: entries that are only ever appended, each hashed together with all before it.

use std::ops::RangeInclusive;

use alloy::primitives::{B256, Bytes, keccak256};
use rusqlite::{Connection, params};
use serde_json::json;

use super::{
    Error, Store,
    columns::{Columns, Sql},
};
use crate::domain::{
    clock::Timestamp,
    job::{PacketEvent, Review},
    packet::Eid,
    trail::TrailEntry,
};

/// A row of the trail as it stands. Its types are loose, since it is read by those who do not trust it.
#[derive(Clone, Debug)]
pub struct TrailRow {
    pub seq: i64,
    pub at: Timestamp,
    pub kind: String,
    pub guid: Option<Bytes>,
    pub entry: String,
    pub hash: Bytes,
    /// The hash of the row before it, or 32 zero bytes.
    pub previous: Bytes,
}

impl TrailRow {
    /// The trail's hash after one more entry.
    pub fn hash(previous: B256, evidence: B256) -> B256 {
        keccak256([previous, evidence].concat())
    }
}

impl Store {
    /// The number of entries and the hash of them all, unless there is none.
    pub fn trail_head(&self) -> Result<Option<(u64, B256)>, Error> {
        let sql = "SELECT seq, hash FROM trail ORDER BY seq DESC LIMIT 1";
        self.read(|db| Ok(db.first(sql, [], |row| Ok((row.take()?, row.word()?)))?))
    }

    /// The entries of a span of time, in order. They are read one at a time, since a list's may be megabytes long.
    pub fn links(
        &self,
        span: RangeInclusive<Timestamp>,
    ) -> impl Iterator<Item = Result<TrailRow, Error>> {
        let sql = "SELECT seq, max(at, 0), CAST(kind AS BLOB), guid, CAST(entry AS BLOB), hash,
                coalesce((SELECT hash FROM trail WHERE seq < link.seq ORDER BY seq DESC LIMIT 1), zeroblob(32))
            FROM trail AS link WHERE seq >= ? AND min(max(at, 0), ?) BETWEEN ? AND ? ORDER BY seq LIMIT 1";
        let link = |row: &mut Columns<'_, '_>| {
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
                .read(|db| Ok(db.first(sql, params, link)?))
                .transpose()?;
            next = found.as_ref().ok().and_then(|link| link.seq.checked_add(1));
            Some(found)
        })
    }
}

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

/// Once for each review, however often a reorg has it read, and in whichever block.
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
    } = review;
    let known = "SELECT 1 FROM trail WHERE guid = ? AND kind = 'review' AND entry ->> '$.review.tx_hash' = ?
        AND entry ->> '$.review.payload_hash' IS ? AND entry ->> '$.review.revision' = ?";
    let payload_hash = event.payload_hash.map(|hash| hash.0.to_string());
    if db
        .first(
            known,
            params![
                event.guid,
                event.tx_hash.to_string(),
                payload_hash,
                revision
            ],
            |_| Ok(()),
        )?
        .is_some()
    {
        return Ok(());
    }
    let body = json!({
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
    append(db, &TrailEntry::new("review", Some(event.guid), body))
}
