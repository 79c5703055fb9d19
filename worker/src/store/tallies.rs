//! Counts for each pathway.

use std::{collections::BTreeMap, time::Duration};

use rusqlite::params;
use serde::Serialize;

use super::{Error, Store, columns::Sql, jobs};
use crate::domain::{clock::Timestamp, packet::Pathway, policy::Verdict};

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Verdicts {
    pass: u64,
    hold: u64,
    veto: u64,
    pending: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct TimeBucket {
    at: Timestamp,
    #[serde(flatten)]
    verdicts: Verdicts,
}

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub verdicts: Verdicts,
    /// Neither committed nor withheld yet.
    pub open: u64,
    pub to_review: u64,
    pub blocked: bool,
    /// By source block time.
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
}

impl Tally {
    pub fn empty(start: Timestamp, step: Duration, steps: u32) -> Self {
        let step = |place| TimeBucket {
            at: start.plus(step.saturating_mul(place)),
            verdicts: Verdicts::default(),
        };
        Self {
            series: (0..steps).map(step).collect(),
            ..Self::default()
        }
    }
}

impl Store {
    /// A block whose time is still to come counts in the last step.
    ///
    /// Nearly every packet is an old, delivered pass. Sorting those would take most of the time, so they are what is
    /// left of an index's count once the others are taken off.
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
                    let place = row.take::<Option<usize>>()?;
                    let count = row.take()?;
                    tally.verdicts.pass = tally.verdicts.pass.saturating_sub(count);
                    if is_orphaned {
                        return Ok(());
                    }
                    tally.verdicts.add(verdict, count);
                    if let Some(step) = place.and_then(|place| tally.series.get_mut(place)) {
                        step.verdicts.add(verdict, count);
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
