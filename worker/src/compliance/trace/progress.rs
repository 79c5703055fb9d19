//! Where a packet stands and why, read from its two chains.

use alloy::primitives::{Address, B256, keccak256};
use futures_util::future::try_join_all;
use serde::Serialize;

use super::destination_logs::{DestinationHistory, LogSearch};
use crate::{
    chain::{
        Error, Reader,
        bindings::{ComplianceDVN, Endpoint, Uln, UlnConfig},
    },
    domain::{
        account::Account,
        job::{RecordStatus, plan::NIL},
        packet::{Header, Packet},
    },
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Confirming,
    Verifying,
    /// Enough DVNs have attested, and nobody has committed.
    Verified,
    Committed,
    /// By an earlier nonce, or by its pathway's config.
    Blocked,
    Failed,
    Delivered,
    Held,
    Vetoed,
    Rejected,
    Nilified,
    Skipped,
    Burned,
    Displaced,
    Unknown,
}

#[derive(Clone, Debug, Serialize)]
pub struct Attestation {
    pub address: Account,
    pub name: Option<String>,
    pub required: bool,
    /// Unknown where a commit has wiped it and its log was not found.
    pub attested: Option<bool>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Progress {
    pub stage: Stage,
    /// One plain sentence. It may hold outside text.
    pub summary: String,
    pub dvns: Vec<Attestation>,
    /// Of our DVN's record.
    #[serde(skip)]
    pub status: RecordStatus,
    #[serde(skip)]
    pub waived: Vec<B256>,
    /// The destination's transactions that ran its compose.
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

    /// Adds the grounds for withholding, which the chain does not hold.
    pub fn explain(&mut self, grounds: &[String]) {
        if matches!(self.stage, Stage::Held | Stage::Vetoed | Stage::Rejected)
            && !grounds.is_empty()
        {
            self.summary = format!(
                "{}: {}.",
                self.summary.trim_end_matches('.'),
                grounds.join("; ")
            );
        }
    }
}

impl Attestation {
    /// Names the required DVNs that are missing, or else the optional ones.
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

/// Reads the destination at one height. `block` is the source's block that sent the packet.
pub async fn read(
    source: &Reader,
    destination: &Reader,
    packet: &Packet,
    block: u64,
) -> Result<Progress, Error> {
    let view = DestinationState::open(destination, packet).await?;
    let (status, waived) = view.record().await?;
    let slot = view.slot().await?;
    let nonce = packet.header.nonce;
    let is_committed = slot == packet.payload_hash().0;

    let standing = if is_committed || (slot.is_zero() && nonce <= view.checkpoint().await?) {
        let sent_at = source.block(block).await?.timestamp;
        let search = LogSearch {
            chain: destination,
            library: view.library,
            head: view.head,
            sent_at,
        };
        let history = search.history(packet).await?;
        let attested = |dvn| {
            history
                .attesters
                .contains(&dvn)
                .then_some(true)
                .or(history.is_whole.then_some(false))
        };
        let dvns = view
            .dvns()
            .map(|(dvn, required)| view.attestation(dvn, required, attested(dvn)))
            .collect();
        let (stage, summary) = if is_committed {
            view.committed().await?
        } else {
            closed(&history)
        };
        Progress {
            composes: history.composes,
            ..Progress::new(stage, summary, dvns)
        }
    } else {
        let dvns = view.attestations().await?;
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
            _ if view.is_enough(&dvns) => (
                Stage::Verified,
                "Attested by enough DVNs, and waiting for its commit".to_owned(),
            ),
            RecordStatus::None if slot == NIL => (
                Stage::Nilified,
                "Nilified by the OApp, so it needs new attestations".to_owned(),
            ),
            _ => match confirming(source, packet, block, view.config.confirmations).await? {
                Some(summary) => (Stage::Confirming, summary),
                None => (Stage::Verifying, Attestation::awaited(&dvns)),
            },
        };
        Progress::new(stage, summary, dvns)
    };
    Ok(Progress {
        status,
        waived,
        ..standing
    })
}

fn displaced() -> (Stage, String) {
    (
        Stage::Displaced,
        "Displaced: another payload was committed under its nonce".to_owned(),
    )
}

fn closed(history: &DestinationHistory) -> (Stage, String) {
    let (stage, summary) = match history.end {
        _ if history.displaced => return displaced(),
        Some(Stage::Delivered) => (Stage::Delivered, "Delivered"),
        Some(Stage::Skipped) => (
            Stage::Skipped,
            "Skipped by the OApp, so it can never be delivered",
        ),
        Some(stage) => (stage, "Burned, so it can never be delivered"),
        None => (
            Stage::Unknown,
            "Delivered, skipped or burned, too long after the send for the log to be found",
        ),
    };
    (stage, summary.to_owned())
}

/// What the source block still lacks, if anything.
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
        (head.settled < block)
            .then(|| format!("Waiting for its block on {} to be final", source.name()))
    })
}

