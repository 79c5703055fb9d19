//! Reads one message of a Scan reply. Any field may be missing, and a number may be written as a
//! string.

use std::str::FromStr;

use alloy::primitives::{B256, Bytes};
use serde_json::Value;

use super::TxHash;
use crate::{
    compliance::trace::{
        progress::{Attestation, Progress, Stage},
        row::PacketIdentity,
    },
    domain::{
        account::Account,
        packet::{ChainFamily, Eid, Guid, Header, MessageFormat, Packet, Party, Pathway, Role},
    },
};

/// Scan's JSON for one packet.
pub struct ScanMessage(pub(super) Value);

impl ScanMessage {
    /// Returns whichever of the packet's identifying values the message gives, or allows to be
    /// computed.
    pub fn identity(&self) -> PacketIdentity {
        let proven = || self.proofs().find_map(|proof| field(proof, "/payloadHash"));
        PacketIdentity {
            guid: self.get("/guid").or_else(|| Some(self.header()?.guid())),
            nonce: self.get("/pathway/nonce"),
            src_eid: self.get("/pathway/srcEid"),
            dst_eid: self.get("/pathway/dstEid"),
            payload_hash: self
                .packet()
                .map(|packet| packet.payload_hash())
                .or_else(proven),
            src_chain: self.get("/pathway/sender/chain"),
            dst_chain: self.get("/pathway/receiver/chain"),
            tx_hash: self.get("/source/tx/txHash"),
        }
    }

    /// Rebuilds the packet from the message. Returns `None` if a part is missing, or if the pathway
    /// and nonce do not hash to the stated guid, so that a misread address cannot give a wrong
    /// payload hash.
    pub fn packet(&self) -> Option<Packet> {
        let packet = Packet {
            header: self.header()?,
            message: self.get::<Bytes>("/source/tx/payload")?,
        };
        self.get::<Guid>("/guid")
            .is_none_or(|guid| guid == packet.guid())
            .then_some(packet)
    }

    /// Lists the parties that Scan names outside the payload: the origin, both OApps and the
    /// receivers of native drops.
    pub fn parties(&self) -> Vec<Party> {
        let src = self.get("/pathway/srcEid");
        let dst = self.get("/pathway/dstEid");
        let drops = self.items("/source/tx/options/nativeDrop");
        let named = [
            (Role::Origin, src, self.get("/source/tx/from")),
            (Role::SrcOapp, src, self.get("/pathway/sender/address")),
            (Role::DstOapp, dst, self.get("/pathway/receiver/address")),
        ];
        let party = |(role, eid, account): (Role, Option<Eid>, Option<Account>)| {
            let address = match (account?, eid) {
                (Account::Word(word), Some(eid)) if role == Role::NativeDrop => {
                    ChainFamily::of(eid).read(word)
                }
                (Account::Evm(address), Some(eid)) => {
                    ChainFamily::of(eid).read(address.into_word())
                }
                (account, _) => account.evm().map_or(account, Account::Evm),
            };
            Some(Party { role, address })
        };
        let drops = drops
            .iter()
            .map(|drop| (Role::NativeDrop, dst, field(drop, "/receiver")));
        named.into_iter().chain(drops).filter_map(party).collect()
    }

    /// Guesses a packet's message format from the message's length and shape. Scan has no logs,
    /// which would be better evidence.
    pub fn likely_format(packet: &Packet) -> MessageFormat {
        let message = &packet.message[..];
        let pathway = packet.header.pathway;
        let is_address = |eid, at: usize| {
            let is_padded = message.iter().skip(at).take(12).all(|byte| *byte == 0);
            is_padded || !matches!(ChainFamily::of(eid), ChainFamily::Evm | ChainFamily::Tron)
        };
        match (message, message.len()) {
            (_, 40) => MessageFormat::Oft,
            ([0, 2, ..], 42) => MessageFormat::Usdt0Legacy,
            ([0, ..], 44) if is_address(pathway.dst, 4) => MessageFormat::Nexus,
            ([1, ..], 43) => MessageFormat::Stargate,
            ([2, ..], length @ 76..) if length % 43 == 33 => MessageFormat::Stargate,
            // ABI-encoded data has zeros in the same places, but also where the amount would be.
            (_, 73..) if is_address(pathway.dst, 0) && is_address(pathway.src, 40) => {
                let has_amount = message.iter().skip(32).take(8).any(|byte| *byte != 0);
                if has_amount {
                    MessageFormat::Oft
                } else {
                    MessageFormat::Opaque
                }
            }
            _ => MessageFormat::Opaque,
        }
    }

    /// Whether `hash` is the transaction that sent the packet. Scan also finds a message by the
    /// transaction that delivered it.
    pub fn was_sent_in(&self, hash: &TxHash) -> bool {
        self.get::<TxHash>("/source/tx/txHash")
            .is_some_and(|own| own.spellings().contains(&hash.0))
    }

    /// Lists the transactions that ran the packet's compose.
    pub fn composes(&self) -> Vec<TxHash> {
        self.items("/destination/lzCompose/txs")
            .iter()
            .filter_map(|tx| field(tx, "/txHash"))
            .collect()
    }

