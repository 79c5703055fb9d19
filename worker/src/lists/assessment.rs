use std::collections::BTreeSet;

use serde::Serialize;

use super::{Snapshot, lookup::LookupReport};
use crate::domain::{
    account::Account,
    hit::{Action, Hit},
};

/// What the lists and the look-ups say about one address.
#[derive(Serialize)]
pub struct Assessment {
    pub address: Account,
    /// Unknown where nothing blocks the address but something is in doubt.
    pub blocked: Option<bool>,
    pub score: u8,
    pub tags: BTreeSet<String>,
    pub reasons: Vec<String>,
}

impl Assessment {
    /// `doubts` are the snapshot's, which are the same for every address.
    pub fn new(
        address: Account,
        lists: &Snapshot,
        doubts: &[String],
        report: Option<LookupReport>,
    ) -> Self {
        let LookupReport {
            hits: looked_up,
            doubts: unanswered,
            ..
        } = report.unwrap_or_default();
        let mut hits = lists.hits(&address);
        hits.extend(looked_up);
        let is_blocked = hits.iter().any(|hit| hit.action >= Action::Hold);
        let doubts: Vec<_> = doubts
            .iter()
            .cloned()
            .chain(unanswered)
            .filter(|_| !is_blocked)
            .collect();
        Self {
            address,
            blocked: doubts.is_empty().then_some(is_blocked),
            score: hits.iter().map(|hit| hit.score).max().unwrap_or(0),
            tags: hits
                .iter()
                .flat_map(|hit| hit.tags.iter().cloned())
                .collect(),
            reasons: hits.iter().map(Hit::to_string).chain(doubts).collect(),
        }
    }
}
