//! The ledger of what has passed, from which the totals of `periodic_volume` windows are derived.
//!
//! Every write of a job updates its rows here in the same transaction. The writer also keeps the
//! windows that are in use in memory, so that a total does not take a pass over the window's rows.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use alloy::primitives::B256;
use rusqlite::{Connection, params};

use super::{
    Error, Store,
    columns::{Columns, Sql, clamped},
};
use crate::domain::{
    account::Account,
    job::{Job, JobId, PacketState, RecordStatus},
    packet::{Eid, MessageFormat, MessageKind, NexusToken, Packet, Party, Role},
    policy::{
        FactValue, Verdict, Window,
        ledger::{Candidate, LedgerEntry, Position, Series, Usage},
    },
};

/// The windows in memory are dropped this often, and with them the packets that have left them.
const CACHE_LIFETIME: Duration = Duration::from_secs(3600);
/// The windows in memory are also dropped when they belong to more payers than this.
const MAX_PAYERS_CACHED: usize = 10_000;

/// The packet, sent or proposed, for which a window's total is wanted.
#[derive(Clone, Copy, Debug)]
pub struct LedgerQuery {
    pub src: Eid,
    pub oapp: B256,
    pub candidate: Candidate,
}

/// Whose windows these are: the source chain, the OApp, and the payer if the window is for one
/// payer.
type WindowOwner = (Eid, B256, Option<String>);

/// The windows that are in use, kept in memory.
pub(super) struct WindowCache {
    windows: HashMap<WindowOwner, Vec<CachedWindow>>,
    created: Instant,
}

/// The ledger's entries for one window.
struct CachedWindow {
    /// The only destination that counts, if the window has one.
    to: Option<Eid>,
    /// The kinds of message that count. If this is empty, all do.
    kinds: Vec<MessageKind>,
    /// The only token that counts, if the OApp is a Nexus.
    token_id: Option<NexusToken>,
    /// The series holds every packet whose block time is later than this.
    after: i64,
    series: Series,
}

impl CachedWindow {
    /// Adds or updates an entry, if the window covers it. Of the packet's `message`, the first four
    /// bytes are enough.
    fn offer(&mut self, entry: LedgerEntry, kind: MessageKind, message: &[u8]) {
        let is_carried = |token| MessageFormat::Nexus.nexus_token(message) == Some(token);
        let is_counted = clamped(entry.position.time) > self.after
            && self.to.is_none_or(|to| to == entry.position.dst)
            && (self.kinds.is_empty() || self.kinds.contains(&kind))
            && self.token_id.is_none_or(is_carried);
        if is_counted {
            self.series.set(entry);
        }
    }
}

impl Default for WindowCache {
    fn default() -> Self {
        Self {
            windows: HashMap::new(),
            created: Instant::now(),
        }
    }
}

impl WindowCache {
    /// Returns a window's total, and first loads the window from the database unless the cache
    /// reaches back far enough.
    pub fn total(
        &mut self,
        db: &Connection,
        query: &LedgerQuery,
        window: &Window,
    ) -> rusqlite::Result<FactValue> {
        if self.windows.len() > MAX_PAYERS_CACHED || self.created.elapsed() > CACHE_LIFETIME {
            *self = Self::default();
        }
        let after = clamped(query.candidate.time()).saturating_sub(clamped(window.seconds));
        let payer = window.payer.as_ref().map(Account::to_string);
        let cached = self
            .windows
            .entry((query.src, query.oapp, payer))
            .or_default();
        let is_same = |known: &CachedWindow| {
            known.to == window.to
                && known.kinds == window.kinds
                && known.token_id == window.token_id
        };
        if let Some(known) = cached
            .iter()
            .find(|known| is_same(known) && known.after <= after)
        {
            return Ok(known.series.total(query.candidate, window.seconds));
        }
        let loaded = load(db, query, window, after)?;
        let total = loaded.series.total(query.candidate, window.seconds);
        cached.retain(|known| !is_same(known));
        cached.push(loaded);
        Ok(total)
    }

    /// Updates a packet's entry in the cached windows of one payer, or with `None` in those of the
    /// whole OApp.
    fn set(&mut self, packet: &Packet, payer: Option<&str>, entry: LedgerEntry, kind: MessageKind) {
        let pathway = packet.header.pathway;
        let owner = (pathway.src, pathway.sender, payer.map(str::to_owned));
        self.windows
            .get_mut(&owner)
            .into_iter()
            .flatten()
            .for_each(|window| window.offer(entry, kind, &packet.message));
    }
}

