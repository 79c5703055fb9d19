//! The summary of one packet in a listing, as JSON and as text.

use std::fmt;

use alloy::primitives::{B256, U256};
use serde::Serialize;

use crate::{
    compliance::colours,
    config::{Deployment, deployment::OApp},
    domain::{
        clock::Timestamp,
        job::{Job, PacketState},
        packet::{Eid, Guid, NexusToken, PayloadHash},
        policy::{TokenAmount, Verdict},
        text::Printable,
    },
    store::LateListing,
};

/// The shared decimals of LayerZero's OFT, unless its issuer overrides them.
const SHARED_DECIMALS: u8 = 6;

/// One packet in a listing: what identifies it, its verdict and its state.
#[derive(Clone, Debug, Serialize)]
pub struct PacketRow {
    pub guid: Guid,
    pub nonce: u64,
    pub src_eid: Eid,
    pub dst_eid: Eid,
    pub payload_hash: PayloadHash,
    /// The hash of the source transaction.
    pub tx_hash: B256,
    pub verdict: Verdict,
    pub state: PacketState,
    /// Whether the verdict is carried out. It is not if the packet was only observed.
    pub enforcing: bool,
    /// The reasons for the verdict, followed by any note from settlement.
    pub reasons: Vec<String>,
    /// The hash of the decision that the verdict rests on. A release can name it.
    pub decision: Option<B256>,
    /// The source block's time.
    pub sent_at: Timestamp,
    /// The OApp's name in the deployment file.
    pub oapp: Option<String>,
    /// The token that the packet carries, if the OApp is a Nexus.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
    pub amount: Option<TokenAmount>,
    /// The listings of the packet's parties that came after its delivery. `new` leaves this empty,
    /// since it takes a query of its own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub listed_since: Vec<LateListing>,
}

impl PacketRow {
    pub fn new(job: &Job, deployment: &Deployment) -> Self {
        let oapp = deployment.oapp_of_pathway(job.pathway());
        Self {
            guid: job.sent.packet.guid(),
            nonce: job.nonce(),
            src_eid: job.pathway().src,
            dst_eid: job.pathway().dst,
            payload_hash: job.sent.packet.payload_hash(),
            tx_hash: job.sent.source.transaction,
            verdict: job.verdict(),
            state: job.settlement.state,
            enforcing: job.settlement.state != PacketState::Observed,
            reasons: job
                .screening
                .reasons
                .iter()
                .chain(&job.settlement.note)
                .cloned()
                .collect(),
            decision: job.evidence(),
            sent_at: Timestamp::from_secs(job.sent.source.time),
            oapp: oapp.map(|oapp| oapp.name.clone()),
            token_id: token_id(job, oapp),
            amount: amount(job, oapp),
            listed_since: Vec::new(),
        }
    }
}

/// Returns the token that a packet carries, if its OApp is a Nexus.
pub(super) fn token_id(job: &Job, oapp: Option<&OApp>) -> Option<NexusToken> {
    oapp?.format.nexus_token(&job.sent.packet.message)
}

/// Converts a packet's amount from shared decimals to tokens. Returns `None` if the packet names no
/// amount.
pub(super) fn amount(job: &Job, oapp: Option<&OApp>) -> Option<TokenAmount> {
    let decimals = oapp
        .and_then(|oapp| oapp.shared_decimals)
        .unwrap_or(SHARED_DECIMALS);
    job.screening
        .summary
        .amount
        .map(|units| TokenAmount::from_units(U256::from(units), decimals))
}

impl fmt::Display for PacketRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            guid,
            nonce,
            src_eid,
            dst_eid,
            verdict,
            state,
            ..
        } = self;
        let verdict = colours::bold(format_args!("{verdict:<7}"), colours::colour_of(*verdict));
        write!(
            f,
            "{guid}  {src_eid}->{dst_eid} #{nonce:<4} {verdict} {state}"
        )?;
        if let (Some(amount), Some(oapp)) = (self.amount, &self.oapp) {
            write!(f, "  {amount} {}", Printable(oapp))?;
            if let Some(id) = self.token_id {
                write!(f, " token {id}")?;
            }
        }
        for reason in &self.reasons {
            write!(f, "\n  {}", Printable(reason))?;
        }
        for listing in &self.listed_since {
            let LateListing {
                address,
                list,
                at,
                reason,
                ..
            } = listing;
            write!(
                f,
                "\n  {}",
                Printable(format_args!("{address} is on {list} since {at}: {reason}"))
            )?;
        }
        Ok(())
    }
}
