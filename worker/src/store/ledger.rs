//! The ledger of what has passed, from which the totals of `periodic_volume` windows are derived.
//!
//! Every write of a job updates its rows here in the same transaction. The writer also keeps the windows that are in
//! use in memory, so that a total does not take a pass over the window's rows.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use alloy::primitives::B256;
use rusqlite::{Connection, params};

use super::{
    Error, Job, JobId, State, Status, Store,
    columns::{Columns, Sql, clamped},
};
use crate::{
    account::Account,
    packet::{Eid, Kind, Packet, Party, Role},
    policy::{
        Answer, Verdict, Window,
        ledger::{Candidate, Entry, Position, Series, Usage},
    },
};

/// The windows in memory are dropped this often, and with them the packets that have left them.
const CACHE_LIFETIME: Duration = Duration::from_secs(3600);
/// The windows in memory are also dropped when they belong to more payers than this.
const MOST_PAYERS_CACHED: usize = 10_000;

/// The packet, sent or proposed, for which a total is wanted.
#[derive(Clone, Copy, Debug)]
pub struct LedgerQuery {
    pub src: Eid,
    pub oapp: B256,
    pub candidate: Candidate,
}

/// The source chain, the OApp, and the payer if the window is one payer's.
type Owner = (Eid, B256, Option<String>);

pub(super) struct WindowCache {
    windows: HashMap<Owner, Vec<CachedWindow>>,
    created: Instant,
}

struct CachedWindow {
    to: Option<Eid>,
    kinds: Vec<Kind>,
    /// The series holds every packet whose block time is later than this.
    after: i64,
    series: Series,
}

impl CachedWindow {
    fn offer(&mut self, entry: Entry, kind: Kind) {
        let is_counted = clamped(entry.position.time) > self.after
            && self.to.is_none_or(|to| to == entry.position.dst)
            && (self.kinds.is_empty() || self.kinds.contains(&kind));
        if is_counted {
            self.series.set(entry);
        }
    }
}

impl Default for WindowCache {
    fn default() -> Self {
        Self { windows: HashMap::new(), created: Instant::now() }
    }
}

impl WindowCache {
    pub fn total(&mut self, db: &Connection, query: &LedgerQuery, window: &Window) -> rusqlite::Result<Answer> {
        if self.windows.len() > MOST_PAYERS_CACHED || self.created.elapsed() > CACHE_LIFETIME {
            *self = Self::default();
        }
        let after = clamped(query.candidate.time()).saturating_sub(clamped(window.seconds));
        let payer = window.payer.as_ref().map(Account::to_string);
        let cached = self.windows.entry((query.src, query.oapp, payer)).or_default();
        let is_same = |known: &CachedWindow| known.to == window.to && known.kinds == window.kinds;
        if let Some(known) = cached.iter().find(|known| is_same(known) && known.after <= after) {
            return Ok(known.series.total(query.candidate, window.seconds));
        }
        let loaded = load(db, query, window, after)?;
        let total = loaded.series.total(query.candidate, window.seconds);
        cached.retain(|known| !is_same(known));
        cached.push(loaded);
        Ok(total)
    }

    fn set(&mut self, packet: &Packet, payer: Option<&str>, entry: Entry, kind: Kind) {
        let pathway = packet.header.pathway;
        let owner = (pathway.src, pathway.sender, payer.map(str::to_owned));
        self.windows.get_mut(&owner).into_iter().flatten().for_each(|window| window.offer(entry, kind));
    }
}

fn load(db: &Connection, query: &LedgerQuery, window: &Window, after: i64) -> rusqlite::Result<CachedWindow> {
    let rows = match window.payer {
        Some(_) => {
            "ledger INDEXED BY ledger_by_payer CROSS JOIN jobs ON id = job AND payer = ?4 AND ledger.block_time > ?3"
        }
        None => "jobs INDEXED BY jobs_by_time CROSS JOIN ledger ON id = job AND ?4 IS NULL",
    };
    let sql = format!(
        "SELECT jobs.block_time, block_number, position, dst_eid, nonce, amount, usage, kind FROM {rows}
         WHERE src_eid = ?1 AND sender = ?2 AND jobs.block_time > ?3 AND amount NOT NULL AND NOT orphaned
         ORDER BY 1, 2, 3, 4, 5"
    );
    let mut loaded = CachedWindow { to: window.to, kinds: window.kinds.clone(), after, series: Series::default() };
    let add = |row: &mut Columns<'_, '_>| {
        let position = Position {
            time: row.take()?,
            block: row.take()?,
            transaction: row.take()?,
            dst: row.take()?,
            nonce: row.take()?,
        };
        loaded.offer(Entry { position, amount: row.json()?, usage: row.take()? }, row.take()?);
        Ok(())
    };
    db.all(&sql, params![query.src, query.oapp.0, after, window.payer.as_ref().map(Account::to_string)], add)?;
    Ok(loaded)
}

/// What the ledger needs to know about a packet.
pub(super) struct LedgerRow<'a> {
    pub job: JobId,
    pub packet: &'a Packet,
    pub position: Position,
    pub kind: Kind,
    pub amount: Option<u64>,
    /// The packet's parties, or none if they have not changed.
    pub parties: &'a [Party],
}

impl<'a> LedgerRow<'a> {
    fn of(job: &'a Job) -> Self {
        let position = job.source.position_of(&job.packet);
        let summary = &job.gist;
        Self {
            job: job.id,
            packet: &job.packet,
            position,
            kind: summary.kind,
            amount: summary.amount,
            parties: &summary.parties,
        }
    }

