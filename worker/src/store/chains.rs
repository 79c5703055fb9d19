//! What has been read from each chain, and undoing it after a reorg.

use alloy::primitives::{Address, B256, Log};
use rusqlite::{Connection, params};

use super::{
    Error, Problem, RouteKey, Store, approvals, attestations,
    columns::{Json, Sql, clamped},
    jobs, ledger,
    ledger::{LedgerRow, WindowCache},
    observation, trail,
};
use crate::{
    config::{KnownChain, deployment},
    domain::{
        block::BlockRef,
        clock::Timestamp,
        job::{
            AssignedPacket, DeskChange, DustSkip, Job, OtherAttestation, PacketEvent, PacketState,
            SentPacket, SourceLocation,
        },
        packet::{Eid, Guid, Pathway, Transaction},
        policy::Verdict,
        policy::ledger::Usage,
        trail::TrailEntry,
    },
};

/// The number of checkpoints kept for each chain. A reorg that is deeper than all of them makes the
/// worker read the chain again from an earlier packet's block, or from the DVN's deployment.
const CHECKPOINTS_KEPT: u32 = 1024;

/// What the watch stage found in one range of blocks.
#[derive(Default)]
pub struct ScannedRange {
    /// The packets that were assigned to our DVN, or that an observer has found.
    pub packets: Vec<AssignedPacket>,
    /// The transactions that sent those packets.
    pub transactions: Vec<(SourceLocation, Transaction)>,
    /// What the chain logged as a destination.
    pub events: Vec<PacketEvent>,
    /// What other DVNs attested on the chain.
    pub attestations: Vec<OtherAttestation>,
    /// The packets that a guard on the chain skipped as dust.
    pub dust_skips: Vec<DustSkip>,
    /// The changes at the chain's review desk that void approvals.
    pub desk_changes: Vec<DeskChange>,
}

/// A halt of a route's attestations, which the worker must send, or has sent, to the destination
/// after a reorg on the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Halt {
    /// The hash of the halt's entry in the trail.
    pub evidence: B256,
    /// The halt is on chain once the DVN's revision is above this. It is `None` until the DVN has
    /// been read.
    pub revision: Option<u32>,
}

