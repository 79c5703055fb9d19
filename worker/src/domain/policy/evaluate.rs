//! The machinery that evaluates a policy: its result, access to parties and facts, and the `any`
//! and `all` combinators.
//!
//! What each template checks is in `template.rs`.

use std::{collections::BTreeSet, fmt};

use alloy::primitives::{Address, U256};

use super::{FactQuery, FactValue, Facts, Policy, Scope, TokenAmount};
use crate::domain::{
    account::Account,
    packet::{Party, Role},
};

/// Every reason why a template is not satisfied. A template with any violation is violated,
/// whatever else is unknown.
#[derive(Clone, Debug, Default)]
pub(super) struct Unmet {
    pub violations: Vec<Violation>,
    pub unknowns: Vec<Unknown>,
    /// The violations in the other branches of an `any` whose open branches cannot be evaluated.
    /// These violations count once the wait for the open branches is given up.
    pub contingent: Vec<Violation>,
}

/// The part of a policy, and the party, that a violation or an unknown is about.
///
/// A finding's id is made from the topic. So the topic leaves out limits and positions, which an
/// edit may change without changing what a reviewer has waived.
#[derive(Clone, Debug, Default)]
pub(super) struct Topic {
    /// The template's name, and the settings that tell two uses of that template apart.
    pub template: String,
    pub party: Option<Account>,
}

/// One way in which a transfer is known to break a policy.
#[derive(Clone, Debug, Default)]
pub(super) struct Violation {
    pub topic: Topic,
    pub reason: String,
    /// Whether a denylist names the party.
    pub is_denial: bool,
    /// Whether the policy counts as broken only because something cannot be known.
    pub is_gap: bool,
    /// Whether the violation rests on funds that came over more than one hop. That is a suspicion,
    /// and never leads to a veto.
    pub is_indirect: bool,
    /// Whether the violation may lead to no more than a hold, whatever its policy's action is.
    pub at_most_hold: bool,
}

/// A part of a policy that cannot be evaluated yet.
#[derive(Clone, Debug)]
pub(super) struct Unknown {
    pub topic: Topic,
    pub cause: Cause,
}

/// Why a part of a policy cannot be evaluated.
#[derive(Clone, Debug)]
pub(super) enum Cause {
    /// The facts hold no value for this query yet.
    NotAsked(FactQuery),
    /// The parties in this role are still being found.
    UnknownRole(Role),
    /// The fact is on its way, and this says what it waits for.
    Awaited(String),
    /// The fact's source has given no answer, for this reason.
    Unavailable(String),
    /// The chain's providers have given different answers.
    Disputed(String),
}

impl Cause {
    /// Whether an attempt to get the fact has failed, as opposed to not having ended yet.
    pub fn has_failed(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Disputed(_))
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAsked(_) => f.write_str("a fact is not gathered yet"),
            Self::UnknownRole(role) => write!(f, "its {role} is not known yet"),
            Self::Awaited(cause) | Self::Unavailable(cause) | Self::Disputed(cause) => {
                f.write_str(cause)
            }
        }
    }
}

/// The result of evaluating a template, or a step of one. `Ok` means satisfied, so `?` ends a check
/// at a missing fact.
pub(super) type Evaluation<T = ()> = Result<T, Unmet>;

impl Policy {
    /// Whether some part of the policy cannot be evaluated on these facts.
    pub fn lacks_a_fact(&self, facts: &Facts) -> bool {
        self.evaluate(facts)
            .is_err_and(|unmet| !unmet.unknowns.is_empty())
    }

    /// Evaluates the policy on a packet's facts. A packet outside the policy's scope satisfies it.
    pub(super) fn evaluate(&self, facts: &Facts) -> Evaluation {
        if !self.scope.covers(facts) {
            return Ok(());
        }
        let evaluator = Evaluator {
            facts,
            scope: &self.scope,
        };
        evaluator.evaluate(&self.template)
    }
}

