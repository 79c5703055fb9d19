//! The releases of packets: who let each through, when and why.
//!
//! The trail has the details of a release, and keeps them if a reorg drops its transaction. So a
//! release counts only while the destination's event is stored too.

use std::{collections::HashMap, fmt};

use alloy::primitives::{Address, B256};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::{
    Error, RouteKey, Store,
    columns::{Json, Sql},
};
use crate::domain::{clock::Timestamp, job::JobId, review_reason};

/// The tables of a query for the jobs that have been released. A job has a row for each release.
pub(super) const RELEASED_JOBS: &str = "events INDEXED BY events_of_releases CROSS JOIN jobs AS released
    ON events.kind = 'released' AND released.guid = events.guid AND released.payload_hash = events.payload_hash";

/// A reviewer's release of a packet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Release {
    /// The person who completed the release.
    pub reviewer: Address,
    /// The person who approved it first, if it took two.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_reviewer: Option<Address>,
    pub reason: String,
    /// What the reviewer gave as the ground for overriding a listing, such as a licence's number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authority: Option<String>,
    /// When the worker learned of the release.
    pub at: Timestamp,
    /// The release's transaction, on the destination.
    pub tx_hash: B256,
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("released by ")?;
        if let Some(first) = self.first_reviewer {
            write!(f, "{first:#x} and ")?;
        }
        write!(f, "{:#x} at {}: {}", self.reviewer, self.at, self.reason)?;
        match &self.authority {
            Some(authority) => write!(f, " (authority: {authority})"),
            None => Ok(()),
        }
    }
}

/// The fields of a review's entry in the trail that describe a release.
#[derive(Deserialize)]
pub(super) struct ReleaseEntry {
    at: Timestamp,
    review: ReviewBody,
}

#[derive(Deserialize)]
struct ReviewBody {
    reviewer: Address,
    reason: String,
    first_reviewer: Option<Address>,
    first_reason: Option<String>,
    tx_hash: B256,
}

impl From<ReleaseEntry> for Release {
    /// Of two reviewers, either may have given the authority.
    fn from(ReleaseEntry { at, review }: ReleaseEntry) -> Self {
        let (reason, authority) = review_reason::split(&review.reason);
        let first_authority = || review_reason::split(review.first_reason.as_deref()?).1;
        Self {
            reviewer: review.reviewer,
            first_reviewer: review.first_reviewer,
            reason: reason.to_owned(),
            authority: authority.or_else(first_authority).map(str::to_owned),
            at,
            tx_hash: review.tx_hash,
        }
    }
}

impl Store {
    /// Returns the latest release of each of these jobs that has one.
    pub fn releases(&self, jobs: &[JobId]) -> Result<HashMap<JobId, Release>, Error> {
        self.read(|db| Ok(select(db, jobs)?))
    }

    /// Returns the number of a route's packets that a reviewer has ever released.
    pub fn count_released(&self, route: RouteKey) -> Result<u32, Error> {
        let sql = format!(
            "SELECT count(DISTINCT released.id) FROM {RELEASED_JOBS} WHERE +src_eid = ? AND +dst_eid = ?"
        );
        self.read(|db| {
            let count = db.first(&sql, [route.src, route.dst], |row| row.take())?;
            Ok(count.unwrap_or_default())
        })
    }
}

pub(super) fn select(db: &Connection, jobs: &[JobId]) -> rusqlite::Result<HashMap<JobId, Release>> {
    let sql = "SELECT jobs.id, entry FROM jobs
        CROSS JOIN events ON events.guid = jobs.guid AND events.payload_hash = jobs.payload_hash AND events.kind = 'released'
        CROSS JOIN trail ON trail.guid = jobs.guid AND trail.kind = 'review'
        WHERE jobs.id IN (SELECT value FROM json_each(?)) AND entry ->> '$.review.outcome' = 'released'
            AND entry ->> '$.review.tx_hash' = '0x' || lower(hex(events.tx_hash))
        ORDER BY events.block_number, events.position, trail.seq";
    let releases = db.all(sql, [Json(jobs)], |row| {
        Ok((row.take()?, row.json::<ReleaseEntry>()?.into()))
    })?;
    Ok(releases.into_iter().collect())
}
