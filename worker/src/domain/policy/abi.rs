//! Rules as `PolicyRegistry` holds them.

use std::collections::HashSet;

use alloy::{
    primitives::{Address, Bytes, U256},
    sol_types::{SolType, SolValue, abi::TokenSeq},
};

use super::{
    Agents, CapOwner, Credential, Indexer, MAX_DEPTH, Policy, Scope, Template, TokenAmount,
};
use crate::domain::{
    account::Account,
    hit::Action,
    packet::{Eid, MessageKind, Role},
};

/// The contract's own limit.
pub const MAX_SET_SIZE: usize = 16_384;

// A value's place in its table is its number on chain, so these may only grow at the end.
const ACTIONS: [Action; 3] = [Action::Flag, Action::Hold, Action::Veto];
const KINDS: [MessageKind; 5] = [
    MessageKind::Send,
    MessageKind::Compose,
    MessageKind::Bus,
    MessageKind::Admin,
    MessageKind::Opaque,
];
const PERS: [CapOwner; 2] = [CapOwner::Sender, CapOwner::Pathway];
const INDEXERS: [Indexer; 2] = [Indexer::Standard, Indexer::Coinbase];
const ROLES: [Role; 11] = {
    use Role::*;
    [
        Sender,
        Origin,
        Recipient,
        SrcOapp,
        DstOapp,
        ComposeFrom,
        NativeDrop,
        Embedded,
        Event,
        Call,
        Payer,
    ]
};

