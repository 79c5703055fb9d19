//! The summary of one packet in a listing, as JSON and as text.

use alloy::primitives::{B256, U256};
use anstyle::AnsiColor;
use serde::{Deserialize, Serialize};

use crate::{
    compliance::{
        colours,
        table::{Column, TextRow, or_dash},
    },
    config::{Deployment, deployment::OApp},
    domain::{
        account::Account,
        clock::Timestamp,
        job::{Job, PacketState},
        packet::{Eid, Guid, NexusToken, Party, PayloadHash, Role},
        policy::{TokenAmount, Verdict},
    },
    store,
    store::{LateListing, PacketQuery, Release, Store},
};

/// The shared decimals of LayerZero's OFT, unless its issuer overrides them.
const SHARED_DECIMALS: u8 = 6;

/// One packet in a listing: what identifies it, its verdict and its state.
#[derive(Clone, Debug, Serialize, Deserialize)]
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
    pub amount: Option<TokenAmount>,
    /// The user whose tokens are sent: the payer, if a router sends for one.
    pub sender: Option<Account>,
    pub recipient: Option<Account>,
    /// The packet's latest release, whatever has become of the packet since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub released: Option<Release>,
    /// The listings of the packet's parties that came after its delivery. They take a query for each
    /// packet, so a listing has them only if it was searched for by them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub listed_since: Vec<LateListing>,
}

impl PacketRow {
    /// Builds a row from a job alone, which does not name its sender, recipient or release.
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
            sender: None,
            recipient: None,
            released: None,
            listed_since: Vec::new(),
        }
    }

    /// Builds a row for each job, in the same order, with its sender, recipient and release. This
    /// takes two queries, however many jobs there are.
    pub fn read_all(
        store: &Store,
        jobs: &[Job],
        deployment: &Deployment,
    ) -> Result<Vec<Self>, store::Error> {
        let ids: Vec<_> = jobs.iter().map(|job| job.id).collect();
        let principals = store.principals(&ids)?;
        let releases = store.releases(&ids)?;
        let row = |job: &Job| {
            let parties = principals.get(&job.id).map(Vec::as_slice);
            Self {
                released: releases.get(&job.id).cloned(),
                ..Self::new(job, deployment).between(parties.unwrap_or_default())
            }
        };
        Ok(jobs.iter().map(row).collect())
    }

    /// Builds the rows for the jobs that a search has found, with their late listings if the search
    /// was for those.
    pub fn read_found(
        store: &Store,
        jobs: &[Job],
        deployment: &Deployment,
        query: &PacketQuery,
    ) -> Result<Vec<Self>, store::Error> {
        let mut rows = Self::read_all(store, jobs, deployment)?;
        if query.listed_since_delivery {
            for (row, job) in rows.iter_mut().zip(jobs) {
                row.listed_since = store.late_listings_of(job.id)?;
            }
        }
        Ok(rows)
    }

    /// What a job's packet carries: its OApp's name, its token if that is a Nexus, and its amount.
    pub fn tokens<'a>(
        job: &Job,
        deployment: &'a Deployment,
    ) -> (Option<&'a str>, Option<NexusToken>, Option<TokenAmount>) {
        let oapp = deployment.oapp_of_pathway(job.pathway());
        (
            oapp.map(|it| &*it.name),
            token_id(job, oapp),
            amount(job, oapp),
        )
    }

    /// Picks the row's sender and recipient from the packet's parties. Of several in one role, as
    /// on a bus, it picks one that the reasons name, if there is one.
    pub(super) fn between(self, parties: &[Party]) -> Self {
        let is_named = |account: &&Account| {
            let address = account.to_string();
            self.reasons.iter().any(|reason| reason.contains(&address))
        };
        let pick = |role: Role| {
            let in_role = parties.iter().filter(move |party| party.role == role);
            let mut accounts = in_role.map(|party| &party.address);
            accounts
                .clone()
                .find(is_named)
                .or_else(|| accounts.next())
                .cloned()
        };
        Self {
            sender: pick(Role::Payer).or_else(|| pick(Role::Sender)),
            recipient: pick(Role::Recipient),
            ..self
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
    let units = job.screening.summary.amount?;
    Some(in_tokens(units, oapp))
}

/// Converts an amount from an OApp's shared decimals to tokens.
pub fn in_tokens(units: u64, oapp: Option<&OApp>) -> TokenAmount {
    let decimals = oapp.and_then(|oapp| oapp.shared_decimals);
    TokenAmount::from_units(U256::from(units), decimals.unwrap_or(SHARED_DECIMALS))
}

impl PacketRow {
    /// The columns of [`Self::text_row`].
    pub const COLUMNS: &[Column] = &[
        Column::Code("Packet"),
        Column::Text("From"),
        Column::Text("To"),
        Column::Number("Nonce"),
        Column::Outcome("Verdict"),
        Column::Text("State"),
        Column::Number("Amount"),
    ];

    /// The packet in a table, with its parties and its reasons underneath.
    pub fn text_row(&self, deployment: &Deployment) -> TextRow {
        let (verdict, colour) = match (self.verdict, &self.released) {
            (Verdict::Pass, Some(_)) => ("released".to_owned(), AnsiColor::Magenta),
            (verdict, _) => (verdict.to_string(), colours::colour_of(verdict)),
        };
        let cells = [
            self.guid.to_string(),
            deployment.chain_name(self.src_eid),
            deployment.chain_name(self.dst_eid),
            self.nonce.to_string(),
            verdict,
            self.state.to_string(),
            or_dash(self.value(deployment)),
        ];
        let late_listings = self.listed_since.iter().map(|listing| {
            let LateListing {
                address,
                list,
                at,
                reason,
                ..
            } = listing;
            format!("{address} is on {list} since {at}: {reason}")
        });
        TextRow::new(cells)
            .colour(colour)
            .notes(self.parties_in_words())
            .notes(&self.released)
            .notes(&self.reasons)
            .notes(late_listings)
    }

    /// The amount with its token's symbol, such as `12.5 TOY`.
    pub fn value(&self, deployment: &Deployment) -> Option<String> {
        let token = deployment.token_name(self.oapp.as_ref()?, self.token_id);
        Some(format!("{} {token}", self.amount?))
    }

    fn parties_in_words(&self) -> Option<String> {
        let name = |party: &Option<Account>| {
            let party = party.as_ref();
            party.map_or_else(|| "unknown".to_owned(), Account::to_string)
        };
        let is_known = self.sender.is_some() || self.recipient.is_some();
        is_known.then(|| format!("from {} to {}", name(&self.sender), name(&self.recipient)))
    }
}