/// Reads a window's entries whose block time is later than `after`.
fn load(
    db: &Connection,
    query: &LedgerQuery,
    window: &Window,
    after: i64,
) -> rusqlite::Result<CachedWindow> {
    let rows = match window.payer {
        Some(_) => {
            "ledger INDEXED BY ledger_by_payer CROSS JOIN jobs ON id = job AND payer = ?4 AND ledger.block_time > ?3"
        }
        None => "jobs INDEXED BY jobs_by_time CROSS JOIN ledger ON id = job AND ?4 IS NULL",
    };
    let sql = format!(
        "SELECT jobs.block_time, block_number, position, dst_eid, nonce, amount, usage, kind,
             substr(message, 1, 4) FROM {rows}
         WHERE src_eid = ?1 AND sender = ?2 AND jobs.block_time > ?3 AND amount NOT NULL AND NOT orphaned
         ORDER BY 1, 2, 3, 4, 5"
    );
    let mut loaded = CachedWindow {
        to: window.to,
        kinds: window.kinds.clone(),
        token_id: window.token_id,
        after,
        series: Series::default(),
    };
    let add = |row: &mut Columns<'_, '_>| {
        let position = Position {
            time: row.take()?,
            block: row.take()?,
            transaction: row.take()?,
            dst: row.take()?,
            nonce: row.take()?,
        };
        let entry = LedgerEntry {
            position,
            amount: row.json()?,
            usage: row.take()?,
        };
        let kind = row.take()?;
        // SQLite gives NULL for a part of an empty blob.
        let head: Option<Vec<u8>> = row.take()?;
        loaded.offer(entry, kind, &head.unwrap_or_default());
        Ok(())
    };
    db.all(
        &sql,
        params![
            query.src,
            query.oapp.0,
            after,
            window.payer.as_ref().map(Account::to_string)
        ],
        add,
    )?;
    Ok(loaded)
}

/// What the ledger needs to know about a packet.
pub(super) struct LedgerRow<'a> {
    pub job: JobId,
    pub packet: &'a Packet,
    pub position: Position,
    pub kind: MessageKind,
    pub amount: Option<u64>,
    /// The packet's parties, or none if they have not changed.
    pub parties: &'a [Party],
}

impl<'a> LedgerRow<'a> {
    fn of(job: &'a Job, parties: &'a [Party]) -> Self {
        let position = job.position();
        let summary = &job.screening.summary;
        Self {
            job: job.id,
            packet: &job.sent.packet,
            position,
            kind: summary.kind,
            amount: summary.amount,
            parties,
        }
    }

    /// Writes the packet's rows, and updates the cache. `usage` derives the packet's new usage from
    /// the stored one. A packet with no amount has no rows.
    pub fn write(
        &self,
        db: &Connection,
        cache: &mut WindowCache,
        usage: impl FnOnce(Usage) -> rusqlite::Result<Usage>,
    ) -> rusqlite::Result<()> {
        let Some(amount) = self.amount else {
            return Ok(());
        };
        let sql = "SELECT payer, usage FROM ledger WHERE job = ? ORDER BY payer";
        let stored: Vec<(String, Usage)> =
            db.all(sql, [self.job], |row| Ok((row.take()?, row.take()?)))?;
        let usage_before = stored.first().map_or(Usage::None, |(_, usage)| *usage);
        let payers_before: Vec<_> = stored.into_iter().map(|(payer, _)| payer).collect();
        let usage = usage(usage_before)?;
        let payers = self.payers(&payers_before);

        let entry = LedgerEntry {
            position: self.position,
            amount,
            usage,
        };
        if payers != payers_before {
            db.run("DELETE FROM ledger WHERE job = ?", [self.job])?;
            for payer in &payers_before {
                cache.set(
                    self.packet,
                    Some(payer),
                    LedgerEntry {
                        usage: Usage::None,
                        ..entry
                    },
                    self.kind,
                );
            }
            for payer in &payers {
                let row = params![self.job, payer, clamped(self.position.time), usage];
                db.run("INSERT INTO ledger VALUES (?, ?, ?, ?)", row)?;
            }
        } else if usage != usage_before {
            db.run(
                "UPDATE ledger SET usage = ? WHERE job = ?",
                params![usage, self.job],
            )?;
        } else if self.parties.is_empty() {
            return Ok(());
        }
        cache.set(self.packet, None, entry, self.kind);
        for payer in &payers {
            cache.set(self.packet, Some(payer), entry, self.kind);
        }
        Ok(())
    }

    /// Returns the payers to store: those among the parties, or else those stored `before`, or else
    /// one empty payer that stands for an unknown one.
    fn payers(&self, before: &[String]) -> Vec<String> {
        let named = self
            .parties
            .iter()
            .filter(|party| party.role == Role::Payer);
        let mut payers: Vec<_> = named.map(|party| party.address.to_string()).collect();
        payers.sort();
        match (payers.is_empty(), before.is_empty()) {
            (false, _) => payers,
            (true, false) => before.to_vec(),
            (true, true) => vec![String::new()],
        }
    }
}

