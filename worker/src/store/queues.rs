//! Which jobs each stage should look at next.

use rusqlite::params;

use super::{
    Error, RouteKey, Store,
    columns::{Sql, clamped},
    jobs::{pathway, select},
    nonces::{ON_PATHWAY, on_pathway},
};
use crate::domain::{
    clock::Timestamp,
    job::{Due, Job, JobId},
    packet::Pathway,
};

/// A condition that holds for a job that has had its confirmations, and so has been screened at
/// least once.
const SCREENED: &str = "(evidence NOT NULL OR pending_since NOT NULL OR orphaned)";

/// A group of open packets to screen again after a change of lists or policies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SweepGroup {
    /// Passed packets whose attestation may be out, and may have to be revoked.
    Attested,
    /// Packets that wait for a fact, or for a list to be current again.
    Pending,
    /// Every packet that has passed or is held. A veto stands whatever changes.
    Decided,
}

impl Store {
    /// Whether a route has a packet that is due for screening, or that waits for its confirmations.
    pub fn has_screening_due(&self, route: RouteKey) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM jobs INDEXED BY jobs_to_screen WHERE src_eid = ?1 AND dst_eid = ?2 AND screen_at = 0
            UNION ALL SELECT 1 FROM jobs INDEXED BY jobs_to_recheck
            WHERE src_eid = ?1 AND dst_eid = ?2 AND screen_at > 0 AND screen_at <= ?3";
        self.has_row(sql, route)
    }

    /// Whether a route has a packet that is due for settlement, or a halt that may have to be sent.
    pub fn has_settlement_due(&self, route: RouteKey) -> Result<bool, Error> {
        let sql = "SELECT 1 FROM jobs INDEXED BY jobs_to_settle WHERE src_eid = ?1 AND dst_eid = ?2 AND settle_at <= ?3
            UNION ALL SELECT 1 FROM halts WHERE src_eid = ?1 AND dst_eid = ?2";
        self.has_row(sql, route)
    }

    /// Whether a query, given a route's two chains and the time, finds anything.
    fn has_row(&self, sql: &str, route: RouteKey) -> Result<bool, Error> {
        let params = params![route.src, route.dst, Timestamp::now()];
        self.read(|db| Ok(db.first(sql, params, |_| Ok(()))?.is_some()))
    }

    /// Returns the route's pathways that have a packet which is due for screening at once, because
    /// it is new or something has happened to it.
    pub fn pathways_to_screen(&self, route: RouteKey) -> Result<Vec<Pathway>, Error> {
        let sql =
            "SELECT DISTINCT src_eid, sender, dst_eid, receiver FROM jobs INDEXED BY jobs_to_screen
            WHERE src_eid = ? AND dst_eid = ? AND screen_at = 0";
        self.read(|db| Ok(db.all(sql, [route.src, route.dst], pathway)?))
    }

    /// Returns a pathway's packets that are due for screening at once. A new packet is included
    /// only when it is confirmed: its block is no higher than `highest`, and has the send side's
    /// confirmations at block `head`.
    pub fn to_screen(
        &self,
        pathway: Pathway,
        head: u64,
        highest: u64,
        limit: u32,
    ) -> Result<Vec<Job>, Error> {
        let rest = format!(
            "INDEXED BY jobs_to_screen WHERE {ON_PATHWAY} AND screen_at = 0
             AND ({SCREENED} OR block_number <= min(?5 - confirmations, ?6)) ORDER BY block_number LIMIT ?7"
        );
        let params = on_pathway!(pathway, clamped(head), clamped(highest), limit);
        self.read(|db| select(db, &rest, params))
    }

    /// Returns the packets whose time for another screening has come, the longest overdue first.
    pub fn to_recheck(&self, route: RouteKey, limit: u32) -> Result<Vec<Job>, Error> {
        let rest = "INDEXED BY jobs_to_recheck WHERE src_eid = ? AND dst_eid = ? AND screen_at > 0 AND screen_at <= ?
            ORDER BY screen_at LIMIT ?";
        self.read(|db| {
            select(
                db,
                rest,
                params![route.src, route.dst, Timestamp::now(), limit],
            )
        })
    }

    /// Returns one page of a group of open packets, in the order of the jobs' ids.
    pub fn to_sweep(
        &self,
        route: RouteKey,
        group: SweepGroup,
        after: Option<JobId>,
        limit: u32,
    ) -> Result<Vec<Job>, Error> {
        let condition = match group {
            SweepGroup::Attested => "verdict = 'pass' AND (cleared OR state = 'attested')",
            SweepGroup::Pending => "verdict = 'pending'",
            SweepGroup::Decided => "verdict IN ('pass', 'hold')",
        };
        let rest = format!(
            "INDEXED BY jobs_open WHERE src_eid = ? AND dst_eid = ? AND state IN ('waiting', 'attested', 'withheld')
             AND id > ? AND {SCREENED} AND {condition} ORDER BY id LIMIT ?"
        );
        self.read(|db| {
            select(
                db,
                &rest,
                params![route.src, route.dst, after.map_or(0, |id| id.0), limit],
            )
        })
    }

    /// Puts packets at the front of the screening queue.
    pub fn screen_at_once(&self, ids: &[JobId]) -> Result<(), Error> {
        if ids.is_empty() {
            return Ok(());
        }
        let sql = "UPDATE jobs SET screen_at = 0, version = version + 1 WHERE id = ?";
        self.write(|db| Ok(ids.iter().try_for_each(|id| db.run(sql, [id]).map(drop))?))
    }

    /// Puts packets at the front of the settlement queue.
    pub fn settle_at_once(&self, ids: &[JobId]) -> Result<(), Error> {
        if ids.is_empty() {
            return Ok(());
        }
        self.amend(ids, |job| job.settlement.due = Due::Now)
    }

    /// Returns the packets that are due for settlement. A packet is left out until the
    /// destination's block `indexed` has reached the packet's `dst_block`.
    pub fn to_settle(&self, route: RouteKey, indexed: u64, limit: u32) -> Result<Vec<Job>, Error> {
        let rest = "INDEXED BY jobs_to_settle WHERE src_eid = ? AND dst_eid = ? AND settle_at <= ? AND dst_block <= ?
            ORDER BY settle_at, id LIMIT ?";
        self.read(|db| {
            select(
                db,
                rest,
                params![
                    route.src,
                    route.dst,
                    Timestamp::now(),
                    clamped(indexed),
                    limit
                ],
            )
        })
    }

    /// Makes every unfinished packet due for settlement. A worker does this when it starts, since
    /// it may have stopped anywhere.
    pub fn requeue_unfinished(&self) -> Result<(), Error> {
        let sql = "UPDATE jobs SET settle_at = 0, tries = 0, version = version + 1
            WHERE state IN ('waiting', 'attested', 'withheld', 'committed', 'rejected', 'orphaned')";
        self.write(|db| Ok(db.run(sql, []).map(drop)?))
    }
}
