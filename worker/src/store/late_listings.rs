//! Late listings: parties to past deliveries that a list has named since.

use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};

use super::{
    Error, Store, alerts,
    columns::{Json, Sql},
};
use crate::domain::{
    account::Account,
    clock::Timestamp,
    job::{Job, JobId, PacketState},
    policy::Verdict,
};

/// A listing that came too late to stop a packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LateListing {
    #[serde(skip)]
    pub job: JobId,
    pub address: String,
    pub list: String,
    /// When the worker first saw the listing.
    pub at: Timestamp,
    pub reason: String,
}

impl LateListing {
    /// The most deliveries that are reported one by one for a list's version. Listing a busy router
    /// would otherwise flood the log and the webhooks.
    pub const REPORTED_SINGLY: usize = 100;
}

impl Store {
    /// Returns the late listings of one packet's parties.
    pub fn late_listings_of(&self, job: JobId) -> Result<Vec<LateListing>, Error> {
        self.read(|db| Ok(of_job(db, job)?))
    }

    /// When this database first saw the listing that a list now has for an account. `None` if it
    /// keeps no such listing, as for a look-up or a hashed list.
    pub fn listed_since(&self, account: &Account, list: &str) -> Result<Option<Timestamp>, Error> {
        let sql = "SELECT at FROM listings JOIN list_versions ON id = added_in
            WHERE listings.list = ? AND address = ? AND removed_in IS NULL";
        let address = account.in_packet_form().to_string();
        self.read(|db| Ok(db.first(sql, [list, &address], |row| row.take())?))
    }

    /// Returns the number of deliveries that have a late listing. This reads every listing.
    pub fn count_listed_since_delivery(&self) -> Result<u32, Error> {
        let sql = format!("SELECT count(DISTINCT id) FROM ({})", jobs_sql());
        self.read(|db| Ok(db.first(&sql, [], |row| row.take())?.unwrap_or_default()))
    }
}

/// Builds the query for the ids of the jobs that have a late listing.
pub(super) fn jobs_sql() -> String {
    format!(
        "SELECT id FROM ({})",
        late_listings_sql(JoinStart::Listings, "TRUE")
    )
}

pub(super) fn of_job(db: &Connection, job: JobId) -> rusqlite::Result<Vec<LateListing>> {
    select(db, JoinStart::Packet, "past.id = ?1", job.0)
}

/// Adds an alert for each delivery whose party a new version of a list has added, and returns those
/// listings.
pub(super) fn announce(db: &Connection, version: i64) -> rusqlite::Result<Vec<LateListing>> {
    let late = select(db, JoinStart::Listings, "added_in = ?1", version)?;
    let mut deliveries = late.chunk_by(|one, other| one.job == other.job);
    for listings in deliveries.by_ref().take(LateListing::REPORTED_SINGLY) {
        alert(db, listings)?;
    }
    let more = deliveries.count();
    if let Some(LateListing { list, .. }) = late.last().filter(|_| more > 0) {
        let reason = format!(
            "{more} more past deliveries have a party that is now on {list}; see `packets --listed-since-delivery`"
        );
        alerts::insert_general(db, "late_listing", &reason)?;
    }
    Ok(late)
}

/// Whether saving `job` would make its packet both passed and committed for the first time. Either
/// can be the later news, since the screener and the settler work independently.
pub(super) fn is_newly_passed_and_committed(db: &Connection, job: &Job) -> rusqlite::Result<bool> {
    let is_committed = matches!(
        job.settlement.state,
        PacketState::Committed | PacketState::Delivered
    );
    if job.verdict() != Verdict::Pass || !is_committed {
        return Ok(false);
    }
    let was_not = "SELECT 1 FROM jobs WHERE id = ? AND NOT (verdict = 'pass' AND state IN ('committed', 'delivered'))";
    Ok(db.first(was_not, [job.id], |_| Ok(()))?.is_some())
}

