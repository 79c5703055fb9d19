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
    packet::{Eid, Packet},
};

/// How long an attestation is kept unless its packet is still open. A reorg may reopen a packet, and
/// the packet's own chain may be read later than its destination.
const KEPT: Duration = Duration::from_hours(24);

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

    /// Deletes the old attestations that match no open job.
    pub fn prune_attestations(&self) -> Result<(), Error> {
        let sql = "DELETE FROM attestations WHERE seen_at < ? AND NOT EXISTS (SELECT 1 FROM jobs
            WHERE jobs.guid = attestations.guid AND jobs.payload_hash = attestations.payload_hash
            AND state IN ('waiting', 'attested', 'withheld'))";
        let oldest = Timestamp::now().minus(KEPT);
        self.write(|db| Ok(db.run(sql, [oldest]).map(drop)?))
    }
}

/// Stores an attestation that chain `eid` logged, and makes its packet due for settlement.
///
/// Anyone can log an attestation, so the job's version stays as it is. A stranger could otherwise
/// make every save of the job fail. If a save overwrites the wake-up, the job's own timer remains.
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
    let wake = "UPDATE jobs SET settle_at = 0, dst_block = max(dst_block, ?)
        WHERE guid = ? AND payload_hash = ? AND state IN ('waiting', 'attested', 'withheld')";
    db.run(wake, params![block, guid, payload_hash]).map(drop)
}
