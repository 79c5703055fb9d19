//! Following a transaction's packets, for people to read. Nothing here is a ground for attesting.

mod chains;
mod destination_logs;
pub mod progress;
pub mod receipt;
mod row;
pub mod scan;
mod screen;

use std::collections::{HashSet, VecDeque};

use alloy::{primitives::Log, sol_types::SolEvent};

use self::{
    progress::{Progress, Stage},
    receipt::SavedReceipt,
    row::{DataSource, PacketIdentity},
    scan::{Scan, ScanMessage, TxHash},
    screen::TracedPacket,
};
pub use self::{row::TraceRow, screen::TraceScreener};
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

/// Real routes have two or three hops. This ends one that a contract has made endless.
const MAX_ONWARD: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the transaction sent no LayerZero V2 packet")]
    NoPacket,
    #[error("the transaction reverted, so it sent no packet")]
    Reverted,
    #[error(
        "no configured chain has this transaction, and nor has LayerZero Scan; a new one takes a while to show"
    )]
    NotFound,
    #[error(transparent)]
    Scan(#[from] scan::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
}

#[derive(Default)]
pub struct Trace {
    pub rows: Vec<TraceRow>,
    /// What could not be read, beyond what the verdicts say.
    pub doubts: Vec<String>,
}

impl Trace {
    fn doubt(&mut self, doubt: String) {
        tracing::warn!("{}", Printable(&doubt));
        self.doubts.push(doubt);
    }
}

/// Asks nothing of anyone.
pub async fn receipts(judge: &TraceScreener, receipts: &[SavedReceipt]) -> Result<Trace, Error> {
    let mut trace = Trace::default();
    for SavedReceipt { hash, transaction } in receipts {
        let mut damaged = transaction
            .logs()
            .iter()
            .filter(|log| is::<PacketSent>(log))
            .count();
        for sent in events::dispatches(transaction.logs()) {
            damaged = damaged.saturating_sub(1);
            let identity = PacketIdentity::of(
                &sent.packet,
                hash.map(|hash| hash.to_string()),
                &judge.engine.deployment,
            );
            let mut case = judge.open(identity, DataSource::Receipt, &sent, transaction, None);
            let chain = judge
                .engine
                .deployment
                .chain(sent.packet.header.pathway.src);
            if chain.is_some_and(|chain| chain.endpoint != sent.endpoint) {
                case.subject.missing.push(format!(
                    "it was logged by {:#x}, which is not the endpoint",
                    sent.endpoint
                ));
            }
            let standing = Progress::new(
                Stage::Unknown,
                "Sent; a receipt does not show what became of it",
                Vec::new(),
            );
            trace.rows.push(judge.decide(case, standing).await?);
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

pub struct Tracer {
    pub judge: TraceScreener,
    pub chains: Vec<Reader>,
    pub scan: Scan,
}

impl Tracer {
    /// The transaction's packets, then those that their composes sent onward.
    pub async fn trace(&self, hash: TxHash) -> Result<Trace, Error> {
        let mut trace = Trace::default();
        let mut seen = HashSet::new();
        let mut found = self.visit(&hash, None, &mut trace).await?;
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
            if hop == MAX_ONWARD {
                trace.doubt(format!(
                    "only the first {MAX_ONWARD} composes are followed; trace {} next",
                    hash.as_str()
                ));
                break;
            }
            match self.visit(&hash, Some(parent), &mut trace).await {
                Ok(more) => {
                    found = more
                        .into_iter()
                        .map(|(row, next)| {
                            (
                                TraceRow {
                                    parent: Some(parent),
                                    ..row
                                },
                                next,
                            )
                        })
                        .collect()
                }
                Err(Error::NoPacket | Error::NotFound) => {}
                Err(error) => trace.doubt(format!(
                    "the compose of {parent} cannot be followed: {error}"
                )),
            }
        }
        Ok(trace)
    }

    /// Each packet, beside the transactions that ran its compose.
    async fn visit(
        &self,
        hash: &TxHash,
        parent: Option<Guid>,
        trace: &mut Trace,
    ) -> Result<Vec<Visit>, Error> {
        if let Some((chain, receipt)) = self.locate(hash, trace).await {
            return self.read_chains(chain, receipt, parent, trace).await;
        }
        let mut visits = Vec::new();
        for message in self.scan.messages(hash).await? {
            if parent.is_none() || message.was_sent_in(hash) {
                visits.push((
                    self.judge
                        .decide(self.case_of(&message), message.standing())
                        .await?,
                    message.composes(),
                ));
            }
        }
        if visits.is_empty() {
            Err(Error::NotFound)
        } else {
            Ok(visits)
        }
    }

    fn case_of(&self, message: &ScanMessage) -> TracedPacket {
        let identity = message.identity();
        let parties = message.parties();
        let case = |subject, format, format_inferred| TracedPacket {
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
            subject.reading.add(FetchedParties { parties, gap: None });
            return case(subject, MessageFormat::Opaque, true);
        };
        let (mut terms, format_inferred) = self
            .judge
            .terms(&packet, None, || ScanMessage::likely_format(&packet));
        terms.origin_as_sender = true;
        let mut reading = DecodedTransfer::of(
            &packet,
            &[],
            &Transaction::new(Default::default(), Vec::new()),
            terms,
        );
        // Scan's own reading of these is kept, since it knows each chain's form of address.
        let is_named = |role| {
            matches!(role, Role::Origin | Role::Sender) || parties.iter().any(|it| it.role == role)
        };
        reading.parties.retain(|party| !is_named(party.role));
        let has_origin = parties.iter().any(|party| party.role == Role::Origin);
        reading.add(FetchedParties { parties, gap: None });

        let mut subject = Subject::of_packet(&packet, reading);
        subject.unknown_roles = vec![Role::Sender, Role::Payer];
        if !has_origin {
            subject
                .missing
                .push("Scan names no origin in a form that lists hold".to_owned());
        }
        if subject.reading.kind == MessageKind::Bus {
            let reason =
                "the passengers' senders are in earlier transactions, which only a node shows";
            subject.missing.push(reason.to_owned());
        }
        // The worker screens this OApp's packets with their logs, so a pass without them could contradict it.
        if self
            .judge
            .engine
            .deployment
            .carrier(packet.header.pathway)
            .is_some()
        {
            subject
                .missing
                .push("Scan has no logs, so the sender is not known".to_owned());
        }
        case(
            subject,
            terms.format.unwrap_or(MessageFormat::Opaque),
            format_inferred,
        )
    }
}

type Visit = (TraceRow, Vec<TxHash>);

fn is<E: SolEvent>(log: &Log) -> bool {
    log.topics().first() == Some(&E::SIGNATURE_HASH)
}
