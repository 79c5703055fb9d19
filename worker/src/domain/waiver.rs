//! Which findings a reviewer's release waives.
//!
//! A release waives the findings that stopped the packet in the decision that the reviewer read, as
//! far as those findings still stand.

use std::collections::{BTreeSet, HashMap};

use alloy::primitives::B256;

use super::{
    policy,
    policy::{Decision, Finding, FindingKind, LogicVersion},
    trail::RecordedDecision,
};

/// What a release would waive, and what would still stop the packet afterwards.
pub struct Waiver {
    /// The findings that the release waives, each once.
    pub findings: Vec<Finding>,
    /// The current list hits and denylist matches that would stop the packet, whether waived or
    /// not. Releasing a packet that has any needs `--force`.
    pub listings: Vec<Finding>,
    /// The current findings that the release does not waive, and that will stop the packet again.
    pub unwaived: Vec<Finding>,
}

/// Returns the findings of a decision that a release can waive, including those that earlier
/// releases have waived.
pub fn waivable(shown: &RecordedDecision) -> impl Iterator<Item = &Finding> {
    // The first version of the logic gave a whole policy one id, which could hide parties from the
    // reviewer.
    let is_too_broad = |finding: &Finding| {
        shown.facts.logic == LogicVersion::V1 && finding.policy.is_some() && !finding.waived
    };
    let findings = shown.decision.findings.iter();
    findings.filter(move |finding| {
        finding.binds() && finding.kind != Some(FindingKind::Doubt) && !is_too_broad(finding)
    })
}

impl Waiver {
    /// Works out the waiver from the decision that the reviewer was `shown` and the decision that
    /// would be reached `today`.
    ///
    /// A list hit or a denylist match that has gone is left out, so that listing the party again
    /// stops the packet again. `is_in_doubt` says whether the list or look-up of the given name, or
    /// with `None` the policies, cannot be relied on today. A finding from such a source is not
    /// known to have gone, and so is still waived.
    pub fn for_release(
        shown: &RecordedDecision,
        today: &Decision,
        is_in_doubt: impl Fn(Option<&str>) -> bool,
    ) -> Self {
        let mut lists_by_id = HashMap::<B256, &str>::new();
        for screened in &shown.facts.parties {
            for hit in &screened.hits {
                lists_by_id.insert(
                    policy::hit_id(shown.facts.guid, &hit.list, &screened.party.address),
                    &hit.list,
                );
            }
        }
        let binding_today = || today.findings.iter().filter(|finding| finding.binds());
        let stands = |finding: &&Finding| {
            let list = lists_by_id.get(&finding.id).copied();
            let is_listing = list.is_some() || finding.is_listing();
            !is_listing || is_in_doubt(list) || binding_today().any(|other| other.id == finding.id)
        };

        let mut ids = BTreeSet::new();
        let findings: Vec<_> = waivable(shown)
            .filter(stands)
            .filter(|finding| ids.insert(finding.id))
            .cloned()
            .collect();
        let mut listings: Vec<_> = binding_today()
            .filter(|finding| finding.is_listing())
            .cloned()
            .collect();
        let is_unconfirmed = |finding: &&Finding| {
            finding.kind == Some(FindingKind::Denylist)
                && !binding_today().any(|other| other.id == finding.id)
        };
        listings.extend(findings.iter().filter(is_unconfirmed).cloned());
        let unwaived = binding_today()
            .filter(|finding| !finding.waived && !ids.contains(&finding.id))
            .cloned()
            .collect();
        Self {
            findings,
            listings,
            unwaived,
        }
    }

    /// Returns the ids of the waived findings, sorted.
    pub fn ids(&self) -> Vec<B256> {
        let sorted: BTreeSet<_> = self.findings.iter().map(|finding| finding.id).collect();
        sorted.into_iter().collect()
    }
}
