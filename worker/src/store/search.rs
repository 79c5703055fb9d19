//! Finding packets, and what the trail and the lists' history say about them.

use std::collections::HashMap;

use alloy::primitives::{Address, B256};
use rusqlite::{Connection, ToSql, params_from_iter};
use serde_json::Value;

use super::{
    Error, LateListing, Release, Store, chains,
    columns::{Json, Sql},
    jobs, late_listings, releases,
};
use crate::domain::{
    account::Account,
    clock::Timestamp,
    job::{Job, JobId, PacketEvent, PacketState},
    packet::{Eid, Guid, Party},
    policy::Verdict,
    search_term::SearchTerm,
};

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
    /// Whether a reviewer must have released the packet, at any time.
    pub released: bool,
    pub term: Option<SearchTerm>,
    pub newest_first: bool,
    /// The last job of the previous page, in either order.
    pub after: Option<JobId>,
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

    /// Requires a packet to match one of the readings of a search term.
    fn matching(&mut self, term: &SearchTerm) {
        let mut queries = Vec::new();
        if let Some(account) = &term.account {
            queries.push("SELECT job FROM all_parties WHERE address = ?".to_owned());
            self.params.push(Box::new(account.to_string()));
        }
        if let Some(digits) = &term.hex_prefix {
            for column in ["guid", "tx_hash"] {
                queries.push(format!(
                    "SELECT id FROM jobs WHERE {column} BETWEEN unhex(?) AND unhex(?)"
                ));
                self.params.push(Box::new(format!("{digits:0<64}")));
                self.params.push(Box::new(format!("{digits:f<64}")));
            }
            queries.push("SELECT job FROM all_parties WHERE address BETWEEN ? AND ?".to_owned());
            self.params.push(Box::new(format!("0x{digits}")));
            self.params.push(Box::new(format!("0x{digits:f<64}")));
        }
        if !term.name.is_empty() {
            let each_word =
                |column: &str| vec![format!("{column} GLOB ?"); term.name.len()].join(" AND ");
            let named = format!(
                "(SELECT address FROM listings WHERE {})",
                each_word("reason")
            );
            queries.push(format!("SELECT job FROM parties WHERE address IN {named}"));
            queries.push(format!(
                "SELECT jobs.id FROM transaction_parties JOIN jobs USING (tx_hash, block_hash) WHERE address IN {named}"
            ));
            // Look-ups and hashed lists have no listings, so only a packet's reasons quote them.
            queries.push(format!(
                "SELECT jobs.id FROM jobs, json_each(reasons) WHERE reasons != '[]' AND {}",
                each_word("value")
            ));
            for lead in ["", "", "* is on *): "] {
                for word in &term.name {
                    self.params
                        .push(Box::new(format!("{lead}*{}*", in_any_case(word))));
                }
            }
        }
        self.sql
            .push(format!("id IN ({})", queries.join(" UNION ")));
    }
}

/// Turns a word of letters and digits into a `GLOB` pattern that ignores letter case. SQLite's own
/// `LIKE` does that only for ASCII, and lists have names in every script.
fn in_any_case(word: &str) -> String {
    word.chars()
        .map(|letter| {
            format!(
                "[{letter}{}{}]",
                letter.to_lowercase(),
                letter.to_uppercase()
            )
        })
        .collect()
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
            all.sql
                .push(format!("id IN ({})", late_listings::jobs_sql()));
        }
        if self.released {
            all.sql.push(format!(
                "id IN (SELECT released.id FROM {})",
                releases::RELEASED_JOBS
            ));
        }
        if let Some(term) = &self.term {
            all.matching(term);
        }
        all
    }
}

/// All that the database holds about one packet at one moment.
pub struct PacketSnapshot {
    pub job: Job,
    /// The packet's senders, payers and recipients.
    pub principals: Vec<Party>,
    pub release: Option<Release>,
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
                principals: principals(&db, &[id])?.remove(&id).unwrap_or_default(),
                release: releases::select(&db, &[id])?.remove(&id),
                late_listings: late_listings::of_job(&db, id)?,
                mentions: trail_mentions(&db, guid)?,
                events: chains::select_events(&db, guid)?,
            }))
        })
    }

    /// Returns the senders, payers and recipients of each of these jobs.
    pub fn principals(&self, jobs: &[JobId]) -> Result<HashMap<JobId, Vec<Party>>, Error> {
        self.read(|db| Ok(principals(db, jobs)?))
    }
}

fn principals(db: &Connection, jobs: &[JobId]) -> rusqlite::Result<HashMap<JobId, Vec<Party>>> {
    let sql = "SELECT job, role, address FROM parties
        WHERE job IN (SELECT value FROM json_each(?)) AND role IN ('payer', 'recipient', 'sender')
        ORDER BY job, role, address";
    let mut found = HashMap::<_, Vec<_>>::new();
    db.all(sql, [Json(jobs)], |row| {
        let parties = found.entry(row.take()?).or_default();
        parties.push(Party {
            role: row.take()?,
            address: row.take()?,
        });
        Ok(())
    })?;
    Ok(found)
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
