//! What has been read from each chain, and undoing it after a reorg.

use alloy::primitives::{Address, B256, Log};
use rusqlite::{Connection, params};

use super::{
    Error, Problem, RouteKey, Store,
    columns::{Json, Sql, clamped},
    jobs, ledger,
    ledger::{LedgerRow, WindowCache},
    trail,
};
use crate::{
    config::deployment,
    domain::{
        block::BlockRef,
        clock::Timestamp,
        job::{AssignedPacket, Job, PacketEvent, PacketState, SentPacket, SourceLocation},
        packet::{Eid, Guid, Pathway, Transaction},
        policy::ledger::Usage,
        trail::TrailEntry,
    },
};

/// A reorg that is deeper than all of them makes the worker read the chain again from the DVN's deployment.
const CHECKPOINTS_KEPT: u32 = 1024;

/// What one range of blocks held.
#[derive(Default)]
pub struct ScannedRange {
    pub arrivals: Vec<AssignedPacket>,
    pub transactions: Vec<(SourceLocation, Transaction)>,
    pub events: Vec<PacketEvent>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Halt {
    pub evidence: B256,
    /// It is on chain once the DVN's revision is above this. `None` until the DVN has been read.
    pub revision: Option<u32>,
}

impl Store {
    /// Ties the database to a chain's DVN. Another's cursor would skip packets.
    pub fn adopt(&self, chain: &deployment::Chain, dvn: Address) -> Result<(), Error> {
        let row = params![chain.eid, clamped(chain.chain_id), dvn.0.0];
        self.write(|db| {
            db.run("INSERT OR IGNORE INTO chains VALUES (?, ?, ?)", row)?;
            let same = db.first(
                "SELECT 1 FROM chains WHERE eid = ? AND chain_id = ? AND dvn = ?",
                row,
                |_| Ok(()),
            )?;
            same.ok_or_else(|| Problem::OtherDeployment(chain.name.clone()))
        })
    }

    /// The newest ones at or beneath a height, the highest first.
    pub fn checkpoints(&self, eid: Eid, highest: u64, limit: u32) -> Result<Vec<BlockRef>, Error> {
        let sql = "SELECT number, hash FROM checkpoints WHERE eid = ? AND number <= ? ORDER BY number DESC LIMIT ?";
        let params = params![eid, clamped(highest), limit];
        self.read(|db| {
            Ok(db.all(sql, params, |row| {
                Ok(BlockRef {
                    number: row.take()?,
                    hash: row.word()?,
                })
            })?)
        })
    }

    /// Stores what was found and moves the cursor, or does neither. Returns the packets that are new.
    pub fn advance(
        &self,
        eid: Eid,
        scan: ScannedRange,
        cursor: Option<BlockRef>,
    ) -> Result<Vec<AssignedPacket>, Error> {
        self.write(|db| {
            for (source, transaction) in &scan.transactions {
                let mut logs = Vec::new();
                alloy::rlp::encode_list::<_, Log>(transaction.logs(), &mut logs);
                let row = params![source.block.hash.0, source.transaction.0, transaction.origin.0.0, logs];
                db.run("INSERT OR IGNORE INTO receipts VALUES (?, ?, ?, ?, NULL)", row)?;
            }
            let mut new = Vec::new();
            for arrival in scan.arrivals {
                if arrive(db, &mut self.windows(), &arrival)? {
                    new.push(arrival);
                }
            }
            scan.events.iter().try_for_each(|event| log(db, eid, event))?;
            if let Some(BlockRef { number, hash }) = cursor {
                db.run("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?)", params![eid, clamped(number), hash.0])?;
                let prune = "DELETE FROM checkpoints WHERE eid = ?1 AND number <=
                    (SELECT number FROM checkpoints WHERE eid = ?1 ORDER BY number DESC LIMIT 1 OFFSET ?2)";
                db.run(prune, params![eid, CHECKPOINTS_KEPT])?;
            }
            Ok(new)
        })
    }

