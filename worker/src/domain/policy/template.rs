//! The policy templates: the settings of each, their validation, and what each requires of a
//! transfer.
//!
//! # Adding a template
//!
//! 1. In this file, add a variant to [`Template`]. The compiler then asks for an arm in
//!    `reads_payer`, `limits_amount`, `name_in_ids` and `Evaluator::evaluate`. Write the check as a
//!    method of `Evaluator`, like `volume`. If some settings make no sense, refuse them in
//!    `validate_within`.
//! 2. In `abi.rs`, add an arm to `encode_template` and one to `decode_template`, so that a
//!    `PolicyRegistry` can hold the template. The compiler asks only for the first. The contract
//!    needs no change.
//! 3. In `config/policy_tables.rs`, add a variant to `TemplateTable`, any new keys to
//!    `PolicyTable`, and an arm that builds the template from them.
//!
//! Those three files are enough for a template that reads only the existing [`Facts`](super::Facts)
//! and fact queries. One that needs a new fact from a chain also needs a variant of [`FactQuery`],
//! which `chain/facts.rs` answers.

use std::time::Duration;

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use super::{
    Agents, FactQuery, FactValue, TokenAmount, Window,
    evaluate::{
        Cause, Evaluation, Evaluator, all, any, denied, distinct, require, unknowable, unknown,
        violated,
    },
    facts::LogicVersion,
};
use crate::domain::{
    account::Account,
    clock::format_duration,
    exposure::MAX_HOPS,
    packet::{Eid, MessageKind, Party, Role},
};

/// How deep `any` and `all` may be nested. This is more than anyone can explain to a regulator.
pub const MAX_DEPTH: usize = 8;

/// The condition that a transfer must satisfy, with its settings. Every `window` is in seconds of
/// source block time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "template", rename_all = "snake_case")]
pub enum Template {
    /// No party in one of the `roles` is among the `addresses`. Empty `roles` means every role that
    /// is not circumstantial.
    Denylist {
        addresses: Vec<Account>,
        roles: Vec<Role>,
    },
    /// Every party in one of the `roles` is among the `addresses`. Empty `roles` means the sender
    /// and the recipient.
    Allowlist {
        addresses: Vec<Account>,
        roles: Vec<Role>,
    },
    /// The transfer's amount is within these bounds, which are inclusive.
    Volume {
        min: Option<TokenAmount>,
        max: Option<TokenAmount>,
    },
    /// The transfers within any sliding `window`, this one included, add up to at most `max`.
    PeriodicVolume {
        max: TokenAmount,
        window: u64,
        per: CapOwner,
    },
    /// The `party`, which is the sender, the payer or the recipient, holds a live Ethereum
    /// Attestation Service (EAS) attestation.
    Eas { party: Role, credential: Credential },
    /// If the sender or the payer is the wallet of one of these agents, the amount is within that
    /// agent's cap, and within the policy's own `max`.
    AgentLimit(Agents),
    /// The sender and the payer have each received at most `max` of the `token` from listed
    /// addresses within the `window`, over paths of up to `hops` transfers. The default token is the
    /// one that the OApp's `token()` returns.
    Exposure {
        max: TokenAmount,
        window: u64,
        token: Option<Address>,
        #[serde(default = "one_hop", skip_serializing_if = "is_one_hop")]
        hops: u8,
    },
    /// At least one of the branches is satisfied.
    Any { of: Vec<Template> },
    /// Every branch is satisfied.
    All { of: Vec<Template> },
}

fn one_hop() -> u8 {
    1
}

/// One hop is left out of a stored policy, so that its policy set keeps the version that it had
/// before there were more.
fn is_one_hop(hops: &u8) -> bool {
    *hops == 1
}

/// Whose transfers are added up against a `periodic_volume` cap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CapOwner {
    /// Each payer has a total of its own. The config file and the trail spell this `sender`.
    #[default]
    #[serde(rename = "sender", alias = "payer")]
    Payer,
    /// All the transfers on a pathway share one total.
    Pathway,
}

