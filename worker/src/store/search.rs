//! Finding packets, and what the trail and the lists' history say about them.

use alloy::primitives::{Address, B256};
use rusqlite::{Connection, ToSql, params_from_iter};
use serde::Serialize;
use serde_json::Value;

use super::{Error, ListVersion, Store, chains, columns::Sql, jobs};
use crate::domain::{
    account::Account,
    clock::Timestamp,
    job::{Job, JobId, PacketEvent, PacketState},
    packet::{Eid, Guid},
    policy::Verdict,
};

/// Builds the query for late listings: current listings of parties to committed or delivered
/// packets, which the packet's pass did not know of. A packet that this database first met after
/// its commit has no pass if a party is listed, and counts as well.
///
/// The two tables of parties are joined one by one, since SQLite would read the whole of the view
/// that unites them.
fn late_listings_sql(start: JoinStart, condition: &str) -> String {
    let own = "parties.job = past.id";
    let shared = "parties.tx_hash = past.tx_hash AND parties.block_hash = past.block_hash";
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
             AND past.state IN ('committed', 'delivered') AND (past.verdict != 'pass' OR list_versions.at >=
                (SELECT max(at) FROM trail WHERE trail.guid = past.guid AND +trail.kind = 'decision'))"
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

/// A search for packets. A packet must meet every condition that is given, and an empty list is no
/// condition.
#[derive(Clone, Debug, Default)]
pub struct PacketQuery {
    pub guid: Option<Guid>,
    pub transaction: Option<B256>,
    pub verdicts: Vec<Verdict>,
    pub states: Vec<PacketState>,
    /// An account that must be a party, in any role.
    pub address: Option<Account>,
    pub src: Option<Eid>,
    pub dst: Option<Eid>,
    /// OApps, of which one must be an end of the packet's pathway.
    pub oapps: Vec<(Eid, Address)>,
    /// The earliest time of the source block, inclusive.
    pub since: Option<Timestamp>,
    /// The latest time of the source block, exclusive.
    pub before: Option<Timestamp>,
    /// Whether the packet must have a [`LateListing`].
    pub listed_since_delivery: bool,
    pub newest_first: bool,
    /// The last job of the previous page, in either order.
    pub after: Option<JobId>,
}

/// A listing that came too late to stop a packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct LateListing {
    #[serde(skip)]
    pub job: JobId,
    pub address: String,
    pub list: String,
    /// When the worker first saw the listing.
    pub at: Timestamp,
    pub reason: String,
}

/// An entry of the trail about one packet.
pub struct TrailMention {
    pub at: Timestamp,
    pub kind: String,
    pub body: Value,
}

/// The conditions of a `WHERE` clause, all of which must hold, and their parameters.
#[derive(Default)]
struct Conditions {
    sql: Vec<String>,
    params: Vec<Box<dyn ToSql>>,
}

impl Conditions {
    /// Requires a condition with one parameter to hold for one of the values. With no values,
    /// nothing is required.
    fn any<T: ToSql + 'static>(&mut self, condition: &str, values: impl IntoIterator<Item = T>) {
        self.either(
            condition,
            values
                .into_iter()
                .map(|value| [Box::new(value) as Box<dyn ToSql>]),
        );
    }

    /// Does what [`Self::any`] does, for a condition with `N` parameters.
    fn either<const N: usize>(
        &mut self,
        condition: &str,
        values: impl Iterator<Item = [Box<dyn ToSql>; N]>,
    ) {
        let mut choices = Vec::new();
        for params in values {
            choices.push(condition);
            self.params.extend(params);
        }
        if !choices.is_empty() {
            self.sql.push(format!("({})", choices.join(" OR ")));
        }
    }
}