    /// The blocks, from this height up, that have sent us packets.
    pub fn source_blocks(&self, eid: Eid, from: u64) -> Result<Vec<BlockRef>, Error> {
        let sql = "SELECT DISTINCT block_number, block_hash FROM jobs
            WHERE src_eid = ? AND block_number >= ? AND NOT orphaned";
        let params = params![eid, clamped(from)];
        self.read(|db| {
            Ok(db.all(sql, params, |row| {
                Ok(BlockRef {
                    number: row.take()?,
                    hash: row.word()?,
                })
            })?)
        })
    }

    /// Undoes the chain from a height up, where the `dropped` blocks have left it. If a packet in one of them may have
    /// been attested, a halt is owed to every destination. Returns those packets.
    pub fn rewind(&self, eid: Eid, from: u64, dropped: &[BlockRef]) -> Result<Vec<Job>, Error> {
        let above = params![eid, clamped(from)];
        self.durably(|db| {
            db.run("DELETE FROM checkpoints WHERE eid = ? AND number >= ?", above)?;
            db.run("DELETE FROM counts WHERE src_eid = ? AND block_number >= ?", above)?;
            db.run("DELETE FROM events WHERE eid = ? AND block_number >= ?", above)?;
            let unsettle = "UPDATE jobs SET settle_at = 0, dst_block = 0, tries = 0, version = version + 1
                WHERE dst_eid = ? AND dst_block >= ?";
            db.run(unsettle, above)?;

            self.forget_windows();
            let mut exposed = Vec::new();
            for job in jobs::select(db, "WHERE src_eid = ? AND block_number >= ? AND NOT orphaned", above)? {
                if !dropped.contains(&job.sent.source.block) {
                    continue;
                }
                db.run("DELETE FROM ledger WHERE job = ?", [job.id])?;
                if job.screening.cleared || matches!(job.settlement.state, PacketState::Attested | PacketState::Committed | PacketState::Delivered) {
                    let orphan = "UPDATE jobs SET orphaned = 1, screen_at = 0, version = version + 1 WHERE id = ?";
                    db.run(orphan, [job.id])?;
                    exposed.push(job);
                } else {
                    db.run("DELETE FROM jobs WHERE id = ?", [job.id])?;
                    db.run("DELETE FROM parties WHERE job = ?", [job.id])?;
                }
            }
            if !exposed.is_empty() {
                let entry = TrailEntry::halt(eid, from, &exposed);
                trail::append(db, &entry)?;
                let owe = "INSERT OR REPLACE INTO halts SELECT ?1, eid, ?2, NULL FROM chains WHERE eid != ?1";
                db.run(owe, params![eid, entry.evidence().0])?;
            }
            Ok(exposed)
        })
    }

    pub fn halt(&self, route: RouteKey) -> Result<Option<Halt>, Error> {
        let sql = "SELECT evidence, revision FROM halts WHERE src_eid = ? AND dst_eid = ?";
        let key = [route.src, route.dst];
        self.read(|db| {
            Ok(db.first(sql, key, |row| {
                Ok(Halt {
                    evidence: row.word()?,
                    revision: row.take()?,
                })
            })?)
        })
    }

    pub fn save_halt(&self, route: RouteKey, halt: Halt) -> Result<(), Error> {
        let sql =
            "UPDATE halts SET revision = ? WHERE src_eid = ? AND dst_eid = ? AND evidence = ?";
        self.write(|db| {
            Ok(db
                .run(
                    sql,
                    params![halt.revision, route.src, route.dst, halt.evidence.0],
                )
                .map(drop)?)
        })
    }

