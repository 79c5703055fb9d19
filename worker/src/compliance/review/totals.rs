//! Adds up the tokens that have left their senders and reached nobody, because their packets were
//! stopped.

use std::collections::BTreeMap;

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::{row, search};
use crate::{
    compliance::table::{Column, TextRow},
    config::Deployment,
    domain::{
        job::PacketState,
        packet::{Eid, NexusToken},
        policy::TokenAmount,
    },
    store,
    store::{PacketQuery, Store},
};

/// The states of a packet whose tokens count as withheld.
const STOPPED: [PacketState; 4] = [
    PacketState::Withheld,
    PacketState::Rejected,
    PacketState::Burned,
    PacketState::Skipped,
];

/// The withheld amount of one token from one source chain.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WithheldTotal {
    /// The OApp's name in the deployment file.
    pub oapp: Option<String>,
    /// The OApp's address on the source chain.
    pub address: Address,
    /// Which of its tokens, if the OApp is a Nexus.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
    /// The source chain's name in the deployment file.
    pub chain: Option<String>,
    pub src_eid: Eid,
    pub packets: u64,
    pub amount: TokenAmount,
    /// The part of `amount` that a release could still deliver.
    pub releasable: TokenAmount,
    /// The number of packets that name no amount, such as an NFT's.
    pub without_amount: u64,
}

/// Totals the stopped packets that the query finds, by OApp, token and source chain. A packet that
/// a reorg has dropped took no tokens, and does not count.
pub fn withheld(
    store: &Store,
    deployment: &Deployment,
    mut query: PacketQuery,
) -> Result<Vec<WithheldTotal>, store::Error> {
    if query.states.is_empty() {
        query.states = STOPPED.into();
    }
    let mut totals = BTreeMap::new();
    for job in search(store, query) {
        let job = job?;
        if job.sent.source_dropped || !STOPPED.contains(&job.settlement.state) {
            continue;
        }
        let src_eid = job.pathway().src;
        let address = job.pathway().sender_address();
        let oapp = deployment.oapp(src_eid, address);
        let token_id = row::token_id(&job, oapp);
        let total = totals
            .entry((address, src_eid, token_id))
            .or_insert_with(|| WithheldTotal {
                oapp: oapp.map(|oapp| oapp.name.clone()),
                address,
                token_id,
                chain: deployment.chain(src_eid).map(|chain| chain.name.clone()),
                src_eid,
                packets: 0,
                amount: TokenAmount::default(),
                releasable: TokenAmount::default(),
                without_amount: 0,
            });
        let amount = row::amount(&job, oapp);
        total.packets = total.packets.saturating_add(1);
        total.without_amount = total.without_amount.saturating_add(amount.is_none().into());
        total.amount = total.amount.plus(amount.unwrap_or_default());
        let releasable = amount.filter(|_| job.settlement.state == PacketState::Withheld);
        total.releasable = total.releasable.plus(releasable.unwrap_or_default());
    }
    let mut totals: Vec<_> = totals.into_values().collect();
    totals.sort_by(|a, b| (&a.oapp, a.src_eid).cmp(&(&b.oapp, b.src_eid)));
    Ok(totals)
}

impl WithheldTotal {
    /// The columns of [`Self::text_row`].
    pub const COLUMNS: &[Column] = &[
        Column::Text("OApp"),
        Column::Text("From"),
        Column::Number("Packets"),
        Column::Number("Withheld"),
        Column::Number("Releasable"),
    ];

    pub fn text_row(&self, deployment: &Deployment) -> TextRow {
        let value = |amount: TokenAmount| match &self.oapp {
            Some(oapp) => format!("{amount} {}", deployment.token_name(oapp, self.token_id)),
            None => amount.to_string(),
        };
        let cells = [
            self.oapp
                .clone()
                .unwrap_or_else(|| format!("{:#x}", self.address)),
            deployment.chain_name(self.src_eid),
            self.packets.to_string(),
            value(self.amount),
            value(self.releasable),
        ];
        let unknown = self.without_amount;
        let note = (unknown > 0).then(|| format!("no amount is known for {unknown} of them"));
        TextRow::new(cells).notes(note)
    }
}
