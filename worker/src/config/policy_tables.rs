//! The `[[policies]]` tables, and the policies that they give for each source chain.

use std::time::Duration;

use alloy::primitives::{Address, B256, U256};
use serde::Deserialize;

use super::{Deployment, deployment::Chain, error::nearest};
use crate::domain::{
    account::Account,
    hit::Action,
    packet::{Eid, MessageFormat, MessageKind, NexusToken, Role},
    policy::{Agents, CapOwner, Credential, Indexer, Policy, Scope, Template, TokenAmount},
    text::Printable,
};

/// The value of a policy's `template` key.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, serde::Serialize)]
#[serde(rename_all = "snake_case")]
enum TemplateTable {
    Denylist,
    Allowlist,
    Volume,
    PeriodicVolume,
    Eas,
    AgentLimit,
    Exposure,
    Any,
    All,
}

/// One `[[policies]]` table, as it is written. It holds the keys of every template, so that a
/// misspelt key gets the nearest one suggested. Each key is taken out as it is used, and any that
/// is left is an error.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct PolicyTable {
    template: Option<TemplateTable>,
    name: Option<String>,
    action: Option<Action>,
    shadow: Option<bool>,
    oapp: Option<String>,
    from: Option<String>,
    to: Option<String>,
    kinds: Option<Vec<MessageKind>>,
    token_id: Option<NexusToken>,

    addresses: Option<Vec<Account>>,
    roles: Option<Vec<Role>>,
    min: Option<TokenAmount>,
    max: Option<TokenAmount>,
    #[serde(with = "humantime_serde")]
    window: Option<Duration>,
    per: Option<CapOwner>,
    party: Option<Role>,
    chain: Option<String>,
    eas: Option<Address>,
    indexer: Option<Address>,
    indexer_kind: Option<Indexer>,
    schema: Option<B256>,
    attester: Option<Address>,
    registry: Option<Address>,
    agents: Option<Vec<u64>>,
    wallets: Option<Vec<Address>>,
    token: Option<Address>,
    hops: Option<u64>,
    of: Option<Vec<PolicyTable>>,
}

/// Builds the policies that apply to packets from `source`. A policy with no `name` is named after
/// its template, with its position added if that name is taken.
pub(super) fn resolve(
    tables: &[PolicyTable],
    deployment: &Deployment,
    source: &Chain,
) -> Result<Vec<Policy>, String> {
    let mut policies = Vec::new();
    let mut names = Vec::new();
    for (table, position) in tables.iter().zip(1_u32..) {
        let template = serde_json::json!(table.template);
        let template = template.as_str().unwrap_or("policy").to_owned();
        let name = match table.name.clone() {
            Some(name) if names.contains(&name) => {
                return Err(format!(
                    "policy `{name}`: another has this name; rename one"
                ));
            }
            Some(name) => name,
            None if names.contains(&template) => format!("{template} {position}"),
            None => template,
        };
        names.push(name.clone());
        let policy = table
            .clone()
            .into_policy(&name, deployment, source)
            .map_err(|problem| format!("policy `{name}`: {problem}"))?;
        policies.extend(policy);
    }
    Ok(policies)
}

