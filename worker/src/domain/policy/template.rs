//! A policy, whether it came from the config file or from a registry. Each source chain has a set of its own.

use alloy::primitives::{Address, B256, U256};
use serde::{Deserialize, Serialize};

use super::TokenAmount;
use crate::domain::{
    account::Account,
    hit::Action,
    packet::{Eid, MessageKind, Role},
};

/// `any` and `all` may be nested this deep, which is more than anyone can explain to a regulator.
pub const MAX_DEPTH: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Policy {
    pub name: String,
    pub action: Action,
    /// Records what it would have done, and changes nothing.
    pub shadow: bool,
    pub scope: Scope,
    pub test: Template,
}

/// Whatever is left out does not narrow it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    /// On the source chain.
    pub oapp: Option<Address>,
    pub to: Option<Eid>,
    pub kinds: Vec<MessageKind>,
}

/// What a transfer must satisfy. Windows are in seconds of source block time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "template", rename_all = "snake_case")]
pub enum Template {
    /// No party in these roles is one of these. No roles means all but the circumstantial ones.
    Denylist {
        addresses: Vec<Account>,
        roles: Vec<Role>,
    },
    /// Every party in these roles is one of these. No roles means sender and recipient.
    Allowlist {
        addresses: Vec<Account>,
        roles: Vec<Role>,
    },
    Volume {
        min: Option<TokenAmount>,
        max: Option<TokenAmount>,
    },
    PeriodicVolume {
        max: TokenAmount,
        window: u64,
        per: CapOwner,
    },
    /// `party` is the sender, the payer or the recipient.
    Eas {
        party: Role,
        credential: Credential,
    },
    AgentLimit(Agents),
    /// `token` is by default what the OApp's `token()` names.
    Exposure {
        max: TokenAmount,
        window: u64,
        token: Option<Address>,
    },
    Any {
        of: Vec<Template>,
    },
    All {
        of: Vec<Template>,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CapOwner {
    /// Each payer has a total of its own. The name dates from before payers were told from senders.
    #[default]
    #[serde(alias = "payer")]
    Sender,
    Pathway,
}

/// A live attestation of a schema, from one attester.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Credential {
    /// Where the attestations are.
    pub chain: Eid,
    pub eas: Address,
    pub indexer: Address,
    pub indexer_kind: Indexer,
    pub schema: B256,
    pub attester: Address,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Indexer {
    #[default]
    Standard,
    Coinbase,
}

/// ERC-8004 identities on the source chain. The registry cannot find one by its wallet, so they are named.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Agents {
    pub registry: Address,
    pub agents: Vec<U256>,
}

impl Scope {
    pub fn covers(&self, oapp: Address, to: Eid, kind: MessageKind) -> bool {
        self.oapp.is_none_or(|own| own == oapp)
            && self.to.is_none_or(|own| own == to)
            && (self.kinds.is_empty() || self.kinds.contains(&kind))
    }
}

/// Whether a denylist with these `roles` tests a role. One that tests senders tests payers too, since a router would
/// otherwise hide its users from it.
pub(super) fn denies_role(roles: &[Role], role: Role) -> bool {
    match roles {
        [] => !role.is_circumstantial(),
        _ => roles.contains(&role) || (role == Role::Payer && roles.contains(&Role::Sender)),
    }
}

/// Whether a policy's addresses include an account, in any spelling of the same bytes.
pub(super) fn names(addresses: &[Account], account: &Account) -> bool {
    let word = |account: &Account| match account {
        Account::Solana(word) | Account::Word(word) => Some(*word),
        _ => None,
    };
    addresses.iter().any(|named| {
        named == account
            || (named.evm().is_some() && named.evm() == account.evm())
            || (word(named).is_some() && word(named) == word(account))
    })
}

impl Template {
    /// The same checks, wherever the rule came from.
    pub fn validate(&self) -> Result<(), &'static str> {
        self.validate_within(MAX_DEPTH)
    }

    fn validate_within(&self, depth: usize) -> Result<(), &'static str> {
        match self {
            Self::Volume {
                min: None,
                max: None,
            } => Err("give `min`, `max` or both"),
            Self::Volume {
                min: Some(min),
                max: Some(max),
            } if min > max => Err("`min` is above `max`"),
            Self::PeriodicVolume { window: 0, .. } | Self::Exposure { window: 0, .. } => {
                Err("`window` must be at least a second")
            }
            Self::Eas { party, .. }
                if !matches!(party, Role::Sender | Role::Payer | Role::Recipient) =>
            {
                Err("`party` must be `sender`, `payer` or `recipient`")
            }
            Self::AgentLimit(Agents { agents, .. }) if agents.is_empty() => {
                Err("`agents` is empty")
            }
            Self::Any { of } | Self::All { of } if of.is_empty() => Err("`of` is empty"),
            Self::Any { of } | Self::All { of } => {
                let depth = depth
                    .checked_sub(1)
                    .ok_or("`any` and `all` are nested more than 8 deep")?;
                of.iter().try_for_each(|test| test.validate_within(depth))
            }
            _ => Ok(()),
        }
    }

    /// Whether the outcome can depend on who the payer is.
    pub fn reads_payer(&self) -> bool {
        self.leaves().into_iter().any(|test| match test {
            Self::Denylist { roles, .. } => denies_role(roles, Role::Payer),
            Self::Allowlist { roles, .. } => roles.contains(&Role::Payer),
            Self::Eas { party, .. } => *party == Role::Payer,
            Self::PeriodicVolume { per, .. } => *per == CapOwner::Sender,
            Self::AgentLimit(_) | Self::Exposure { .. } => true,
            Self::Volume { .. } | Self::Any { .. } | Self::All { .. } => false,
        })
    }

    /// The tests that are left when every `any` and `all` is opened.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::Any { of } | Self::All { of } => of.iter().flat_map(Self::leaves).collect(),
            leaf => vec![leaf],
        }
    }
}
