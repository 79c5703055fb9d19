//! Whether a transfer satisfies a policy, and every way in which it does not.

use std::time::Duration;

use alloy::primitives::{Address, U256};

use super::{
    Agents, CapOwner, Credential, FactQuery, FactValue, Facts, Policy, Scope, Template,
    TokenAmount, Window,
    template::{denies_role, names},
};
use crate::domain::{
    account::Account,
    packet::{MessageKind, Party, Role},
};

/// Why a test is not satisfied. It is violated if there is any violation, whatever else is unknown.
#[derive(Clone, Debug, Default)]
pub(super) struct Unmet {
    pub violations: Vec<Violation>,
    pub unknowns: Vec<Unknown>,
    /// The violations in the other branches of an `any` whose open branches cannot be evaluated. They count once the
    /// wait for those branches is given up.
    pub contingent: Vec<Violation>,
}

/// Which part of a policy, and which party, a violation or an unknown is about. A finding's id is made from it, so it
/// leaves out limits and positions, which an edit may change without changing what a reviewer has waived.
#[derive(Clone, Debug, Default)]
pub(super) struct Topic {
    /// The template's name, and the settings that tell two tests of that template apart.
    pub test: String,
    pub party: Option<Account>,
}

#[derive(Clone, Debug)]
pub(super) struct Violation {
    pub topic: Topic,
    pub reason: String,
    /// Whether a denylist names the party.
    pub is_denial: bool,
}

/// A part of a test that cannot be evaluated yet.
#[derive(Clone, Debug)]
pub(super) struct Unknown {
    pub topic: Topic,
    pub cause: Cause,
}

#[derive(Clone, Debug)]
pub(super) enum Cause {
    NotAsked(FactQuery),
    /// The parties in this role are still being found.
    UnknownRole(Role),
    Unavailable(String),
    Disputed(String),
}

impl Cause {
    pub fn has_failed(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Disputed(_))
    }
}

type Outcome<T = ()> = Result<T, Unmet>;

impl Policy {
    /// Whether some part of the policy cannot be evaluated on these facts.
    pub fn lacks_a_fact(&self, facts: &Facts) -> bool {
        self.evaluate(facts)
            .is_err_and(|unmet| !unmet.unknowns.is_empty())
    }

    pub(super) fn evaluate(&self, facts: &Facts) -> Outcome {
        if !self.scope.covers(facts.oapp, facts.to, facts.kind) {
            return Ok(());
        }
        Evaluator {
            facts,
            scope: &self.scope,
        }
        .test(&self.test)
    }
}

/// What the rules still need to know, each question once.
pub fn questions(facts: &Facts, rules: &[Policy]) -> Vec<FactQuery> {
    let mut open = Vec::new();
    for unknown in rules
        .iter()
        .filter_map(|rule| rule.evaluate(facts).err())
        .flat_map(|unmet| unmet.unknowns)
    {
        if let Cause::NotAsked(question) = unknown.cause
            && !open.contains(&question)
        {
            open.push(question);
        }
    }
    open
}

struct Evaluator<'a> {
    facts: &'a Facts,
    scope: &'a Scope,
}