/// Adds an alert if a packet has a late listing. [`announce`] misses a packet whose commit the
/// worker learns of only after the list's version.
///
/// The query reads the job, its parties and its last decision, so all three must have been written.
pub(super) fn announce_for_job(db: &Connection, job: JobId) -> rusqlite::Result<()> {
    alert(db, &of_job(db, job)?)
}

/// Adds one alert for the late listings of one delivery, if there are any.
fn alert(db: &Connection, listings: &[LateListing]) -> rusqlite::Result<()> {
    let Some(first) = listings.first() else {
        return Ok(());
    };
    let sql = "INSERT INTO alerts (kind, src_eid, dst_eid, reasons, guid, nonce, tx_hash)
        SELECT 'late_listing', src_eid, dst_eid, ?, guid, nonce, tx_hash FROM jobs WHERE id = ?";
    let reasons: Vec<_> = listings
        .iter()
        .map(|it| format!("{} is now on {}: {}", it.address, it.list, it.reason))
        .collect();
    db.run(sql, params![Json(reasons), first.job]).map(drop)
}

/// Builds the query for late listings: current listings of parties to committed or delivered
/// packets, which the packet's pass did not know of. A packet that was screened only after its
/// delivery counts as well: its pass says so, or else it has none.
///
/// The two tables of parties are joined one by one, since SQLite would read the whole of the view
/// that unites them.
fn late_listings_sql(start: JoinStart, condition: &str) -> String {
    let own = "parties.job = past.id";
    let shared = "parties.tx_hash = past.tx_hash AND parties.block_hash = past.block_hash";
    // A listing that a reviewer has waived is left out. A finding names its list only in its reason.
    let is_flagged_as_late = "entry ->> '$.decision.facts.delivered_before.listings' AND EXISTS (
        SELECT 1 FROM json_each(entry, '$.decision.decision.findings')
        WHERE value ->> 'party' = parties.address AND NOT value ->> 'waived'
        AND instr(value ->> 'reason', ' is on ' || listings.list || ' ('))";
    // A screening takes its copy of the lists when it starts, so a pass can be newer than a listing
    // and yet rest on a version from before it.
    let used_older_version = "EXISTS (
        SELECT 1 FROM json_each(entry, '$.decision.facts.lists') AS used
        WHERE used.key = listings.list AND listings.added_in >
            (SELECT max(recorded.id) FROM list_versions AS recorded
             WHERE recorded.list = used.key AND recorded.version = used.value))";
    let part = |table: &str, of_packet: &str| {
        let tables = match start {
            JoinStart::Listings => {
                format!("listings CROSS JOIN {table} AS parties CROSS JOIN jobs AS past")
            }
            JoinStart::Packet => {
                format!("jobs AS past CROSS JOIN {table} AS parties CROSS JOIN listings")
            }
        };
        format!(
            "SELECT past.id, listings.address, listings.list, list_versions.at, listings.reason
             FROM {tables} JOIN list_versions ON list_versions.id = listings.added_in
             WHERE {of_packet} AND listings.address = parties.address AND removed_in IS NULL AND {condition}
             AND past.state IN ('committed', 'delivered') AND (past.verdict != 'pass' OR
                (SELECT list_versions.at >= trail.at OR {used_older_version} OR {is_flagged_as_late} FROM trail
                    WHERE trail.guid = past.guid AND +trail.kind = 'decision' ORDER BY seq DESC LIMIT 1))"
        )
    };
    format!(
        "{} UNION {}",
        part("parties", own),
        part("transaction_parties", shared)
    )
}

/// The side from which a query for late listings starts, which must be the side with few rows.
#[derive(Clone, Copy)]
enum JoinStart {
    Listings,
    Packet,
}

fn select(
    db: &Connection,
    start: JoinStart,
    condition: &str,
    id: i64,
) -> rusqlite::Result<Vec<LateListing>> {
    let sql = late_listings_sql(start, condition) + " ORDER BY 1, 2, 3";
    db.all(&sql, [id], |row| {
        Ok(LateListing {
            job: row.take()?,
            address: row.take()?,
            list: row.take()?,
            at: row.take()?,
            reason: row.take()?,
        })
    })
}