/// The EAS attestation that an `eas` policy requires: a live one, of one schema and from one
/// attester.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Credential {
    /// The chain that holds the attestations, which need not be the source chain.
    pub chain: Eid,
    /// The EAS contract.
    pub eas: Address,
    /// The contract that finds an attestation by its recipient.
    pub indexer: Address,
    pub indexer_kind: Indexer,
    pub schema: B256,
    pub attester: Address,
}

/// The interface of an attestation indexer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Indexer {
    /// EAS's own `Indexer` contract.
    #[default]
    Standard,
    /// The indexer of Coinbase Verifications.
    Coinbase,
}

/// Whether a denylist with these `roles` applies to a party in `role`. A denylist of senders
/// applies to payers too, since a router would otherwise hide its users from it.
pub(super) fn denies_role(roles: &[Role], role: Role) -> bool {
    match roles {
        [] => !role.is_circumstantial(),
        _ => roles.contains(&role) || (role == Role::Payer && roles.contains(&Role::Sender)),
    }
}

/// Whether a policy's addresses include an account, in any spelling of the same bytes.
pub(super) fn contains_account(
    logic: LogicVersion,
    addresses: &[Account],
    account: &Account,
) -> bool {
    // Version 1 of the logic compared TON, Stellar and Bech32 addresses as text.
    let is_read =
        |named: &&Account| logic != LogicVersion::V1 || !matches!(named, Account::Native(_));
    let account = account.normal_form();
    addresses
        .iter()
        .filter(is_read)
        .any(|named| named.normal_form() == account)
}

impl Template {
    /// Refuses settings that make no sense. Policies from the config file and from a registry get
    /// the same checks.
    pub fn validate(&self) -> Result<(), &'static str> {
        self.validate_within(MAX_DEPTH)
    }

    /// Validates a template in which `any` and `all` may be nested `depth` more times.
    fn validate_within(&self, depth: usize) -> Result<(), &'static str> {
        match self {
            Self::Volume {
                min: None,
                max: None,
            } => Err("give `min`, `max` or both"),
            Self::Volume {
                min: Some(min),
                max: Some(max),
            } if min > max => Err("`min` is above `max`; swap them"),
            Self::PeriodicVolume { window: 0, .. } | Self::Exposure { window: 0, .. } => {
                Err("`window` must be at least a second")
            }
            Self::Exposure { hops, .. } if !(1..=MAX_HOPS).contains(hops) => {
                Err("`hops` must be from 1 to 10")
            }
            Self::Eas { party, .. }
                if !matches!(party, Role::Sender | Role::Payer | Role::Recipient) =>
            {
                Err("`party` must be `sender`, `payer` or `recipient`")
            }
            Self::AgentLimit(agents) => agents.validate(),
            Self::Any { of } | Self::All { of } if of.is_empty() => {
                Err("`of` is empty; give it at least one condition")
            }
            Self::Any { of } | Self::All { of } => {
                let depth = depth
                    .checked_sub(1)
                    .ok_or("`any` and `all` are nested more than 8 deep; split the policy")?;
                of.iter()
                    .try_for_each(|template| template.validate_within(depth))
            }
            _ => Ok(()),
        }
    }

    /// Whether the outcome can depend on who the payer is.
    pub fn reads_payer(&self) -> bool {
        self.leaves().into_iter().any(|template| match template {
            Self::Denylist { roles, .. } => denies_role(roles, Role::Payer),
            Self::Allowlist { roles, .. } => roles.contains(&Role::Payer),
            Self::Eas { party, .. } => *party == Role::Payer,
            Self::PeriodicVolume { per, .. } => *per == CapOwner::Payer,
            Self::AgentLimit(_) | Self::Exposure { .. } => true,
            Self::Volume { .. } | Self::Any { .. } | Self::All { .. } => false,
        })
    }

    /// Whether the template limits the amount, and so passes every message that has none.
    pub fn limits_amount(&self) -> bool {
        match self {
            Self::Volume { .. } | Self::PeriodicVolume { .. } | Self::AgentLimit(_) => true,
            Self::Denylist { .. }
            | Self::Allowlist { .. }
            | Self::Eas { .. }
            | Self::Exposure { .. }
            | Self::Any { .. }
            | Self::All { .. } => false,
        }
    }

    /// The templates that are left when every `any` and `all` is replaced by its branches.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::Any { of } | Self::All { of } => of.iter().flat_map(Self::leaves).collect(),
            leaf => vec![leaf],
        }
    }

    /// The template's part of a finding's id: its name, and the settings that tell two uses of it
    /// apart.
    ///
    /// Releases on chain hold ids that were made from these strings, so the strings must never
    /// change. They leave out limits, so that an edit of a limit does not undo a waiver.
    fn name_in_ids(&self) -> String {
        match self {
            Self::Denylist { .. } => "denylist".to_owned(),
            Self::Allowlist { .. } => "allowlist".to_owned(),
            Self::Volume { .. } => "volume".to_owned(),
            Self::PeriodicVolume { window, .. } => format!("periodic_volume {window}"),
            Self::Eas { credential, .. } => {
                format!("eas {:#x} {:#x}", credential.attester, credential.schema)
            }
            Self::AgentLimit(Agents { registry, .. }) => format!("agent_limit {registry:#x}"),
            Self::Exposure { window, token, .. } => {
                format!("exposure {window} {:#x}", token.unwrap_or_default())
            }
            Self::Any { .. } => "any".to_owned(),
            Self::All { .. } => "all".to_owned(),
        }
    }
}

