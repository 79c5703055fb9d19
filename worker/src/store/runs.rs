//! Queries about a pathway's run: the nonces above the endpoint's checkpoint, all of which the next
//! delivery must walk.

use std::time::Duration;

use super::{
    Error, Store,
    columns::{Sql, clamped},
    jobs::select,
    nonces::{ON_PATHWAY, on_pathway},
};
use crate::domain::{job::Job, packet::Pathway};

/// A condition that holds for a job whose nonce is neither committed, nilified nor closed.
const UNFILLED: &str = "state IN ('waiting', 'attested', 'withheld', 'rejected') AND NOT nilified";
/// A condition that holds for a committed job that has passed, and is not known to revert.
const DELIVERABLE: &str = "state = 'committed' AND verdict = 'pass' AND delivery_error IS NULL";
/// How many committed packets are searched for one whose options ask for no value.
const DELIVERABLE_SEARCHED: u32 = 64;

impl Store {
    /// Returns the job at a nonce.
    pub fn job_at(&self, pathway: Pathway, nonce: u64) -> Result<Option<Job>, Error> {
        Ok(self.jobs_by_nonce(pathway, "nonce = ?5", nonce, 1)?.pop())
    }

    /// Returns the first jobs above nonce `after` whose nonces are neither committed nor nilified.
    /// No packet behind the first of them can be delivered.
    pub fn unfilled(&self, pathway: Pathway, after: u64, limit: u32) -> Result<Vec<Job>, Error> {
        self.jobs_by_nonce(pathway, &format!("nonce > ?5 AND {UNFILLED}"), after, limit)
    }

    /// Returns the first job above nonce `after` whose packet we could deliver.
    pub fn first_deliverable(&self, pathway: Pathway, after: u64) -> Result<Option<Job>, Error> {
        let condition = format!("nonce > ?5 AND {DELIVERABLE}");
        let candidates = self.jobs_by_nonce(pathway, &condition, after, DELIVERABLE_SEARCHED)?;
        Ok(candidates.into_iter().find(Job::is_deliverable))
    }

    /// Returns the last job above nonce `after`, up to and including nonce `last`, whose packet we
    /// could deliver.
    pub fn last_deliverable(
        &self,
        pathway: Pathway,
        after: u64,
        last: u64,
    ) -> Result<Option<Job>, Error> {
        let rest = format!(
            "INDEXED BY jobs_by_nonce WHERE {ON_PATHWAY} AND nonce > ?5 AND nonce <= ?6 AND {DELIVERABLE}
             AND NOT orphaned ORDER BY nonce DESC LIMIT ?7"
        );
        let params = on_pathway!(pathway, clamped(after), clamped(last), DELIVERABLE_SEARCHED);
        let candidates = self.read(|db| select(db, &rest, params))?;
        Ok(candidates.into_iter().find(Job::is_deliverable))
    }

    /// Returns the deliverable job that follows `job`, with nothing between them but packets whose
    /// options ask for value.
    pub fn job_behind(&self, job: &Job) -> Result<Option<Job>, Error> {
        let following = self.jobs_by_nonce(
            job.pathway(),
            "nonce > ?5",
            job.nonce(),
            DELIVERABLE_SEARCHED,
        )?;
        let next = following.into_iter().find(|job| !job.wants_value());
        Ok(next.filter(Job::is_deliverable))
    }

    /// Returns the highest nonce above `after` that is committed and not delivered.
    pub fn last_committed(&self, pathway: Pathway, after: u64) -> Result<Option<u64>, Error> {
        let sql = format!(
            "SELECT nonce FROM jobs INDEXED BY jobs_by_nonce WHERE {ON_PATHWAY} AND nonce > ?5
             AND state = 'committed' ORDER BY nonce DESC LIMIT 1"
        );
        let params = on_pathway!(pathway, clamped(after));
        self.read(|db| Ok(db.first(&sql, params, |row| row.take())?))
    }

    /// Whether at least `count` packets that are held or vetoed were sent on the job's pathway in
    /// the `window` before the job's own.
    pub fn follows_withheld(&self, job: &Job, count: u32, window: Duration) -> Result<bool, Error> {
        let pathway = job.pathway();
        let sql = format!(
            "SELECT 1 FROM jobs INDEXED BY jobs_withheld WHERE {ON_PATHWAY} AND verdict IN ('hold', 'veto')
             AND block_time BETWEEN ?5 AND ?6 AND nonce < ?7 AND NOT orphaned LIMIT 1 OFFSET ?8"
        );
        let sent_at = job.sent.source.time;
        let since = sent_at.saturating_sub(window.as_secs());
        let params = on_pathway!(
            pathway,
            clamped(since),
            clamped(sent_at),
            clamped(job.nonce()),
            count.saturating_sub(1)
        );
        self.read(|db| Ok(db.first(&sql, params, |_| Ok(()))?.is_some()))
    }

    /// Returns a pathway's first jobs, by nonce, that meet a condition about the nonce `?5`.
    fn jobs_by_nonce(
        &self,
        pathway: Pathway,
        condition: &str,
        nonce: u64,
        limit: u32,
    ) -> Result<Vec<Job>, Error> {
        let rest = format!(
            "INDEXED BY jobs_by_nonce WHERE {ON_PATHWAY} AND {condition} AND NOT orphaned ORDER BY nonce LIMIT ?6"
        );
        let params = on_pathway!(pathway, clamped(nonce), limit);
        self.read(|db| select(db, &rest, params))
    }
}
