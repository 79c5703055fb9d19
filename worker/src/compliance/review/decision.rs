//! Checks that withheld packets may be released or rejected, and works out what each release waives.

use std::collections::BTreeMap;

use alloy::primitives::B256;
use futures_util::{StreamExt, stream};

use super::{
    Error, FailedCheck, PreparedBatch, PreparedReview, Refusal, ReviewAction, ReviewRequest,
    withheld_packet::{self, WithheldPacket},
};
use crate::{
    config::Network,
    domain::{
        job::DvnRecord,
        policy::{Finding, FindingKind, ledger::Candidate},
        trail::RecordedDecision,
        waiver,
        waiver::Waiver,
    },
    lists::fetch::Expired,
    screening::{EarlierFacts, Engine, Ledger, Screening, Subject},
    store::Store,
};

/// How many packets are screened again at once.
const CONCURRENT_PACKETS: usize = 16;

/// All that is needed to check a review: the worker's database, the chains, and today's lists.
#[derive(Clone, Copy)]
pub struct ReviewChecks<'a> {
    pub store: &'a Store,
    pub networks: &'a [Network],
    /// Without an engine a release is refused, and a rejection cannot say whether its cause has gone.
    pub engine: Option<&'a Engine>,
}

impl ReviewChecks<'_> {
    /// Checks each packet of a request. A packet that fails a check is refused, and the others go
    /// on. An unknown packet, or a chain that cannot be read, fails the whole request.
    pub async fn prepare(self, request: &ReviewRequest) -> Result<PreparedBatch, Error> {
        let mut batch = PreparedBatch::default();
        let wanted = request.packets.iter();
        let read: BTreeMap<_, _> = wanted.map(|it| (it.guid, it.decision)).collect();
        let guids: Vec<_> = read.keys().copied().collect();
        let mut packets =
            withheld_packet::open(self.store, self.networks, &guids, &mut batch.refused).await?;
        if request.action == ReviewAction::Reject {
            packets =
                withheld_packet::keep_final(packets, self.networks, &mut batch.refused).await?;
        }

        let mut checks = Vec::new();
        for (packet, subject) in packets.iter().zip(self.subjects(&packets)?) {
            let guid = packet.job.sent.packet.guid();
            let decision = read.get(&guid).copied().flatten();
            checks.push(async move {
                // A check seldom waits for anything, and the API has one thread for all requests.
                tokio::task::yield_now().await;
                let checked = match request.action {
                    ReviewAction::Release => {
                        self.release(packet, subject, decision, request.force).await
                    }
                    ReviewAction::Reject => self.reject(packet, subject).await,
                };
                (guid, checked)
            });
        }
        let checks: Vec<_> = stream::iter(checks)
            .buffered(CONCURRENT_PACKETS)
            .collect()
            .await;
        for (guid, checked) in checks {
            match checked {
                Ok(review) => batch.packets.push(review),
                Err(Error::Refused(check)) => batch.refused.push(Refusal::new(guid, &check)),
                Err(error) => return Err(error),
            }
        }
        for facts in batch.packets.iter().filter_map(|it| it.facts.as_ref()) {
            let version = &facts.policy_set_version;
            if !batch.policy_sets.contains_key(version) {
                let policies = self.store.policy_set(version)?.unwrap_or_default();
                batch.policy_sets.insert(version.clone(), policies);
            }
        }
        Ok(batch)
    }

    /// Builds each packet's subject, if there is an engine. They are built in one round, so that a
    /// transaction that sent many of the packets is decoded once.
    fn subjects(&self, packets: &[WithheldPacket]) -> Result<Vec<Option<Subject>>, Error> {
        let mut round = self.engine.map(|engine| engine.round(Expired::Refuse));
        let mut subjects = Vec::new();
        for WithheldPacket { job, .. } in packets {
            let subject = round.as_mut().map(|it| it.subject_of_job(self.store, job));
            subjects.push(subject.transpose()?);
        }
        Ok(subjects)
    }

    /// Prepares a release, which waives the findings of the decision that the reviewer has read.
    /// The packet is screened again first. Without `force`, the release is refused unless today's
    /// lists, look-ups and denylists clear every party.
    async fn release(
        &self,
        packet: &WithheldPacket,
        subject: Option<Subject>,
        decision: Option<B256>,
        force: bool,
    ) -> Result<PreparedReview, Error> {
        let (engine, subject) = self.engine.zip(subject).ok_or(FailedCheck::Unscreened)?;
        let shown = self.shown_decision(packet, decision)?;
        let has_policy_finding = shown.decision.objections().any(|it| it.policy.is_some());
        if self.store.has_older_schema() && has_policy_finding {
            return Err(FailedCheck::OlderWorker.into());
        }
        let today = self.screen_again(engine, packet, subject, &shown).await?;
        let cause_gone = has_no_cause(&today);

        let (lists, now) = engine.lists.now();
        let is_in_doubt = |source: Option<&str>| match source {
            None => engine
                .policies
                .current(packet.job.pathway().src)
                .doubt
                .is_some(),
            Some(name) => match lists.lists().iter().find(|list| list.settings.name == name) {
                Some(list) => list.blocking_doubt(now).is_some(),
                None => today.listing_doubts.len() > lists.doubts(now).len(),
            },
        };
        let waiver = Waiver::for_release(&shown, &today.decision, is_in_doubt);
        if !force && !waiver.listings.is_empty() {
            let reasons = waiver.listings.into_iter().map(|finding| finding.reason);
            return Err(FailedCheck::Listed(reasons.collect()).into());
        }
        if !force && !today.listing_doubts.is_empty() {
            return Err(FailedCheck::Doubted(today.listing_doubts).into());
        }

        let overrides_listing = !waiver.listings.is_empty();
        let newer = waiver.unwaived.iter().map(|finding| &finding.reason);
        let mut warnings: Vec<_> = newer
            .map(|reason| {
                format!("newer than the decision, so it will stop the packet again: {reason}")
            })
            .collect();
        let doubts = shown
            .decision
            .findings
            .iter()
            .filter(|finding| finding.kind == Some(FindingKind::Doubt));
        warnings.extend(doubts.map(|doubt| {
            format!(
                "no release waives this, so the packet waits on: {}",
                doubt.reason
            )
        }));
        Ok(PreparedReview {
            findings: waiver.findings,
            overrides_listing,
            cause_gone,
            warnings,
            facts: Some(shown.facts),
            ..packet.review()
        })
    }

    /// Prepares a rejection, with a warning if nothing speaks against the packet any more.
    async fn reject(
        &self,
        packet: &WithheldPacket,
        subject: Option<Subject>,
    ) -> Result<PreparedReview, Error> {
        let cause_gone = match (self.engine, subject, self.store.last_decision(&packet.job)?) {
            (Some(engine), Some(subject), Some(last)) => {
                has_no_cause(&self.screen_again(engine, packet, subject, &last).await?)
            }
            _ => false,
        };
        let mut warnings = Vec::new();
        if cause_gone {
            let warning =
                "no list or policy objects to it any more, and a rejection cannot be undone";
            warnings.push(warning.to_owned());
        }
        if !packet.is_enforced {
            let warning = "the receiving OApp's config lets this packet be committed without a new attestation of ours";
            warnings.push(warning.to_owned());
        }
        Ok(PreparedReview {
            cause_gone,
            warnings,
            ..packet.review()
        })
    }

    /// Screens a packet by today's lists and policies, as if the findings of `shown` were waived.
    async fn screen_again(
        &self,
        engine: &Engine,
        packet: &WithheldPacket,
        mut subject: Subject,
        shown: &RecordedDecision,
    ) -> Result<Screening, Error> {
        subject.record = DvnRecord {
            waived: waiver::waivable(shown).map(|finding| finding.id).collect(),
            ..DvnRecord::default()
        };
        subject.last_decision = Some(Box::new(shown.clone()));
        subject.earlier = Some(EarlierFacts {
            facts: shown.facts.clone(),
            keep_hits: false,
        });
        let ledger = Ledger {
            store: self.store,
            candidate: Candidate::Sent(packet.job.position()),
        };
        Ok(engine.screen(&subject, Some(ledger)).await?)
    }

    /// Returns the decision that the reviewer has read: the one with `hash`, or else the latest.
    /// Fails if the worker has found something more since that decision.
    fn shown_decision(
        &self,
        packet: &WithheldPacket,
        hash: Option<B256>,
    ) -> Result<RecordedDecision, Error> {
        let latest = self
            .store
            .last_decision(&packet.job)?
            .ok_or(FailedCheck::Unscreened)?;
        let Some(hash) = hash else { return Ok(latest) };
        let shown = self
            .store
            .decision(&packet.job, hash)?
            .ok_or(FailedCheck::UnknownDecision(hash))?;
        let was_shown = |finding: &Finding| {
            shown
                .decision
                .findings
                .iter()
                .any(|other| other.id == finding.id)
        };
        let unseen = latest
            .decision
            .objections()
            .filter(|finding| !was_shown(finding));
        let unseen: Vec<_> = unseen.map(|finding| finding.reason.clone()).collect();
        if unseen.is_empty() {
            Ok(shown)
        } else {
            Err(FailedCheck::Outdated(unseen).into())
        }
    }
}

/// Whether a screening is sure that nothing would stop the packet, even with no waiver.
fn has_no_cause(today: &Screening) -> bool {
    today.decision.complete
        && today.listing_doubts.is_empty()
        && !today.decision.findings.iter().any(Finding::binds)
}
