//! All that is known of one packet, in the order that it happened.

use std::fmt;

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use super::PacketRow;
use crate::{
    config::Deployment,
    domain::{
        clock::Timestamp,
        job::{DvnRecord, Job},
        policy::{Finding, ScreenedParty},
        text::Printable,
        trail::RecordedDecision,
    },
    store,
    store::{Store, TrailMention},
};

#[derive(Clone, Debug, Serialize)]
pub struct PacketHistory {
    #[serde(flatten)]
    pub row: PacketRow,
    /// With the hits that the latest decision saw.
    pub parties: Vec<ScreenedParty>,
    /// How many more parties the transaction has, which no list or policy names.
    pub omitted_parties: usize,
    pub findings: Vec<Finding>,
    /// The DVN's, as the worker last read it.
    pub record: DvnRecord,
    pub timeline: Vec<TimelineEvent>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct TimelineEvent {
    /// The source block's time for `sent`. For the rest, when the worker learned of it.
    pub at: Timestamp,
    /// `sent`, a verdict, or what the destination logged.
    pub event: String,
    pub tx_hash: Option<B256>,
    pub reviewer: Option<Address>,
    pub reasons: Vec<String>,
}

/// A review's entry in the trail.
#[derive(Deserialize)]
struct Reviewed {
    tx_hash: B256,
    reviewer: Address,
    reason: String,
}

/// Those about this payload, the oldest first.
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
    pub fn read(store: &Store, job: &Job, deployment: &Deployment) -> Result<Self, store::Error> {
        let row = PacketRow {
            listed_since: store.late_listings_of(job.id)?,
            ..PacketRow::new(job, deployment)
        };
        let mentions = store.mentions(row.guid)?;
        let mut parties = Vec::new();
        let mut findings = Vec::new();
        let mut timeline = Vec::new();
        let mut omitted_parties = 0;
        for (
            at,
            RecordedDecision {
                facts, decision, ..
            },
        ) in decisions(&mentions, job)
        {
            let event = decision.verdict.to_string();
            timeline.push(TimelineEvent {
                at,
                event,
                reasons: decision.reasons,
                ..TimelineEvent::default()
            });
            omitted_parties = facts.omitted_parties;
            parties = facts.parties;
            findings = decision.findings;
        }

        let reviews = mentions.iter().filter(|mention| mention.kind == "review");
        let reviews: Vec<_> = reviews
            .filter_map(|mention| Reviewed::deserialize(&mention.body).ok())
            .collect();
        for event in store.events(row.guid)? {
            if event
                .payload_hash
                .is_none_or(|hash| hash == row.payload_hash)
            {
                let review = reviews
                    .iter()
                    .find(|review| review.tx_hash == event.tx_hash);
                timeline.push(TimelineEvent {
                    at: event.seen_at,
                    event: event.kind.to_string(),
                    tx_hash: Some(event.tx_hash),
                    reviewer: review.map(|review| review.reviewer),
                    reasons: review.iter().map(|review| review.reason.clone()).collect(),
                });
            }
        }
        timeline.sort_by_key(|happening| happening.at);
        // First whatever its time, since a chain's clock is not ours.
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
        Ok(Self {
            row,
            parties,
            omitted_parties,
            findings,
            record: job.settlement.record.clone(),
            timeline,
        })
    }
}

impl fmt::Display for PacketHistory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.row)?;
        if !self.parties.is_empty() {
            f.write_str("\n\nParties")?;
        }
        for ScreenedParty { party, hits, .. } in &self.parties {
            write!(f, "\n  {:<12} {}", party.role, Printable(&party.address))?;
            hits.iter()
                .try_for_each(|hit| write!(f, "\n    on {}", Printable(hit)))?;
        }
        if self.omitted_parties > 0 {
            write!(
                f,
                "\n  and {} more in its transaction, which no list or policy names",
                self.omitted_parties
            )?;
        }
        if let Some(decision) = self.row.decision {
            write!(f, "\n\nDecision\n  {decision}")?;
        }
        f.write_str("\n\nTimeline")?;
        for TimelineEvent {
            at,
            event,
            tx_hash,
            reviewer,
            reasons,
        } in &self.timeline
        {
            write!(f, "\n  {at}  {event}")?;
            reviewer
                .iter()
                .try_for_each(|reviewer| write!(f, " by {reviewer:#x}"))?;
            tx_hash
                .iter()
                .try_for_each(|hash| write!(f, " in {hash}"))?;
            reasons
                .iter()
                .try_for_each(|reason| write!(f, "\n    {}", Printable(reason)))?;
        }
        Ok(())
    }
}