mod wire {
    alloy::sol! {
        struct AbiScope { address oapp; uint32 dstEid; uint8[] kinds; }
        struct AbiPolicy { string name; string template; bytes parameters; AbiScope scope; uint8 action; bool shadow; }
        struct Accounts { address[] evm; string[] others; uint8[] roles; }
        struct Periodic { uint256 max; uint64 window; uint8 per; }
        struct Eas {
            uint8 party; uint32 eid; address eas; address indexer; uint8 indexerKind; bytes32 schema; address attester;
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(
        "it takes {0} bytes, and a set may take {MAX_SET_SIZE}; move long lists of addresses to a [[lists]] table"
    )]
    TooLarge(usize),
    #[error("it is not in the standard ABI encoding")]
    Encoding,
    #[error("it has {0} that this version does not know")]
    Unknown(&'static str),
    #[error("{0}")]
    Invalid(&'static str),
}

pub fn encode(rules: &[Policy]) -> Result<Bytes, Error> {
    let policy = |Policy {
                      name,
                      action,
                      shadow,
                      scope,
                      test,
                  }: &Policy| {
        let (template, parameters) = encode_test(test);
        let scope = wire::AbiScope {
            oapp: scope.oapp.unwrap_or_default(),
            dstEid: scope.to.map_or(0, |eid| eid.0),
            kinds: scope
                .kinds
                .iter()
                .map(|kind| number(&KINDS, kind))
                .collect(),
        };
        wire::AbiPolicy {
            name: name.clone(),
            template,
            parameters,
            scope,
            action: number(&ACTIONS, action),
            shadow: *shadow,
        }
    };
    let set = if rules.is_empty() {
        Vec::new()
    } else {
        rules.iter().map(policy).collect::<Vec<_>>().abi_encode()
    };
    if set.len() > MAX_SET_SIZE {
        Err(Error::TooLarge(set.len()))
    } else {
        Ok(set.into())
    }
}

pub fn decode(set: &[u8]) -> Result<Vec<Policy>, Error> {
    let (policies,): (Vec<wire::AbiPolicy>,) = match set.len() {
        0 => return Ok(Vec::new()),
        1..=MAX_SET_SIZE => exactly(set)?,
        size => return Err(Error::TooLarge(size)),
    };
    let mut names = HashSet::new();
    let rule = |wire::AbiPolicy {
                    name,
                    template,
                    parameters,
                    scope,
                    action,
                    shadow,
                }| {
        if name.is_empty() || !names.insert(name.clone()) {
            return Err(Error::Invalid("each policy needs a name of its own"));
        }
        let test = decode_test(&template, &parameters, MAX_DEPTH)?;
        test.validate().map_err(Error::Invalid)?;
        let scope = Scope {
            oapp: unless_zero(scope.oapp),
            to: (scope.dstEid != 0).then_some(Eid(scope.dstEid)),
            kinds: scope
                .kinds
                .iter()
                .map(|kind| named(&KINDS, *kind, "a kind"))
                .collect::<Result<_, _>>()?,
        };
        Ok(Policy {
            name,
            action: named(&ACTIONS, action, "an action")?,
            shadow,
            scope,
            test,
        })
    };
    policies.into_iter().map(rule).collect()
}

/// The rules of the global set. The prefix keeps their names apart from the config's and any OApp's.
pub fn global_rules(set: &[u8]) -> Result<Vec<Policy>, Error> {
    Ok(decode(set)?
        .into_iter()
        .map(|rule| Policy {
            name: format!("registry/{}", rule.name),
            ..rule
        })
        .collect())
}

/// The rules of an OApp's set. Whatever its admin has written, they touch no other OApp's packets.
pub fn oapp_rules(oapp: Address, set: &[u8]) -> Vec<Policy> {
    let mut rules = decode(set).unwrap_or_else(|cause| {
        let name = format!("unreadable set ({cause})");
        let scope = Scope::default();
        // Every packet has a source OApp, and none is allowed.
        let test = Template::Allowlist {
            addresses: Vec::new(),
            roles: vec![Role::SrcOapp],
        };
        vec![Policy {
            name,
            action: Action::Hold,
            shadow: false,
            scope,
            test,
        }]
    });
    for rule in &mut rules {
        rule.name = format!("{oapp:#x}/{}", rule.name);
        rule.scope.oapp = Some(oapp);
    }
    rules
}

fn encode_test(test: &Template) -> (String, Bytes) {
    let accounts = |addresses: &[Account], roles: &[Role]| {
        let roles = roles.iter().map(|role| number(&ROLES, role)).collect();
        let mut accounts = wire::Accounts {
            evm: Vec::new(),
            others: Vec::new(),
            roles,
        };
        for account in addresses {
            match account {
                Account::Evm(address) => accounts.evm.push(*address),
                other => accounts.others.push(other.to_string()),
            }
        }
        accounts.abi_encode_params()
    };
    let parts = |of: &[Template]| of.iter().map(encode_test).collect::<Vec<_>>().abi_encode();
    let (template, parameters) = match test {
        Template::Denylist { addresses, roles } => ("denylist", accounts(addresses, roles)),
        Template::Allowlist { addresses, roles } => ("allowlist", accounts(addresses, roles)),
        Template::Volume { min, max } => {
            let bounds = (
                min.is_some(),
                min.unwrap_or_default().0,
                max.is_some(),
                max.unwrap_or_default().0,
            );
            ("volume", bounds.abi_encode_params())
        }
        Template::PeriodicVolume { max, window, per } => {
            let periodic = wire::Periodic {
                max: max.0,
                window: *window,
                per: number(&PERS, per),
            };
            ("periodic_volume", periodic.abi_encode_params())
        }
        Template::Eas { party, credential } => {
            let Credential {
                chain: Eid(eid),
                eas,
                indexer,
                indexer_kind,
                schema,
                attester,
            } = *credential;
            let party = number(&ROLES, party);
            let kind = number(&INDEXERS, &indexer_kind);
            (
                "eas",
                wire::Eas {
                    party,
                    eid,
                    eas,
                    indexer,
                    indexerKind: kind,
                    schema,
                    attester,
                }
                .abi_encode_params(),
            )
        }
        Template::AgentLimit(Agents { registry, agents }) => (
            "agent_limit",
            (*registry, agents.clone()).abi_encode_params(),
        ),
        Template::Exposure { max, window, token } => (
            "exposure",
            (max.0, *window, token.unwrap_or_default()).abi_encode_params(),
        ),
        Template::Any { of } => ("any", parts(of)),
        Template::All { of } => ("all", parts(of)),
    };
    (template.to_owned(), parameters.into())
}

fn decode_test(template: &str, parameters: &[u8], depth: usize) -> Result<Template, Error> {
    let accounts = || {
        let wire::Accounts { evm, others, roles } = exactly(parameters)?;
        let others = others.iter().map(|text| {
            text.parse()
                .map_err(|_| Error::Unknown("a form of address"))
        });
        let addresses = evm
            .into_iter()
            .map(Account::Evm)
            .map(Ok)
            .chain(others)
            .collect::<Result<_, _>>()?;
        let roles = roles
            .iter()
            .map(|role| named(&ROLES, *role, "a role"))
            .collect::<Result<_, _>>()?;
        Ok((addresses, roles))
    };
    let parts = || {
        let depth = depth
            .checked_sub(1)
            .ok_or(Error::Invalid("`any` and `all` are nested too deep"))?;
        let (parts,): (Vec<(String, Bytes)>,) = exactly(parameters)?;
        parts
            .iter()
            .map(|(template, parameters)| decode_test(template, parameters, depth))
            .collect::<Result<_, _>>()
    };
    match template {
        "denylist" => accounts().map(|(addresses, roles)| Template::Denylist { addresses, roles }),
        "allowlist" => {
            accounts().map(|(addresses, roles)| Template::Allowlist { addresses, roles })
        }
        "volume" => {
            let (has_min, min, has_max, max): (bool, U256, bool, U256) = exactly(parameters)?;
            Ok(Template::Volume {
                min: has_min.then_some(TokenAmount(min)),
                max: has_max.then_some(TokenAmount(max)),
            })
        }
        "periodic_volume" => {
            let wire::Periodic { max, window, per } = exactly(parameters)?;
            Ok(Template::PeriodicVolume {
                max: TokenAmount(max),
                window,
                per: named(&PERS, per, "a `per`")?,
            })
        }
        "eas" => {
            let wire::Eas {
                party,
                eid,
                eas,
                indexer,
                indexerKind: kind,
                schema,
                attester,
            } = exactly(parameters)?;
            let indexer_kind = named(&INDEXERS, kind, "a kind of indexer")?;
            let credential = Credential {
                chain: Eid(eid),
                eas,
                indexer,
                indexer_kind,
                schema,
                attester,
            };
            Ok(Template::Eas {
                party: named(&ROLES, party, "a role")?,
                credential,
            })
        }
        "agent_limit" => {
            let (registry, agents): (Address, Vec<U256>) = exactly(parameters)?;
            Ok(Template::AgentLimit(Agents { registry, agents }))
        }
        "exposure" => {
            let (max, window, token): (U256, u64, Address) = exactly(parameters)?;
            Ok(Template::Exposure {
                max: TokenAmount(max),
                window,
                token: unless_zero(token),
            })
        }
        "any" => parts().map(|of| Template::Any { of }),
        "all" => parts().map(|of| Template::All { of }),
        _ => Err(Error::Unknown("a template")),
    }
}

/// Takes only what `abi.encode` writes. With offsets that overlap, a small set could unfold into billions of tests.
fn exactly<T>(bytes: &[u8]) -> Result<T, Error>
where
    T: SolValue + From<<T::SolType as SolType>::RustType>,
    for<'a> <T::SolType as SolType>::Token<'a>: TokenSeq<'a>,
{
    T::abi_decode_params(bytes)
        .ok()
        .filter(|value| value.abi_encode_params() == bytes)
        .ok_or(Error::Encoding)
}

/// A value that its table lacks gets a number that nothing decodes.
fn number<T: PartialEq>(table: &[T], value: &T) -> u8 {
    table
        .iter()
        .zip(0..)
        .find(|(entry, _)| *entry == value)
        .map_or(u8::MAX, |(_, number)| number)
}

fn named<T: Copy>(table: &[T], number: u8, what: &'static str) -> Result<T, Error> {
    table
        .get(usize::from(number))
        .copied()
        .ok_or(Error::Unknown(what))
}

fn unless_zero(address: Address) -> Option<Address> {
    (!address.is_zero()).then_some(address)
}

#[cfg(test)]
mod tests;