    /// In the chain's order.
    pub fn events(&self, guid: Guid) -> Result<Vec<PacketEvent>, Error> {
        let sql = "SELECT kind, payload_hash, block_number, position, tx_hash, seen_at FROM events WHERE guid = ?
            ORDER BY block_number, position";
        self.read(|db| {
            Ok(db.all(sql, [guid], |row| {
                Ok(PacketEvent {
                    kind: row.take()?,
                    guid,
                    payload_hash: row.take()?,
                    block_number: row.take()?,
                    position: row.take()?,
                    tx_hash: row.word()?,
                    seen_at: row.take()?,
                    review: None,
                })
            })?)
        })
    }
}

/// A packet that comes back in another block may have another sender, so it is screened afresh.
fn arrive(
    db: &Connection,
    windows: &mut WindowCache,
    AssignedPacket {
        sent,
        summary,
        parties,
    }: &AssignedPacket,
) -> rusqlite::Result<bool> {
    let SentPacket {
        packet,
        options,
        confirmations,
        source,
        ..
    } = sent;
    let sql = "INSERT INTO jobs (guid, payload_hash, src_eid, sender, dst_eid, receiver, nonce, message, options,
            confirmations, block_number, block_hash, block_time, position, tx_hash, reasons, since, kind, amount)
        VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19)
        ON CONFLICT DO UPDATE SET options = ?9, confirmations = ?10, block_number = ?11, block_hash = ?12,
            block_time = ?13, position = ?14, tx_hash = ?15, reasons = ?16, since = ?17, version = version + 1,
            orphaned = 0, verdict = 'pending', evidence = NULL, inquiries = NULL, pending_since = NULL,
            screen_at = 0, settle_at = 0,
            state = iif(state = 'orphaned', 'waiting', state)
        WHERE orphaned OR block_hash != ?12 RETURNING id, version";
    let Pathway {
        src,
        sender,
        dst,
        receiver,
    } = packet.header.pathway;
    let is_served = db
        .first("SELECT 1 FROM chains WHERE eid = ?", [dst], |_| Ok(()))?
        .is_some();
    let reason = match is_served {
        true => "waiting for confirmations".to_owned(),
        false => format!("the config has no chain with eid {dst}"),
    };
    #[rustfmt::skip]
    let params = params![
        packet.guid(), packet.payload_hash(), src, sender.0, dst, receiver.0, clamped(packet.header.nonce),
        &packet.message[..], &options[..], clamped(*confirmations), clamped(source.block.number), source.block.hash.0,
        clamped(source.time), source.position, source.transaction.0, Json([reason]), Timestamp::now(),
        summary.kind, summary.amount.map(Json),
    ];
    let Some((job, version)) =
        db.first(sql, params, |row| Ok((row.take()?, row.take::<i64>()?)))?
    else {
        return Ok(false);
    };
    jobs::set_parties(db, job, parties)?;

    let has_moved = version > 0;
    if has_moved {
        db.run("DELETE FROM ledger WHERE job = ?", [job])?;
        *windows = WindowCache::default();
    }
    let position = source.position_of(packet);
    let row = LedgerRow {
        job,
        packet,
        position,
        kind: summary.kind,
        amount: summary.amount,
        parties,
    };
    row.write(db, windows, |_| {
        let unscreened = if is_served {
            Usage::Reserved
        } else {
            Usage::None
        };
        Ok(if ledger::is_committed(db, packet)? {
            Usage::Attested
        } else {
            unscreened
        })
    })?;
    Ok(true)
}

/// An event only wakes its packet. What it means is read from the chain's state.
fn log(db: &Connection, eid: Eid, event: &PacketEvent) -> rusqlite::Result<()> {
    let PacketEvent {
        kind,
        guid,
        payload_hash,
        block_number,
        position,
        tx_hash,
        seen_at,
        review,
    } = event;
    let block = clamped(*block_number);
    let row = params![
        eid,
        block,
        position,
        tx_hash.0,
        guid,
        payload_hash,
        kind,
        seen_at
    ];
    db.run(
        "INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        row,
    )?;
    review
        .iter()
        .try_for_each(|review| trail::append_review(db, eid, event, review))?;
    let wake = "UPDATE jobs SET settle_at = 0, dst_block = max(dst_block, ?), version = version + 1 WHERE guid = ?";
    db.run(wake, params![block, guid]).map(drop)
}
