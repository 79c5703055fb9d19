//! The transaction that sent a packet. Its logs are indexed once, however many packets it sent.

use std::{collections::HashMap, sync::OnceLock};

use alloy::{
    primitives::{Address, B256, Log},
    sol_types::SolEvent,
};

use super::{
    ChainFamily, EventRules, Guid, Party, Role,
    events::{BusDriven, OFTSent, ONFTSent},
    payer::TokenFlows,
    smart_accounts::SmartAccounts,
};

/// The parts of a source transaction's receipt that screening needs.
#[derive(Clone, Debug)]
pub struct Transaction {
    /// The account that signed the transaction.
    pub origin: Address,
    /// The account that the transaction was sent to. It is `None` for the creation of a contract,
    /// and where the receipt's source does not say.
    pub target: Option<Address>,
    logs: Vec<Log>,
    logs_by_guid: OnceLock<HashMap<B256, Vec<Log>>>,
    token_flows: OnceLock<TokenFlows>,
    smart_accounts: OnceLock<SmartAccounts>,
}

impl Transaction {
    pub fn new(origin: Address, logs: Vec<Log>) -> Self {
        Self {
            origin,
            target: None,
            logs,
            logs_by_guid: OnceLock::new(),
            token_flows: OnceLock::new(),
            smart_accounts: OnceLock::new(),
        }
    }

    /// Sets the account that the transaction was sent to.
    pub fn with_target(self, target: Option<Address>) -> Self {
        Self { target, ..self }
    }

    pub fn logs(&self) -> &[Log] {
        &self.logs
    }

    /// The `OFTSent`, `ONFTSent` and `BusDriven` logs that name a packet, whoever emitted them.
    pub fn logs_about(&self, guid: Guid) -> &[Log] {
        let index = self.logs_by_guid.get_or_init(|| {
            let mut index = HashMap::<B256, Vec<Log>>::new();
            for log in &self.logs {
                if let Some(guid) = guid_in(log) {
                    index.entry(guid).or_default().push(log.clone());
                }
            }
            index
        });
        index.get(&guid.0).map_or(&[], Vec::as_slice)
    }

    /// Returns whose tokens each ERC-20 transfer moved. This is worked out on first use.
    pub(super) fn token_flows(&self) -> &TokenFlows {
        self.token_flows
            .get_or_init(|| TokenFlows::follow(self.origin, &self.logs))
    }

    /// Returns what the logs say about smart accounts. This is worked out on first use.
    pub(super) fn smart_accounts(&self) -> &SmartAccounts {
        self.smart_accounts
            .get_or_init(|| SmartAccounts::read(&self.logs))
    }

    /// Returns the accounts that authorised the log at `position` or paid for its gas: the
    /// transaction's signer, and the account and paymaster of an ERC-4337 operation.
    pub fn origins_of_log(&self, position: usize) -> impl Iterator<Item = Address> {
        std::iter::once(self.origin).chain(self.smart_accounts().behind_log(position))
    }

    /// Returns the accounts that the transaction's events name, sorted and without duplicates. They
    /// are parties to all the transaction's packets.
    pub fn event_parties(&self, family: ChainFamily, rules: &EventRules) -> Vec<Party> {
        let named = self.logs.iter().flat_map(|log| rules.parties(log));
        let mut parties: Vec<_> = named
            .chain(self.smart_accounts().possible())
            .map(|address| Party::new(Role::Event, family, address))
            .collect();
        parties.sort();
        parties.dedup();
        parties
    }
}

fn guid_in(log: &Log) -> Option<B256> {
    match *log.topics().first()? {
        OFTSent::SIGNATURE_HASH | ONFTSent::SIGNATURE_HASH => log.topics().get(1).copied(),
        BusDriven::SIGNATURE_HASH => Some(BusDriven::decode_log_data(&log.data).ok()?.guid),
        _ => None,
    }
}