impl PacketQuery {
    /// Translates the query into SQL. A `+` before a column keeps SQLite from using an index that
    /// would have it sort most of the table for each page.
    fn conditions(&self) -> Conditions {
        let mut all = Conditions {
            sql: vec!["TRUE".to_owned()],
            params: Vec::new(),
        };
        all.any("guid = ?", self.guid);
        all.any("tx_hash = ?", self.transaction.map(|hash| hash.0));
        all.any("+verdict = ?", self.verdicts.clone());
        all.any("+state = ?", self.states.clone());
        all.any(
            "id IN (SELECT job FROM all_parties WHERE address = ?)",
            self.address.as_ref().map(Account::to_string),
        );
        all.any("+src_eid = ?", self.src);
        all.any("+dst_eid = ?", self.dst);
        let end = |(eid, oapp): &(Eid, Address)| {
            [
                Box::new(*eid) as Box<dyn ToSql>,
                Box::new(oapp.into_word().0),
            ]
        };
        all.either(
            "(?, ?) IN (VALUES (src_eid, sender), (dst_eid, receiver))",
            self.oapps.iter().map(end),
        );
        all.any("block_time * 1000 >= ?", self.since);
        all.any("block_time * 1000 < ?", self.before);
        let next_page = if self.newest_first {
            "id < ?"
        } else {
            "id > ?"
        };
        all.any(next_page, self.after);
        if self.listed_since_delivery {
            all.sql.push(format!(
                "id IN (SELECT id FROM ({}))",
                late_listings_sql(JoinStart::Listings, "TRUE")
            ));
        }
        all
    }
}

/// All that the database holds about one packet at one moment.
pub struct PacketSnapshot {
    pub job: Job,
    pub late_listings: Vec<LateListing>,
    /// The trail's entries about the packet, the oldest first.
    pub mentions: Vec<TrailMention>,
    /// The events that the destination has logged about the packet, in the chain's order.
    pub events: Vec<PacketEvent>,
}

impl Store {
    /// Returns one page of the jobs that match a query, in the order that the packets were found or
    /// in its reverse.
    pub fn jobs(&self, query: &PacketQuery, limit: u32) -> Result<Vec<Job>, Error> {
        let Conditions { sql, mut params } = query.conditions();
        params.push(Box::new(limit));
        let direction = if query.newest_first { "DESC" } else { "ASC" };
        let rest = format!(
            "WHERE {} ORDER BY id {direction} LIMIT ?",
            sql.join(" AND ")
        );
        self.read(|db| jobs::select(db, &rest, params_from_iter(params)))
    }

    /// Returns a job with all that is stored about its packet, or `None` if a reorg has removed the
    /// job. One transaction reads the parts, so they agree even while a worker writes.
    pub fn packet_snapshot(&self, id: JobId) -> Result<Option<PacketSnapshot>, Error> {
        self.read(|connection| {
            let db = connection.transaction()?;
            let Some(job) = jobs::select_by_id(&db, id)? else {
                return Ok(None);
            };
            let guid = job.sent.packet.guid();
            Ok(Some(PacketSnapshot {
                job,
                late_listings: late_listings_of(&db, id)?,
                mentions: trail_mentions(&db, guid)?,
                events: chains::select_events(&db, guid)?,
            }))
        })
    }

    /// Returns the late listings of one packet's parties.
    pub fn late_listings_of(&self, job: JobId) -> Result<Vec<LateListing>, Error> {
        self.read(|db| Ok(late_listings_of(db, job)?))
    }

    /// Returns the late listings that one version of a list added.
    pub fn late_listings_in(&self, version: &ListVersion) -> Result<Vec<LateListing>, Error> {
        let condition = "added_in = ?1";
        self.read(|db| {
            Ok(late_listings(
                db,
                JoinStart::Listings,
                condition,
                version.id,
            )?)
        })
    }
}

fn trail_mentions(db: &Connection, guid: Guid) -> rusqlite::Result<Vec<TrailMention>> {
    let sql =
        "SELECT at, kind, coalesce(entry -> kind, 'null') FROM trail WHERE guid = ? ORDER BY seq";
    db.all(sql, [guid], |row| {
        Ok(TrailMention {
            at: row.take()?,
            kind: row.take()?,
            body: row.json()?,
        })
    })
}

fn late_listings_of(db: &Connection, job: JobId) -> rusqlite::Result<Vec<LateListing>> {
    late_listings(db, JoinStart::Packet, "past.id = ?1", job.0)
}

fn late_listings(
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
