//! Gathers all that the worker's database knows of one packet, in the order in which it happened.

use std::{collections::BTreeMap, fmt};

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use super::PacketRow;
use crate::{
    compliance::{named::Named, table::TextTable},
    config::Deployment,
    domain::{
        account::Account,
        case::{CaseId, Cause},
        clock::Timestamp,
        exposure::Exposure,
        job::{DvnRecord, Job, JobId, PacketEvent, PacketState, RecordStatus},
        packet::{PayloadHash, native_spelling},
        policy::{FactQuery, FactValue, Facts, Finding, ScreenedParty},
        text::Printable,
        trail::RecordedDecision,
    },
    store,
    store::{PacketSnapshot, Store, TrailMention},
};

/// The full record of one packet: its summary, its latest screening and its timeline.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PacketHistory {
    #[serde(flatten)]
    pub row: PacketRow,
    /// The packet's case, while it is withheld.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<CaseId>,
    /// The packet's parties, with the hits that the latest decision saw.
    pub parties: Vec<ScreenedParty>,
    /// How their own chains write those of the parties that are on TON, Stellar or Initia.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub native_addresses: BTreeMap<Account, String>,
    /// How many more parties the transaction has, which no list or policy names.
    pub omitted_parties: usize,
    /// The findings of the latest decision.
    pub findings: Vec<Finding>,
    /// The paths by which the latest decision saw a party receive tainted funds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exposure: Vec<PartyExposure>,
    /// The DVN's on-chain record of the packet, as the worker last read it.
    pub record: DvnRecord,
    pub timeline: Vec<TimelineEvent>,
}

/// What one party had received of tainted funds when the packet was sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PartyExposure {
    pub address: Address,
    #[serde(flatten)]
    pub exposure: Exposure,
}

/// The exposures among a decision's facts that have a path.
fn exposures(facts: &Facts) -> Vec<PartyExposure> {
    let mut found: Vec<_> = facts
        .answers
        .iter()
        .filter_map(|answer| match answer {
            (FactQuery::Exposure(query), FactValue::Exposure(exposure)) => Some(PartyExposure {
                address: query.account,
                exposure: exposure.clone(),
            }),
            _ => None,
        })
        .filter(|party| party.exposure.hops.is_some())
        .collect();
    found.dedup();
    found
}

/// One event in a packet's history.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TimelineEvent {
    /// The time of the event. For `sent` this is the source block's time, and for the rest it is
    /// when the worker learned of the event.
    pub at: Timestamp,
    /// What happened: `sent`, a verdict, or the kind of event that the destination logged.
    pub event: String,
    pub tx_hash: Option<B256>,
    /// The reviewer who signed, if the event is a release, a rejection or a first approval of one.
    pub reviewer: Option<Address>,
    pub reasons: Vec<String>,
    /// The reviewer who approved first, if the event is a decision of two reviewers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_reviewer: Option<Address>,
    /// The first reviewer's reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_reason: Option<String>,
    /// The decision that an `approved` event is for: `released` or `rejected`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outcome: Option<RecordStatus>,
}

/// The fields that the timeline needs from a review's entry in the trail.
#[derive(Deserialize)]
struct Reviewed {
    tx_hash: B256,
    reviewer: Address,
    reason: String,
    payload_hash: Option<PayloadHash>,
    first_reviewer: Option<Address>,
    first_reason: Option<String>,
}

/// Describes an event of the destination, with the people and reasons that `reviews` has for it.
fn logged(event: PacketEvent, reviews: &[Reviewed]) -> TimelineEvent {
    let bare = TimelineEvent {
        at: event.seen_at,
        event: event.kind.to_string(),
        tx_hash: Some(event.tx_hash),
        ..TimelineEvent::default()
    };
    if let Some(approval) = event.approval {
        return TimelineEvent {
            reviewer: Some(approval.id.reviewer),
            reasons: vec![approval.reason],
            outcome: Some(approval.outcome),
            ..bare
        };
    }
    let review = reviews.iter().rfind(|review| {
        review.tx_hash == event.tx_hash && review.payload_hash == event.payload_hash
    });
    match review {
        Some(review) => TimelineEvent {
            reviewer: Some(review.reviewer),
            reasons: vec![review.reason.clone()],
            first_reviewer: review.first_reviewer,
            first_reason: review.first_reason.clone(),
            ..bare
        },
        None => bare,
    }
}

/// Picks the trail's decisions about the job's payload, oldest first, each with its time.
fn decisions(
    mentions: &[TrailMention],
    job: &Job,
) -> impl Iterator<Item = (Timestamp, RecordedDecision)> {
    let ours = job.sent.packet.payload_hash();
    let entries = mentions.iter().filter(|mention| mention.kind == "decision");
    entries
        .filter_map(|mention| {
            Some((
                mention.at,
                RecordedDecision::deserialize(&mention.body).ok()?,
            ))
        })
        .filter(move |(_, decided)| decided.payload_hash == ours)
}