/// Brings a job's rows up to date with its verdict and its state.
pub(super) fn update_job(
    db: &Connection,
    cache: &mut WindowCache,
    job: &Job,
    parties: &[Party],
) -> rusqlite::Result<()> {
    LedgerRow::of(job, parties).write(db, cache, |before| {
        // In a rebuilt database a packet can get a verdict before its destination's state has been
        // read.
        let may_be_committed = job.settlement.state == PacketState::Waiting
            && (job.verdict().withholds() || before == Usage::Attested);
        let has_commit_event = may_be_committed && is_committed(db, &job.sent.packet)?;
        Ok(usage(job, before, has_commit_event))
    })
}

/// Whether the destination has logged the packet's commit.
pub(super) fn is_committed(db: &Connection, packet: &Packet) -> rusqlite::Result<bool> {
    let sql = "SELECT 1 FROM events WHERE guid = ? AND kind = 'committed' AND payload_hash = ?";
    let key = params![packet.guid(), packet.payload_hash()];
    Ok(db.first(sql, key, |_| Ok(()))?.is_some())
}

/// Returns how a packet counts against volume caps. A packet uses room under a cap from its pass
/// until it is certain that it will not be delivered. A committed packet uses room whatever its
/// later verdict is.
fn usage(job: &Job, before: Usage, is_committed: bool) -> Usage {
    let is_released =
        job.settlement.record.status == RecordStatus::Released || before == Usage::Released;
    let is_on_chain = is_committed
        || matches!(
            job.settlement.state,
            PacketState::Attested | PacketState::Committed | PacketState::Delivered
        );
    let passed = match (is_released, is_on_chain) {
        (true, _) => Usage::Released,
        (false, true) => Usage::Attested,
        (false, false) => Usage::Passed,
    };
    let is_withheld = job.settlement.state == PacketState::Withheld;
    let status = job.settlement.record.status;
    let has_new_record = job.screening.decided_on != job.settlement.record.revision;
    match job.verdict() {
        _ if job.sent.source_dropped => Usage::None,
        // An observed packet counts as if its verdict had been carried out at once.
        verdict if job.settlement.state == PacketState::Observed => match verdict {
            Verdict::Pass => Usage::Attested,
            Verdict::Pending => Usage::Reserved,
            Verdict::Hold | Verdict::Veto => Usage::None,
        },
        _ if is_on_chain => passed,
        _ if !job.settlement.state.is_open() => Usage::None,
        // Another worker's veto or hold has come since the verdict.
        _ if has_new_record && status == RecordStatus::Vetoed => Usage::None,
        Verdict::Pass if has_new_record && status == RecordStatus::Held => Usage::HeldElsewhere,
        Verdict::Pass => passed,
        Verdict::Pending if before.has_passed() => passed,
        Verdict::Pending => Usage::Reserved,
        // An attestation may be out, and counts until it has been revoked.
        Verdict::Hold | Verdict::Veto
            if before.has_passed() && job.screening.cleared && !is_withheld =>
        {
            passed
        }
        Verdict::Veto => Usage::None,
        // Only the record on chain stops another worker from attesting the packet, and that worker
        // may have the fact that this one lacks, or may have lifted the hold already.
        Verdict::Hold
            if status != RecordStatus::Held
                && (job.screening.pending_since.is_some() || has_new_record) =>
        {
            Usage::Reserved
        }
        Verdict::Hold if status != RecordStatus::Held => Usage::Withholding,
        Verdict::Hold if job.screening.queued_since.is_some() => Usage::Queued,
        Verdict::Hold if job.screening.held_here => Usage::Held,
        Verdict::Hold => Usage::HeldElsewhere,
    }
}

impl Store {
    /// Returns the total of a `periodic_volume` window. To save a verdict that rests on the total,
    /// use [`JobBatch::window_total`](super::JobBatch::window_total).
    pub fn window_total(&self, query: &LedgerQuery, window: &Window) -> Result<FactValue, Error> {
        self.read(|db| {
            // Only the writer learns of every change, and so only the writer can keep windows in
            // memory.
            let total = match self.is_writer() {
                true => self.windows().total(db, query, window),
                false => WindowCache::default().total(db, query, window),
            };
            Ok(total?)
        })
    }

    /// Forgets which packets have passed. This is for a replay, in a copy of the database.
    pub fn clear_ledger(&self) -> Result<(), Error> {
        self.write(|db| {
            self.forget_windows();
            Ok(db
                .run("UPDATE ledger SET usage = ?", [Usage::None])
                .map(drop)?)
        })
    }

    /// Counts a packet as passed. This is for a replay, in a copy of the database.
    pub fn count_as_passed(&self, job: &Job) -> Result<(), Error> {
        self.write(|db| {
            Ok(LedgerRow::of(job, &[]).write(db, &mut self.windows(), |_| Ok(Usage::Passed))?)
        })
    }
}