impl PolicyTable {
    /// Validates the table and builds its policy. Returns `None` for a valid policy that does not
    /// apply to packets from `source`.
    fn into_policy(
        mut self,
        name: &str,
        deployment: &Deployment,
        source: &Chain,
    ) -> Result<Option<Policy>, String> {
        let chain = |name: Option<String>| name.map(|name| eid(deployment, &name)).transpose();
        let from = chain(self.from.take())?;
        let to = chain(self.to.take())?;
        // A built policy has no `from`, so only here can it be told that such a policy matches
        // nothing.
        if from == Some(source.eid) && to == from {
            tracing::warn!(
                "policy `{}`: `from` and `to` are the same chain, so it applies to nothing; change one of them",
                Printable(name)
            );
        }
        let token_id = self.token_id.take();
        if token_id.is_some() && self.oapp.is_none() {
            return Err("`token_id` needs `oapp`, since each Nexus has its own ids".to_owned());
        }
        let oapp = self.oapp.take().map(|name| {
            let found = deployment
                .oapps
                .iter()
                .find(|oapp| oapp.name.eq_ignore_ascii_case(&name));
            let near = nearest(
                &name,
                deployment.oapps.iter().map(|oapp| oapp.name.as_str()),
            )
            .unwrap_or("none");
            let oapp = found
                .ok_or_else(|| format!("there is no OApp `{name}`; the nearest is `{near}`"))?;
            if token_id.is_some() && oapp.format != MessageFormat::Nexus {
                return Err(format!(
                    "`token_id` is for a Nexus, and `{name}` has the format {}; remove `token_id`",
                    oapp.format
                ));
            }
            Ok(oapp
                .contracts
                .get(&source.name)
                .map(|contracts| contracts.address))
        });
        // `None` means that no OApp is named, and `Some(None)` that the named OApp is not on this
        // chain.
        let oapp = oapp.transpose()?;
        let default_action = if self.template == Some(TemplateTable::Denylist) {
            Action::Veto
        } else {
            Action::Hold
        };
        let action = self.action.take().unwrap_or(default_action);
        let shadow = self.shadow.take().unwrap_or(false);
        let scope = Scope {
            oapp: oapp.flatten(),
            to,
            kinds: self.kinds.take().unwrap_or_default(),
            token_id,
        };
        self.name = None;
        let template = self.into_template(deployment, source)?;
        template.validate()?;
        if from == Some(source.eid) && oapp == Some(None) {
            tracing::warn!(
                "policy `{}`: its OApp is not on its `from` chain, so it applies to nothing; change `from` or `oapp`",
                Printable(name)
            );
        }
        let applies = from.is_none_or(|from| from == source.eid) && oapp != Some(None);
        Ok(applies.then(|| Policy {
            name: name.to_owned(),
            action,
            shadow,
            scope,
            template,
        }))
    }

    /// Builds the table's template from the keys that it uses, and refuses any key that is left
    /// over.
    fn into_template(
        mut self,
        deployment: &Deployment,
        source: &Chain,
    ) -> Result<Template, String> {
        macro_rules! needed {
            ($key:ident) => {
                self.$key
                    .take()
                    .ok_or(concat!("it needs `", stringify!($key), "`"))?
            };
        }
        let each = |of: Vec<Self>| {
            of.into_iter()
                .map(|table| table.into_template(deployment, source))
                .collect::<Result<_, _>>()
        };
        let template = match needed!(template) {
            TemplateTable::Denylist => Template::Denylist {
                addresses: needed!(addresses),
                roles: self.roles.take().unwrap_or_default(),
            },
            TemplateTable::Allowlist => Template::Allowlist {
                addresses: needed!(addresses),
                roles: self.roles.take().unwrap_or_default(),
            },
            TemplateTable::Volume => Template::Volume {
                min: self.min.take(),
                max: self.max.take(),
            },
            TemplateTable::PeriodicVolume => Template::PeriodicVolume {
                max: needed!(max),
                window: needed!(window).as_secs(),
                per: self.per.take().unwrap_or_default(),
            },
            TemplateTable::Eas => Template::Eas {
                party: self.party.take().unwrap_or(Role::Sender),
                credential: Credential {
                    chain: self
                        .chain
                        .take()
                        .map_or(Ok(source.eid), |name| eid(deployment, &name))?,
                    eas: needed!(eas),
                    indexer: needed!(indexer),
                    indexer_kind: self.indexer_kind.take().unwrap_or_default(),
                    schema: needed!(schema),
                    attester: needed!(attester),
                },
            },
            TemplateTable::AgentLimit => {
                let agents = needed!(agents).into_iter().map(U256::from).collect();
                Template::AgentLimit(Agents {
                    registry: needed!(registry),
                    agents,
                    max: self.max.take(),
                    wallets: self.wallets.take().unwrap_or_default(),
                })
            }
            TemplateTable::Exposure => Template::Exposure {
                max: needed!(max),
                window: needed!(window).as_secs(),
                token: self.token.take(),
                // Validation refuses too many hops, and names the limit.
                hops: u8::try_from(self.hops.take().unwrap_or(1)).unwrap_or(u8::MAX),
            },
            TemplateTable::Any => Template::Any {
                of: each(needed!(of))?,
            },
            TemplateTable::All => Template::All {
                of: each(needed!(of))?,
            },
        };
        // A key that was ignored would make the policy looser than its author thinks. Any key that
        // has not been taken shows as `Some` in the table's `Debug` form.
        let left = format!("{self:?}");
        match left
            .split_once(": Some(")
            .and_then(|(before, _)| before.rsplit(' ').next())
        {
            Some(key) => Err(format!("`{key}` has no meaning there; remove it")),
            None => Ok(template),
        }
    }
}

fn eid(deployment: &Deployment, name: &str) -> Result<Eid, String> {
    deployment.chain_named(name).map(|chain| chain.eid)
}