/// The fact queries that the policies still need a value for, without duplicates.
pub fn open_fact_queries(facts: &Facts, policies: &[Policy]) -> Vec<FactQuery> {
    let mut open = Vec::new();
    let unknowns = policies
        .iter()
        .filter_map(|policy| policy.evaluate(facts).err())
        .flat_map(|unmet| unmet.unknowns);
    for unknown in unknowns {
        if let Cause::NotAsked(query) = unknown.cause
            && !open.contains(&query)
        {
            open.push(query);
        }
    }
    open
}

/// Evaluates one policy's templates on one packet's facts. The methods for each template are in
/// `template.rs`.
pub(super) struct Evaluator<'a> {
    pub facts: &'a Facts,
    pub scope: &'a Scope,
}

impl Evaluator<'_> {
    pub fn parties(&self) -> impl Iterator<Item = &Party> {
        self.facts.parties.iter().map(|screened| &screened.party)
    }

    /// Runs `check` once on each account that has one of the roles, and requires that all pass.
    ///
    /// A sender, payer or recipient that is not known cannot be vouched for, which is a violation.
    /// The other roles may simply be absent.
    pub fn check_parties(
        &self,
        roles: &[Role],
        check: impl Fn(&Party) -> Evaluation,
    ) -> Evaluation {
        let is_known = |role: &Role| {
            if self.facts.unknown_roles.contains(role) {
                return unknown(Cause::UnknownRole(*role));
            }
            let is_needed = matches!(role, Role::Sender | Role::Payer | Role::Recipient);
            let is_present = self.parties().any(|party| party.role == *role);
            match is_needed && !is_present {
                true => unknowable(format!("its {role} is not known")),
                false => Ok(()),
            }
        };
        let of_roles = distinct_by(roles.iter(), |role| **role).map(is_known);

        let parties = distinct(self.parties().filter(|party| roles.contains(&party.role)));
        let of_parties =
            parties.map(|party| check(party).map_err(|unmet| unmet.about_party(&party.address)));
        all(of_roles.chain(of_parties))
    }

    /// Like [`Self::check_parties`], for a check that needs an EVM address. Any other kind of
    /// account is a violation.
    pub fn check_evm_parties(
        &self,
        roles: &[Role],
        check: impl Fn(Role, Address) -> Evaluation,
    ) -> Evaluation {
        self.check_parties(roles, |Party { role, address }| match address.evm() {
            Some(account) => check(*role, account),
            None => violated(format!("{role} {address} is not an EVM address")),
        })
    }

    /// The transfer's amount in whole tokens. A message with no amount, such as an ONFT's, gives
    /// `None`, and is under every cap.
    pub fn amount(&self) -> Evaluation<Option<TokenAmount>> {
        self.facts
            .amount
            .map(|amount| self.tokens(amount.into()))
            .transpose()
    }

    /// Converts an amount in the OApp's shared decimals to whole tokens.
    pub fn tokens(&self, shared_units: u128) -> Evaluation<TokenAmount> {
        match self.fact(FactQuery::Decimals)? {
            FactValue::Decimals(decimals) => {
                Ok(TokenAmount::from_units(U256::from(shared_units), *decimals))
            }
            _ => unknowable("the OApp's shared decimals are not known".to_owned()),
        }
    }

    /// The value of a fact. A query that has no value yet gives an unknown, from which the engine
    /// learns what to fetch.
    pub fn fact(&self, query: FactQuery) -> Evaluation<&FactValue> {
        match self.facts.answer_to(&query) {
            Some(FactValue::Unusable(cause)) => unknowable(cause.clone()),
            Some(FactValue::Awaited(cause)) => unknown(Cause::Awaited(cause.clone())),
            Some(FactValue::Unavailable(cause)) => unknown(Cause::Unavailable(cause.clone())),
            Some(FactValue::Disputed(cause)) => unknown(Cause::Disputed(cause.clone())),
            Some(answer) => Ok(answer),
            None => unknown(Cause::NotAsked(query)),
        }
    }
}

impl Unmet {
    /// Labels every violation and unknown with a template's name.
    pub fn about_template(mut self, name: &str) -> Self {
        for topic in self.topics() {
            name.clone_into(&mut topic.template);
        }
        // A release of an indirect exposure must not cover a direct one that is found later.
        for violation in self.violations.iter_mut().filter(|it| it.is_indirect) {
            violation.topic.template.push_str(" indirect");
        }
        self
    }

