//! Finds settings that are valid and yet can have no effect, so that nobody relies on one.

use crate::{
    config::{Deployment, PartySettings, deployment::OApp},
    domain::{
        account::Account,
        packet::{Eid, MessageFormat, MessageKind, Role},
        policy::{Policy, Template},
    },
};

/// Gives a warning for each of a source chain's policies, and each setting in `[parties]`, that
/// cannot take effect there. `is_traced` says whether the chain has `call_trace` on.
pub fn setting_warnings(
    source: Eid,
    policies: &[Policy],
    deployment: &Deployment,
    parties: &PartySettings,
    is_traced: bool,
) -> Vec<String> {
    let why_absent = |role: &Role| match role {
        Role::Call if !is_traced => Some(
            "the role `call` has only the transaction's target, since the chain's `call_trace` is off",
        ),
        Role::Event if parties.rules.is_empty() => {
            Some("the role `event` has only smart accounts, since there is no event rule")
        }
        _ => None,
    };
    let mut warnings: Vec<_> = parties
        .roles
        .0
        .keys()
        .filter_map(why_absent)
        .map(|cause| format!("parties.actions: {cause}"))
        .collect();

    for policy in policies {
        let mut causes = Vec::new();
        let kinds = kinds_in_scope(source, policy, deployment);
        // A policy with no scope is meant for every chain, and some chains may send nothing.
        let is_scoped =
            policy.scope.oapp.is_some() || policy.scope.to.is_some_and(|to| to != source);
        match &kinds {
            None if is_scoped => {
                causes.push("the deployment file has no pathway in its scope".to_owned())
            }
            Some(kinds) if kinds.is_empty() => {
                causes.push("no OApp in its scope sends any of its `kinds`".to_owned())
            }
            _ => {}
        }
        for template in policy.template.leaves() {
            if let Template::Denylist { addresses, roles }
            | Template::Allowlist { addresses, roles } = template
            {
                causes.extend(roles.iter().filter_map(why_absent).map(str::to_owned));
                let foreign = addresses
                    .iter()
                    .filter(|address| matches!(address, Account::Other(_)));
                causes.extend(
                    foreign
                        .map(|address| format!("{address} is of no form that a packet can carry")),
                );
            }
            if let Template::AgentLimit(agents) = template {
                causes.extend(agents.loophole().map(str::to_owned));
            }
            causes.extend(
                why_ineffective(template, kinds.as_deref().unwrap_or_default()).map(str::to_owned),
            );
        }
        causes.dedup();
        warnings.extend(
            causes
                .iter()
                .map(|cause| format!("policy `{}`: {cause}", policy.name)),
        );
    }
    warnings
}

/// Why a template can have no effect on the messages in its scope, if a reason is known. A new
/// template needs no arm here.
fn why_ineffective(
    template: &Template,
    messages: &[(MessageFormat, MessageKind)],
) -> Option<&'static str> {
    let are_all = |holds: fn(&(MessageFormat, MessageKind)) -> bool| {
        !messages.is_empty() && messages.iter().all(holds)
    };
    match template {
        Template::Denylist { addresses, .. } if addresses.is_empty() => {
            Some("its `addresses` are empty")
        }
        Template::Denylist { roles, .. }
            if roles
                .iter()
                .any(|role| matches!(role, Role::Embedded | Role::ComposeFrom))
                && are_all(|(_, kind)| matches!(kind, MessageKind::Send | MessageKind::Bus)) =>
        {
            Some(
                "the messages in its scope have no payload, and so no `embedded` or `compose_from` party",
            )
        }
        Template::Denylist { .. } => None,
        Template::Volume {
            min: Some(min),
            max: None,
        } if min.0.is_zero() => Some("no amount is under a `min` of 0"),
        _ if are_all(|(_, kind)| *kind == MessageKind::Admin) => {
            Some("`admin` messages meet only denylists")
        }
        Template::Allowlist { roles, .. } if roles.contains(&Role::Embedded) => {
            Some("an allowlist tests an `embedded` address only if a list or a denylist names it")
        }
        _ if template.limits_amount()
            && are_all(|(format, _)| {
                matches!(format, MessageFormat::Onft | MessageFormat::Opaque)
            }) =>
        {
            Some("the messages in its scope have no amount, and so are under every cap")
        }
        _ => None,
    }
}

/// The kinds of message that a policy applies to, each with its format. `None` if no pathway is in
/// its scope.
fn kinds_in_scope(
    source: Eid,
    policy: &Policy,
    deployment: &Deployment,
) -> Option<Vec<(MessageFormat, MessageKind)>> {
    let scope = &policy.scope;
    let pathways = deployment.pathways().filter(|(oapp, pathway)| {
        pathway.src == source
            && (scope.token_id.is_none() || oapp.format == MessageFormat::Nexus)
            && scope
                .oapp
                .is_none_or(|oapp| oapp == pathway.sender_address())
            && scope.to.is_none_or(|to| to == pathway.dst)
    });
    let oapps: Vec<&OApp> = pathways.map(|(oapp, _)| oapp).collect();
    let messages = oapps
        .iter()
        .flat_map(|oapp| oapp.format.kinds().iter().map(|kind| (oapp.format, *kind)));
    let messages = messages
        .filter(|(_, kind)| scope.kinds.is_empty() || scope.kinds.contains(kind))
        .collect();
    (!oapps.is_empty()).then_some(messages)
}
