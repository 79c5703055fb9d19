//! Finds a transaction's packets in saved receipts, on the configured chains or on LayerZero Scan,
//! and follows their composes to further packets.

use std::collections::{HashSet, VecDeque};

use alloy::{primitives::Log, sol_types::SolEvent};

use super::{
    TraceRow, TraceScreener,
    progress::{Progress, Stage},
    receipt::SavedReceipt,
    row::{DataSource, PacketIdentity},
    scan,
    scan::{Scan, ScanMessage, TxHash},
    screen::TracedPacket,
};
use crate::{
    chain::Reader,
    domain::{
        packet::{
            DecodedTransfer, FetchedParties, Guid, MessageFormat, MessageKind, Role, Transaction,
            events, events::PacketSent,
        },
        text::Printable,
    },
    screening::Subject,
    store,
};

/// The most compose transactions that one trace follows. Real transfers have two or three hops; the
/// limit ends a sequence that a contract has made endless.
const MAX_COMPOSES: usize = 32;

/// Why a transaction could not be traced.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "the transaction sent no LayerZero V2 packet; give the transaction on the source chain"
    )]
    NoPacket,
    #[error("the transaction reverted, so it sent no packet; give one that succeeded")]
    Reverted,
    #[error(
        "no configured chain has this transaction, and nor has LayerZero Scan; check the hash, or try again, since a new one takes a while to show"
    )]
    NotFound,
    #[error(transparent)]
    Scan(#[from] scan::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// The result of tracing a transaction: a row for each packet.
#[derive(Default)]
pub struct Trace {
    pub rows: Vec<TraceRow>,
    /// A sentence for each thing that could not be read, beyond those that the rows' verdicts
    /// mention.
    pub doubts: Vec<String>,
}

impl Trace {
    /// Logs a warning about something that could not be read, and keeps it in `doubts`.
    pub(super) fn doubt(&mut self, doubt: String) {
        tracing::warn!("{}", Printable(&doubt));
        self.doubts.push(doubt);
    }
}

/// Screens the packets in saved receipts, without using the network. A receipt does not show what
/// became of a packet, so every stage is `Unknown`.
pub async fn receipts(screener: &TraceScreener, receipts: &[SavedReceipt]) -> Result<Trace, Error> {
    let mut trace = Trace::default();
    for SavedReceipt { hash, transaction } in receipts {
        let mut damaged = transaction
            .logs()
            .iter()
            .filter(|log| is_event::<PacketSent>(log))
            .count();
        for sent in events::packets_sent(transaction.logs()) {
            damaged = damaged.saturating_sub(1);
            let identity = PacketIdentity::of(
                &sent.packet,
                hash.map(|hash| hash.to_string()),
                &screener.engine.deployment,
            );
            let mut traced = screener.open(identity, DataSource::Receipt, &sent, transaction, None);
            let chain = screener
                .engine
                .deployment
                .chain(sent.packet.header.pathway.src);
            if chain.is_some_and(|chain| chain.endpoint != sent.endpoint) {
                traced.subject.missing.push(format!(
                    "it was logged by {:#x}, which is not the endpoint",
                    sent.endpoint
                ));
            }
            let progress = Progress::new(
                Stage::Unknown,
                "Sent; a receipt does not show what became of it",
                Vec::new(),
            );
            trace.rows.push(screener.decide(traced, progress).await?);
        }
        if damaged > 0 {
            trace.doubt(format!(
                "{damaged} of a receipt's PacketSent logs hold no valid packet, and are left out"
            ));
        }
    }
    if trace.rows.is_empty() {
        Err(Error::NoPacket)
    } else {
        Ok(trace)
    }
}

/// Traces a transaction by its hash, on the configured chains or else on LayerZero Scan.
pub struct Tracer {
    pub screener: TraceScreener,
    pub chains: Vec<Reader>,
    pub scan: Scan,
}

impl Tracer {
    /// Traces the transaction's packets, and then the packets that their composes sent onward.
    pub async fn trace(&self, hash: TxHash) -> Result<Trace, Error> {
        let mut trace = Trace::default();
        let mut seen = HashSet::new();
        let mut found = match self.read_stored(&hash, &mut trace).await? {
            Some(found) => found,
            None => self.trace_transaction(&hash, None, &mut trace).await?,
        };
        let mut onward = VecDeque::new();
        for hop in 0.. {
            for (row, composes) in found.drain(..) {
                if let Some(guid) = row.identity.guid {
                    if !seen.insert(guid) {
                        continue;
                    }
                    onward.extend(composes.into_iter().map(|hash| (hash, guid)));
                }
                trace.rows.push(row);
            }
            let Some((hash, parent)) = onward.pop_front() else {
                break;
            };
            if hop == MAX_COMPOSES {
                trace.doubt(format!(
                    "only the first {MAX_COMPOSES} composes are followed; trace {} next",
                    hash.as_str()
                ));
                break;
            }
            match self
                .trace_transaction(&hash, Some(parent), &mut trace)
                .await
            {
                Ok(more) => {
                    found = more;
                    for (row, _) in &mut found {
                        row.parent = Some(parent);
                    }
                }
                Err(Error::NoPacket | Error::NotFound) => {}
                Err(error) => trace.doubt(format!(
                    "the compose of {parent} cannot be followed: {error}"
                )),
            }
        }
        Ok(trace)
    }

    /// Traces the packets of one transaction, without following their composes. With a `parent`,
    /// the transaction ran that packet's compose, and packets that it merely delivered are left
    /// out.
    async fn trace_transaction(
        &self,
        hash: &TxHash,
        parent: Option<Guid>,
        trace: &mut Trace,
    ) -> Result<Vec<RowWithComposes>, Error> {
        if let Some((chain, receipt)) = self.locate(hash, trace).await {
            return self.read_chains(chain, receipt, parent, trace).await;
        }
        let mut traced_packets = Vec::new();
        for message in self.scan.messages(hash).await? {
            if parent.is_none() || message.was_sent_in(hash) {
                let traced = self.traced_from_scan(&message);
                let row = self.screener.decide(traced, message.progress()).await?;
                traced_packets.push((row, message.composes()));
            }
        }
        if traced_packets.is_empty() {
            Err(Error::NotFound)
        } else {
            Ok(traced_packets)
        }
    }

    /// Turns a Scan message into a packet to screen. Scan has no logs, so the subject notes which
    /// parties are unknown.
    fn traced_from_scan(&self, message: &ScanMessage) -> TracedPacket {
        let identity = message.identity();
        let parties = message.parties();
        let traced = |subject, format, format_inferred| TracedPacket {
            identity: message.identity(),
            source: DataSource::Scan,
            subject,
            format,
            format_inferred,
            job: None,
        };
        let Some(packet) = message.packet() else {
            let mut subject = Subject {
                guid: identity.guid.unwrap_or_default(),
                src: identity.src_eid.unwrap_or_default(),
                dst: identity.dst_eid.unwrap_or_default(),
                missing: vec![
                    "Scan does not give the whole packet, so its recipient is unknown".to_owned(),
                ],
                unknown_roles: vec![Role::Sender, Role::Payer, Role::Recipient],
                ..Subject::default()
            };
            subject.transfer.add(FetchedParties { parties, gap: None });
            return traced(subject, MessageFormat::Opaque, true);
        };
        let (mut settings, format_inferred) = self
            .screener
            .decode_settings(&packet, None, || ScanMessage::likely_format(&packet));
        settings.origin_as_sender = true;
        let mut decoded = DecodedTransfer::of(
            &packet,
            &[],
            &Transaction::new(Default::default(), Vec::new()),
            settings,
        );
        // Scan's own reading of the parties that it names is kept, since Scan knows each chain's
        // form of address.
        let is_named = |role| {
            matches!(role, Role::Origin | Role::Sender) || parties.iter().any(|it| it.role == role)
        };
        decoded.parties.retain(|party| !is_named(party.role));
        let has_origin = parties.iter().any(|party| party.role == Role::Origin);
        decoded.add(FetchedParties { parties, gap: None });

        let mut subject = Subject::of_packet(&packet, decoded);
        subject.unknown_roles = vec![Role::Sender, Role::Payer];
        if !has_origin {
            subject
                .missing
                .push("Scan names no origin in a form that lists hold".to_owned());
        }
        if subject.transfer.kind == MessageKind::Bus {
            let reason =
                "the passengers' senders are in earlier transactions, which only a node shows";
            subject.missing.push(reason.to_owned());
        }
        // The worker screens this OApp's packets with their logs, so a pass without them could
        // contradict it.
        if self
            .screener
            .engine
            .deployment
            .oapp_of_pathway(packet.header.pathway)
            .is_some()
        {
            subject
                .missing
                .push("Scan has no logs, so the sender is not known".to_owned());
        }
        traced(
            subject,
            settings.format.unwrap_or(MessageFormat::Opaque),
            format_inferred,
        )
    }
}

/// A traced packet, and the transactions that ran its compose.
pub(super) type RowWithComposes = (TraceRow, Vec<TxHash>);

/// Whether the log's first topic is the signature of event `E`.
pub(super) fn is_event<E: SolEvent>(log: &Log) -> bool {
    log.topics().first() == Some(&E::SIGNATURE_HASH)
}
