//! One case in full: what the lists said then and say now, its packets, and what reviewers have done.

use std::{collections::BTreeSet, fmt, ops::Range, time::SystemTime};

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::{CaseSummary, OpenCase};
use crate::{
    compliance::{
        named::Named,
        review::PacketRow,
        table::{Column, Table},
    },
    config::Deployment,
    domain::{
        account::Account, case::ActionKind, clock::Timestamp, hit::Hit, job::RecordStatus,
        text::Printable,
    },
    lists::Snapshot,
    store,
    store::Store,
};

/// The most reasons that are shown of a case's other findings.
const OTHER_FINDINGS_SHOWN: usize = 20;

/// A case, with one page of its packets.
#[derive(Debug, Serialize, Deserialize)]
pub struct CaseDetail {
    #[serde(flatten)]
    pub summary: CaseSummary,
    /// What the lists said about the party when the case's first packet was decided.
    pub then: Vec<Hit>,
    pub now: Vec<Hit>,
    /// What else speaks against packets of the case. A release waives that too.
    pub other_findings: Vec<String>,
    pub approvals_required: u8,
    pub rows: Vec<CaseRow>,
    pub actions: Vec<ActionRow>,
}

/// A packet of a case.
#[derive(Debug, Serialize, Deserialize)]
pub struct CaseRow {
    #[serde(flatten)]
    pub packet: PacketRow,
    pub confirmed_by: BTreeSet<Address>,
    /// The oldest approval that waits.
    pub approval: Option<FirstApproval>,
    /// Later approvals that also wait, since their reviewers decided differently.
    pub other_approvals: Vec<FirstApproval>,
}

/// A reviewer's decision that waits for a second reviewer.
#[derive(Debug, Serialize, Deserialize)]
pub struct FirstApproval {
    pub outcome: RecordStatus,
    pub reviewer: Address,
    pub reason: String,
    pub at: Timestamp,
}

/// A note, a claim or a confirmation.
#[derive(Debug, Serialize, Deserialize)]
pub struct ActionRow {
    pub at: Timestamp,
    pub action: ActionKind,
    pub reviewer: Address,
    pub text: String,
    /// How many packets a confirmation covers.
    pub packets: usize,
}

/// What the lists say about an account now. An earlier hit stands if its source cannot say
/// otherwise: a look-up, which is not asked again here, or a list that is in doubt or gone.
pub fn hits_now(account: &Account, then: &[Hit], lists: &Snapshot) -> Vec<Hit> {
    let mut hits = lists.hits(account);
    for earlier in then {
        let list = lists
            .lists()
            .iter()
            .find(|it| it.settings.name == earlier.list);
        let is_current = list.is_some_and(|list| list.doubt(SystemTime::now()).is_none());
        if !is_current && hits.iter().all(|hit| hit.list != earlier.list) {
            hits.push(Hit {
                reason: format!("{} (as last seen; not checked again)", earlier.reason),
                ..earlier.clone()
            });
        }
    }
    hits
}

impl CaseDetail {
    /// Describes a case, with those of its packets whose places are in `page`.
    pub fn read(
        case: &OpenCase,
        page: Range<usize>,
        store: &Store,
        deployment: &Deployment,
        lists: &Snapshot,
    ) -> Result<Self, store::Error> {
        let packets = || case.packets.iter().take(page.end).skip(page.start);
        let jobs: Vec<_> = packets().map(|packet| packet.job.clone()).collect();
        let rows = PacketRow::read_all(store, &jobs, deployment)?
            .into_iter()
            .zip(packets());
        let rows = rows.map(|(row, packet)| {
            let mut approvals = packet.approvals.iter().map(|it| FirstApproval {
                outcome: it.outcome,
                reviewer: it.reviewer,
                reason: it.reason.clone(),
                at: it.at,
            });
            CaseRow {
                packet: row,
                confirmed_by: packet.confirmed_by.clone(),
                approval: approvals.next(),
                other_approvals: approvals.collect(),
            }
        });
        let actions = case.actions.iter().map(|it| ActionRow {
            at: it.at,
            action: it.action,
            reviewer: it.reviewer,
            text: it.text.clone(),
            packets: it.packets.len(),
        });
        let others: BTreeSet<_> = case
            .packets
            .iter()
            .flat_map(|it| &it.cause.other_reasons)
            .collect();
        let mut other_findings: Vec<_> = others
            .iter()
            .take(OTHER_FINDINGS_SHOWN)
            .map(|it| (*it).clone())
            .collect();
        if let more @ 1.. = others.len().saturating_sub(OTHER_FINDINGS_SHOWN) {
            other_findings.push(format!("and {more} more, which the packets show"));
        }
        let cause = &case.cause;
        let now = cause
            .party
            .as_ref()
            .map(|party| hits_now(party, &cause.hits, lists));
        Ok(Self {
            summary: CaseSummary::new(case, deployment, lists),
            then: cause.hits.clone(),
            now: now.unwrap_or_default(),
            other_findings,
            approvals_required: deployment.review_approvals,
            rows: rows.collect(),
            actions: actions.collect(),
        })
    }

