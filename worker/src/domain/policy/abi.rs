//! The ABI encoding of a policy set, as the `PolicyRegistry` contract stores it.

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
    packet::{Eid, MessageKind, NexusToken, Role},
};

/// The largest encoded policy set that `PolicyRegistry` accepts, in bytes.
pub const MAX_SET_SIZE: usize = 16_384;

/// The template that narrows a policy to one token of a Nexus, by wrapping the policy's own. The
/// scope on chain cannot gain a field, and a worker that predates Nexus refuses the unknown name.
const FOR_TOKEN: &str = "for_token";

// A value's index in its table is its number on chain, so these tables may only grow at the end.
const ACTIONS: [Action; 3] = [Action::Flag, Action::Hold, Action::Veto];
const KINDS: [MessageKind; 5] = [
    MessageKind::Send,
    MessageKind::Compose,
    MessageKind::Bus,
    MessageKind::Admin,
    MessageKind::Opaque,
];
const CAP_OWNERS: [CapOwner; 2] = [CapOwner::Payer, CapOwner::Pathway];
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

/// The Solidity structs that an encoded set is made of.
mod solidity {
    alloy::sol! {
        struct AbiScope { address oapp; uint32 dstEid; uint8[] kinds; }
        struct AbiPolicy { string name; string template; bytes parameters; AbiScope scope; uint8 action; bool shadow; }
        struct Accounts { address[] evm; string[] others; uint8[] roles; }
        struct Periodic { uint256 max; uint64 window; uint8 per; }
        struct ExposureHops { uint256 max; uint64 window; address token; uint8 hops; }
        struct Eas {
            uint8 party; uint32 eid; address eas; address indexer; uint8 indexerKind; bytes32 schema; address attester;
        }
    }
}

/// Why a policy set cannot be encoded or decoded.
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

/// Encodes a policy set for `PolicyRegistry`. An empty set is encoded as no bytes.
pub fn encode(policies: &[Policy]) -> Result<Bytes, Error> {
    if policies.is_empty() {
        return Ok(Bytes::new());
    }
    let encoded: Vec<_> = policies.iter().map(encode_policy).collect();
    let set = encoded.abi_encode();
    if set.len() > MAX_SET_SIZE {
        return Err(Error::TooLarge(set.len()));
    }
    Ok(set.into())
}

/// Decodes and validates a policy set. One bad policy makes the whole set an error.
pub fn decode(set: &[u8]) -> Result<Vec<Policy>, Error> {
    let (encoded,): (Vec<solidity::AbiPolicy>,) = match set.len() {
        0 => return Ok(Vec::new()),
        1..=MAX_SET_SIZE => decode_canonical(set)?,
        size => return Err(Error::TooLarge(size)),
    };
    let mut names = HashSet::new();
    let mut policies = Vec::new();
    for policy in encoded {
        if policy.name.is_empty() || !names.insert(policy.name.clone()) {
            return Err(Error::Invalid("each policy needs a name of its own"));
        }
        policies.push(decode_policy(policy)?);
    }
    Ok(policies)
}

/// Decodes a registry's global set. Each name gets the prefix `registry/`, which keeps it apart
/// from the names in the config file and in any OApp's set.
pub fn global_policies(set: &[u8]) -> Result<Vec<Policy>, Error> {
    Ok(decode(set)?
        .into_iter()
        .map(|policy| Policy {
            name: format!("registry/{}", policy.name),
            ..policy
        })
        .collect())
}

/// Decodes an OApp's own set, and narrows each policy to that OApp, so that nothing its admin
/// writes touches another OApp's packets.
///
/// A set that cannot be decoded gives one policy, which holds the OApp's transfers.
pub fn oapp_policies(oapp: Address, set: &[u8]) -> Vec<Policy> {
    let mut policies = decode(set).unwrap_or_else(|cause| {
        let name = format!("unreadable set ({cause})");
        let scope = Scope::default();
        // Every packet has a source OApp, and none is allowed.
        let template = Template::Allowlist {
            addresses: Vec::new(),
            roles: vec![Role::SrcOapp],
        };
        vec![Policy {
            name,
            action: Action::Hold,
            shadow: false,
            scope,
            template,
        }]
    });
    for policy in &mut policies {
        policy.name = format!("{oapp:#x}/{}", policy.name);
        policy.scope.oapp = Some(oapp);
    }
    policies
}

