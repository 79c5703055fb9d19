//! Every list at one moment.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::SystemTime,
};

use alloy::primitives::Address;

use super::{
    ExemptionSheet, List,
    list::OwnContract,
    sources::{Confirmed, SourceState},
};
use crate::domain::{
    account::Account,
    clock::Timestamp,
    hit::{Action, Hit},
};

/// The state of every list at one moment. Screening sees the lists only through a snapshot.
#[derive(Clone, Debug)]
pub struct Snapshot {
    lists: Vec<List>,
    pub(super) exemptions: Vec<ExemptionSheet>,
}

impl Snapshot {
    pub(super) fn new(lists: Vec<List>) -> Self {
        Self {
            lists,
            exemptions: Vec::new(),
        }
    }

    pub fn lists(&self) -> &[List] {
        &self.lists
    }

    pub fn exemptions(&self) -> &[ExemptionSheet] {
        &self.exemptions
    }

    /// The last moment at which the named sheet of exemptions is known to have been current.
    pub fn exemptions_as_of(&self, name: &str) -> Timestamp {
        let sheet = self.exemptions.iter().find(|sheet| sheet.name == name);
        sheet.map_or(Timestamp::EPOCH, |sheet| sheet.confirmed)
    }

    pub(super) fn set_state(&mut self, index: usize, state: SourceState) {
        if let Some(list) = self.lists.get_mut(index) {
            list.state = state;
        }
    }

    pub(super) fn set_own_contracts(&mut self, contracts: &Arc<[OwnContract]>) {
        for list in &mut self.lists {
            list.own_contracts = contracts.clone();
        }
    }

    /// A hit for each list that names the account. An empty result means that the account is clear
    /// only while there are no `doubts`.
    pub fn hits(&self, account: &Account) -> Vec<Hit> {
        self.lists
            .iter()
            .filter_map(|list| list.hit(account))
            .collect()
    }

    /// A sentence for each list that could stop a packet and cannot be relied on. The sentence
    /// stays the same for as long as its cause does.
    pub fn doubts(&self, now: SystemTime) -> Vec<String> {
        self.lists
            .iter()
            .filter_map(|list| list.blocking_doubt(now))
            .collect()
    }

    /// Each list's version, by the list's name. A list that has never loaded is left out.
    pub fn versions(&self) -> BTreeMap<String, String> {
        self.lists
            .iter()
            .filter_map(|list| Some((list.settings.name.clone(), list.version()?.to_owned())))
            .collect()
    }

    /// The last moment at which every list that can stop a packet is known to have been current.
    /// This is the Unix epoch if one of them has never loaded.
    pub fn as_of(&self) -> SystemTime {
        let confirmed = self
            .lists
            .iter()
            .filter(|list| list.can_stop_packets())
            .filter_map(|list| match list.state.confirmed {
                Confirmed::Never => Some(SystemTime::UNIX_EPOCH),
                Confirmed::At(moment) => Some(moment),
                Confirmed::Always => None,
            });
        confirmed.min().unwrap_or_else(SystemTime::now)
    }

    /// The latest time at which the content of any list or sheet of exemptions changed.
    pub fn changed(&self) -> Timestamp {
        self.lists
            .iter()
            .map(|list| list.state.changed)
            .chain(self.exemptions.iter().map(|sheet| sheet.changed))
            .max()
            .unwrap_or_default()
    }

    /// The names of the lists that hold hashes, which `accounts` leaves out.
    pub fn hashed(&self) -> impl Iterator<Item = &str> {
        let hashed = self.lists.iter().filter(|list| {
            list.state
                .entries
                .as_ref()
                .is_some_and(|entries| entries.is_hashed())
        });
        hashed.map(|list| list.settings.name.as_str())
    }

    /// The EVM addresses that anyone may be told are vetoed. A hold is a suspicion for a reviewer,
    /// and is left out.
    pub fn publishable(&self) -> BTreeSet<Address> {
        let is_public = |list: &&List| {
            list.settings.action == Action::Veto && !list.settings.private && !list.is_hashed()
        };
        self.lists
            .iter()
            .filter(is_public)
            .flat_map(List::accounts)
            .filter_map(|account| account.evm())
            .collect()
    }

    /// Every account that is listed in the clear, each paired with the name of its list.
    pub fn accounts(&self) -> impl Iterator<Item = (Account, &str)> {
        self.lists.iter().flat_map(|list| {
            list.accounts()
                .map(|account| (account, list.settings.name.as_str()))
        })
    }
}
