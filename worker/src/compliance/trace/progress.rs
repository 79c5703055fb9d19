//! Works out how far a packet has got, and why, from its source and destination chains.

use alloy::primitives::{Address, B256, keccak256};
use futures_util::future::try_join_all;
use serde::Serialize;

use super::destination_logs::{DestinationHistory, LogSearch};
use crate::{
    chain::{
        BlockTime, Error, Reader,
        bindings::{ComplianceDVN, Endpoint, Uln, UlnConfig},
        delivery::SimulatedDelivery,
    },
    domain::{
        account::Account,
        job::{RecordStatus, plan::NIL},
        packet::{Header, Packet},
    },
};

/// How far a packet has got on its way to delivery, or how it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// The source block lacks confirmations, or is not final yet.
    Confirming,
    /// The packet waits for DVNs to attest.
    Verifying,
    /// Enough DVNs have attested, and nobody has committed.
    Verified,
    /// The payload hash is on the endpoint, and the packet waits for the executor.
    Committed,
    /// The packet is blocked by an earlier nonce, or by its pathway's config.
    Blocked,
    /// The packet was verified, but its delivery failed. Only Scan reports this.
    Failed,
    Delivered,
    /// The OApp's owner discarded the committed packet, so nobody was paid.
    Cleared,
    /// Our DVN withholds the packet until the reason goes or a reviewer releases it.
    Held,
    /// Our DVN has vetoed the packet.
    Vetoed,
    /// A reviewer has rejected the packet for good.
    Rejected,
    /// The nonce is nilified, so the packet needs new attestations and blocks no later one.
    Nilified,
    /// The OApp skipped the nonce, so the packet can never be delivered.
    Skipped,
    /// The payload hash was burned, so the packet can never be delivered.
    Burned,
    /// Another payload was committed under the packet's nonce.
    Displaced,
    Unknown,
}

/// One DVN of a packet's pathway, and whether it has attested the packet.
#[derive(Clone, Debug, Serialize)]
pub struct Attestation {
    pub address: Account,
    pub name: Option<String>,
    pub required: bool,
    /// Whether the DVN has attested. `None` if that is unknown, as when a commit has deleted the
    /// attestation and its log was not found.
    pub attested: Option<bool>,
}

/// A packet's stage, with an explanation and the attestations so far.
#[derive(Clone, Debug, Serialize)]
pub struct Progress {
    pub stage: Stage,
    /// One plain sentence that explains the stage. It may hold untrusted text, so print it through
    /// `Printable`.
    pub summary: String,
    pub dvns: Vec<Attestation>,
    /// The status of our DVN's record of the packet.
    #[serde(skip)]
    pub status: RecordStatus,
    /// The ids of the findings that a release has waived.
    #[serde(skip)]
    pub waived: Vec<B256>,
    /// The destination's transactions that ran the packet's compose.
    #[serde(skip)]
    pub composes: Vec<B256>,
}

impl Progress {
    pub(super) fn new(stage: Stage, summary: impl Into<String>, dvns: Vec<Attestation>) -> Self {
        let summary = format!("{}.", summary.into());
        Self {
            stage,
            summary,
            dvns,
            status: RecordStatus::None,
            waived: Vec::new(),
            composes: Vec::new(),
        }
    }

    /// Appends the reasons for withholding to the summary of a withheld packet. The chain does not
    /// hold them.
    pub fn explain(&mut self, reasons: &[String]) {
        if matches!(self.stage, Stage::Held | Stage::Vetoed | Stage::Rejected)
            && !reasons.is_empty()
        {
            self.summary = format!(
                "{}: {}.",
                self.summary.trim_end_matches('.'),
                reasons.join("; ")
            );
        }
    }
}

