//! Reading and writing jobs.

use rusqlite::{Connection, params, types::Type};
use serde::{Deserialize, Serialize};

use super::{
    Error, LedgerQuery, Problem, Store,
    columns::{Columns, Json, Sql, clamped},
    late_listings, ledger, trail,
};
use crate::domain::{
    block::BlockRef,
    job::{
        DecisionRef, Job, JobId, RecordedVerdict, ScreeningState, SentPacket, SettlementState,
        SourceLocation, TransferSummary,
    },
    packet::{Eid, FetchedParties, Header, Packet, Party, Pathway},
    policy::{FactValue, Window},
    trail::TrailEntry,
};

/// The start of every query for jobs. [`select`] reads the columns in this order.
const SELECT: &str = "SELECT id, version, src_eid, sender, dst_eid, receiver, nonce, message, options, confirmations,
    block_number, block_hash, block_time, position, tx_hash, orphaned, kind, amount, inquiries,
    verdict, reasons, evidence, basis, decided_on,
    held_here, cleared, pending_since, queued_since, screen_at,
    state, note, record, since, tries, dst_block, settle_at,
    nilified, awaits_skip, skip_sent, vetoed_in_time, delivery_error FROM jobs";

/// Identifies a route, which covers every pathway from one chain to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RouteKey {
    pub src: Eid,
    pub dst: Eid,
}

/// Reads a pathway from the next four columns.
pub(super) fn pathway(row: &mut Columns<'_, '_>) -> rusqlite::Result<Pathway> {
    Ok(Pathway {
        src: row.take()?,
        sender: row.word()?,
        dst: row.take()?,
        receiver: row.word()?,
    })
}

/// The JSON in the `inquiries` column: what has been fetched about a packet beyond its receipt.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Inquiries {
    riders: Option<FetchedParties>,
}

/// Reads jobs. `rest` is the SQL that follows `FROM jobs`.
pub(super) fn select(
    connection: &Connection,
    rest: &str,
    params: impl rusqlite::Params,
) -> Result<Vec<Job>, Problem> {
    let job = |row: &mut Columns<'_, '_>| {
        Ok(Job {
            id: row.take()?,
            version: row.take()?,
            sent: read_sent_packet(row)?,
            screening: read_screening(row)?,
            settlement: read_settlement(row)?,
        })
    };
    Ok(connection.all(&format!("{SELECT} {rest}"), params, job)?)
}

/// Returns the job with this id, or `None` if a reorg has removed it.
pub(super) fn select_by_id(connection: &Connection, id: JobId) -> Result<Option<Job>, Problem> {
    Ok(select(connection, "WHERE id = ?", [id])?.pop())
}

fn read_sent_packet(row: &mut Columns<'_, '_>) -> rusqlite::Result<SentPacket> {
    Ok(SentPacket {
        packet: Packet {
            header: Header {
                pathway: pathway(row)?,
                nonce: row.take()?,
            },
            message: row.take::<Vec<u8>>()?.into(),
        },
        options: row.take::<Vec<u8>>()?.into(),
        confirmations: row.take()?,
        source: SourceLocation {
            block: BlockRef {
                number: row.take()?,
                hash: row.word()?,
            },
            time: row.take()?,
            transaction_index: row.take()?,
            transaction: row.word()?,
        },
        source_dropped: row.take()?,
    })
}

fn read_screening(row: &mut Columns<'_, '_>) -> rusqlite::Result<ScreeningState> {
    let summary = TransferSummary {
        kind: row.take()?,
        amount: row.json_or_default()?,
    };
    let Inquiries { riders } = row.json_or_default()?;
    let verdict = row.take()?;
    let reasons = row.json()?;
    let evidence = row.optional_word()?;
    let basis = row.optional_word()?.unwrap_or_default();
    let verdict = RecordedVerdict::new(
        verdict,
        evidence.map(|evidence| DecisionRef { evidence, basis }),
    );
    let no_decision = || {
        rusqlite::Error::FromSqlConversionFailure(0, Type::Null, "a verdict has no decision".into())
    };
    Ok(ScreeningState {
        summary,
        riders,
        verdict: verdict.ok_or_else(no_decision)?,
        reasons,
        decided_on: row.take()?,
        held_here: row.take()?,
        cleared: row.take()?,
        pending_since: row.take()?,
        queued_since: row.take()?,
        due: row.take()?,
    })
}

fn read_settlement(row: &mut Columns<'_, '_>) -> rusqlite::Result<SettlementState> {
    Ok(SettlementState {
        state: row.take()?,
        note: row.take()?,
        record: row.json_or_default()?,
        since: row.take()?,
        tries: row.take()?,
        dst_block: row.take()?,
        due: row.take()?,
        is_nilified: row.take()?,
        awaits_skip: row.take()?,
        is_skip_sent: row.take()?,
        was_vetoed_in_time: row.take()?,
        delivery_error: row.take()?,
    })
}