    /// Writes the packet's usage, which `usage` derives from the one that the ledger has.
    pub fn write(
        &self,
        db: &Connection,
        cache: &mut WindowCache,
        usage: impl FnOnce(Usage) -> rusqlite::Result<Usage>,
    ) -> rusqlite::Result<()> {
        let Some(amount) = self.amount else { return Ok(()) };
        let sql = "SELECT payer, usage FROM ledger WHERE job = ? ORDER BY payer";
        let stored: Vec<(String, Usage)> = db.all(sql, [self.job], |row| Ok((row.take()?, row.take()?)))?;
        let usage_before = stored.first().map_or(Usage::None, |(_, usage)| *usage);
        let payers_before: Vec<_> = stored.into_iter().map(|(payer, _)| payer).collect();
        let usage = usage(usage_before)?;
        let payers = self.payers(&payers_before);

        let entry = Entry { position: self.position, amount, usage };
        if payers != payers_before {
            db.run("DELETE FROM ledger WHERE job = ?", [self.job])?;
            for payer in &payers_before {
                cache.set(self.packet, Some(payer), Entry { usage: Usage::None, ..entry }, self.kind);
            }
            for payer in &payers {
                let row = params![self.job, payer, clamped(self.position.time), usage];
                db.run("INSERT INTO ledger VALUES (?, ?, ?, ?)", row)?;
            }
        } else if usage != usage_before {
            db.run("UPDATE ledger SET usage = ? WHERE job = ?", params![usage, self.job])?;
        } else if self.parties.is_empty() {
            return Ok(());
        }
        cache.set(self.packet, None, entry, self.kind);
        payers.iter().for_each(|payer| cache.set(self.packet, Some(payer), entry, self.kind));
        Ok(())
    }

    fn payers(&self, before: &[String]) -> Vec<String> {
        let named = self.parties.iter().filter(|party| party.role == Role::Payer);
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
pub(super) fn follow(db: &Connection, cache: &mut WindowCache, job: &Job) -> rusqlite::Result<()> {
    LedgerRow::of(job).write(db, cache, |before| {
        // In a rebuilt database a packet can get a verdict before its destination's state has been read.
        let may_be_committed = job.state == State::Waiting && (job.verdict.withholds() || before == Usage::Attested);
        Ok(usage(job, before, may_be_committed && is_committed(db, &job.packet)?))
    })
}

/// Whether the destination has logged the packet's commit.
pub(super) fn is_committed(db: &Connection, packet: &Packet) -> rusqlite::Result<bool> {
    let sql = "SELECT 1 FROM events WHERE guid = ? AND kind = 'committed' AND payload_hash = ?";
    Ok(db.first(sql, params![packet.guid(), packet.payload_hash()], |_| Ok(()))?.is_some())
}

/// A packet uses room from its pass until it is certain that it will not be delivered. A committed packet uses room
/// whatever is thought of it later.
fn usage(job: &Job, before: Usage, is_committed: bool) -> Usage {
    let is_released = job.record.status == Status::Released || before == Usage::Released;
    let is_on_chain = is_committed || matches!(job.state, State::Attested | State::Committed | State::Delivered);
    let passed = match (is_released, is_on_chain) {
        (true, _) => Usage::Released,
        (false, true) => Usage::Attested,
        (false, false) => Usage::Passed,
    };
    let is_withheld = job.state == State::Withheld;
    match job.verdict {
        _ if job.orphaned => Usage::None,
        _ if is_on_chain => passed,
        _ if !job.state.is_open() => Usage::None,
        // Another worker's veto has come since the verdict. Its hold frees no room until the packet is screened again,
        // because that worker may lift the hold while this one gives the room to a later packet.
        _ if job.record.status == Status::Vetoed && job.decided_on != job.record.revision => Usage::None,
        Verdict::Pass => passed,
        Verdict::Pending if before.has_passed() => passed,
        Verdict::Pending => Usage::Reserved,
        // This worker has no objection of its own, so the worker that placed the hold may lift it at any moment.
        Verdict::Hold if !job.held_here && before.has_passed() => passed,
        Verdict::Hold if !job.held_here => Usage::Reserved,
        // An attestation may be out, and counts until it has been revoked.
        Verdict::Hold | Verdict::Veto if before.has_passed() && job.cleared && !is_withheld => passed,
        Verdict::Hold | Verdict::Veto => Usage::None,
    }
}

impl Store {
    pub fn window_total(&self, query: &LedgerQuery, window: &Window) -> Result<Answer, Error> {
        self.read(|db| {
            // Only the writer learns of every change, and so only the writer can keep windows in memory.
            let total = match self.is_writer() {
                true => self.windows().total(db, query, window),
                false => WindowCache::default().total(db, query, window),
            };
            Ok(total?)
        })
    }

    /// For a replay in a copy of the database: forgets which packets have passed.
    pub fn clear_ledger(&self) -> Result<(), Error> {
        self.write(|db| {
            self.forget_windows();
            Ok(db.run("UPDATE ledger SET usage = ?", [Usage::None]).map(drop)?)
        })
    }

    /// For a replay in a copy of the database: counts a packet as passed.
    pub fn count_as_passed(&self, job: &Job) -> Result<(), Error> {
        self.write(|db| Ok(LedgerRow::of(job).write(db, &mut self.windows(), |_| Ok(Usage::Passed))?))
    }
}