impl Attestation {
    /// Words what a packet waits for: the required DVNs that have not attested, or else the
    /// optional ones.
    pub(super) fn awaited(dvns: &[Self]) -> String {
        let missing = |required| {
            let missing = dvns
                .iter()
                .filter(|dvn| dvn.required == required && dvn.attested != Some(true));
            missing
                .map(|dvn| dvn.name.clone().unwrap_or_else(|| dvn.address.to_string()))
                .collect::<Vec<_>>()
        };
        match (&missing(true)[..], &missing(false)[..]) {
            ([], []) => "Waiting for its DVNs".to_owned(),
            ([], optional) => format!(
                "Waiting for more of the optional DVNs ({})",
                optional.join(", ")
            ),
            ([one], _) => format!("Waiting for the DVN {one}"),
            (several, _) => format!("Waiting for the DVNs {}", several.join(", ")),
        }
    }
}

/// Reads a packet's progress, with the destination's state taken at one block. `block` is the
/// number of the source block that sent the packet.
pub async fn read(
    source: &Reader,
    destination: &Reader,
    packet: &Packet,
    block: u64,
) -> Result<Progress, Error> {
    let state = DestinationState::open(destination, packet).await?;
    let (status, waived) = state.record().await?;
    let slot = state.slot().await?;
    let nonce = packet.header.nonce;
    let is_committed = slot == packet.payload_hash().0;

    let progress =
        if is_committed || (slot.is_zero() && nonce <= state.lazy_inbound_nonce().await?) {
            // The state is read first, since a node may have dropped it by the end of the search.
            let committed = match is_committed {
                true => Some(state.committed().await?),
                false => None,
            };
            let sent_at = source.block(block).await?.timestamp;
            let search = LogSearch {
                chain: destination,
                library: state.library,
                delegate: state.delegate().await?,
                head: state.head,
                sent_at,
            };
            let history = search.history(packet).await?;
            let attested = |dvn| {
                if history.attesters.contains(&dvn) {
                    Some(true)
                } else {
                    history.is_complete.then_some(false)
                }
            };
            let dvns = state
                .dvns()
                .map(|(dvn, required)| state.attestation(dvn, required, attested(dvn)))
                .collect();
            let (stage, summary) = committed.unwrap_or_else(|| closed(&history));
            Progress {
                composes: history.composes,
                ..Progress::new(stage, summary, dvns)
            }
        } else {
            let dvns = state.attestations().await?;
            let (stage, summary) = match status {
                _ if !slot.is_zero() && slot != NIL => displaced(),
                RecordStatus::Held => (
                    Stage::Held,
                    "Held until its reason goes or a reviewer releases it".to_owned(),
                ),
                RecordStatus::Vetoed => (Stage::Vetoed, "Vetoed".to_owned()),
                RecordStatus::Rejected => (
                    Stage::Rejected,
                    "Rejected for good by a reviewer".to_owned(),
                ),
                _ if state.is_enough(&dvns) => (
                    Stage::Verified,
                    "Attested by enough DVNs, and waiting for its commit".to_owned(),
                ),
                RecordStatus::None if slot == NIL => (
                    Stage::Nilified,
                    "Nilified by the OApp, so it needs new attestations".to_owned(),
                ),
                _ => match confirming(source, packet, block, state.config.confirmations).await? {
                    Some(summary) => (Stage::Confirming, summary),
                    None => (Stage::Verifying, Attestation::awaited(&dvns)),
                },
            };
            Progress::new(stage, summary, dvns)
        };
    Ok(Progress {
        status,
        waived,
        ..progress
    })
}

fn displaced() -> (Stage, String) {
    (
        Stage::Displaced,
        "Displaced: another payload was committed under its nonce".to_owned(),
    )
}