/// One packet on its destination, at one height.
struct DestinationState<'a> {
    chain: &'a Reader,
    packet: &'a Packet,
    head: u64,
    library: Address,
    config: UlnConfig,
}

impl<'a> DestinationState<'a> {
    async fn open(chain: &'a Reader, packet: &'a Packet) -> Result<Self, Error> {
        let head = chain.head_now().await?.block.number;
        let pathway = packet.header.pathway;
        let receiver = pathway.receiver_address();
        let eid = pathway.src.0;
        let library = Endpoint::getReceiveLibraryCall {
            receiver,
            srcEid: eid,
        };
        let library = chain
            .call(chain.network.chain.endpoint, &library, head)
            .await?
            .lib;
        let config = chain
            .call(
                library,
                &Uln::getUlnConfigCall {
                    oapp: receiver,
                    eid,
                },
                head,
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

    /// The endpoint, and the three values by which it knows the pathway.
    fn channel(&self) -> (Address, Address, u32, B256) {
        let pathway = self.packet.header.pathway;
        (
            self.chain.network.chain.endpoint,
            pathway.receiver_address(),
            pathway.src.0,
            pathway.sender,
        )
    }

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
                self.head,
            )
            .await
    }

    async fn checkpoint(&self) -> Result<u64, Error> {
        let (endpoint, receiver, eid, sender) = self.channel();
        self.chain
            .call(
                endpoint,
                &Endpoint::lazyInboundNonceCall {
                    receiver,
                    srcEid: eid,
                    sender,
                },
                self.head,
            )
            .await
    }

    async fn committed(&self) -> Result<(Stage, String), Error> {
        let (endpoint, receiver, eid, sender) = self.channel();
        let unbroken = Endpoint::inboundNonceCall {
            receiver,
            srcEid: eid,
            sender,
        };
        let hole = self
            .chain
            .call(endpoint, &unbroken, self.head)
            .await?
            .saturating_add(1);
        Ok(if hole < self.packet.header.nonce {
            (
                Stage::Blocked,
                format!("Committed, but blocked behind nonce {hole}, which is not verified"),
            )
        } else {
            (
                Stage::Committed,
                "Committed, and waiting for the executor to deliver it".to_owned(),
            )
        })
    }

    async fn record(&self) -> Result<(RecordStatus, Vec<B256>), Error> {
        let Some(dvn) = self.chain.network.chain.dvn else {
            return Ok(Default::default());
        };
        let call = ComplianceDVN::recordOfCall {
            guid: self.packet.guid().0,
            payloadHash: self.packet.payload_hash().0,
        };
        let record = self.chain.call(dvn.address, &call, self.head).await?;
        Ok((RecordStatus::from_abi(record.status), record.waived))
    }

    /// Each, beside whether it is required.
    fn dvns(&self) -> impl Iterator<Item = (Address, bool)> {
        let required = self.config.requiredDVNs.iter().map(|dvn| (*dvn, true));
        required.chain(self.config.optionalDVNs.iter().map(|dvn| (*dvn, false)))
    }

    async fn attestations(&self) -> Result<Vec<Attestation>, Error> {
        let header = keccak256(self.packet.header.encode());
        let payload = self.packet.payload_hash().0;
        try_join_all(self.dvns().map(|(dvn, required)| async move {
            let call = Uln::hashLookupCall {
                headerHash: header,
                payloadHash: payload,
                dvn,
            };
            let entry = self.chain.call(self.library, &call, self.head).await?;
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