    fn packet_table(&self, deployment: &Deployment) -> Table {
        let columns = [
            Column::Code("Packet"),
            Column::Code("Sender"),
            Column::Code("Recipient"),
            Column::Number("Amount"),
            Column::Text("Status"),
        ];
        let row = |row: &CaseRow| {
            let packet = &row.packet;
            let status = match (&row.approval, row.confirmed_by.len()) {
                (Some(first), _) => {
                    let all = [first].into_iter().chain(&row.other_approvals);
                    all.map(ToString::to_string).collect::<Vec<_>>().join("; ")
                }
                (None, 0) => packet.verdict.to_string(),
                (None, count) => format!("confirmed by {count} of {}", self.approvals_required),
            };
            [
                packet.guid.to_string(),
                packet
                    .sender
                    .as_ref()
                    .map(ToString::to_string)
                    .unwrap_or_default(),
                packet
                    .recipient
                    .as_ref()
                    .map(ToString::to_string)
                    .unwrap_or_default(),
                packet.value(deployment).unwrap_or_default(),
                status,
            ]
        };
        Table::new(columns, self.rows.iter().map(row))
    }
}

impl fmt::Display for FirstApproval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.outcome {
            RecordStatus::Released => "release",
            _ => "rejection",
        };
        write!(f, "{what} approved by {:#x}", self.reviewer)
    }
}

impl fmt::Display for Named<'_, CaseDetail> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let detail = self.value;
        let case = &detail.summary;
        writeln!(
            f,
            "Case {}: {} by {}",
            case.id,
            case.verdict,
            Printable(case.cause_in_words())
        )?;
        let mut line = |label: &str, text: &str| match text {
            "" => Ok(()),
            text => writeln!(f, "  {label:<9} {}", Printable(text)),
        };
        line(
            "Party",
            &case
                .party
                .as_ref()
                .map(Account::to_string)
                .unwrap_or_default(),
        )?;
        line("Name", case.party_name.as_deref().unwrap_or_default())?;
        line("Reason", &case.reason)?;
        if !detail.then.is_empty() || !detail.now.is_empty() {
            for (label, hits) in [("Then", &detail.then), ("Now", &detail.now)] {
                hits.iter()
                    .try_for_each(|hit| line(label, &format!("on {hit}")))?;
                if hits.is_empty() {
                    line(label, "on no list")?;
                }
            }
        }
        detail
            .other_findings
            .iter()
            .try_for_each(|it| line("Also", it))?;
        line("Value", &case.value(self.deployment))?;
        line("Since", &case.oldest.to_string())?;
        line("Remarks", &case.remarks())?;
        write!(f, "\n{}", detail.packet_table(self.deployment))?;
        for ActionRow {
            at,
            action,
            reviewer,
            text,
            packets,
        } in &detail.actions
        {
            let did = match action {
                ActionKind::Note => "noted".to_owned(),
                ActionKind::Take => "took the case".to_owned(),
                ActionKind::Confirm => format!("confirmed {packets} to stay frozen"),
            };
            write!(f, "\n{at}  {reviewer:#x} {did}")?;
            text.lines()
                .try_for_each(|line| write!(f, "\n    {}", Printable(line)))?;
        }
        Ok(())
    }
}