/// Returns the stage and summary of a packet whose nonce the endpoint has finished with.
fn closed(history: &DestinationHistory) -> (Stage, String) {
    let (stage, summary) = match history.end {
        _ if history.displaced => return displaced(),
        Some(Stage::Delivered) => (Stage::Delivered, "Delivered"),
        Some(Stage::Cleared) => (
            Stage::Cleared,
            "Cleared by the OApp's owner, so nobody was paid",
        ),
        Some(Stage::Skipped) => (
            Stage::Skipped,
            "Skipped by the OApp, so it can never be delivered",
        ),
        Some(stage) => (stage, "Burned, so it can never be delivered"),
        None if history.is_pruned => (
            Stage::Unknown,
            "Delivered, skipped or burned; the providers have pruned the logs that would say which",
        ),
        None => (
            Stage::Unknown,
            "Delivered, skipped or burned, too long after the send for the log to be found",
        ),
    };
    (stage, summary.to_owned())
}

/// Words what the source block still lacks, if anything: confirmations or finality. `to_receive` is
/// the number of confirmations that the receive side asks for.
async fn confirming(
    source: &Reader,
    packet: &Packet,
    block: u64,
    to_receive: u64,
) -> Result<Option<String>, Error> {
    let head = source.head_now().await?;
    let pathway = packet.header.pathway;
    let config = Uln::getUlnConfigCall {
        oapp: pathway.sender_address(),
        eid: pathway.dst.0,
    };
    let to_send = source
        .call(source.network.chain.send_uln, &config, head.block.number)
        .await?
        .confirmations;
    let depth = head.block.number.saturating_sub(block);
    let needed = to_send.max(to_receive);
    Ok(if depth < needed {
        Some(format!(
            "Waiting for confirmations on {}: {depth} of {needed}",
            source.name()
        ))
    } else {
        (head.final_number < block)
            .then(|| format!("Waiting for its block on {} to be final", source.name()))
    })
}

/// Reads the destination's state for one packet, all at the block `head`.
struct DestinationState<'a> {
    chain: &'a Reader,
    packet: &'a Packet,
    head: BlockTime,
    /// The receiving OApp's receive library.
    library: Address,
    config: UlnConfig,
}

impl<'a> DestinationState<'a> {
    async fn open(chain: &'a Reader, packet: &'a Packet) -> Result<Self, Error> {
        let head = BlockTime::from(chain.head_now().await?.block);
        let pathway = packet.header.pathway;
        let receiver = pathway.receiver_address();
        let eid = pathway.src.0;
        let library = Endpoint::getReceiveLibraryCall {
            receiver,
            srcEid: eid,
        };
        let library = chain
            .call(chain.network.chain.endpoint, &library, head.number)
            .await?
            .lib;
        let config = chain
            .call(
                library,
                &Uln::getUlnConfigCall {
                    oapp: receiver,
                    eid,
                },
                head.number,
            )
            .await?;
        Ok(Self {
            chain,
            packet,
            head,
            library,
            config,
        })
    }

    /// Returns the endpoint, and the three values by which it knows the pathway: the receiver, the
    /// source's eid and the sender.
    fn channel(&self) -> (Address, Address, u32, B256) {
        let pathway = self.packet.header.pathway;
        (
            self.chain.network.chain.endpoint,
            pathway.receiver_address(),
            pathway.src.0,
            pathway.sender,
        )
    }

    /// Reads the payload hash that the endpoint holds for the packet's nonce. It is zero before a
    /// commit and after delivery.
    async fn slot(&self) -> Result<B256, Error> {
        let (endpoint, receiver, eid, sender) = self.channel();
        let Header { nonce, .. } = self.packet.header;
        self.chain
            .call(
                endpoint,
                &Endpoint::inboundPayloadHashCall {
                    receiver,
                    srcEid: eid,
                    sender,
                    nonce,
                },
                self.head.number,
            )
            .await
    }

    /// Reads the endpoint's `lazyInboundNonce`: the highest nonce that has been delivered or
    /// skipped.
    async fn lazy_inbound_nonce(&self) -> Result<u64, Error> {
        let (endpoint, receiver, eid, sender) = self.channel();
        self.chain
            .call(
                endpoint,
                &Endpoint::lazyInboundNonceCall {
                    receiver,
                    srcEid: eid,
                    sender,
                },
                self.head.number,
            )
            .await
    }

