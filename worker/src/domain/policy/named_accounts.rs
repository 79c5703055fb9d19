//! The accounts that a policy set names, which tell which of a packet's many possible parties it
//! could object to.
//!
//! Any 20 bytes of a payload may be an address, and a transaction may name thousands of accounts.
//! The facts of a decision hold such a party only if a list or a policy has something to say about
//! it.

use std::collections::HashSet;

use super::{Policy, Template};
use crate::domain::{
    account::Account,
    packet::{Party, Role},
};

/// An index of the addresses in a policy set's denylists and allowlists.
#[derive(Debug, Default)]
pub struct NamedAccounts {
    /// The addresses of every denylist and allowlist.
    named: HashSet<Account>,
    /// The addresses of the denylists that search payloads.
    denied_when_embedded: HashSet<Account>,
}

impl NamedAccounts {
    /// Indexes the addresses of these policies, including those inside an `any` or an `all`.
    pub fn of(policies: &[Policy]) -> Self {
        let mut accounts = Self::default();
        for template in policies.iter().flat_map(|policy| policy.template.leaves()) {
            match template {
                Template::Denylist { addresses, roles } => {
                    accounts
                        .named
                        .extend(addresses.iter().map(Account::normal_form));
                    if roles.contains(&Role::Embedded) {
                        accounts
                            .denied_when_embedded
                            .extend(addresses.iter().map(Account::normal_form));
                    }
                }
                Template::Allowlist { addresses, .. } => accounts
                    .named
                    .extend(addresses.iter().map(Account::normal_form)),
                _ => {}
            }
        }
        accounts
    }

    /// Whether a policy names the party. An `embedded` party counts only if a denylist that
    /// searches payloads names it.
    pub fn contains(&self, Party { role, address }: &Party) -> bool {
        match role {
            Role::Embedded => self.denied_when_embedded.contains(&address.normal_form()),
            _ => self.named.contains(&address.normal_form()),
        }
    }
}
