//! A packet in one line.

use std::fmt;

use alloy::primitives::{B256, U256};
use serde::Serialize;

use crate::{
    compliance::colours,
    config::{Deployment, deployment::OApp},
    domain::{
        clock::Timestamp,
        job::{Job, PacketState},
        packet::{Eid, Guid, PayloadHash},
        policy::{TokenAmount, Verdict},
        text::Printable,
    },
    store::LateListing,
};

/// What LayerZero's OFT has unless its issuer overrides it.
const SHARED_DECIMALS: u8 = 6;

#[derive(Clone, Debug, Serialize)]
pub struct PacketRow {
    pub guid: Guid,
    pub nonce: u64,
    pub src_eid: Eid,
    pub dst_eid: Eid,
    pub payload_hash: PayloadHash,
    pub tx_hash: B256,
    pub verdict: Verdict,
    pub state: PacketState,
    pub reasons: Vec<String>,
    /// The hash of the decision that the verdict rests on. A release can name it.
    pub decision: Option<B256>,
    /// The source block's time.
    pub sent_at: Timestamp,
    /// Its name in the deployment file.
    pub oapp: Option<String>,
    pub amount: Option<TokenAmount>,
    /// Left empty by `new`, since it takes a query of its own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub listed_since: Vec<LateListing>,
}

impl PacketRow {
    pub fn new(job: &Job, deployment: &Deployment) -> Self {
        let oapp = deployment.carrier(job.pathway());
        Self {
            guid: job.sent.packet.guid(),
            nonce: job.nonce(),
            src_eid: job.pathway().src,
            dst_eid: job.pathway().dst,
            payload_hash: job.sent.packet.payload_hash(),
            tx_hash: job.sent.source.transaction,
            verdict: job.verdict(),
            state: job.settlement.state,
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
            amount: amount(job, oapp),
            listed_since: Vec::new(),
        }
    }
}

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
        }
        self.reasons
            .iter()
            .try_for_each(|reason| write!(f, "\n  {}", Printable(reason)))?;
        self.listed_since.iter().try_for_each(
            |LateListing {
                 address,
                 list,
                 at,
                 reason,
                 ..
             }| {
                write!(
                    f,
                    "\n  {}",
                    Printable(format_args!("{address} is on {list} since {at}: {reason}"))
                )
            },
        )
    }
}
