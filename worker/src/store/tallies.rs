//! Counts of each pathway's packets, in total and over time.

use std::{collections::BTreeMap, time::Duration};

use rusqlite::params;
use serde::Serialize;

use super::{Error, Store, columns::Sql, jobs};
use crate::domain::{clock::Timestamp, packet::Pathway, policy::Verdict};

/// The number of packets with each verdict.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Verdicts {
    pass: u64,
    hold: u64,
    veto: u64,
    pending: u64,
}

/// The verdicts of the packets that were sent in one interval, which begins `at`.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct TimeBucket {
    at: Timestamp,
    #[serde(flatten)]
    verdicts: Verdicts,
}

/// The counts for one pathway.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub verdicts: Verdicts,
    /// The number of packets that are neither committed nor withheld yet.
    pub open: u64,
    /// The number of withheld packets, which await a reviewer.
    pub to_review: u64,
    /// Whether a packet blocks the pathway.
    pub blocked: bool,
    /// The verdicts over time, by the time of each packet's source block.
    pub series: Vec<TimeBucket>,
}

impl Verdicts {
    fn add(&mut self, verdict: Verdict, count: u64) {
        let total = match verdict {
            Verdict::Pass => &mut self.pass,
            Verdict::Hold => &mut self.hold,
            Verdict::Veto => &mut self.veto,
            Verdict::Pending => &mut self.pending,
        };
        *total = total.saturating_add(count);
    }

    fn add_all(&mut self, other: Self) {
        self.add(Verdict::Pass, other.pass);
        self.add(Verdict::Hold, other.hold);
        self.add(Verdict::Veto, other.veto);
        self.add(Verdict::Pending, other.pending);
    }
}

impl Tally {
    /// Returns a tally of no packets, with `steps` buckets of length `step` from `start` on.
    pub fn empty(start: Timestamp, step: Duration, steps: u32) -> Self {
        let bucket = |index| TimeBucket {
            at: start.plus(step.saturating_mul(index)),
            verdicts: Verdicts::default(),
        };
        Self {
            series: (0..steps).map(bucket).collect(),
            ..Self::default()
        }
    }

    /// Adds the counts of another tally, which has the same buckets.
    pub fn add(&mut self, other: &Self) {
        self.verdicts.add_all(other.verdicts);
        self.open = self.open.saturating_add(other.open);
        self.to_review = self.to_review.saturating_add(other.to_review);
        self.blocked |= other.blocked;
        for (bucket, theirs) in self.series.iter_mut().zip(&other.series) {
            bucket.verdicts.add_all(theirs.verdicts);
        }
    }
}

impl Store {
    /// Returns each pathway's tally, with `steps` buckets of length `step` from `start` on. A block
    /// whose time is later than the last bucket counts in that bucket.
    ///
    /// Nearly every packet is an old, delivered pass, and sorting those would take most of the
    /// time. So every packet is first counted as a pass from an index, and the others are then
    /// taken off that count.
    pub fn tallies(
        &self,
        start: Timestamp,
        step: Duration,
        steps: u32,
    ) -> Result<BTreeMap<Pathway, Tally>, Error> {
        let all =
            "SELECT src_eid, sender, dst_eid, receiver, count(*) FROM jobs INDEXED BY jobs_by_nonce
            GROUP BY src_eid, dst_eid, sender, receiver";
        let others = "SELECT src_eid, sender, dst_eid, receiver, orphaned, verdict,
                iif(block_time < ?1, NULL, min((block_time - ?1) / ?2, ?3 - 1)) AS step, count(*),
                sum(state IN ('waiting', 'attested')), sum(state = 'withheld'),
                max(settle_at IS NOT NULL AND coalesce(note, '') GLOB 'the pathway is blocked*')
            FROM jobs NOT INDEXED WHERE orphaned OR block_time >= ?1 OR verdict != 'pass' OR state != 'delivered'
            GROUP BY 1, 2, 3, 4, 5, 6, 7";
        let mut tallies = BTreeMap::new();
        let empty = || Tally::empty(start, step, steps);
        self.read(|db| {
            let db = db.transaction()?;
            db.all(all, [], |row| {
                tallies
                    .entry(jobs::pathway(row)?)
                    .or_insert_with(empty)
                    .verdicts
                    .add(Verdict::Pass, row.take()?);
                Ok(())
            })?;
            Ok(db.all(
                others,
                params![start.millis() / 1000, step.as_secs().max(1), steps],
                |row| {
                    let tally = tallies.entry(jobs::pathway(row)?).or_insert_with(empty);
                    let is_orphaned = row.take()?;
                    let verdict = row.take()?;
                    let index = row.take::<Option<usize>>()?;
                    let count = row.take()?;
                    tally.verdicts.pass = tally.verdicts.pass.saturating_sub(count);
                    if is_orphaned {
                        return Ok(());
                    }
                    tally.verdicts.add(verdict, count);
                    if let Some(bucket) = index.and_then(|index| tally.series.get_mut(index)) {
                        bucket.verdicts.add(verdict, count);
                    }
                    tally.open = tally.open.saturating_add(row.take()?);
                    tally.to_review = tally.to_review.saturating_add(row.take()?);
                    tally.blocked |= row.take::<bool>()?;
                    Ok(())
                },
            )?)
        })?;
        Ok(tallies)
    }
}
