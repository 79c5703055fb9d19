//! Screens a traced packet: builds the engine's subject from what is known of the packet, and turns
//! the engine's decision into a row.

use std::sync::Arc;

use alloy::primitives::{Address, B256};

use super::{
    progress::Progress,
    row::{AssessedParty, DataSource, PacketIdentity, TraceRow},
};
use crate::{
    compliance::review::in_tokens,
    domain::{
        job::{DvnRecord, Job},
        packet::{
            DecodeSettings, DecodedTransfer, MessageFormat, Packet, Transaction,
            events::PacketSentLog,
        },
        policy::ledger::Candidate,
        text::Printable,
    },
    screening::{Engine, Ledger, SourceTransaction, Subject},
    store,
    store::Store,
};

/// Screens traced packets with the same engine as the worker, but records nothing.
pub struct TraceScreener {
    pub engine: Engine,
    /// The message format from `--format`, which overrides each OApp's own.
    pub format: Option<MessageFormat>,
    /// The worker's database, for window totals and for the reasons for which a packet was
    /// withheld.
    pub store: Option<Store>,
    /// A sentence for each thing that this run cannot tell about any packet.
    pub missing: Vec<String>,
}

/// A packet that has been read, and not yet screened.
pub(super) struct TracedPacket {
    pub identity: PacketIdentity,
    pub source: DataSource,
    /// What the engine is to screen.
    pub subject: Subject,
    pub format: MessageFormat,
    /// Whether `format` was guessed, because neither `--format` nor the deployment file gives one.
    pub format_inferred: bool,
    /// The worker's job for the packet, if its database has one.
    pub job: Option<Job>,
}

impl TraceScreener {
    /// Returns the settings with which to decode a packet, and whether its format had to be
    /// inferred by calling `infer`.
    pub(super) fn decode_settings(
        &self,
        packet: &Packet,
        endpoint: Option<Address>,
        infer: impl FnOnce() -> MessageFormat,
    ) -> (DecodeSettings, bool) {
        let pathway = packet.header.pathway;
        let oapp = self
            .engine
            .deployment
            .oapp(pathway.src, pathway.sender_address());
        let known = self.format.or(oapp.map(|oapp| oapp.format));
        let origin_as_sender = oapp.is_some_and(|oapp| oapp.origin_as_sender);
        (
            DecodeSettings {
                format: Some(known.unwrap_or_else(infer)),
                origin_as_sender,
                endpoint,
            },
            known.is_none(),
        )
    }

    /// Prepares a packet from a transaction's logs for screening. `hashes` are the transaction's
    /// hash and its block's hash, if a node has given them.
    pub(super) fn open(
        &self,
        identity: PacketIdentity,
        source: DataSource,
        sent: &PacketSentLog,
        transaction: &Transaction,
        hashes: Option<(B256, B256)>,
    ) -> TracedPacket {
        let packet = &sent.packet;
        let infer = || MessageFormat::infer(packet, transaction.logs_about(packet.guid()));
        let (settings, format_inferred) = self.decode_settings(packet, Some(sent.endpoint), infer);
        let is_same_send = |job: &Job| {
            !job.sent.source_dropped
                && hashes.is_none_or(|hashes| {
                    hashes == (job.sent.source.transaction, job.sent.source.block.hash)
                })
        };
        let job = self
            .with_store(|store| store.job_of(packet))
            .flatten()
            .filter(is_same_send);

        // The worker's stored subject is preferred, since it keeps what nodes may have pruned
        // since.
        let stored = job
            .as_ref()
            .filter(|_| hashes.is_some() && self.format.is_none());
        let stored =
            stored.and_then(|job| self.with_store(|store| self.engine.subject_of_job(store, job)));
        let subject = stored.unwrap_or_else(|| {
            let shared = self
                .engine
                .source_transaction(packet.header.pathway.src, transaction);
            Subject {
                transaction: Some(Arc::new(SourceTransaction { hashes, ..shared })),
                ..Subject::of_packet(
                    packet,
                    DecodedTransfer::of(packet, &sent.options, transaction, settings),
                )
            }
        });
        TracedPacket {
            identity,
            source,
            subject,
            format: settings.format.unwrap_or(MessageFormat::Opaque),
            format_inferred,
            job,
        }
    }

    /// Screens a packet against today's lists and policies, and combines the decision with the
    /// packet's progress into a row.
    pub(super) async fn decide(
        &self,
        traced: TracedPacket,
        mut progress: Progress,
    ) -> Result<TraceRow, store::Error> {
        let TracedPacket {
            identity,
            source,
            mut subject,
            format,
            format_inferred,
            job,
        } = traced;
        subject.record = DvnRecord {
            status: progress.status,
            waived: progress.waived.clone(),
            ..DvnRecord::default()
        };
        subject.missing.extend_from_slice(&self.missing);
        let withheld = job.as_ref().filter(|job| job.verdict().withholds());
        subject.last_decision = withheld
            .and_then(|job| self.with_store(|store| store.last_decision(job))?)
            .map(Box::new);
        let ledger = self
            .store
            .as_ref()
            .zip(job.as_ref())
            .map(|(store, job)| Ledger {
                store,
                candidate: Candidate::Sent(job.position()),
            });
        let screening = self.engine.screen(&subject, ledger).await?;

        // The lists may have changed since the worker withheld the packet, so the worker's own
        // reasons are preferred.
        let objections = screening
            .decision
            .objections()
            .map(|finding| finding.reason.clone())
            .collect();
        let reasons = job
            .filter(|job| job.verdict().withholds())
            .map_or(objections, |job| job.screening.reasons);
        progress.explain(&reasons);
        let is_in_doubt = !screening.listing_doubts.is_empty() || !self.missing.is_empty();
        Ok(TraceRow {
            identity,
            parties: screening
                .facts
                .parties
                .into_iter()
                .map(|screened| AssessedParty::new(screened, is_in_doubt))
                .collect(),
            omitted_parties: screening.facts.omitted_parties,
            verdict: screening.decision.verdict,
            reasons: screening.decision.reasons,
            findings: screening.decision.findings,
            source,
            format,
            format_inferred,
            amount: subject.transfer.amount,
            value: self.value_of(&subject),
            token_id: (subject.transfer.token_id.map(|id| id.to_string()))
                .or(subject.transfer.nexus_token.map(|id| id.to_string())),
            progress,
            parent: None,
        })
    }

    /// Words a packet's amount in tokens, if the deployment file has its OApp.
    fn value_of(&self, subject: &Subject) -> Option<String> {
        let deployment = &self.engine.deployment;
        let oapp = deployment.oapp(subject.src, Address::from_word(subject.oapp))?;
        let amount = in_tokens(subject.transfer.amount?, Some(oapp));
        let token = deployment.token_name(&oapp.name, subject.transfer.nexus_token);
        Some(format!("{amount} {token}"))
    }

    /// Reads from the worker's database, if there is one. A failure is logged and gives `None`,
    /// since the chains can show most things without the database.
    pub(super) fn with_store<T>(
        &self,
        read: impl FnOnce(&Store) -> Result<T, store::Error>,
    ) -> Option<T> {
        read(self.store.as_ref()?)
            .inspect_err(|cause| tracing::warn!("{}", Printable(cause)))
            .ok()
    }
}
