//! Sums up what screening would have done to the packets of a period, for a terminal or as a page.
//!
//! The summary goes by verdicts, not by states, since nothing is settled in a scan.
//!
//! | File | Job |
//! |---|---|
//! | `tally` | Counts the stored packets by verdict, day, token, route, rule and party |
//! | `headlines` | Words the main findings |
//! | `sections` | Makes the tables that both forms show |
//! | `numbers` | Writes counts, shares, amounts and dates for people |
//! | `terminal` | Lays the summary out as text |
//! | `page`, `charts` | Lay the summary out as one HTML page |

mod charts;
mod headlines;
pub(super) mod numbers;
mod page;
mod sections;
mod tally;
mod terminal;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, time::Duration};

use self::tally::Tally;
pub(super) use self::{
    charts::Timeline,
    tally::{Counts, Day, Rule, VERDICTS},
};
use super::review;
use crate::{
    config::Deployment,
    domain::{clock::Timestamp, job::Job, policy::Verdict},
    screening::BusyAddress,
    store,
    store::{PacketQuery, Store},
};

/// What screening concluded about the packets that were sent in a period.
#[derive(Clone, Debug)]
pub struct Summary {
    since: Timestamp,
    until: Timestamp,
    tally: Tally,
    /// The version of each list that the packets were judged by, by the list's name.
    pub lists: BTreeMap<String, String>,
    /// The names of the chains whose packets could not be read, and so are in no figure.
    /// [`Self::read`] leaves this empty.
    pub unread_chains: Vec<String>,
    /// The chains that could be read only up to some time, each with that time. [`Self::read`]
    /// leaves this empty.
    pub stale_chains: Vec<(String, Timestamp)>,
    /// The candidates for `stop_at`, the busiest first. [`Self::read`] leaves this empty.
    pub busiest: Vec<BusyAddress>,
}

impl Summary {
    /// Sums up the stored packets that were sent from `since` to `until`, both included. A packet
    /// that a reorg has dropped does not count.
    pub fn read(
        store: &Store,
        deployment: &Deployment,
        since: Timestamp,
        until: Timestamp,
    ) -> Result<Self, store::Error> {
        let query = PacketQuery {
            since: Some(since),
            before: Some(until.plus(Duration::from_millis(1))),
            ..PacketQuery::default()
        };
        let mut tally = Tally::default();
        let mut last_decided = None;
        for job in review::search(store, query) {
            let job = job?;
            if job.sent.source_dropped {
                continue;
            }
            let is_decided = job.verdict() != Verdict::Pending;
            // Each finding has a reason, so the decisions of clean packets need not be read.
            let decision = if is_decided && !job.screening.reasons.is_empty() {
                store.last_decision(&job)?
            } else {
                None
            };
            tally.add(&job, decision.as_ref(), deployment);
            if is_decided {
                last_decided = Some(job);
            }
        }
        let lists = last_decided.map(|job| current_lists(store, &job));
        Ok(Self {
            since,
            until,
            tally,
            lists: lists.transpose()?.unwrap_or_default(),
            stale_chains: Vec::new(),
            busiest: Vec::new(),
            unread_chains: Vec::new(),
        })
    }
}

/// Returns the lists that a job's decision names, each with the newest version that the database
/// knows. The decision's own versions may be older, because a packet that passes again under a new
/// version gets no new entry in the trail.
fn current_lists(store: &Store, job: &Job) -> Result<BTreeMap<String, String>, store::Error> {
    let decision = store.last_decision(job)?;
    let mut lists = decision
        .map(|decision| decision.facts.lists)
        .unwrap_or_default();
    for (name, version) in &mut lists {
        if let Some(newest) = store.list_history(Some(name), 1, 0)?.pop() {
            *version = newest.version;
        }
    }
    Ok(lists)
}