impl Evaluator<'_> {
    /// Evaluates a template, and labels each violation and unknown with the template that it comes
    /// from.
    pub(super) fn evaluate(&self, template: &Template) -> Evaluation {
        let evaluation = match template {
            Template::Any { of } => return any(of.iter().map(|branch| self.evaluate(branch))),
            Template::All { of } => return all(of.iter().map(|branch| self.evaluate(branch))),
            Template::Denylist { addresses, roles } => self.denylist(addresses, roles),
            // The OApp's own bookkeeping has no user to be allowed, capped or attested.
            _ if self.facts.kind == MessageKind::Admin => Ok(()),
            Template::Allowlist { addresses, roles } => self.allowlist(addresses, roles),
            Template::Volume { min, max } => self.volume(*min, *max),
            Template::PeriodicVolume { max, window, per } => {
                self.periodic_volume(*max, *window, *per)
            }
            Template::Eas { party, credential } => self.eas(*party, credential),
            Template::AgentLimit(agents) => self.agent_limit(agents),
            Template::Exposure {
                max,
                window,
                token,
                hops,
            } => self.exposure(*max, *window, *token, *hops),
        };
        evaluation.map_err(|unmet| unmet.about_template(&template.name_in_ids()))
    }

    fn denylist(&self, addresses: &[Account], roles: &[Role]) -> Evaluation {
        let denied_parties = self.parties().filter(|party| {
            denies_role(roles, party.role)
                && contains_account(self.facts.logic, addresses, &party.address)
        });
        all(distinct(denied_parties).map(denied))
    }

    fn allowlist(&self, addresses: &[Account], roles: &[Role]) -> Evaluation {
        let roles = if roles.is_empty() {
            &[Role::Sender, Role::Recipient]
        } else {
            roles
        };
        let named = self.check_parties(roles, |Party { role, address }| {
            require(
                contains_account(self.facts.logic, addresses, address),
                || format!("{role} {address} is not allowed"),
            )
        });
        // A party that any allowlist names is never omitted from the facts, so an omitted party is
        // not allowed.
        let has_omitted = roles
            .iter()
            .any(|role| self.facts.omitted_roles.contains(role));
        let omitted = match has_omitted {
            true => unknowable("some of the transaction's many parties are not allowed".to_owned()),
            false => Ok(()),
        };
        all([named, omitted].into_iter())
    }

    fn volume(&self, min: Option<TokenAmount>, max: Option<TokenAmount>) -> Evaluation {
        let Some(amount) = self.amount()? else {
            return Ok(());
        };
        match (min, max) {
            (Some(min), _) if amount < min => {
                violated(format!("{amount} is under the minimum of {min}"))
            }
            (_, Some(max)) if amount > max => {
                violated(format!("{amount} is over the maximum of {max}"))
            }
            _ => Ok(()),
        }
    }

    fn periodic_volume(&self, max: TokenAmount, seconds: u64, per: CapOwner) -> Evaluation {
        let Some(amount) = self.amount()? else {
            return Ok(());
        };
        let window = Window {
            seconds,
            payer: None,
            to: self.scope.to,
            kinds: self.scope.kinds.clone(),
            token_id: self.facts.token_id,
        };
        match per {
            CapOwner::Pathway => {
                let window = Window {
                    to: Some(self.facts.to),
                    ..window
                };
                self.require_within_cap(window, "the pathway", amount, max)
            }
            CapOwner::Payer => {
                self.check_parties(&[self.facts.payer_role()], |Party { address, .. }| {
                    let is_sender = self
                        .parties()
                        .any(|party| party.role == Role::Sender && party.address == *address);
                    let role = if is_sender { Role::Sender } else { Role::Payer };
                    let window = Window {
                        payer: Some(address.clone()),
                        ..window.clone()
                    };
                    self.require_within_cap(window, &format!("{role} {address}"), amount, max)
                })
            }
        }
    }

    /// Requires that `amount` and the window's total add up to at most `max`. `whose` names the
    /// cap's owner in the reason.
    ///
    /// The result is unknown if the amount fits only without the packets that may still pass, or
    /// without the holds that are ahead of it.
    fn require_within_cap(
        &self,
        window: Window,
        whose: &str,
        amount: TokenAmount,
        max: TokenAmount,
    ) -> Evaluation {
        let span = span(window.seconds);
        let query = FactQuery::Total(window);
        let (counted, undecided, held) = match self.facts.answer_to(&query) {
            Some(FactValue::Total {
                counted,
                undecided,
                held,
            }) => (*counted, *undecided, *held),
            // An amount that is over the cap alone does not fit, whatever else the window holds.
            Some(_) if amount > max => (0, 0, 0),
            _ => {
                self.fact(query)?;
                return unknowable("the window's total is not known".to_owned());
            }
        };
        let total = self.tokens(counted)?.plus(amount);
        require(total <= max, || {
            format!("it would bring {whose} to {total} within {span}, over the maximum of {max}")
        })?;
        let with_undecided = total.plus(self.tokens(undecided)?);
        let cause = if with_undecided > max {
            "earlier packets are not screened yet"
        } else if with_undecided.plus(self.tokens(held)?) > max {
            "it fits, but earlier holds have the first claim on the room"
        } else {
            return Ok(());
        };
        unknown(Cause::Unavailable(cause.to_owned()))
    }

    fn eas(&self, role: Role, credential: &Credential) -> Evaluation {
        self.check_evm_parties(&[role], |role, account| {
            let answer = self.fact(FactQuery::Attested {
                credential: credential.clone(),
                account,
            })?;
            require(matches!(answer, FactValue::Attested(Some(_))), || {
                format!(
                    "{role} {account:#x} has no live attestation from {:#x}",
                    credential.attester
                )
            })
        })
    }
}

/// Formats a window's length for a reason, such as `1h 30m`.
pub(super) fn span(seconds: u64) -> String {
    format_duration(Duration::from_secs(seconds))
}