    /// Translates Scan's status of the message into a stage and a summary.
    pub fn progress(&self) -> Progress {
        let dvns = self.attestations();
        let says = |path, word| {
            self.get::<String>(path)
                .is_some_and(|found| found.eq_ignore_ascii_case(word))
        };
        let remark = self
            .get::<String>("/status/message")
            .map(|words| format!(" (Scan: {words})"))
            .unwrap_or_default();
        let name = self
            .get::<String>("/status/name")
            .unwrap_or_default()
            .to_ascii_uppercase();
        let (stage, summary) = match name.as_str() {
            "DELIVERED" => (Stage::Delivered, "Delivered".to_owned()),
            "FAILED" | "PAYLOAD_STORED" => (
                Stage::Failed,
                format!("Verified, but its delivery failed{remark}"),
            ),
            "APPLICATION_BURNED" => (
                Stage::Burned,
                "Burned by the OApp, so it can never be delivered".to_owned(),
            ),
            "APPLICATION_SKIPPED" => (
                Stage::Skipped,
                "Skipped by the OApp, so it can never be delivered".to_owned(),
            ),
            "BLOCKED" => (Stage::Blocked, format!("Blocked on its pathway{remark}")),
            "CONFIRMING" => (
                Stage::Committed,
                format!("Waiting for its delivery to be confirmed{remark}"),
            ),
            "INFLIGHT" if self.0.pointer("/config/dvnConfigError") == Some(&Value::Bool(true)) => (
                Stage::Blocked,
                "Stuck: the two ends of its pathway are configured with different DVNs".to_owned(),
            ),
            "INFLIGHT" if says("/destination/nilify/txStatus", "SUCCEEDED") => (
                Stage::Nilified,
                "Nilified, so the packets behind it can be delivered".to_owned(),
            ),
            "INFLIGHT" if says("/verification/sealer/status", "SUCCEEDED") => (
                Stage::Committed,
                "Committed, and waiting for the executor to deliver it".to_owned(),
            ),
            "INFLIGHT"
                if says("/source/status", "WAITING") || says("/source/status", "VALIDATING_TX") =>
            {
                (
                    Stage::Confirming,
                    "Waiting for confirmations on its source chain".to_owned(),
                )
            }
            "INFLIGHT"
                if ["SUCCEEDED", "QUORUM_REACHED"]
                    .iter()
                    .any(|word| says("/verification/dvn/status", word)) =>
            {
                (
                    Stage::Verified,
                    "Attested by enough DVNs, and waiting for its commit".to_owned(),
                )
            }
            "INFLIGHT" => (
                Stage::Verifying,
                format!(
                    "{}; Scan shows a veto the same way",
                    Attestation::awaited(&dvns)
                ),
            ),
            "" => (Stage::Unknown, "Scan gives no status for it".to_owned()),
            _ => (
                Stage::Unknown,
                format!("Scan gives its status as {name}{remark}"),
            ),
        };
        Progress::new(stage, summary, dvns)
    }

    /// Lists the DVNs that the destination asks for, and then any other DVN that Scan reports on.
    fn attestations(&self) -> Vec<Attestation> {
        let mut dvns = Vec::new();
        for (kind, required) in [("required", true), ("optional", false)] {
            let names = self.items(&format!("/config/inboundConfig/{kind}DVNNames"));
            for (index, address) in self
                .items(&format!("/config/inboundConfig/{kind}DVNs"))
                .iter()
                .enumerate()
            {
                let name = names.get(index).and_then(|name| field(name, ""));
                let dvn = |address| Attestation {
                    address,
                    name,
                    required,
                    attested: Some(false),
                };
                dvns.extend(field(address, "").map(dvn));
            }
        }
        for (address, report) in self.reports() {
            let Ok(address) = address.parse::<Account>() else {
                continue;
            };
            let attested = field::<String>(report, "/status").map(|status| status == "SUCCEEDED");
            match dvns.iter_mut().find(|dvn| dvn.address == address) {
                Some(dvn) => dvn.attested = attested,
                None => {
                    let required = field(report, "/optional") == Some(false);
                    dvns.push(Attestation {
                        address,
                        name: None,
                        required,
                        attested,
                    });
                }
            }
        }
        dvns
    }

    /// Builds the packet's header from the pathway that Scan states, or else takes it from a DVN's
    /// proof.
    fn header(&self) -> Option<Header> {
        let word = |path| self.get::<Account>(path)?.word();
        let stated = || {
            let src = self.get("/pathway/srcEid")?;
            let sender = word("/pathway/sender/address")?;
            let dst = self.get("/pathway/dstEid")?;
            let receiver = word("/pathway/receiver/address")?;
            Some(Header {
                nonce: self.get("/pathway/nonce")?,
                pathway: Pathway {
                    src,
                    sender,
                    dst,
                    receiver,
                },
            })
        };
        let proven = |proof| {
            let header = field::<Bytes>(proof, "/packetHeader")?;
            let guid = self.get::<B256>("/guid")?;
            Some(
                Packet::decode(&[&header[..], &guid[..]].concat())
                    .ok()?
                    .header,
            )
        };
        stated().or_else(|| self.proofs().find_map(proven))
    }

    /// Lists Scan's report on each DVN, with the DVN's address.
    fn reports(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.0
            .pointer("/verification/dvn/dvns")
            .and_then(Value::as_object)
            .into_iter()
            .flatten()
    }

    /// Lists the proofs in the DVNs' reports. A proof holds the header and payload hash that were
    /// attested.
    fn proofs(&self) -> impl Iterator<Item = &Value> {
        self.reports().filter_map(|(_, report)| report.get("proof"))
    }

    /// Returns the array at a JSON pointer, or an empty slice.
    fn items(&self, path: &str) -> &[Value] {
        self.0
            .pointer(path)
            .and_then(Value::as_array)
            .map_or(&[], Vec::as_slice)
    }

    fn get<T: FromStr>(&self, path: &str) -> Option<T> {
        field(&self.0, path)
    }
}

/// Parses the string, number or boolean at a JSON pointer.
fn field<T: FromStr>(value: &Value, path: &str) -> Option<T> {
    match value.pointer(path)? {
        Value::String(text) => text.parse().ok(),
        scalar @ (Value::Number(_) | Value::Bool(_)) => scalar.to_string().parse().ok(),
        _ => None,
    }
}