impl Store {
    /// Ties the database to a chain's DVN, and fails if it already follows another DVN there. The
    /// other DVN's cursor would skip packets.
    pub fn register_chain(&self, chain: &deployment::Chain, dvn: Address) -> Result<(), Error> {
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

    /// Returns up to `limit` of a chain's checkpoints at or below block `highest`, the highest
    /// first. A checkpoint is a block up to which the chain has been read.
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

    /// Stores what a range of blocks held and moves the chain's cursor, or does neither. Returns
    /// the packets that are new.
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
                let origin = transaction.origin;
                let target = transaction.target.map(|target| target.0.0);
                let row = params![source.block.hash.0, source.transaction.0, origin.0.0, logs, target];
                db.run("INSERT OR IGNORE INTO receipts VALUES (?, ?, ?, ?, NULL, ?)", row)?;
            }
            let mut new = Vec::new();
            for assigned in scan.packets {
                if insert_packet(db, &mut self.windows(), &assigned)? {
                    new.push(assigned);
                }
            }
            for attestation in &scan.attestations {
                attestations::insert(db, eid, attestation)?;
            }
            for event in &scan.events {
                insert_event(db, eid, event)?;
            }
            for change in &scan.desk_changes {
                approvals::insert_change(db, eid, change)?;
            }
            for skip in &scan.dust_skips {
                trail::append_skip(db, eid, skip)?;
            }
            if let Some(BlockRef { number, hash }) = cursor {
                db.run("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?)", params![eid, clamped(number), hash.0])?;
                let prune = "DELETE FROM checkpoints WHERE eid = ?1 AND number <=
                    (SELECT number FROM checkpoints WHERE eid = ?1 ORDER BY number DESC LIMIT 1 OFFSET ?2)";
                db.run(prune, params![eid, CHECKPOINTS_KEPT])?;
            }
            Ok(new)
        })
    }

    /// Returns the blocks, from block `from` up, in which packets were assigned to our DVN.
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

    /// Undoes what was read from block `from` up, after a reorg that removed the `dropped` blocks
    /// from the chain.
    ///
    /// A packet in a dropped block is deleted, unless any worker may have attested it. Such a packet
    /// is marked as orphaned, so that the attestation is revoked if it appears. If this worker has
    /// cleared the packet, seen it attested or had it skipped, the packet is also returned, and a
    /// halt is then owed to every destination.
    pub fn rewind(&self, eid: Eid, from: u64, dropped: &[BlockRef]) -> Result<Vec<Job>, Error> {
        let above = params![eid, clamped(from)];
        self.write_durably(|db| {
            db.run("DELETE FROM checkpoints WHERE eid = ? AND number >= ?", above)?;
            db.run("DELETE FROM counts WHERE src_eid = ? AND block_number >= ?", above)?;
            db.run("DELETE FROM events WHERE eid = ? AND block_number >= ?", above)?;
            db.run("DELETE FROM attestations WHERE eid = ? AND block_number >= ?", above)?;
            db.run("DELETE FROM desk_changes WHERE eid = ? AND block_number >= ?", above)?;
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
                // A skipped nonce is closed for good, whatever packet the reorg gives it.
                let is_on_chain = matches!(
                    job.settlement.state,
                    PacketState::Attested
                        | PacketState::Committed
                        | PacketState::Delivered
                        | PacketState::Cleared
                        | PacketState::Skipped
                );
                let is_exposed = job.screening.cleared || job.settlement.is_skip_sent || is_on_chain;
                let may_pass_elsewhere = match job.verdict() {
                    _ if job.settlement.state == PacketState::Observed => false,
                    Verdict::Pass | Verdict::Hold => true,
                    Verdict::Pending => job.screening.pending_since.is_some(),
                    Verdict::Veto => false,
                };
                if is_exposed || may_pass_elsewhere {
                    let orphan = "UPDATE jobs SET orphaned = 1, screen_at = 0, version = version + 1 WHERE id = ?";
                    db.run(orphan, [job.id])?;
                } else {
                    db.run("DELETE FROM jobs WHERE id = ?", [job.id])?;
                    db.run("DELETE FROM parties WHERE job = ?", [job.id])?;
                }
                if is_exposed {
                    exposed.push(job);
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

    /// Returns the latest halt of a route, if there has been one.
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

    /// Saves a halt's revision, unless a newer halt has replaced it.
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

    /// Returns the events that the destination has logged about a packet, in the chain's order.
    pub fn events(&self, guid: Guid) -> Result<Vec<PacketEvent>, Error> {
        self.read(|db| Ok(select_events(db, guid)?))
    }
}

pub(super) fn select_events(db: &Connection, guid: Guid) -> rusqlite::Result<Vec<PacketEvent>> {
    let sql =
        "SELECT kind, payload_hash, block_number, position, tx_hash, seen_at, approval FROM events
        WHERE guid = ? ORDER BY block_number, position";
    db.all(sql, [guid], |row| {
        Ok(PacketEvent {
            kind: row.take()?,
            guid,
            payload_hash: row.take()?,
            block_number: row.take()?,
            position: row.take()?,
            tx_hash: row.word()?,
            seen_at: row.take()?,
            review: None,
            approval: row.json_or_default()?,
        })
    })
}

/// Stores a packet as a job, and returns whether it is new or has moved to another block. A packet
/// that comes back in another block may have another sender, so it is screened afresh.
fn insert_packet(
    db: &Connection,
    windows: &mut WindowCache,
    assigned: &AssignedPacket,
) -> rusqlite::Result<bool> {
    let AssignedPacket {
        sent,
        summary,
        parties,
    } = assigned;
    let SentPacket {
        packet,
        options,
        confirmations,
        source,
        ..
    } = sent;
    let sql = "INSERT INTO jobs (guid, payload_hash, src_eid, sender, dst_eid, receiver, nonce, message, options,
            confirmations, block_number, block_hash, block_time, position, tx_hash, reasons, since, kind, amount, state)
        VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19, ?20)
        ON CONFLICT DO UPDATE SET options = ?9, confirmations = ?10, block_number = ?11, block_hash = ?12,
            block_time = ?13, position = ?14, tx_hash = ?15, reasons = ?16, since = ?17, version = version + 1,
            orphaned = 0, verdict = 'pending', evidence = NULL, inquiries = NULL, pending_since = NULL, queued_since = NULL,
            screen_at = 0, settle_at = 0, awaits_skip = 0,
            state = iif(state = 'orphaned', 'waiting', state)
        WHERE orphaned OR block_hash != ?12 RETURNING id, version";
    let Pathway {
        src,
        sender,
        dst,
        receiver,
    } = packet.header.pathway;
    let is_observed = observation::is_observation(db)?;
    let state = match is_observed {
        true => PacketState::Observed,
        false => PacketState::Waiting,
    };
    let is_served = is_observed
        || db
            .first("SELECT 1 FROM chains WHERE eid = ?", [dst], |_| Ok(()))?
            .is_some();
    let reason = match is_served {
        true => "waiting for confirmations".to_owned(),
        false => format!(
            "the config lacks the destination, {}",
            KnownChain::name_of(dst)
        ),
    };
    #[rustfmt::skip]
    let params = params![
        packet.guid(), packet.payload_hash(), src, sender.0, dst, receiver.0, clamped(packet.header.nonce),
        &packet.message[..], &options[..], clamped(*confirmations), clamped(source.block.number), source.block.hash.0,
        clamped(source.time), source.transaction_index, source.transaction.0, Json([reason]), Timestamp::now(),
        summary.kind, summary.amount.map(Json), state,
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

/// Stores a destination's event, and makes its packet due for settlement. The event only wakes the
/// packet: what it means is read from the chain's state.
fn insert_event(db: &Connection, eid: Eid, event: &PacketEvent) -> rusqlite::Result<()> {
    let PacketEvent {
        kind,
        guid,
        payload_hash,
        block_number,
        position,
        tx_hash,
        seen_at,
        review,
        approval,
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
        seen_at,
        approval.as_ref().map(Json)
    ];
    db.run(
        "INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        row,
    )?;
    if let Some(review) = review {
        trail::append_review(db, eid, event, review)?;
    }
    let wake = "UPDATE jobs SET settle_at = 0, dst_block = max(dst_block, ?), version = version + 1 WHERE guid = ?";
    db.run(wake, params![block, guid]).map(drop)
}
