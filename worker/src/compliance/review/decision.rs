//! Checks that a withheld packet may be released or rejected, and builds the call that does so. The
//! call is returned unsigned, so any kind of wallet can send it.

use std::str::FromStr;

use alloy::{
    primitives::{Address, B256, Bytes},
    sol_types::SolCall,
};
use serde::Serialize;

use super::search;
use crate::{
    chain,
    chain::{
        Call, Reader,
        bindings::{ComplianceDVN, IComplianceDVN::Item},
        rpc,
    },
    config::Network,
    domain::{
        job::{DvnRecord, Job, RecordStatus},
        packet::{Eid, Guid},
        policy::{Finding, FindingKind, ledger::Candidate},
        text, waiver,
        waiver::Waiver,
    },
    screening::{EarlierFacts, Engine, Ledger},
    store,
    store::{PacketQuery, Store},
};

/// The longest reason for a review, in bytes. A reason stays on chain for good, at a price for each
/// byte; this is room for a paragraph.
const MAX_REASON_BYTES: usize = 1000;

/// Why a release or a rejection could not be prepared.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the worker has seen no packet {0}")]
    Unknown(Guid),
    #[error(
        "the config has no [chains.NAME] table, or the deployment no DVN, for the packet's chain {0}"
    )]
    Unconfigured(Eid),
    #[error(transparent)]
    Refused(#[from] FailedCheck),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Chain(#[from] chain::Error),
    #[error(transparent)]
    Provider(#[from] rpc::Error),
}

/// A check that forbids the release or the rejection that a reviewer asked for.
#[derive(Debug, thiserror::Error)]
pub enum FailedCheck {
    #[error("only a withheld packet can be reviewed, and this one {0}")]
    NotWithheld(&'static str),
    #[error(
        "this database is an observer's, which withholds nothing, so there is nothing to release or reject"
    )]
    Observed,
    #[error(
        "the worker has not screened this packet yet, so there is nothing to waive; try again once it has"
    )]
    Unscreened,
    #[error(
        "an older release made this decision, and may have left violations out; start `run` of this release first"
    )]
    OlderWorker,
    /// The reviewer named a decision hash that the trail does not have for this packet.
    #[error("the worker has made no decision {0} about this packet")]
    UnknownDecision(B256),
    /// The worker's latest decision has findings, with these reasons, that the reviewer has not
    /// seen.
    #[error("the worker has found more since that decision: {}; read the packet again", .0.join("; "))]
    Outdated(Vec<String>),
    #[error("a party is still listed: {}; --force releases it all the same", .0.join("; "))]
    Listed(Vec<String>),
    /// A list or a look-up is in doubt, so a listing could be missed.
    #[error("it cannot be told whether a party is listed: {}; --force releases it all the same", .0.join("; "))]
    Doubted(Vec<String>),
    #[error(
        "a reorg dropped the block that sent it, and its nonce may come to carry another packet"
    )]
    Dropped,
    #[error("its block {block} on {chain} is not final: block {settled} is, {} short; try again later", .block.saturating_sub(*.settled))]
    NotFinal {
        chain: String,
        block: u64,
        settled: u64,
    },
}

/// A reviewer's reason for a release or a rejection. The reason goes on chain, so it is public.
#[derive(Clone, Debug, Serialize)]
pub struct ReviewReason(String);

impl FromStr for ReviewReason {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text::trim(text) {
            "" => Err("a review needs a reason".to_owned()),
            long if long.len() > MAX_REASON_BYTES => {
                Err(format!("a reason has at most {MAX_REASON_BYTES} bytes"))
            }
            reason => Ok(Self(reason.to_owned())),
        }
    }
}

/// A release or a rejection for the reviewer to sign. The call names the revision of the DVN's
/// record, so it fails if the record has changed since.
#[derive(Clone, Debug, Serialize)]
pub struct ReviewTransaction {
    pub chain_id: u64,
    pub to: Address,
    pub data: Bytes,
    /// The ids of the findings that a release waives, sorted.
    pub waived: Vec<B256>,
    /// The waived findings in full.
    pub findings: Vec<Finding>,
    /// Reasons why the transaction may not have the effect that the reviewer expects.
    pub warnings: Vec<String>,
}

