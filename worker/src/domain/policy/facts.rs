//! What a verdict rests on, in the form that the trail keeps.

use std::collections::BTreeMap;

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use super::{Exemption, FactQuery, FactValue, Finding};
use crate::domain::{
    clock::Timestamp,
    hit::{Action, Hit},
    packet::{Eid, Guid, MessageKind, NexusToken, Party, Role},
};

/// Everything that a verdict rests on. Trail entries from version 1 of the logic lack the fields
/// that have a default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Facts {
    /// The version of the logic that decides on these facts.
    #[serde(default = "LogicVersion::first")]
    pub logic: LogicVersion,
    pub guid: Guid,
    /// The OApp's address on the source chain.
    pub oapp: Address,
    /// The destination chain.
    pub to: Eid,
    pub kind: MessageKind,
    /// The token that the packet carries, if the OApp is a Nexus.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
    pub parties: Vec<ScreenedParty>,
    /// How many more parties the transaction has. Each was screened, and no list or policy names
    /// any of them.
    #[serde(default, skip_serializing_if = "is_default")]
    pub omitted_parties: usize,
    /// The roles that the omitted parties have.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub omitted_roles: Vec<Role>,
    /// The roles whose parties are not all known yet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unknown_roles: Vec<Role>,
    /// The amount in the OApp's shared decimals.
    pub amount: Option<u64>,
    /// Each list's version, by the list's name.
    pub lists: BTreeMap<String, String>,
    /// The version of the source chain's policy set.
    #[serde(rename = "policy")]
    pub policy_set_version: String,
    /// The fact queries that the policies made, each with its value.
    pub answers: Vec<(FactQuery, FactValue)>,
    /// The first gap. A gap is something that cannot be known about the packet, however long the
    /// worker waits.
    pub gap: Option<String>,
    /// The gaps after the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub more_gaps: Vec<String>,
    /// A sentence for each doubt that only time can end and that no release waives, such as a stale
    /// list or a request under way.
    pub missing: Vec<String>,
    /// The facts about this packet that were asked for, and that their sources did not give.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unavailable: Vec<UnavailableFact>,
    /// The objections of the last decision whose source cannot be asked now. Each stands until an
    /// answer refutes it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unrefuted: Vec<Finding>,
    /// Whether the packet has lacked some fact for longer than `pending_deadline`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub past_deadline: bool,
    /// Whether the packet is past its deadline and also keeps passed packets from being delivered.
    #[serde(rename = "overdue")]
    pub blocks_past_deadline: bool,
    pub precedent: Precedent,
    /// The ids of the findings that a reviewer's release has waived.
    pub waived: Vec<B256>,
    /// The parties' exemptions that were in force when the facts were gathered.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exemptions: Vec<Exemption>,
    /// While the payer is not known, the policies from which anybody is exempt.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exempted_policies: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub delivered_before: DeliveredBefore,
}

/// The rules that came too late for a packet which was delivered while this worker was not running,
/// as every past delivery was for a new database. Their findings only flag the packet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeliveredBefore {
    /// Whether the worker learned of every listing of the packet's parties only after the packet
    /// was free to go, apart from those that a release waived.
    pub listings: bool,
    /// The names of the policies that the worker did not have, as they are now, at that time.
    pub policies: Vec<String>,
}

impl DeliveredBefore {
    /// The words that start the reason of a list's finding which came too late.
    pub(super) const LATE_LISTING: &str = "listed since delivery";
    /// The words that start the reason of a policy's finding which came too late.
    pub(super) const LATE_POLICY: &str = "this worker has had the policy only since delivery";

    /// Whether a decision's reason is that of a finding which came too late to stop the packet.
    pub fn excuses(reason: &str) -> bool {
        reason.starts_with(Self::LATE_LISTING) || reason.starts_with(Self::LATE_POLICY)
    }
}

/// A version of the logic that turns facts into a decision. An entry in the trail is recomputed by
/// the version that made it, so a change to how verdicts or finding ids come about needs a new
/// version.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "u8", try_from = "u8")]
pub enum LogicVersion {
    /// The first version, which gave at most one finding for each policy, and knew no payer.
    V1 = 1,
    /// The current version, which gives a finding for each violation by each party.
    #[default]
    V2 = 2,
}

