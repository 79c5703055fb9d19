//! Searches and sorts the queue of cases.

use std::cmp::Reverse;

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::{CaseSummary, OpenCase, summary::CaseStatus};
use crate::{
    config::Deployment,
    domain::{
        policy::{FindingKind, TokenAmount, Verdict},
        text,
    },
    lists::Snapshot,
};

// The filters of the queue, as flags and as a URL's query. This is no doc comment, because clap could
// show it as a command's help.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct CaseFilter {
    /// Which cases to show
    #[arg(long, value_enum, default_value_t)]
    status: StatusFilter,
    /// list, denylist, policy, gap, unavailable or doubt
    #[arg(long, value_parser = kind)]
    kind: Option<FindingKind>,
    /// A chain on which packets of the case are withheld
    #[arg(long, value_name = "NAME")]
    chain: Option<String>,
    /// The reviewer who has taken the case
    #[arg(long, value_name = "ADDRESS")]
    assignee: Option<Address>,
    /// A part of the party's name or address or of the cause, or the start of a packet's hash
    #[arg(long = "search", value_name = "TEXT")]
    q: Option<String>,
    /// The order of the cases
    #[arg(long, value_enum, default_value_t)]
    sort: Order,
    /// Show at most this many cases
    #[arg(long, value_name = "N")]
    pub limit: Option<usize>,
    #[arg(skip)]
    pub offset: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum StatusFilter {
    #[default]
    Open,
    /// With a first approval that waits for a second reviewer
    Approval,
    Confirmed,
    All,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Order {
    /// Sanctions hits first, then hits on other lists; vetoes before holds, then the oldest
    #[default]
    Priority,
    /// The oldest first
    Age,
    /// The most tokens first
    Value,
    /// The most packets first
    Count,
}

/// One page of the cases that a filter finds, and the size of the whole queue.
#[derive(Debug, Serialize, Deserialize)]
pub struct CasePage {
    pub cases: Vec<CaseSummary>,
    /// How many cases the filter finds, on all pages.
    pub total: usize,
    pub open_cases: usize,
    pub open_packets: usize,
    /// How many packets have a first approval that waits for a second reviewer.
    pub awaiting_approval: usize,
}

fn kind(word: &str) -> Result<FindingKind, serde_json::Error> {
    serde_json::from_value(word.to_lowercase().into())
}

impl CaseFilter {
    /// Picks one page from all the cases. Fails if the filter names an unknown chain.
    pub fn page(
        &self,
        all: &[OpenCase],
        deployment: &Deployment,
        lists: &Snapshot,
    ) -> Result<CasePage, String> {
        let chain = self
            .chain
            .as_ref()
            .map(|name| deployment.chain_named(name))
            .transpose()?;
        let wanted = self.q.as_deref().map(|it| text::trim(it).to_lowercase());
        let mut cases: Vec<_> = all
            .iter()
            .map(|case| (case, CaseSummary::new(case, deployment, lists)))
            .collect();
        let summaries = || cases.iter().map(|(_, summary)| summary);
        let open_cases = summaries()
            .filter(|it| it.status == CaseStatus::Open)
            .count();
        let open_packets = summaries().map(CaseSummary::open_packets).sum();
        let awaiting_approval = summaries().map(|it| it.awaiting_approval).sum();

        cases.retain(|(case, summary)| {
            let has_status = match self.status {
                StatusFilter::Open => summary.status == CaseStatus::Open,
                StatusFilter::Approval => summary.awaiting_approval > 0,
                StatusFilter::Confirmed => summary.status == CaseStatus::Confirmed,
                StatusFilter::All => true,
            };
            has_status
                && self.kind.is_none_or(|kind| kind == summary.kind)
                && chain.is_none_or(|chain| summary.chains.contains(&chain.name))
                && self.assignee.is_none_or(|it| summary.assignee == Some(it))
                && wanted.as_ref().is_none_or(|it| mentions(case, summary, it))
        });
        // The sorts are stable, so the order of priority breaks the ties of any other.
        cases.sort_by_key(|(case, it)| {
            let mut tags = case.cause.hits.iter().flat_map(|hit| &hit.tags);
            let is_sanctioned = tags.any(|tag| tag.starts_with("sanction"));
            (
                case.cause.rank(),
                !is_sanctioned,
                it.verdict != Verdict::Veto,
                it.oldest,
            )
        });
        match self.sort {
            Order::Priority => {}
            Order::Age => cases.sort_by_key(|(_, it)| it.oldest),
            Order::Count => cases.sort_by_key(|(_, it)| Reverse(it.packets)),
            Order::Value => cases.sort_by_key(|(_, it)| {
                let amounts = it.amounts.iter().map(|it| it.amount);
                Reverse(amounts.fold(TokenAmount::default(), TokenAmount::plus))
            }),
        }
        let total = cases.len();
        let page = cases
            .into_iter()
            .skip(self.offset)
            .take(self.limit.unwrap_or(total));
        Ok(CasePage {
            cases: page.map(|(_, summary)| summary).collect(),
            total,
            open_cases,
            open_packets,
            awaiting_approval,
        })
    }
}

/// Whether a case has the text `wanted`, which is in lower case.
fn mentions(case: &OpenCase, summary: &CaseSummary, wanted: &str) -> bool {
    let party = summary.party.as_ref().map(ToString::to_string);
    let texts = [
        Some(summary.id.to_string()),
        party,
        summary.party_name.clone(),
        Some(summary.reason.clone()),
    ];
    let digits = wanted.strip_prefix("0x").unwrap_or(wanted);
    let is_hash = digits.len() >= 6 && digits.bytes().all(|it| it.is_ascii_hexdigit());
    let mut hashes = case
        .packets
        .iter()
        .flat_map(|it| [it.job.sent.packet.guid().0, it.job.sent.source.transaction]);
    texts
        .iter()
        .flatten()
        .any(|text| text.to_lowercase().contains(wanted))
        || (is_hash && hashes.any(|hash| format!("{hash:x}").starts_with(digits)))
}