impl PacketHistory {
    /// Reads a packet's history from the database. No chain is asked. Returns `None` if a reorg has
    /// removed the job since it was found.
    pub fn read(
        store: &Store,
        id: JobId,
        deployment: &Deployment,
    ) -> Result<Option<Self>, store::Error> {
        let snapshot = store.packet_snapshot(id)?;
        Ok(snapshot.map(|snapshot| Self::new(snapshot, deployment)))
    }

    fn new(snapshot: PacketSnapshot, deployment: &Deployment) -> Self {
        let PacketSnapshot {
            job,
            principals,
            release,
            late_listings,
            mentions,
            events,
        } = snapshot;
        let row = PacketRow {
            listed_since: late_listings,
            released: release,
            ..PacketRow::new(&job, deployment).between(&principals)
        };
        let mut parties = Vec::new();
        let mut findings = Vec::new();
        let mut timeline = Vec::new();
        let mut omitted_parties = 0;
        let mut exposure = Vec::new();
        let mut case = None;
        for (at, recorded) in decisions(&mentions, &job) {
            case = Cause::of(&recorded).map(|cause| cause.id());
            let facts = recorded.facts;
            let decision = recorded.decision;
            let event = decision.verdict.to_string();
            timeline.push(TimelineEvent {
                at,
                event,
                reasons: decision.reasons,
                ..TimelineEvent::default()
            });
            // A decision that could not ask the index upholds the earlier one, and so its paths.
            let found = exposures(&facts);
            if !found.is_empty() || facts.unrefuted.is_empty() {
                exposure = found;
            }
            omitted_parties = facts.omitted_parties;
            parties = facts.parties;
            findings = decision.findings;
        }

        let reviews = mentions.iter().filter(|mention| mention.kind == "review");
        let reviews: Vec<_> = reviews
            .filter_map(|mention| Reviewed::deserialize(&mention.body).ok())
            .collect();
        for event in events {
            if event
                .payload_hash
                .is_none_or(|hash| hash == row.payload_hash)
            {
                timeline.push(logged(event, &reviews));
            }
        }
        timeline.sort_by_key(|event| event.at);
        // The send comes first whatever its time, since a chain's clock is not ours.
        let at = row.sent_at;
        let event = "sent".to_owned();
        let tx_hash = Some(row.tx_hash);
        timeline.insert(
            0,
            TimelineEvent {
                at,
                event,
                tx_hash,
                ..TimelineEvent::default()
            },
        );
        let (src, dst) = (job.pathway().src, job.pathway().dst);
        let native_addresses = parties.iter().filter_map(|ScreenedParty { party, .. }| {
            Some((party.address.clone(), native_spelling(src, dst, party)?))
        });
        Self {
            case: case
                .filter(|_| matches!(row.state, PacketState::Withheld | PacketState::Observed)),
            row,
            native_addresses: native_addresses.collect(),
            parties,
            omitted_parties,
            findings,
            exposure,
            record: job.settlement.record,
            timeline,
        }
    }
}

impl fmt::Display for Named<'_, PacketHistory> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let history = self.value;
        let row = history.row.text_row(self.deployment);
        f.write_str(TextTable::new(PacketRow::COLUMNS).lines(&[row]).trim_end())?;
        if !history.parties.is_empty() {
            f.write_str("\n\nParties")?;
        }
        for ScreenedParty { party, hits, .. } in &history.parties {
            write!(f, "\n  {:<12} {}", party.role, Printable(&party.address))?;
            if let Some(native) = history.native_addresses.get(&party.address) {
                write!(f, "\n  {:<12} {native} on its own chain", "")?;
            }
            for hit in hits {
                write!(f, "\n    on {}", Printable(hit))?;
            }
        }
        if history.omitted_parties > 0 {
            write!(
                f,
                "\n  and {} more in its transaction, which no list or policy names",
                history.omitted_parties
            )?;
        }
        if let Some(case) = history.case {
            write!(f, "\n\nCase\n  {case}")?;
        }
        if let Some(decision) = history.row.decision {
            write!(f, "\n\nDecision\n  {decision}")?;
        }
        f.write_str("\n\nTimeline")?;
        for TimelineEvent {
            at,
            event,
            tx_hash,
            reviewer,
            reasons,
            first_reviewer,
            outcome,
            ..
        } in &history.timeline
        {
            write!(f, "\n  {at}  {event}")?;
            match outcome {
                Some(RecordStatus::Released) => f.write_str(" for release")?,
                Some(_) => f.write_str(" for rejection")?,
                None => {}
            }
            if let Some(reviewer) = reviewer {
                write!(f, " by {reviewer:#x}")?;
            }
            if let Some(first) = first_reviewer {
                write!(f, " and {first:#x}")?;
            }
            if let Some(hash) = tx_hash {
                write!(f, " in {hash}")?;
            }
            for reason in reasons {
                write!(f, "\n    {}", Printable(reason))?;
            }
        }
        Ok(())
    }
}