fn encode_policy(policy: &Policy) -> solidity::AbiPolicy {
    let Scope {
        oapp,
        to,
        kinds,
        token_id,
    } = &policy.scope;
    let (template, parameters) = encode_template(&policy.template);
    let (template, parameters) = match token_id {
        Some(token) => {
            let wrapped = (token.0, template, parameters).abi_encode_params();
            (FOR_TOKEN.to_owned(), wrapped.into())
        }
        None => (template, parameters),
    };
    let scope = solidity::AbiScope {
        oapp: oapp.unwrap_or_default(),
        dstEid: to.map_or(0, |eid| eid.0),
        kinds: kinds.iter().map(|kind| to_number(&KINDS, kind)).collect(),
    };
    solidity::AbiPolicy {
        name: policy.name.clone(),
        template,
        parameters,
        scope,
        action: to_number(&ACTIONS, &policy.action),
        shadow: policy.shadow,
    }
}

fn decode_policy(policy: solidity::AbiPolicy) -> Result<Policy, Error> {
    let (token_id, template, parameters) = if policy.template == FOR_TOKEN {
        let (token, template, parameters): (u32, String, Bytes) =
            decode_canonical(&policy.parameters)?;
        (Some(NexusToken(token)), template, parameters)
    } else {
        (None, policy.template, policy.parameters)
    };
    let template = decode_template(&template, &parameters, MAX_DEPTH)?;
    template.validate().map_err(Error::Invalid)?;
    let scope = policy.scope;
    let kinds = scope
        .kinds
        .iter()
        .map(|kind| from_number(&KINDS, *kind, "a kind"));
    let scope = Scope {
        oapp: unless_zero(scope.oapp),
        to: (scope.dstEid != 0).then_some(Eid(scope.dstEid)),
        kinds: kinds.collect::<Result<_, _>>()?,
        token_id,
    };
    Ok(Policy {
        name: policy.name,
        action: from_number(&ACTIONS, policy.action, "an action")?,
        shadow: policy.shadow,
        scope,
        template,
    })
}

