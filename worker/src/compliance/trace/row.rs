//! The output of `trace` for one packet, as JSON and as text.

use std::fmt;

use anstyle::{AnsiColor, Style};
use serde::Serialize;

use super::progress::{Attestation, Progress};
use crate::{
    compliance::colours,
    config::{Deployment, KnownChain},
    domain::{
        account::Account,
        hit::Action,
        packet::{Eid, Guid, MessageFormat, Packet, Party, PayloadHash, Role, native_spelling},
        policy::{Finding, ScreenedParty, Verdict},
        text::Printable,
    },
};

/// One whole token in shared decimals. Nearly every OFT keeps LayerZero's default of 6.
const DEFAULT_SHARED_UNIT: u64 = 1_000_000;

/// The values that identify a traced packet. The guid, nonce, eids and payload hash can be missing
/// only if the packet comes from Scan.
#[derive(Serialize)]
pub struct PacketIdentity {
    pub guid: Option<Guid>,
    pub nonce: Option<u64>,
    pub src_eid: Option<Eid>,
    pub dst_eid: Option<Eid>,
    pub payload_hash: Option<PayloadHash>,
    pub src_chain: Option<String>,
    pub dst_chain: Option<String>,
    pub tx_hash: Option<String>,
}

impl PacketIdentity {
    /// Identifies a decoded packet, naming its chains from the deployment file or the known chains.
    pub fn of(packet: &Packet, tx_hash: Option<String>, deployment: &Deployment) -> Self {
        let pathway = packet.header.pathway;
        let name = |eid| match deployment.chain(eid) {
            Some(chain) => Some(chain.name.clone()),
            None => KnownChain::with_eid(eid).map(|known| known.name().to_owned()),
        };
        Self {
            guid: Some(packet.guid()),
            nonce: Some(packet.header.nonce),
            src_eid: Some(pathway.src),
            dst_eid: Some(pathway.dst),
            payload_hash: Some(packet.payload_hash()),
            src_chain: name(pathway.src),
            dst_chain: name(pathway.dst),
            tx_hash,
        }
    }
}

/// Where a traced packet was read from.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum DataSource {
    /// A saved receipt.
    Receipt,
    /// The providers of a configured chain.
    Chain,
    /// LayerZero Scan.
    Scan,
    /// The worker's database, since the source chain could not show the transaction.
    Database,
}

/// One traced packet: its parties, today's verdict on it, and its progress.
#[derive(Serialize)]
pub struct TraceRow {
    #[serde(flatten)]
    pub identity: PacketIdentity,
    pub parties: Vec<AssessedParty>,
    /// How many more parties the transaction has, which no list or policy names.
    pub omitted_parties: usize,
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    pub findings: Vec<Finding>,
    pub source: DataSource,
    pub format: MessageFormat,
    /// Whether `format` was guessed, because neither `--format` nor the deployment file gives one.
    pub format_inferred: bool,
    /// The amount transferred, in the OApp's shared decimals.
    pub amount: Option<u64>,
    /// The amount in tokens with their symbol, if the deployment file has the OApp.
    #[serde(skip)]
    pub value: Option<String>,
    /// The id of the NFT transferred, in decimal.
    pub token_id: Option<String>,
    #[serde(flatten)]
    pub progress: Progress,
    /// The packet whose compose sent this one.
    pub parent: Option<Guid>,
}

/// A party to a traced packet, and what the lists say about it.
#[derive(Serialize)]
pub struct AssessedParty {
    role: Role,
    address: Account,
    /// Whether a list holds or vetoes the address. `None` if nothing blocks the address but a list
    /// is in doubt.
    blocked: Option<bool>,
    /// The names of the lists that have the address.
    lists: Vec<String>,
}

impl AssessedParty {
    /// Sums up a screened party. `is_in_doubt` says whether a listing could have been missed.
    pub fn new(ScreenedParty { party, hits, .. }: ScreenedParty, is_in_doubt: bool) -> Self {
        let is_blocked = hits.iter().any(|hit| hit.action >= Action::Hold);
        let blocked = (is_blocked || !is_in_doubt).then_some(is_blocked);
        let lists = hits.into_iter().map(|hit| hit.list);
        Self {
            role: party.role,
            address: party.address,
            blocked,
            lists: lists.collect(),
        }
    }
}

