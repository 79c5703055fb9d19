//! A packet as a payment: who sent how much of what to whom. Exports and reports share this.

use alloy::primitives::B256;
use serde::Serialize;

use crate::{
    compliance::review::PacketRow,
    config::Deployment,
    domain::{
        account::Account,
        clock::Timestamp,
        job::Job,
        packet::{Guid, NexusToken, Role},
        policy::{Facts, TokenAmount},
    },
};

/// What a packet moves, from where and to where.
#[derive(Clone, Debug, Serialize)]
pub struct Transfer {
    pub guid: Guid,
    /// The hash of the source transaction.
    pub tx_hash: B256,
    pub sent_at: Timestamp,
    pub source_chain: String,
    pub destination_chain: String,
    /// The token in JSON and CSV: the OApp's name, or its address if it has none.
    pub token: String,
    /// The token as people read it, with its symbol if that is known.
    #[serde(skip)]
    pub label: String,
    /// The OApp's name in the deployment file.
    #[serde(skip)]
    pub oapp: Option<String>,
    #[serde(skip)]
    pub token_id: Option<NexusToken>,
    pub amount: Option<TokenAmount>,
}

impl Transfer {
    pub fn of(job: &Job, deployment: &Deployment) -> Self {
        let row = PacketRow::new(job, deployment);
        let source_chain = deployment.chain_name(row.src_eid);
        let token = match (&row.oapp, row.token_id) {
            (Some(oapp), Some(id)) => format!("{oapp} token {id}"),
            (Some(oapp), None) => oapp.clone(),
            (None, _) => format!("{:#x} on {source_chain}", job.pathway().sender_address()),
        };
        let label = match &row.oapp {
            Some(oapp) => deployment.token_label(oapp, row.token_id),
            None => token.clone(),
        };
        Self {
            label,
            guid: row.guid,
            tx_hash: row.tx_hash,
            sent_at: row.sent_at,
            source_chain,
            destination_chain: deployment.chain_name(row.dst_eid),
            token,
            oapp: row.oapp,
            token_id: row.token_id,
            amount: row.amount,
        }
    }
}

/// The users at the two ends of a transfer. A bus has several at each.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Principals {
    /// Those whose tokens are sent: the payers, if a router sends for them.
    pub senders: Vec<Account>,
    pub recipients: Vec<Account>,
}

impl Principals {
    pub fn of(facts: &Facts) -> Self {
        let in_role = |role| -> Vec<_> {
            let parties = facts.parties.iter().map(|screened| &screened.party);
            let parties = parties.filter(|party| party.role == role);
            parties.map(|party| party.address.clone()).collect()
        };
        let payers = Some(in_role(Role::Payer)).filter(|payers| !payers.is_empty());
        Self {
            senders: payers.unwrap_or_else(|| in_role(Role::Sender)),
            recipients: in_role(Role::Recipient),
        }
    }

    /// The senders and the recipients as two cells, each with spaces between its addresses.
    pub fn cells(&self) -> [String; 2] {
        [&self.senders, &self.recipients].map(|accounts| {
            let addresses: Vec<_> = accounts.iter().map(Account::to_string).collect();
            addresses.join(" ")
        })
    }
}