/// Writes a job's screening and settlement columns. Returns `false`, and writes nothing, if the job
/// is no longer at the version that was read.
fn update(db: &Connection, job: &Job) -> rusqlite::Result<bool> {
    let sql = "UPDATE jobs SET version = version + 1, kind = ?, amount = ?,
        inquiries = ?, verdict = ?, reasons = ?, evidence = ?, basis = ?,
        decided_on = ?, held_here = ?, cleared = ?, pending_since = ?, queued_since = ?, screen_at = ?,
        state = ?, note = ?, record = ?, since = ?, tries = ?, dst_block = ?, settle_at = ?,
        nilified = ?, awaits_skip = ?, skip_sent = ?, vetoed_in_time = ?, delivery_error = ? WHERE id = ? AND version = ?";
    let Job {
        screening,
        settlement,
        ..
    } = job;
    let inquiries = Inquiries {
        riders: screening.riders.clone(),
    };
    let decision = screening.verdict.decision();
    let params = params![
        screening.summary.kind,
        screening.summary.amount.map(Json),
        Json::unless_default(&inquiries),
        job.verdict(),
        Json(&screening.reasons),
        decision.map(|decision| decision.evidence.0),
        decision.map(|decision| decision.basis.0),
        screening.decided_on,
        screening.held_here,
        screening.cleared,
        screening.pending_since,
        screening.queued_since,
        screening.due,
        settlement.state,
        settlement.note,
        Json::unless_default(&settlement.record),
        settlement.since,
        settlement.tries,
        clamped(settlement.dst_block),
        settlement.due,
        settlement.is_nilified,
        settlement.awaits_skip,
        settlement.is_skip_sent,
        settlement.was_vetoed_in_time,
        settlement.delivery_error,
        job.id,
        job.version,
    ];
    Ok(db.run(sql, params)? == 1)
}

/// One transaction in which jobs are decided and saved. No other write comes between a window's
/// total and the verdict that rests on it, so two routes cannot both take the last room under a
/// cap.
pub struct JobBatch<'a> {
    store: &'a Store,
    db: &'a Connection,
}

impl JobBatch<'_> {
    /// Returns the total of a `periodic_volume` window, including what this batch has saved so far.
    pub fn window_total(&self, query: &LedgerQuery, window: &Window) -> Result<FactValue, Error> {
        self.store
            .windows()
            .total(self.db, query, window)
            .map_err(|cause| self.store.error(cause))
    }

    /// Writes a job with its entry for the trail, and returns the job as it is saved. Returns
    /// `None`, and writes nothing, if somebody else has written the job since it was read. Any
    /// `parties` replace the stored ones.
    pub fn save(
        &self,
        job: Job,
        entry: Option<&TrailEntry>,
        parties: &[Party],
    ) -> Result<Option<Job>, Error> {
        self.try_save(job, entry, parties)
            .map_err(|cause| self.store.error(cause))
    }

    fn try_save(
        &self,
        mut job: Job,
        entry: Option<&TrailEntry>,
        parties: &[Party],
    ) -> rusqlite::Result<Option<Job>> {
        let may_have_late_listings = late_listings::is_newly_passed_and_committed(self.db, &job)?;
        if !update(self.db, &job)? {
            return Ok(None);
        }
        ledger::update_job(self.db, &mut self.store.windows(), &job, parties)?;
        if let Some(entry) = entry {
            trail::append(self.db, entry)?;
        }
        if !parties.is_empty() {
            set_parties(self.db, job.id, parties)?;
        }
        if may_have_late_listings {
            late_listings::announce_for_job(self.db, job.id)?;
        }
        job.version = job.version.wrapping_add(1);
        Ok(Some(job))
    }
}

impl Store {
    pub fn job(&self, id: JobId) -> Result<Option<Job>, Error> {
        self.read(|db| select_by_id(db, id))
    }

    /// The job of a packet, if the worker has seen the packet.
    pub fn job_of(&self, packet: &Packet) -> Result<Option<Job>, Error> {
        let key = params![packet.guid(), packet.payload_hash()];
        self.read(|db| Ok(select(db, "WHERE guid = ? AND payload_hash = ?", key)?.pop()))
    }

    /// Runs `work` in one transaction. `work` must use the store only through the batch, because
    /// the connection is locked meanwhile.
    pub fn in_batch<T>(
        &self,
        work: impl FnOnce(&JobBatch<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.write(|db| work(&JobBatch { store: self, db }).map_err(|error| error.problem))
    }

    /// Writes each job that nobody else has written since it was read, and returns the jobs that
    /// were written. The others are still due, so their stage meets them again.
    pub fn save(&self, jobs: Vec<Job>) -> Result<Vec<Job>, Error> {
        self.in_batch(|batch| {
            jobs.into_iter()
                .filter_map(|job| batch.save(job, None, &[]).transpose())
                .collect()
        })
    }

    /// Applies `change` to the latest version of each job, whoever has written the job meanwhile.
    pub fn amend(&self, ids: &[JobId], change: impl Fn(&mut Job)) -> Result<(), Error> {
        self.write(|db| {
            for id in ids {
                if let Some(mut job) = select_by_id(db, *id)? {
                    change(&mut job);
                    JobBatch { store: self, db }.try_save(job, None, &[])?;
                }
            }
            Ok(())
        })
    }
}

/// Replaces the stored parties of a job.
pub(super) fn set_parties(db: &Connection, job: JobId, parties: &[Party]) -> rusqlite::Result<()> {
    db.run("DELETE FROM parties WHERE job = ?", [job])?;
    for Party { role, address } in parties {
        db.run(
            "INSERT OR IGNORE INTO parties VALUES (?, ?, ?)",
            params![job, role.to_string(), address.to_string()],
        )?;
    }
    Ok(())
}
