//! Which of a packet's many possible parties a set of policies could object to.
//!
//! Any 20 bytes of a payload may be an address, and a transaction may name thousands of accounts. The facts of a
//! decision hold such a party only if a list or a policy has something to say about it.

use std::collections::HashSet;

use super::{Policy, Template};
use crate::domain::{
    account::Account,
    packet::{Party, Role},
};

#[derive(Debug, Default)]
pub struct NamedAccounts {
    /// The addresses of every denylist and allowlist.
    named: HashSet<Account>,
    /// The addresses of the denylists that search payloads.
    denied_when_embedded: HashSet<Account>,
}

impl NamedAccounts {
    pub fn of(rules: &[Policy]) -> Self {
        let mut mentions = Self::default();
        for test in rules.iter().flat_map(|rule| rule.test.leaves()) {
            match test {
                Template::Denylist { addresses, roles } => {
                    mentions.named.extend(addresses.iter().map(normal_form));
                    if roles.contains(&Role::Embedded) {
                        mentions
                            .denied_when_embedded
                            .extend(addresses.iter().map(normal_form));
                    }
                }
                Template::Allowlist { addresses, .. } => {
                    mentions.named.extend(addresses.iter().map(normal_form))
                }
                _ => {}
            }
        }
        mentions
    }

    pub fn include(&self, Party { role, address }: &Party) -> bool {
        match role {
            Role::Embedded => self.denied_when_embedded.contains(&normal_form(address)),
            _ => self.named.contains(&normal_form(address)),
        }
    }
}

/// One spelling for all the accounts that a policy takes to be the same.
fn normal_form(account: &Account) -> Account {
    let account = match account {
        Account::Solana(word) => Account::Word(*word),
        other => other.clone(),
    };
    account.evm().map_or(account, Account::Evm)
}
