//! Version 1 of the decision logic, which gave each policy at most one finding.
//!
//! Trails still hold its decisions, which `audit verify` recomputes, and releases on chain still
//! name its ids.

use super::{
    Facts, Finding, FindingKind, Policy, ScreenedParty, Template,
    decide::{Draft, at_deadline},
    decision::finding_id,
    template::contains_account,
};
use crate::domain::{account::Account, hit::Action, packet::Role};

/// Adds to a draft the findings of the policies and of the deadline, as version 1 made them.
pub(super) fn apply(draft: &mut Draft<'_>, policies: &[Policy]) {
    let facts = draft.facts;
    for policy in policies {
        let Err(unmet) = policy.evaluate(facts) else {
            continue;
        };
        let denied = joined(&denied_parties(facts, policy));
        let finding = |cause: &str| {
            draft.finding_of(
                policy,
                FindingKind::Policy,
                &["policy", &policy.name, &denied],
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
    if facts.blocks_past_deadline && !draft.missing.is_empty() {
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
/// Such a release waived the whole policy, for as long as the policy's denylists named the same
/// parties. The release does not cover a `denied` party that version 1 could not see.
pub(super) fn has_waived(facts: &Facts, policy: &Policy, denied: Option<&Account>) -> bool {
    if facts.waived.is_empty() {
        return false;
    }
    let seen = denied_parties(facts, policy);
    let id = finding_id(facts.guid, &["policy", &policy.name, &joined(&seen)]);
    facts.waived.contains(&id) && denied.is_none_or(|party| seen.contains(&party))
}

/// The parties that a policy's denylists name, once for each role that version 1 knew them in.
/// Version 1 had no payer, and found an embedded address only if a list named it.
fn denied_parties<'a>(facts: &'a Facts, policy: &Policy) -> Vec<&'a Account> {
    let was_known = |screened: &&ScreenedParty| match screened.party.role {
        Role::Payer => false,
        Role::Embedded => !screened.hits.is_empty(),
        _ => true,
    };
    let leaves = policy.template.leaves();
    let is_denied = |account: &&Account| {
        leaves.iter().any(|leaf| match leaf {
            Template::Denylist { addresses, .. } => {
                contains_account(facts.logic, addresses, account)
            }
            _ => false,
        })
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
