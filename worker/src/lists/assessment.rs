//! The result of checking a single address, outside any packet, against the lists and the look-ups.
//!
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
    /// Whether a hit holds or vetoes the address. `None` if no hit does, but a list or look-up is
    /// in doubt.
    pub blocked: Option<bool>,
    /// The highest score of any hit, or 0.
    pub score: u8,
    pub tags: BTreeSet<String>,
    /// A sentence for each hit and, unless the address is blocked, for each doubt.
    pub reasons: Vec<String>,
}

impl Assessment {
    /// Assesses an address. `doubts` are those of the snapshot; the caller passes them in because
    /// they are the same for every address.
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