impl ReviewTransaction {
    pub fn call(&self) -> Call {
        Call {
            to: Some(self.to),
            data: self.data.clone(),
            ..Call::default()
        }
    }
}

/// What a reviewer asks of a release.
pub struct ReleaseRequest<'a> {
    pub reason: &'a ReviewReason,
    /// Whether to release the packet though a party is listed or denied, or a list is in doubt.
    pub force: bool,
    /// The hash of the decision that the reviewer has read. The default is the worker's latest.
    pub decision: Option<B256>,
}

/// A packet under review: one that our DVN on the destination shows as held or vetoed.
pub struct ReviewCase<'a> {
    store: &'a Store,
    networks: &'a [Network],
    job: Job,
    pub destination: &'a Network,
    /// The address of our DVN on the destination.
    dvn: Address,
    /// The revision of the DVN's record of the packet when the case was opened.
    revision: u32,
    /// Whether the packet needs our attestation, and has none.
    is_enforced: bool,
}

impl<'a> ReviewCase<'a> {
    /// Finds the packet, and fails unless it is withheld. The destination chain is asked, since the
    /// database may lag behind it.
    pub async fn open(
        store: &'a Store,
        networks: &'a [Network],
        guid: Guid,
    ) -> Result<Self, Error> {
        if store.is_observation()? {
            return Err(FailedCheck::Observed.into());
        }
        let query = PacketQuery {
            guid: Some(guid),
            ..PacketQuery::default()
        };
        let jobs = search(store, query).collect::<Result<Vec<_>, _>>()?;
        let job = jobs
            .into_iter()
            .max_by_key(|job| !job.sent.source_dropped)
            .ok_or(Error::Unknown(guid))?;
        let pathway = job.pathway();
        let destination = network(networks, pathway.dst)?;
        let dvn = destination
            .chain
            .dvn
            .ok_or(Error::Unconfigured(pathway.dst))?
            .address;
        let reader = Reader::new(destination.clone())?;
        let inspect = ComplianceDVN::inspectCall {
            pathway: pathway.into(),
            items: vec![Item::new(&job.sent.packet, 0)],
        };
        let head = reader.head_now().await?.block.number;
        let seen = reader.call(dvn, &inspect, head).await?;
        let packet = seen
            .packets
            .first()
            .ok_or_else(|| reader.mismatch("its DVN left the packet out".to_owned()))?;

        let slot = packet.inboundPayloadHash;
        let obstacle = match RecordStatus::from_abi(packet.record.status) {
            RecordStatus::Rejected => Some("has been rejected, which is final"),
            RecordStatus::Released => Some("has been released already"),
            _ if job.sent.source_dropped => return Err(FailedCheck::Dropped.into()),
            _ if slot == job.sent.packet.payload_hash().0 => Some("has been committed"),
            _ if slot.is_zero() && job.nonce() <= seen.state.lazyInboundNonce => {
                Some("has been delivered or skipped")
            }
            RecordStatus::None | RecordStatus::Lifted => Some("has no hold or veto on chain"),
            RecordStatus::Held | RecordStatus::Vetoed => None,
        };
        if let Some(obstacle) = obstacle {
            return Err(FailedCheck::NotWithheld(obstacle).into());
        }
        let revision = packet.record.revision;
        let is_enforced = seen.state.required && !packet.attested;
        Ok(Self {
            store,
            networks,
            job,
            destination,
            dvn,
            revision,
            is_enforced,
        })
    }