    async fn delegate(&self) -> Result<Address, Error> {
        let (endpoint, oapp, ..) = self.channel();
        self.chain
            .call(
                endpoint,
                &Endpoint::delegatesCall { oapp },
                self.head.number,
            )
            .await
    }

    /// Returns the stage and summary of a committed packet, which an earlier nonce may still block.
    async fn committed(&self) -> Result<(Stage, String), Error> {
        let (endpoint, receiver, eid, sender) = self.channel();
        let unbroken = Endpoint::inboundNonceCall {
            receiver,
            srcEid: eid,
            sender,
        };
        let first_gap = self
            .chain
            .call(endpoint, &unbroken, self.head.number)
            .await?
            .saturating_add(1);
        Ok(if first_gap < self.packet.header.nonce {
            (
                Stage::Blocked,
                format!("Committed, but blocked behind nonce {first_gap}, which is not verified"),
            )
        } else if let SimulatedDelivery::Reverts(cause) = self
            .chain
            .simulate_delivery(self.packet, self.head.number)
            .await?
        {
            (
                Stage::Committed,
                format!("Committed, but a delivery with no value attached reverts: {cause}"),
            )
        } else {
            (
                Stage::Committed,
                "Committed, and waiting for the executor to deliver it".to_owned(),
            )
        })
    }

    /// Reads the status of our DVN's record of the packet, and the ids of the findings that a
    /// release has waived.
    async fn record(&self) -> Result<(RecordStatus, Vec<B256>), Error> {
        let Some(dvn) = self.chain.network.chain.dvn else {
            return Ok(Default::default());
        };
        let call = ComplianceDVN::recordOfCall {
            guid: self.packet.guid().0,
            payloadHash: self.packet.payload_hash().0,
        };
        let record = self
            .chain
            .call(dvn.address, &call, self.head.number)
            .await?;
        Ok((RecordStatus::from_abi(record.status), record.waived))
    }

    /// Lists the DVNs of the receive config, each with whether it is required.
    fn dvns(&self) -> impl Iterator<Item = (Address, bool)> {
        let required = self.config.requiredDVNs.iter().map(|dvn| (*dvn, true));
        required.chain(self.config.optionalDVNs.iter().map(|dvn| (*dvn, false)))
    }

    /// Reads from the receive library which DVNs have attested with enough confirmations.
    async fn attestations(&self) -> Result<Vec<Attestation>, Error> {
        let header = keccak256(self.packet.header.encode());
        let payload = self.packet.payload_hash().0;
        try_join_all(self.dvns().map(|(dvn, required)| async move {
            let call = Uln::hashLookupCall {
                headerHash: header,
                payloadHash: payload,
                dvn,
            };
            let entry = self
                .chain
                .call(self.library, &call, self.head.number)
                .await?;
            let counts = entry.submitted && entry.confirmations >= self.config.confirmations;
            Ok(self.attestation(dvn, required, Some(counts)))
        }))
        .await
    }

    fn attestation(&self, dvn: Address, required: bool, attested: Option<bool>) -> Attestation {
        let ours = self
            .chain
            .network
            .chain
            .dvn
            .filter(|ours| ours.address == dvn);
        Attestation {
            address: Account::Evm(dvn),
            name: ours.map(|_| "compliance-dvn".to_owned()),
            required,
            attested,
        }
    }

    /// Whether the attestations meet the receive config, so that the packet can be committed.
    fn is_enough(&self, dvns: &[Attestation]) -> bool {
        let count = |required| {
            dvns.iter()
                .filter(|dvn| dvn.required == required && dvn.attested == Some(true))
                .count()
        };
        count(true) == self.config.requiredDVNs.len()
            && count(false) >= self.config.optionalDVNThreshold.into()
    }
}