impl fmt::Display for TraceRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let PacketIdentity {
            guid,
            nonce,
            src_eid,
            dst_eid,
            payload_hash,
            src_chain,
            dst_chain,
            tx_hash,
        } = &self.identity;
        let title = Style::new().bold();
        let from = chain_label(src_chain, src_eid);
        let to = chain_label(dst_chain, dst_eid);
        writeln!(
            f,
            "{title}{from} -> {to}, nonce {}{title:#}",
            or_unknown(nonce)
        )?;
        line(f, "guid", or_unknown(guid))?;
        line(f, "payload hash", or_unknown(payload_hash))?;
        line(f, "transaction", or_unknown(tx_hash))?;
        if let Some(guid) = &self.parent {
            line(f, "sent by", format_args!("the compose of {guid}"))?;
        }

        let inferred = if self.format_inferred {
            " (inferred, for display only; --format sets it)"
        } else {
            ""
        };
        write!(f, "  {:<13} ", "format")?;
        self.format.serialize(&mut *f)?;
        writeln!(f, "{inferred}")?;
        if let Some(value) = &self.value {
            line(f, "amount", Printable(value))?;
        } else if let Some(amount) = self.amount {
            let tokens = format!(
                "{}.{:06}",
                amount / DEFAULT_SHARED_UNIT,
                amount % DEFAULT_SHARED_UNIT
            );
            let tokens = tokens.trim_end_matches('0').trim_end_matches('.');
            line(
                f,
                "amount",
                format_args!("{amount} in shared decimals ({tokens} at the usual 6)"),
            )?;
        }
        if let Some(id) = &self.token_id {
            line(f, "token", id)?;
        }
        for party in &self.parties {
            line(f, &party.role.to_string(), party)?;
            let AssessedParty { role, address, .. } = party;
            let party = Party {
                role: *role,
                address: address.clone(),
            };
            let ends = src_eid.zip(*dst_eid);
            if let Some(native) = ends.and_then(|(src, dst)| native_spelling(src, dst, &party)) {
                line(f, "", format_args!("{native} on its own chain"))?;
            }
        }
        if self.omitted_parties > 0 {
            line(
                f,
                "",
                format_args!(
                    "and {} more, which no list or policy names",
                    self.omitted_parties
                ),
            )?;
        }
        if self.source == DataSource::Scan {
            line(
                f,
                "",
                "Scan has no logs, so a sender other than the origin is not screened.",
            )?;
        }
        for dvn in &self.progress.dvns {
            line(f, "DVN", dvn)?;
        }

        line(
            f,
            "verdict",
            colours::bold(self.verdict, colours::colour_of(self.verdict)),
        )?;
        for reason in &self.reasons {
            line(f, "", Printable(reason))?;
        }
        writeln!(f, "  {}", Printable(&self.progress.summary))
    }
}

impl fmt::Display for AssessedParty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (word, colour) = colours::assessment(self.blocked, !self.lists.is_empty());
        write!(f, "{}  {}", self.address, colours::bold(word, colour))
    }
}

impl fmt::Display for Attestation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = match self.attested {
            Some(true) => colours::bold("attested", AnsiColor::Green),
            Some(false) => colours::bold("not attested", AnsiColor::Yellow),
            None => colours::bold("unknown", AnsiColor::Yellow),
        };
        let name = self
            .name
            .as_ref()
            .map(|name| format!("{}, ", Printable(name)))
            .unwrap_or_default();
        write!(
            f,
            "{}  {word} ({name}{})",
            self.address,
            if self.required {
                "required"
            } else {
                "optional"
            }
        )
    }
}

/// Writes one indented line, with its label in a column.
fn line(f: &mut fmt::Formatter<'_>, label: &str, value: impl fmt::Display) -> fmt::Result {
    writeln!(f, "  {label:<13} {value}")
}

/// Formats a value safely for the terminal, or gives "unknown".
fn or_unknown(value: &Option<impl fmt::Display>) -> String {
    value.as_ref().map_or_else(
        || "unknown".to_owned(),
        |value| Printable(value).to_string(),
    )
}

/// Formats a chain as its name, or as its eid if not even the known chains name it.
fn chain_label(name: &Option<String>, eid: &Option<Eid>) -> String {
    let known = eid.and_then(KnownChain::with_eid).map(KnownChain::name);
    match name.as_deref().or(known) {
        Some(name) => Printable(name).to_string(),
        None => format!("eid {}", or_unknown(eid)),
    }
}