    /// Prepares a release, which waives the findings of the decision that the reviewer has read.
    /// The packet is screened again first. Without `force`, the release is refused unless today's
    /// lists, look-ups and denylists clear every party.
    pub async fn release(
        &self,
        request: ReleaseRequest<'_>,
        engine: &Engine,
    ) -> Result<ReviewTransaction, Error> {
        let shown = self.shown_decision(request.decision)?;
        if self.store.has_older_schema()
            && shown
                .decision
                .objections()
                .any(|finding| finding.policy.is_some())
        {
            return Err(FailedCheck::OlderWorker.into());
        }
        let mut subject = engine.subject_of_job(self.store, &self.job)?;
        subject.record = DvnRecord {
            waived: waiver::waivable(&shown).map(|finding| finding.id).collect(),
            ..DvnRecord::default()
        };
        subject.last_decision = Some(Box::new(shown.clone()));
        subject.earlier = Some(EarlierFacts {
            facts: shown.facts.clone(),
            keep_hits: false,
        });
        let candidate = Candidate::Sent(self.job.position());
        let ledger = Ledger {
            store: self.store,
            candidate,
        };
        let today = engine.screen(&subject, Some(ledger)).await?;

        let (lists, now) = engine.lists.now();
        let is_in_doubt = |source: Option<&str>| match source {
            None => engine.policies.current(subject.src).doubt.is_some(),
            Some(name) => match lists.lists().iter().find(|list| list.settings.name == name) {
                Some(list) => list.blocking_doubt(now).is_some(),
                None => today.listing_doubts.len() > lists.doubts(now).len(),
            },
        };
        let waiver = Waiver::for_release(&shown, &today.decision, is_in_doubt);
        if !request.force && !waiver.listings.is_empty() {
            let reasons = waiver.listings.into_iter().map(|finding| finding.reason);
            return Err(FailedCheck::Listed(reasons.collect()).into());
        }
        if !request.force && !today.listing_doubts.is_empty() {
            return Err(FailedCheck::Doubted(today.listing_doubts).into());
        }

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
        let pathway = self.job.pathway().into();
        let reason = request.reason.0.clone();
        let call = ComplianceDVN::releaseCall {
            pathway,
            item: self.item(),
            waived: waiver.ids(),
            reason,
        };
        Ok(self.prepare(&call, waiver.findings, warnings))
    }

    /// Returns the decision that the reviewer has read: the one with `hash`, or else the latest.
    /// Fails if the worker has found something more since that decision.
    fn shown_decision(
        &self,
        hash: Option<B256>,
    ) -> Result<crate::domain::trail::RecordedDecision, Error> {
        let latest = self
            .store
            .last_decision(&self.job)?
            .ok_or(FailedCheck::Unscreened)?;
        let Some(hash) = hash else { return Ok(latest) };
        let shown = self
            .store
            .decision(&self.job, hash)?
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

    /// Prepares a rejection, which is final. Fails unless the source block is final too: after a
    /// reorg the nonce could carry a clean packet, which a burn would lose.
    pub async fn reject(&self, reason: &ReviewReason) -> Result<ReviewTransaction, Error> {
        let source = network(self.networks, self.job.pathway().src)?;
        let reader = Reader::new(Network {
            finality: source.irreversible,
            ..source.clone()
        })?;
        let block = self.job.sent.source.block;
        let settled = reader.head_now().await?.final_number;
        if block.number > settled {
            return Err(FailedCheck::NotFinal {
                chain: reader.name().to_owned(),
                block: block.number,
                settled,
            }
            .into());
        }
        if !reader.is_canonical(block).await? {
            return Err(FailedCheck::Dropped.into());
        }
        let warning = "the receiving OApp's config lets this packet be committed without a new attestation of ours";
        let warnings = Vec::from_iter((!self.is_enforced).then(|| warning.to_owned()));
        let pathway = self.job.pathway().into();
        let reason = reason.0.clone();
        let call = ComplianceDVN::rejectCall {
            pathway,
            item: self.item(),
            reason,
        };
        Ok(self.prepare(&call, Vec::new(), warnings))
    }

    /// Identifies the packet, and the revision of its record, in a call to the DVN.
    fn item(&self) -> Item {
        Item::new(&self.job.sent.packet, self.revision)
    }

    /// Wraps a call to the DVN as a transaction for the reviewer. `findings` are those that the
    /// call waives.
    fn prepare(
        &self,
        call: &impl SolCall,
        findings: Vec<Finding>,
        warnings: Vec<String>,
    ) -> ReviewTransaction {
        let mut waived: Vec<_> = findings.iter().map(|finding| finding.id).collect();
        waived.sort_unstable();
        let chain_id = self.destination.chain.chain_id;
        ReviewTransaction {
            chain_id,
            to: self.dvn,
            data: call.abi_encode().into(),
            waived,
            findings,
            warnings,
        }
    }
}

fn network(networks: &[Network], eid: Eid) -> Result<&Network, Error> {
    networks
        .iter()
        .find(|network| network.chain.eid == eid)
        .ok_or(Error::Unconfigured(eid))
}
