//! One case as a row of the queue.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, SystemTime},
};

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::{CaseId, Cause, OpenCase};
use crate::{
    compliance::{
        colours,
        review::PacketRow,
        table::{Column, TextRow},
    },
    config::Deployment,
    domain::{
        account::Account,
        clock::Timestamp,
        hit::Action,
        packet::NexusToken,
        policy::{FindingKind, TokenAmount, Verdict},
    },
    lists::Snapshot,
};

/// What the queue shows of a case.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CaseSummary {
    pub id: CaseId,
    pub party: Option<Account>,
    /// The party's name, as its list gave it.
    pub party_name: Option<String>,
    pub kind: FindingKind,
    /// The name of the list or the policy.
    pub cause: String,
    pub reason: String,
    /// The strictest verdict among the packets.
    pub verdict: Verdict,
    pub status: CaseStatus,
    pub packets: usize,
    /// How many of the packets are confirmed to stay frozen.
    pub confirmed: usize,
    /// How many have a first approval that waits for a second reviewer.
    pub awaiting_approval: usize,
    pub amounts: Vec<CaseAmount>,
    /// When the first and the last packet were sent.
    pub oldest: Timestamp,
    pub newest: Timestamp,
    /// The names of the chains on which the packets are withheld.
    pub chains: BTreeSet<String>,
    pub assignee: Option<Address>,
    /// Whether the list no longer stops the party. It is `None` for any other cause, and while the
    /// list is in doubt.
    pub cause_gone: Option<bool>,
}

/// Whether a case still needs a reviewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CaseStatus {
    Open,
    /// Every packet is confirmed to stay frozen.
    Confirmed,
}

/// What a case withholds of one token.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CaseAmount {
    pub oapp: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
    pub amount: TokenAmount,
}

impl CaseSummary {
    pub fn new(case: &OpenCase, deployment: &Deployment, lists: &Snapshot) -> Self {
        let mut amounts = BTreeMap::<_, TokenAmount>::new();
        for packet in &case.packets {
            let (oapp, token_id, amount) = PacketRow::tokens(&packet.job, deployment);
            if let Some(amount) = amount {
                let total = amounts.entry((oapp, token_id)).or_default();
                *total = total.plus(amount);
            }
        }
        let amounts = amounts
            .into_iter()
            .map(|((oapp, token_id), amount)| CaseAmount {
                oapp: oapp.map(str::to_owned),
                token_id,
                amount,
            });
        let jobs = || case.packets.iter().map(|packet| &packet.job);
        let times = || jobs().map(|job| Timestamp::from_secs(job.sent.source.time));
        let destinations: BTreeSet<_> = jobs().map(|job| job.pathway().dst).collect();
        let required = usize::from(deployment.review_approvals);
        let confirmed = case
            .packets
            .iter()
            .filter(|it| it.confirmed_by.len() >= required)
            .count();
        let awaiting_approval = case
            .packets
            .iter()
            .filter(|it| !it.approvals.is_empty())
            .count();
        let cause = &case.cause;
        let cause_gone = is_gone(cause, lists);
        let is_settled = confirmed == case.packets.len() && awaiting_approval == 0;
        let has_veto = jobs().any(|job| job.verdict() == Verdict::Veto);
        Self {
            id: case.id,
            party: cause.party.clone(),
            party_name: cause.hits.iter().find_map(|hit| hit.listed_party().name),
            kind: cause.kind,
            cause: cause.name.clone(),
            reason: cause.reason.clone(),
            verdict: if has_veto {
                Verdict::Veto
            } else {
                Verdict::Hold
            },
            // Funds must not stay frozen unnoticed once their party is delisted.
            status: if is_settled && cause_gone != Some(true) {
                CaseStatus::Confirmed
            } else {
                CaseStatus::Open
            },
            packets: case.packets.len(),
            confirmed,
            awaiting_approval,
            amounts: amounts.collect(),
            oldest: times().min().unwrap_or_default(),
            newest: times().max().unwrap_or_default(),
            chains: destinations
                .into_iter()
                .map(|eid| deployment.chain_name(eid))
                .collect(),
            assignee: case.assignee(),
            cause_gone,
        }
    }

    /// How many of the packets still need a reviewer.
    pub fn open_packets(&self) -> usize {
        match self.cause_gone {
            Some(true) => self.packets,
            _ => self.packets.saturating_sub(self.confirmed),
        }
    }

    /// The amounts, such as `12.5 TOY`.
    pub(super) fn value(&self, deployment: &Deployment) -> String {
        let each = self.amounts.iter().map(|it| match &it.oapp {
            Some(oapp) => format!("{} {}", it.amount, deployment.token_name(oapp, it.token_id)),
            None => format!("{} of an unknown OApp", it.amount),
        });
        each.collect::<Vec<_>>().join(", ")
    }

    /// The kind and the name of the cause, such as `list ofac`.
    pub(super) fn cause_in_words(&self) -> String {
        match self.kind {
            FindingKind::List => format!("list {}", self.cause),
            FindingKind::Denylist | FindingKind::Policy => format!("policy {}", self.cause),
            _ => self.cause.clone(),
        }
    }

    /// What a reviewer should know before opening the case.
    pub(super) fn remarks(&self) -> String {
        let mut remarks = Vec::new();
        if self.cause_gone == Some(true) {
            remarks.push("no longer listed".to_owned());
        }
        if self.confirmed > 0 {
            remarks.push(format!("{} confirmed", self.confirmed));
        }
        if self.awaiting_approval > 0 {
            remarks.push(format!(
                "{} awaiting a second reviewer",
                self.awaiting_approval
            ));
        }
        remarks.extend(self.assignee.map(|it| format!("taken by {it:#x}")));
        remarks.join("; ")
    }

    /// The columns of [`Self::text_row`].
    pub const COLUMNS: &[Column] = &[
        Column::Code("Case"),
        Column::Outcome("Verdict"),
        Column::Text("Cause"),
        Column::Code("Party"),
        Column::Number("Packets"),
        Column::Number("Value"),
        Column::Number("Age"),
        Column::Text("Remarks"),
    ];

    /// The case in a table, with its reason underneath.
    pub fn text_row(&self, deployment: &Deployment) -> TextRow {
        let address = self
            .party
            .as_ref()
            .map(Account::to_string)
            .unwrap_or_default();
        let cells = [
            self.id.to_string(),
            self.verdict.to_string(),
            self.cause_in_words(),
            match &self.party_name {
                Some(name) => format!("{address} {name}"),
                None => address,
            },
            self.packets.to_string(),
            self.value(deployment),
            age(self.oldest.elapsed()),
            self.remarks(),
        ];
        TextRow::new(cells)
            .colour(colours::colour_of(self.verdict))
            .notes([&self.reason])
    }
}

/// Whether the list that caused a case has ceased to stop its party, if that can be told.
fn is_gone(cause: &Cause, lists: &Snapshot) -> Option<bool> {
    let party = cause
        .party
        .as_ref()
        .filter(|_| cause.kind == FindingKind::List)?;
    let list = lists
        .lists()
        .iter()
        .find(|it| it.settings.name == cause.name)?;
    if list
        .hit(party)
        .is_some_and(|hit| hit.action >= Action::Hold)
    {
        return Some(false);
    }
    list.doubt(SystemTime::now()).is_none().then_some(true)
}

/// A duration in its largest unit, such as `3d`.
fn age(elapsed: Duration) -> String {
    match elapsed.as_secs() / 60 {
        minutes @ ..60 => format!("{minutes}m"),
        minutes @ ..1440 => format!("{}h", minutes / 60),
        minutes => format!("{}d", minutes / 1440),
    }
}
