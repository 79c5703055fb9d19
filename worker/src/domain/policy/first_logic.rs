//! Version 1 of the decision logic, which gave each policy at most one finding.
//!
//! Trails still hold its decisions, which `audit verify` recomputes, and releases on chain still name its ids.

use super::{
    Facts, Finding, FindingKind, Policy, ScreenedParty, Template,
    decide::{Draft, at_deadline},
    decision::finding_id,
    template::names,
};
use crate::domain::{account::Account, hit::Action, packet::Role};

/// Adds the policies' findings and the deadline's, as version 1 made them.
pub(super) fn apply(draft: &mut Draft<'_>, rules: &[Policy]) {
    let facts = draft.facts;
    for rule in rules {
        let Err(unmet) = rule.evaluate(facts) else {
            continue;
        };
        let denied = joined(&denied_parties(facts, rule));
        let finding = |cause: &str| {
            draft.finding_of(
                rule,
                FindingKind::Policy,
                &["policy", &rule.name, &denied],
                cause,
            )
        };
        if let Some(violation) = unmet.violations.first() {
            draft.findings.push(finding(&violation.reason));
        } else if let Some(unknown) = unmet.unknowns.first() {
            let hidden = finding(&unknown.cause.to_string());
            if hidden.binds() && !hidden.waived {
                draft.missing.push(hidden.reason);
            }
        }
    }
    if facts.overdue && !draft.missing.is_empty() {
        let reason = at_deadline(&draft.missing.join("; "));
        draft.findings.push(Finding::new(
            facts,
            FindingKind::Unavailable,
            &["overdue"],
            Action::Hold,
            reason,
        ));
    }
}

/// Whether a release that was made under version 1 covers a violation of a policy.
///
/// Such a release waived the whole policy, for as long as its denylists named the same parties. It does not cover a
/// `denied` party that version 1 could not see.
pub(super) fn has_waived(facts: &Facts, rule: &Policy, denied: Option<&Account>) -> bool {
    if facts.waived.is_empty() {
        return false;
    }
    let seen = denied_parties(facts, rule);
    let id = finding_id(facts.guid, &["policy", &rule.name, &joined(&seen)]);
    facts.waived.contains(&id) && denied.is_none_or(|party| seen.contains(&party))
}

/// The parties that a policy's denylists name, once for each role that version 1 knew them in. It had no payer, and
/// found an embedded address only if a list named it.
fn denied_parties<'a>(facts: &'a Facts, rule: &Policy) -> Vec<&'a Account> {
    let was_known = |screened: &&ScreenedParty| match screened.party.role {
        Role::Payer => false,
        Role::Embedded => !screened.hits.is_empty(),
        _ => true,
    };
    let tests = rule.test.leaves();
    let is_denied = |account: &&Account| {
        tests.iter().any(|test| matches!(test, Template::Denylist { addresses, .. } if names(addresses, account)))
    };
    facts
        .parties
        .iter()
        .filter(was_known)
        .map(|screened| &screened.party.address)
        .filter(is_denied)
        .collect()
}

fn joined(accounts: &[&Account]) -> String {
    accounts
        .iter()
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(" ")
}