impl Evaluator<'_> {
    fn test(&self, test: &Template) -> Outcome {
        let outcome = match test {
            Template::Any { of } => return any(of.iter().map(|test| self.test(test))),
            Template::All { of } => return all(of.iter().map(|test| self.test(test))),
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
            Template::Exposure { max, window, token } => self.exposure(*max, *window, *token),
        };
        outcome.map_err(|mut unmet| {
            let name = name_in_ids(test);
            unmet
                .topics()
                .for_each(|topic| topic.test.clone_from(&name));
            unmet
        })
    }

    fn denylist(&self, addresses: &[Account], roles: &[Role]) -> Outcome {
        let denied = self
            .parties()
            .filter(|party| denies_role(roles, party.role) && names(addresses, &party.address));
        all(distinct(denied).map(|Party { role, address }| {
            let topic = Topic {
                party: Some(address.clone()),
                ..Topic::default()
            };
            let violation = Violation {
                topic,
                reason: format!("{role} {address} is denied"),
                is_denial: true,
            };
            Err(Unmet {
                violations: vec![violation],
                ..Unmet::default()
            })
        }))
    }

    fn allowlist(&self, addresses: &[Account], roles: &[Role]) -> Outcome {
        let roles = if roles.is_empty() {
            &[Role::Sender, Role::Recipient]
        } else {
            roles
        };
        let named = self.each(roles, |Party { role, address }| {
            require(names(addresses, address), || {
                format!("{role} {address} is not allowed")
            })
        });
        // A party that any allowlist names is never omitted.
        let has_omitted = roles
            .iter()
            .any(|role| self.facts.omitted_roles.contains(role));
        let omitted = require(!has_omitted, || {
            "some of the transaction's many parties are not allowed".to_owned()
        });
        all([named, omitted].into_iter())
    }

    fn volume(&self, min: Option<TokenAmount>, max: Option<TokenAmount>) -> Outcome {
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

    fn periodic_volume(&self, max: TokenAmount, seconds: u64, per: CapOwner) -> Outcome {
        let Some(amount) = self.amount()? else {
            return Ok(());
        };
        let window = Window {
            seconds,
            payer: None,
            to: self.scope.to,
            kinds: self.scope.kinds.clone(),
        };
        match per {
            CapOwner::Pathway => self.fits(
                Window {
                    to: Some(self.facts.to),
                    ..window
                },
                "the pathway",
                amount,
                max,
            ),
            CapOwner::Sender => {
                self.each(&[self.facts.payer_role()], |Party { address, .. }| {
                    let is_sender = self
                        .parties()
                        .any(|party| party.role == Role::Sender && party.address == *address);
                    let role = if is_sender { Role::Sender } else { Role::Payer };
                    let window = Window {
                        payer: Some(address.clone()),
                        ..window.clone()
                    };
                    self.fits(window, &format!("{role} {address}"), amount, max)
                })
            }
        }
    }

    fn fits(&self, window: Window, whose: &str, amount: TokenAmount, max: TokenAmount) -> Outcome {
        let span = span(window.seconds);
        let question = FactQuery::Total(window);
        let (counted, undecided) = match self.facts.answer_to(&question) {
            Some(FactValue::Total { counted, undecided }) => (*counted, *undecided),
            // An amount that is over the cap alone does not fit, whatever else the window holds.
            Some(_) if amount > max => (0, 0),
            _ => {
                return self
                    .ask(question)
                    .and_then(|_| violated("the window's total is not known".to_owned()));
            }
        };
        let total = self.tokens(counted)?.plus(amount);
        require(total <= max, || {
            format!("it would bring {whose} to {total} within {span}, over the maximum of {max}")
        })?;
        if total.plus(self.tokens(undecided)?) > max {
            return unknown(Cause::Unavailable(
                "earlier packets are not screened yet".to_owned(),
            ));
        }
        Ok(())
    }

    fn eas(&self, role: Role, credential: &Credential) -> Outcome {
        self.each_evm(&[role], |role, account| {
            let answer = self.ask(FactQuery::Attested {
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

    fn agent_limit(&self, agents: &Agents) -> Outcome {
        let Some(amount) = self.amount()? else {
            return Ok(());
        };
        self.each_evm(
            &[Role::Sender, self.facts.payer_role()],
            |_, account| match self.ask(FactQuery::AgentLimit {
                agents: agents.clone(),
                account,
            })? {
                FactValue::AgentLimit(Some(cap)) if amount > *cap => violated(format!(
                    "{amount} is over the cap of {cap} that agent {account:#x} has"
                )),
                _ => Ok(()),
            },
        )
    }

    fn exposure(&self, max: TokenAmount, window: u64, token: Option<Address>) -> Outcome {
        self.each_evm(&[Role::Sender, self.facts.payer_role()], |role, account| {
            let FactValue::Received(sources) = self.ask(FactQuery::Received { token, account, window })? else {
                return violated(format!("what {role} {account:#x} received is not known"));
            };
            let total = sources.iter().fold(TokenAmount::default(), |total, (_, amount)| total.plus(*amount));
            require(total <= max, || {
                let largest = sources.iter().max_by_key(|(_, amount)| amount).map_or(Address::ZERO, |(from, _)| *from);
                let span = span(window);
                format!(
                    "{role} {account:#x} received {total} within {span} from listed addresses, such as {largest:#x}"
                )
            })
        })
    }

    fn parties(&self) -> impl Iterator<Item = &Party> {
        self.facts.parties.iter().map(|screened| &screened.party)
    }

    /// Tests each account that has one of the roles, once. A sender, payer or recipient that is not known cannot be
    /// vouched for. The other roles may simply be absent.
    fn each(&self, roles: &[Role], test: impl Fn(&Party) -> Outcome) -> Outcome {
        let is_known = |role: &Role| {
            if self.facts.unknown_roles.contains(role) {
                return unknown(Cause::UnknownRole(*role));
            }
            let is_needed = matches!(role, Role::Sender | Role::Payer | Role::Recipient);
            require(
                !is_needed || self.parties().any(|party| party.role == *role),
                || format!("its {role} is not known"),
            )
        };
        let tested =
            distinct(self.parties().filter(|party| roles.contains(&party.role))).map(|party| {
                test(party).map_err(|mut unmet| {
                    unmet
                        .topics()
                        .for_each(|topic| topic.party = Some(party.address.clone()));
                    unmet
                })
            });
        all(distinct_by(roles.iter(), |role| **role)
            .map(is_known)
            .chain(tested))
    }

    fn each_evm(&self, roles: &[Role], test: impl Fn(Role, Address) -> Outcome) -> Outcome {
        self.each(roles, |Party { role, address }| match address.evm() {
            Some(account) => test(*role, account),
            None => violated(format!("{role} {address} is not an EVM address")),
        })
    }

    /// A message with no amount, such as an ONFT's, gives `None`, and is under every cap.
    fn amount(&self) -> Outcome<Option<TokenAmount>> {
        self.facts
            .amount
            .map(|amount| self.tokens(amount.into()))
            .transpose()
    }

    fn tokens(&self, shared_units: u128) -> Outcome<TokenAmount> {
        match self.ask(FactQuery::Decimals)? {
            FactValue::Decimals(decimals) => {
                Ok(TokenAmount::from_units(U256::from(shared_units), *decimals))
            }
            _ => violated("the OApp's shared decimals are not known".to_owned()),
        }
    }

    fn ask(&self, question: FactQuery) -> Outcome<&FactValue> {
        match self.facts.answer_to(&question) {
            Some(FactValue::Unusable(cause)) => violated(cause.clone()),
            Some(FactValue::Unavailable(cause)) => unknown(Cause::Unavailable(cause.clone())),
            Some(FactValue::Disputed(cause)) => unknown(Cause::Disputed(cause.clone())),
            Some(answer) => Ok(answer),
            None => unknown(Cause::NotAsked(question)),
        }
    }
}

/// Releases on chain hold ids that were made from these names, so the names must never change.
fn name_in_ids(test: &Template) -> String {
    match test {
        Template::Denylist { .. } => "denylist".to_owned(),
        Template::Allowlist { .. } => "allowlist".to_owned(),
        Template::Volume { .. } => "volume".to_owned(),
        Template::PeriodicVolume { window, .. } => format!("periodic_volume {window}"),
        Template::Eas { credential, .. } => {
            format!("eas {:#x} {:#x}", credential.attester, credential.schema)
        }
        Template::AgentLimit(Agents { registry, .. }) => format!("agent_limit {registry:#x}"),
        Template::Exposure { window, token, .. } => {
            format!("exposure {window} {:#x}", token.unwrap_or_default())
        }
        Template::Any { .. } => "any".to_owned(),
        Template::All { .. } => "all".to_owned(),
    }
}

impl Unmet {
    fn topics(&mut self) -> impl Iterator<Item = &mut Topic> {
        let of_violations = self
            .violations
            .iter_mut()
            .map(|violation| &mut violation.topic);
        of_violations.chain(self.unknowns.iter_mut().map(|unknown| &mut unknown.topic))
    }

    fn merge(mut self, other: Self) -> Self {
        self.violations.extend(other.violations);
        self.unknowns.extend(other.unknowns);
        self.contingent.extend(other.contingent);
        self
    }
}

/// Keeps the first party with each address.
fn distinct<'a>(parties: impl Iterator<Item = &'a Party>) -> impl Iterator<Item = &'a Party> {
    distinct_by(parties, |party| &party.address)
}

fn distinct_by<T, K: Ord>(
    items: impl Iterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> impl Iterator<Item = T> {
    let mut seen = std::collections::BTreeSet::new();
    items.filter(move |item| seen.insert(key(item)))
}

fn span(seconds: u64) -> humantime::FormattedDuration {
    humantime::format_duration(Duration::from_secs(seconds))
}

fn violated<T>(reason: String) -> Outcome<T> {
    let violation = Violation {
        topic: Topic::default(),
        reason,
        is_denial: false,
    };
    Err(Unmet {
        violations: vec![violation],
        ..Unmet::default()
    })
}

fn unknown<T>(cause: Cause) -> Outcome<T> {
    Err(Unmet {
        unknowns: vec![Unknown {
            topic: Topic::default(),
            cause,
        }],
        ..Unmet::default()
    })
}

fn require(holds: bool, reason: impl FnOnce() -> String) -> Outcome {
    if holds { Ok(()) } else { violated(reason()) }
}

/// Reports every violation and every unknown, so that a release of one branch cannot let another through unseen.
fn all(outcomes: impl Iterator<Item = Outcome>) -> Outcome {
    outcomes
        .filter_map(Result::err)
        .reduce(Unmet::merge)
        .map_or(Ok(()), Err)
}

/// One satisfied branch is enough, so the violated branches count only when no other is left that could be satisfied.
fn any(outcomes: impl Iterator<Item = Outcome>) -> Outcome {
    let mut open = Vec::new();
    let mut violated = Vec::new();
    for outcome in outcomes {
        match outcome {
            Ok(()) => return Ok(()),
            Err(unmet) if unmet.violations.is_empty() => open.push(unmet),
            Err(unmet) => violated.push(unmet),
        }
    }
    let have_failed = open
        .iter()
        .flat_map(|branch| &branch.unknowns)
        .all(|unknown| unknown.cause.has_failed());
    if open.is_empty() {
        open = violated;
    } else if have_failed {
        open.extend(violated.into_iter().map(
            |Unmet {
                 violations,
                 unknowns,
                 contingent,
             }| Unmet {
                violations: Vec::new(),
                unknowns,
                contingent: [violations, contingent].concat(),
            },
        ));
    }
    all(open.into_iter().map(Err))
}