    /// Labels every violation and unknown with the party that was checked.
    fn about_party(mut self, account: &Account) -> Self {
        for topic in self.topics() {
            topic.party = Some(account.clone());
        }
        self
    }

    /// Makes the violations contingent, so that they count only once the wait for another branch is
    /// given up.
    fn into_contingent(self) -> Self {
        Self {
            violations: Vec::new(),
            unknowns: self.unknowns,
            contingent: [self.violations, self.contingent].concat(),
        }
    }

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
pub(super) fn distinct<'a>(
    parties: impl Iterator<Item = &'a Party>,
) -> impl Iterator<Item = &'a Party> {
    distinct_by(parties, |party| &party.address)
}

fn distinct_by<T, K: Ord>(
    items: impl Iterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> impl Iterator<Item = T> {
    let mut seen = BTreeSet::new();
    items.filter(move |item| seen.insert(key(item)))
}

/// The violation that a denylist names this party.
pub(super) fn denied(Party { role, address }: &Party) -> Evaluation {
    let topic = Topic {
        party: Some(address.clone()),
        ..Topic::default()
    };
    violated_by(Violation {
        topic,
        reason: format!("{role} {address} is denied"),
        is_denial: true,
        ..Violation::default()
    })
}

/// A result with one violation. The evaluator fills in its topic.
pub(super) fn violated<T>(reason: String) -> Evaluation<T> {
    violated_by(Violation {
        reason,
        ..Violation::default()
    })
}

/// A result with one violation, which is that something that the policy needs cannot be known.
pub(super) fn unknowable<T>(reason: String) -> Evaluation<T> {
    violated_by(Violation {
        reason,
        is_gap: true,
        ..Violation::default()
    })
}

/// A result with one violation, which rests on funds that came over more than one hop.
pub(super) fn violated_indirectly(reason: String) -> Evaluation {
    violated_by(Violation {
        reason,
        is_indirect: true,
        at_most_hold: true,
        ..Violation::default()
    })
}

fn violated_by<T>(violation: Violation) -> Evaluation<T> {
    Err(Unmet {
        violations: vec![violation],
        ..Unmet::default()
    })
}

/// A result with one unknown. The evaluator fills in its topic.
pub(super) fn unknown<T>(cause: Cause) -> Evaluation<T> {
    Err(Unmet {
        unknowns: vec![Unknown {
            topic: Topic::default(),
            cause,
        }],
        ..Unmet::default()
    })
}

/// Gives a violation with this reason unless the condition holds.
pub(super) fn require(holds: bool, reason: impl FnOnce() -> String) -> Evaluation {
    if holds { Ok(()) } else { violated(reason()) }
}

/// Requires every branch. The result holds every violation and every unknown, so that a release of
/// one branch cannot let another through unseen.
pub(super) fn all(branches: impl Iterator<Item = Evaluation>) -> Evaluation {
    branches
        .filter_map(Result::err)
        .reduce(Unmet::merge)
        .map_or(Ok(()), Err)
}

/// Requires at least one branch. The violated branches count only when no branch is left open, that
/// is, unknown and not violated.
pub(super) fn any(branches: impl Iterator<Item = Evaluation>) -> Evaluation {
    let mut open = Vec::new();
    let mut violated = Vec::new();
    for evaluation in branches {
        match evaluation {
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
        // If only a suspicion keeps one branch from being satisfied, the whole is no more than that.
        let is_suspicion = |branch: &Unmet| branch.violations.iter().all(|it| it.at_most_hold);
        if violated.iter().any(is_suspicion) {
            let violations = violated.iter_mut().flat_map(|it| &mut it.violations);
            violations.for_each(|violation| violation.at_most_hold = true);
        }
        open = violated;
    } else if have_failed {
        open.extend(violated.into_iter().map(Unmet::into_contingent));
    }
    all(open.into_iter().map(Err))
}