/// Gives a template's name on chain, and its ABI-encoded parameters.
fn encode_template(template: &Template) -> (String, Bytes) {
    let accounts = |addresses: &[Account], roles: &[Role]| {
        let roles = roles.iter().map(|role| to_number(&ROLES, role)).collect();
        let mut accounts = solidity::Accounts {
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
    let branches = |of: &[Template]| {
        of.iter()
            .map(encode_template)
            .collect::<Vec<_>>()
            .abi_encode()
    };
    let (name, parameters) = match template {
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
            let periodic = solidity::Periodic {
                max: max.0,
                window: *window,
                per: to_number(&CAP_OWNERS, per),
            };
            ("periodic_volume", periodic.abi_encode_params())
        }
        Template::Eas { party, credential } => {
            let parameters = solidity::Eas {
                party: to_number(&ROLES, party),
                eid: credential.chain.0,
                eas: credential.eas,
                indexer: credential.indexer,
                indexerKind: to_number(&INDEXERS, &credential.indexer_kind),
                schema: credential.schema,
                attester: credential.attester,
            };
            ("eas", parameters.abi_encode_params())
        }
        Template::AgentLimit(Agents {
            registry,
            agents,
            max,
            wallets,
        }) => match max {
            None => (
                "agent_limit",
                (*registry, agents.clone()).abi_encode_params(),
            ),
            Some(max) => {
                let parameters = (*registry, agents.clone(), max.0, wallets.clone());
                ("agent_limit_max", parameters.abi_encode_params())
            }
        },
        Template::Exposure {
            max,
            window,
            token,
            hops,
        } => {
            let token = token.unwrap_or_default();
            match hops {
                1 => ("exposure", (max.0, *window, token).abi_encode_params()),
                _ => {
                    let parameters = solidity::ExposureHops {
                        max: max.0,
                        window: *window,
                        token,
                        hops: *hops,
                    };
                    ("exposure_hops", parameters.abi_encode_params())
                }
            }
        }
        Template::Any { of } => ("any", branches(of)),
        Template::All { of } => ("all", branches(of)),
    };
    (name.to_owned(), parameters.into())
}

/// Decodes a template from its name on chain and its parameters. `any` and `all` may be nested
/// `depth` more times.
fn decode_template(template: &str, parameters: &[u8], depth: usize) -> Result<Template, Error> {
    let accounts = || {
        let solidity::Accounts { evm, others, roles } = decode_canonical(parameters)?;
        let others = others.iter().map(|text| {
            Account::from_stored(text).map_err(|_| Error::Unknown("a form of address"))
        });
        let addresses = evm
            .into_iter()
            .map(Account::Evm)
            .map(Ok)
            .chain(others)
            .collect::<Result<_, _>>()?;
        let roles = roles
            .iter()
            .map(|role| from_number(&ROLES, *role, "a role"))
            .collect::<Result<_, _>>()?;
        Ok((addresses, roles))
    };
    let branches = || {
        let depth = depth
            .checked_sub(1)
            .ok_or(Error::Invalid("`any` and `all` are nested too deep"))?;
        let (branches,): (Vec<(String, Bytes)>,) = decode_canonical(parameters)?;
        branches
            .iter()
            .map(|(template, parameters)| decode_template(template, parameters, depth))
            .collect::<Result<_, _>>()
    };
    match template {
        "denylist" => accounts().map(|(addresses, roles)| Template::Denylist { addresses, roles }),
        "allowlist" => {
            accounts().map(|(addresses, roles)| Template::Allowlist { addresses, roles })
        }
        "volume" => {
            let (has_min, min, has_max, max): (bool, U256, bool, U256) =
                decode_canonical(parameters)?;
            Ok(Template::Volume {
                min: has_min.then_some(TokenAmount(min)),
                max: has_max.then_some(TokenAmount(max)),
            })
        }
        "periodic_volume" => {
            let solidity::Periodic { max, window, per } = decode_canonical(parameters)?;
            Ok(Template::PeriodicVolume {
                max: TokenAmount(max),
                window,
                per: from_number(&CAP_OWNERS, per, "a `per`")?,
            })
        }
        "eas" => {
            let solidity::Eas {
                party,
                eid,
                eas,
                indexer,
                indexerKind: kind,
                schema,
                attester,
            } = decode_canonical(parameters)?;
            let indexer_kind = from_number(&INDEXERS, kind, "a kind of indexer")?;
            let credential = Credential {
                chain: Eid(eid),
                eas,
                indexer,
                indexer_kind,
                schema,
                attester,
            };
            Ok(Template::Eas {
                party: from_number(&ROLES, party, "a role")?,
                credential,
            })
        }
        "agent_limit" => {
            let (registry, agents): (Address, Vec<U256>) = decode_canonical(parameters)?;
            Ok(Template::AgentLimit(Agents {
                registry,
                agents,
                max: None,
                wallets: Vec::new(),
            }))
        }
        "agent_limit_max" => {
            let (registry, agents, max, wallets): (Address, Vec<U256>, U256, Vec<Address>) =
                decode_canonical(parameters)?;
            Ok(Template::AgentLimit(Agents {
                registry,
                agents,
                max: Some(TokenAmount(max)),
                wallets,
            }))
        }
        "exposure" => {
            let (max, window, token): (U256, u64, Address) = decode_canonical(parameters)?;
            Ok(Template::Exposure {
                max: TokenAmount(max),
                window,
                token: unless_zero(token),
                hops: 1,
            })
        }
        "exposure_hops" => {
            let solidity::ExposureHops {
                max,
                window,
                token,
                hops,
            } = decode_canonical(parameters)?;
            if hops == 1 {
                return Err(Error::Invalid("one hop is written as `exposure`"));
            }
            Ok(Template::Exposure {
                max: TokenAmount(max),
                window,
                token: unless_zero(token),
                hops,
            })
        }
        "any" => branches().map(|of| Template::Any { of }),
        "all" => branches().map(|of| Template::All { of }),
        _ => Err(Error::Unknown("a template")),
    }
}

/// Decodes only the canonical encoding, which `abi.encode` writes. With offsets that overlap, a
/// small set could unfold into billions of templates.
fn decode_canonical<T>(bytes: &[u8]) -> Result<T, Error>
where
    T: SolValue + From<<T::SolType as SolType>::RustType>,
    for<'a> <T::SolType as SolType>::Token<'a>: TokenSeq<'a>,
{
    T::abi_decode_params(bytes)
        .ok()
        .filter(|value| value.abi_encode_params() == bytes)
        .ok_or(Error::Encoding)
}

/// A value's number on chain, which is its index in its table. A value that the table lacks gets a
/// number that nothing decodes.
fn to_number<T: PartialEq>(table: &[T], value: &T) -> u8 {
    table
        .iter()
        .zip(0..)
        .find(|(entry, _)| *entry == value)
        .map_or(u8::MAX, |(_, number)| number)
}

/// The value that a number on chain stands for. `what` names the kind of value in the error.
fn from_number<T: Copy>(table: &[T], number: u8, what: &'static str) -> Result<T, Error> {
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
