//! Which case a withheld packet belongs to.

use std::{cmp::Reverse, fmt, str::FromStr};

use alloy::{
    hex,
    primitives::{B64, keccak256},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::json;

use crate::domain::{
    account::Account,
    hit::Hit,
    packet::Role,
    policy::{Facts, Finding, FindingKind, hit_id},
    text,
    trail::RecordedDecision,
};

/// Names a case. It is a hash of the party and the cause, and so the same on every worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CaseId(B64);

/// The gravest thing that speaks against a withheld packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cause {
    /// The party at fault, or the payer if a policy objects to the transfer as a whole. A missing
    /// fact is no party's fault.
    pub party: Option<Account>,
    pub kind: FindingKind,
    /// The name of the list or the policy, or else words for the kind.
    pub name: String,
    pub reason: String,
    /// What the lists said about the party at the time of the decision.
    pub hits: Vec<Hit>,
    /// The reasons of the packet's other objections.
    pub other_reasons: Vec<String>,
}

impl Cause {
    /// The cause of a hold or a veto. Any other decision has none.
    pub fn of(recorded: &RecordedDecision) -> Option<Self> {
        let RecordedDecision {
            facts, decision, ..
        } = recorded;
        if !decision.verdict.withholds() {
            return None;
        }
        let objections = decision.objections();
        let causes = objections.map(|finding| (finding, Self::of_finding(facts, finding)));
        let gravest = causes.min_by_key(|(finding, cause)| {
            let names = (cause.party.clone(), cause.name.clone());
            (Reverse(finding.action), cause.rank(), names)
        });
        let Some((chosen, cause)) = gravest else {
            return Some(Self {
                party: None,
                kind: FindingKind::Doubt,
                name: "earlier hold or veto".to_owned(),
                reason: decision.reasons.join("; "),
                hits: Vec::new(),
                other_reasons: Vec::new(),
            });
        };
        let others = decision.objections().filter(|it| it.id != chosen.id);
        Some(Self {
            other_reasons: others.map(|it| it.reason.clone()).collect(),
            ..cause
        })
    }

    /// The gravest objection of a decision that is a listing, even if a policy outranks it.
    pub fn listing_in(recorded: &RecordedDecision) -> Option<Self> {
        let objections = recorded.decision.objections();
        let causes = objections.map(|it| (it.action, Self::of_finding(&recorded.facts, it)));
        let listings = causes.filter(|(_, cause)| cause.is_listing());
        let gravest = listings.min_by_key(|(action, cause)| (Reverse(*action), cause.rank()));
        gravest.map(|(_, cause)| cause)
    }

    /// Whether the cause is that a party is listed, unlike a limit or a missing fact.
    pub fn is_listing(&self) -> bool {
        matches!(self.kind, FindingKind::List | FindingKind::Denylist)
    }

    fn of_finding(facts: &Facts, finding: &Finding) -> Self {
        // Findings of the first version of the logic have no kind or party, so a hit is known by
        // its id.
        let listing = facts.parties.iter().find_map(|screened| {
            let address = &screened.party.address;
            let mut hits = screened.hits.iter();
            let hit = hits.find(|hit| hit_id(facts.guid, &hit.list, address) == finding.id)?;
            Some((address.clone(), hit.list.clone()))
        });
        let (kind, party, name) = match (listing, finding.kind, &finding.policy) {
            (Some((party, list)), ..) => (FindingKind::List, Some(party), list),
            (None, kind, Some(policy)) => {
                let party = finding.party.clone().or_else(|| payer(facts));
                (kind.unwrap_or(FindingKind::Policy), party, policy.clone())
            }
            (None, kind, None) => {
                let kind = kind.unwrap_or(FindingKind::Gap);
                let name = match kind {
                    FindingKind::List => "look-up",
                    FindingKind::Unavailable | FindingKind::Doubt => "missing fact",
                    _ => "unreadable packet",
                };
                (kind, finding.party.clone(), name.to_owned())
            }
        };
        let mut parties = facts.parties.iter();
        let screened = parties.find(|it| Some(&it.party.address) == party.as_ref());
        Self {
            hits: screened.map(|it| it.hits.clone()).unwrap_or_default(),
            party,
            kind,
            name,
            reason: finding.reason.clone(),
            other_reasons: Vec::new(),
        }
    }

    /// The id of the case. Signed actions hold these ids, so the encoding must never change.
    pub fn id(&self) -> CaseId {
        let hash = keccak256(json!([self.party, self.kind, self.name]).to_string());
        CaseId(B64::new(hash.0.first_chunk().copied().unwrap_or_default()))
    }

    /// The cause's place in a queue: hits on lists come first, and missing facts last.
    pub fn rank(&self) -> u8 {
        match self.kind {
            FindingKind::List => 0,
            FindingKind::Denylist => 1,
            FindingKind::Policy => 2,
            FindingKind::Gap => 3,
            FindingKind::Unavailable => 4,
            FindingKind::Doubt => 5,
        }
    }
}

/// The account whose tokens are sent, or the sender if no payer is known.
fn payer(facts: &Facts) -> Option<Account> {
    let in_role = |role| facts.parties.iter().find(|it| it.party.role == role);
    let screened = in_role(Role::Payer).or_else(|| in_role(Role::Sender))?;
    Some(screened.party.address.clone())
}

impl fmt::Display for CaseId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "C-{}", hex::encode(self.0))
    }
}

impl FromStr for CaseId {
    type Err = &'static str;

    fn from_str(given: &str) -> Result<Self, Self::Err> {
        let given = text::trim(given).to_lowercase();
        let id = given.strip_prefix("c-").and_then(|it| it.parse().ok());
        id.map(Self)
            .ok_or("a case's id is C- and 16 hex digits, as `cases` shows it")
    }
}

impl Serialize for CaseId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for CaseId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(de::Error::custom)
    }
}