impl LogicVersion {
    fn first() -> Self {
        Self::V1
    }
}

impl From<LogicVersion> for u8 {
    fn from(logic: LogicVersion) -> Self {
        logic as Self
    }
}

impl TryFrom<u8> for LogicVersion {
    type Error = String;

    fn try_from(version: u8) -> Result<Self, String> {
        match version {
            1 => Ok(Self::V1),
            2 => Ok(Self::V2),
            _ => Err(format!(
                "it was decided by version {version} of the logic; upgrade compliance-dvn"
            )),
        }
    }
}

/// A fact about one packet that its source did not give, such as a call trace that the nodes have
/// pruned.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnavailableFact {
    /// The name of the fact, in the same words on every worker and at every attempt, since a
    /// finding's id is made from it.
    pub fact: String,
    pub reason: String,
    /// Whether nodes gave different answers. A release never waives a disputed fact.
    pub disputed: bool,
}

/// A party, and what the lists and look-ups say about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScreenedParty {
    #[serde(flatten)]
    pub party: Party,
    pub hits: Vec<Hit>,
    /// The strictest action that a hit on this party can have, whatever its list says.
    pub at_most: Action,
    /// When each look-up that has answered about this party was asked, by the look-up's name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub lookups: BTreeMap<String, Timestamp>,
}

/// The hold or veto that the DVN already has on chain for the packet, which limits the verdicts
/// that it can get.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Precedent {
    /// No hold or veto is in force.
    #[default]
    None,
    /// A hold whose reason this worker's lists are new enough to know of, so that clean facts lift
    /// it.
    Hold,
    /// A hold that may rest on something that this worker has not seen.
    NewerHold,
    /// A hold as a command sees it. A command can lift no hold.
    StandingHold,
    /// A veto or a reviewer's rejection, which stands whatever the facts are.
    Veto,
}

/// The operator's limits, by role, on how strict the action of a list hit can be.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(transparent)]
pub struct RoleLimits(pub BTreeMap<Role, Action>);

impl RoleLimits {
    /// The strictest action that a hit on a party in this role can have. A payer has the sender's
    /// setting unless it has its own.
    ///
    /// A transaction can carry strangers' transfers together, and a bus always does. A person must
    /// tell them apart, so a circumstantial role is limited to a hold by default, and a bus's users
    /// always are.
    pub fn at_most(&self, role: Role, kind: MessageKind) -> Action {
        let usual = if role.is_circumstantial() {
            Action::Hold
        } else {
            Action::Veto
        };
        let is_shared = kind == MessageKind::Bus && !matches!(role, Role::SrcOapp | Role::DstOapp);
        let inherited = self.0.get(&Role::Sender).filter(|_| role == Role::Payer);
        let limit = self.0.get(&role).or(inherited).copied().unwrap_or(usual);
        if is_shared {
            limit.min(Action::Hold)
        } else {
            limit
        }
    }
}

impl Facts {
    /// The value that these facts hold for a query, if any.
    pub fn answer_to(&self, query: &FactQuery) -> Option<&FactValue> {
        self.answers
            .iter()
            .find(|(asked, _)| asked == query)
            .map(|(_, answer)| answer)
    }

    /// Records something that can never be known about the packet. Each gap becomes a finding that
    /// holds the packet.
    pub fn add_gap(&mut self, gap: String) {
        match self.gap {
            None => self.gap = Some(gap),
            Some(_) => self.more_gaps.push(gap),
        }
    }

    pub(super) fn gaps(&self) -> impl Iterator<Item = &String> {
        self.gap.iter().chain(&self.more_gaps)
    }

    /// The role that caps are counted by. Version 1 of the logic knew no payer, and counted by the
    /// sender.
    pub(super) fn payer_role(&self) -> Role {
        match self.logic {
            LogicVersion::V1 => Role::Sender,
            LogicVersion::V2 => Role::Payer,
        }
    }
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
