//! The outcome of screening: a verdict, and the findings behind it.

use std::fmt;

use alloy::primitives::{B256, keccak256};
use serde::{Deserialize, Serialize};

use super::{Facts, Grant};
use crate::domain::{account::Account, hit::Action, packet::Guid};

/// What screening concludes about a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Nothing stops the packet so far, but a fact that a pass needs is missing.
    Pending,
    /// The packet may be attested.
    Pass,
    /// The packet is withheld until a reviewer releases it or the cause of the hold has gone.
    Hold,
    /// The packet is refused. Once the veto is on chain, only a reviewer lifts it.
    Veto,
}

impl Verdict {
    /// Whether the verdict is a hold or a veto.
    pub fn withholds(self) -> bool {
        matches!(self, Self::Hold | Self::Veto)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// One thing that speaks against a packet: one violation, by one party, of one list or policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    /// Identifies the finding. The id is the same on every worker and in every version of a list,
    /// so that a release can name it.
    pub id: B256,
    /// Where the finding comes from. Findings that were stored under version 1 of the logic have no
    /// kind.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kind: Option<FindingKind>,
    pub action: Action,
    pub reason: String,
    /// Whether a reviewer's release has waived the finding, so that it does not stop the packet.
    pub waived: bool,
    /// The party at fault, if the finding is about one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub party: Option<Account>,
    /// The name of the policy that the finding comes from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy: Option<String>,
    /// Whether the finding comes from a shadow policy, which only records what it would have done.
    pub shadow: bool,
    /// The exemption that lifts the finding, so that it does not stop the packet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exemption: Option<Grant>,
}

/// The source of a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FindingKind {
    /// A list or a look-up names a party.
    List,
    /// A `denylist` policy names a party.
    Denylist,
    /// Any other policy is violated.
    Policy,
    /// Something about the packet can never be known.
    Gap,
    /// A fact about the packet could not be had by the deadline.
    Unavailable,
    /// A stale list, a disagreement between nodes or a request under way has outlasted the
    /// deadline. No release waives a finding of this kind.
    Doubt,
}

impl Finding {
    /// Makes a finding, which is waived if a release names its id. The id is made from `topic`,
    /// which must tell the finding from every other that the same packet could have.
    pub(super) fn new(
        facts: &Facts,
        kind: FindingKind,
        topic: &[&str],
        action: Action,
        reason: String,
    ) -> Self {
        let id = finding_id(facts.guid, topic);
        let waived = kind != FindingKind::Doubt && facts.waived.contains(&id);
        Self {
            id,
            kind: Some(kind),
            action,
            reason,
            waived,
            party: None,
            policy: None,
            shadow: false,
            exemption: None,
        }
    }

    /// Whether the finding stops the packet unless it is waived.
    pub fn binds(&self) -> bool {
        self.action >= Action::Hold && !self.shadow && self.exemption.is_none()
    }

    /// Whether the finding says that a party is listed or denied.
    pub fn is_listing(&self) -> bool {
        matches!(self.kind, Some(FindingKind::List | FindingKind::Denylist))
    }
}

/// The id of a packet's finding on a topic. Releases on chain hold these ids, so the encoding must
/// never change.
pub(super) fn finding_id(guid: Guid, topic: &[&str]) -> B256 {
    keccak256(serde_json::json!([guid, topic]).to_string())
}

/// The id of the finding that a list or a look-up names an account.
pub fn hit_id(guid: Guid, list: &str, account: &Account) -> B256 {
    finding_id(guid, &["list", list, &account.to_string()])
}

/// A verdict on a packet, with the findings and reasons behind it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Decision {
    pub verdict: Verdict,
    pub findings: Vec<Finding>,
    /// A sentence for each finding, then for whatever else decided the verdict.
    pub reasons: Vec<String>,
    /// Whether every fact that the verdict can turn on was known.
    pub complete: bool,
}

impl Decision {
    /// The findings that stop the packet.
    pub fn objections(&self) -> impl Iterator<Item = &Finding> {
        self.findings
            .iter()
            .filter(|finding| finding.binds() && !finding.waived)
    }

    /// The reasons that belong to no finding.
    pub fn remarks(&self) -> &[String] {
        self.reasons.get(self.findings.len()..).unwrap_or_default()
    }
}
