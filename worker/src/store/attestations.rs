//! What other DVNs have attested, as the destinations' receive libraries have logged it.

use std::time::Duration;

use alloy::primitives::Address;
use rusqlite::{Connection, params};

use super::{
    Error, Store,
    columns::{Sql, clamped},
};
use crate::domain::{
    clock::Timestamp,
    job::OtherAttestation,
    packet::{Eid, Guid, Packet},
};

/// How long an attestation is kept if it matches no job. Anyone can log one, for any packet.
const UNMATCHED_KEPT: Duration = Duration::from_hours(7 * 24);

impl Store {
    /// Returns each other DVN's latest attestation of a packet.
    pub fn attestations(&self, packet: &Packet) -> Result<Vec<OtherAttestation>, Error> {
        let sql = "SELECT dvn, confirmations, block_number, seen_at FROM attestations
            WHERE guid = ? AND payload_hash = ?";
        let guid = packet.guid();
        let payload_hash = packet.payload_hash();
        self.read(|db| {
            Ok(db.all(sql, params![guid, payload_hash], |row| {
                Ok(OtherAttestation {
                    guid,
                    payload_hash,
                    dvn: Address::from(row.take::<[u8; 20]>()?),
                    confirmations: row.take()?,
                    block_number: row.take()?,
                    seen_at: row.take()?,
                })
            })?)
        })
    }

    /// Deletes the attestations that have long matched no job.
    pub fn prune_attestations(&self) -> Result<(), Error> {
        let sql = "DELETE FROM attestations WHERE seen_at < ? AND NOT EXISTS
            (SELECT 1 FROM jobs WHERE jobs.guid = attestations.guid AND jobs.payload_hash = attestations.payload_hash)";
        let oldest = Timestamp::now().minus(UNMATCHED_KEPT);
        self.write(|db| Ok(db.run(sql, [oldest]).map(drop)?))
    }
}

/// Stores an attestation that chain `eid` logged, and makes its packet due for settlement.
pub(super) fn insert(
    db: &Connection,
    eid: Eid,
    attestation: &OtherAttestation,
) -> rusqlite::Result<()> {
    let OtherAttestation {
        guid,
        payload_hash,
        dvn,
        confirmations,
        block_number,
        seen_at,
    } = attestation;
    let block = clamped(*block_number);
    let row = params![
        guid,
        payload_hash,
        dvn.0.0,
        clamped(*confirmations),
        eid,
        block,
        seen_at
    ];
    db.run(
        "INSERT OR REPLACE INTO attestations VALUES (?, ?, ?, ?, ?, ?, ?)",
        row,
    )?;
    let wake = "UPDATE jobs SET settle_at = 0, dst_block = max(dst_block, ?), version = version + 1
        WHERE guid = ? AND payload_hash = ?";
    db.run(wake, params![block, guid, payload_hash]).map(drop)
}

/// Deletes the attestations of a nonce that needs them no more.
pub(super) fn forget(db: &Connection, guid: Guid) -> rusqlite::Result<()> {
    db.run("DELETE FROM attestations WHERE guid = ?", [guid])
        .map(drop)
}
