//! The lapses of enforcement that last now. They are stored so that a restart announces none of
//! them again.

use alloy::primitives::B256;
use rusqlite::{Connection, params};

use super::{
    Error, Store,
    columns::{Json, Sql, clamped},
    jobs,
    nonces::{ON_PATHWAY, on_pathway},
};
use crate::domain::{
    alert::Lapse,
    clock::Timestamp,
    packet::{Eid, Guid, Header, Pathway},
};

/// A lapse that has begun and not ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OpenLapse {
    pub pathway: Pathway,
    pub lapse: Lapse,
    pub problem: String,
    /// When the worker last found the lapse.
    pub seen_at: Timestamp,
}

/// A packet that got past screening.
#[derive(Clone, Copy)]
pub struct BypassingPacket {
    pub header: Header,
    /// The transaction that sent the packet.
    pub transaction: B256,
}

impl Store {
    pub fn lapses(&self) -> Result<Vec<OpenLapse>, Error> {
        let sql = "SELECT src_eid, sender, dst_eid, receiver, lapse, problem, seen_at FROM lapses";
        self.read(|db| {
            Ok(db.all(sql, [], |row| {
                Ok(OpenLapse {
                    pathway: jobs::pathway(row)?,
                    lapse: row.take()?,
                    problem: row.take()?,
                    seen_at: row.take()?,
                })
            })?)
        })
    }

    /// Records a lapse of a pathway's config. Returns whether this is its onset, which gets an
    /// alert.
    pub fn open_lapse(&self, pathway: Pathway, lapse: Lapse, problem: &str) -> Result<bool, Error> {
        self.write(|db| {
            let is_onset = save(db, pathway, lapse, problem)?;
            if is_onset {
                alert(db, pathway, lapse, problem, None)?;
            }
            Ok(is_onset)
        })
    }

    /// Ends a lapse, unless it has been found again since it was read.
    pub fn close_lapse(&self, open: &OpenLapse) -> Result<(), Error> {
        let sql = format!("DELETE FROM lapses WHERE {ON_PATHWAY} AND lapse = ?5 AND seen_at = ?6");
        let key = on_pathway!(open.pathway, open.lapse, open.seen_at);
        self.write(|db| Ok(db.run(&sql, key).map(drop)?))
    }

    /// Makes packets count as this kind of lapse from the block after `block`, unless they already
    /// count from some block.
    pub fn watch_packets(&self, pathway: Pathway, lapse: Lapse, block: u64) -> Result<(), Error> {
        let sql = "INSERT OR IGNORE INTO lapse_watches VALUES (?, ?, ?, ?, ?, ?)";
        let row = on_pathway!(pathway, lapse, clamped(block));
        self.write(|db| Ok(db.run(sql, row).map(drop)?))
    }

    /// Records that `block` sent a packet without our job, unless that was before the pathway was
    /// watched, or the packet has been recorded. Returns whether this is the lapse's onset, which
    /// gets an alert.
    pub fn note_packet_without_job(
        &self,
        packet: BypassingPacket,
        block: u64,
        problem: &str,
    ) -> Result<bool, Error> {
        let pathway = packet.header.pathway;
        let lapse = Lapse::PacketWithoutJob;
        let advance = format!(
            "UPDATE lapse_watches SET block_number = ?6 WHERE {ON_PATHWAY} AND lapse = ?5 AND block_number < ?6"
        );
        self.write(|db| {
            let is_news = db.run(&advance, on_pathway!(pathway, lapse, clamped(block)))? > 0;
            let is_onset = is_news && save(db, pathway, lapse, problem)?;
            if is_onset {
                alert(db, pathway, lapse, problem, Some(packet))?;
            }
            Ok(is_onset)
        })
    }

    /// Records a lapse, with an alert, for each withheld packet that the chain `dst` has been found
    /// to have committed since the last call. A commit from before its pathway was watched is
    /// passed over. Returns what `describe` has made of each packet.
    pub fn note_committed_withheld(
        &self,
        dst: Eid,
        describe: impl Fn(Header) -> String,
    ) -> Result<Vec<String>, Error> {
        let any = "SELECT 1 FROM committed_withheld WHERE dst_eid = ? AND NOT is_noted LIMIT 1";
        let watched = "SELECT src_eid, sender, jobs.dst_eid, receiver, nonce, tx_hash
            FROM committed_withheld CROSS JOIN jobs ON jobs.id = job
            WHERE committed_withheld.dst_eid = ?1 AND NOT is_noted
            AND coalesce((SELECT max(block_number) FROM events WHERE guid = jobs.guid AND kind = 'committed'), dst_block) >
                (SELECT block_number FROM lapse_watches AS watch WHERE lapse = ?2
                 AND (watch.src_eid, watch.sender, watch.dst_eid, watch.receiver) =
                     (jobs.src_eid, jobs.sender, jobs.dst_eid, jobs.receiver))
            ORDER BY job";
        let noted = "UPDATE committed_withheld SET is_noted = 1 WHERE dst_eid = ? AND NOT is_noted";
        if self.read(|db| Ok(db.first(any, [dst], |_| Ok(()))?.is_none()))? {
            return Ok(Vec::new());
        }
        let lapse = Lapse::WithheldCommitted;
        self.write(|db| {
            let packets = db.all(watched, params![dst, lapse], |row| {
                let pathway = jobs::pathway(row)?;
                let nonce = row.take()?;
                Ok(BypassingPacket {
                    header: Header { nonce, pathway },
                    transaction: row.word()?,
                })
            })?;
            let mut problems = Vec::new();
            for packet in packets {
                let pathway = packet.header.pathway;
                let problem = describe(packet.header);
                save(db, pathway, lapse, &problem)?;
                alert(db, pathway, lapse, &problem, Some(packet))?;
                problems.push(problem);
            }
            db.run(noted, [dst])?;
            Ok(problems)
        })
    }
}

/// Stores a lapse as found now, and returns whether it is new.
fn save(db: &Connection, pathway: Pathway, lapse: Lapse, problem: &str) -> rusqlite::Result<bool> {
    let known = format!("SELECT 1 FROM lapses WHERE {ON_PATHWAY} AND lapse = ?5");
    let known = db.first(&known, on_pathway!(pathway, lapse), |_| Ok(()))?;
    db.run(
        "INSERT OR REPLACE INTO lapses VALUES (?, ?, ?, ?, ?, ?, ?)",
        on_pathway!(pathway, lapse, problem, Timestamp::now()),
    )?;
    Ok(known.is_none())
}

fn alert(
    db: &Connection,
    pathway: Pathway,
    lapse: Lapse,
    problem: &str,
    packet: Option<BypassingPacket>,
) -> rusqlite::Result<()> {
    let sql = "INSERT INTO alerts (kind, lapse, src_eid, dst_eid, reasons, guid, nonce, tx_hash)
        VALUES ('lapse', ?, ?, ?, ?, ?, ?, ?)";
    let guid: Option<Guid> = packet.map(|packet| packet.header.guid());
    let nonce = packet.map(|packet| clamped(packet.header.nonce));
    let transaction = packet.map(|packet| packet.transaction.0);
    #[rustfmt::skip]
    let row = params![lapse, pathway.src, pathway.dst, Json([problem]), guid, nonce, transaction];
    db.run(sql, row).map(drop)
}
