//! Tests of scopes, shadow policies, and what the templates require.

use super::*;

#[test]
fn amounts_are_compared_exactly_and_the_strictest_policy_wins() {
    let policies = [
        cap(Action::Hold, "1000.1"),
        cap(Action::Veto, "9007199254.740992"),
    ];
    let expected = [
        Verdict::Veto,
        Verdict::Pass,
        Verdict::Hold,
        Verdict::Hold,
        Verdict::Veto,
    ];
    assert_eq!(
        [0, 1_000_100_000, 1_000_100_001, 1 << 53, (1 << 53) + 1]
            .map(|amount| verdict(amount, &policies)),
        expected
    );
    assert!(
        ["1,000", "-1", "1e3", ".", ""]
            .iter()
            .all(|text| text.parse::<TokenAmount>().is_err())
    );
}

#[test]
fn a_policy_binds_only_within_its_scope_and_a_shadow_binds_nowhere() {
    let narrowed = |scope| {
        verdict(
            9_000_000,
            &[Policy {
                scope,
                ..cap(Action::Veto, "1")
            }],
        )
    };
    assert_eq!(
        narrowed(Scope {
            oapp: Some(Address::ZERO),
            to: Some(Eid(2)),
            kinds: vec![MessageKind::Send],
            token_id: None,
        }),
        Verdict::Veto
    );
    assert_eq!(
        narrowed(Scope {
            oapp: Some(Address::repeat_byte(1)),
            ..Scope::default()
        }),
        Verdict::Pass
    );
    assert_eq!(
        narrowed(Scope {
            to: Some(Eid(3)),
            ..Scope::default()
        }),
        Verdict::Pass
    );
    assert_eq!(
        narrowed(Scope {
            kinds: vec![MessageKind::Compose],
            ..Scope::default()
        }),
        Verdict::Pass
    );

    let shadow = [Policy {
        shadow: true,
        ..cap(Action::Veto, "0")
    }];
    let shadowed = decide(&facts(&[]), &shadow);
    assert_eq!(
        (shadowed.verdict, shadowed.reasons.len()),
        (Verdict::Pass, 1)
    );
    assert_eq!(
        decide(
            &Facts {
                answers: Vec::new(),
                ..facts(&[])
            },
            &shadow
        )
        .verdict,
        Verdict::Pass
    );
}

#[test]
fn any_and_all_wait_only_for_what_could_change_them() {
    let over = cap(Action::Hold, "0").template;
    let under = cap(Action::Hold, "9").template;
    let open = Template::PeriodicVolume {
        max: TokenAmount::default(),
        window: 1,
        per: CapOwner::Pathway,
    };
    let of = |template| {
        verdict(
            1,
            &[Policy {
                template,
                ..cap(Action::Hold, "0")
            }],
        )
    };
    assert_eq!(
        of(Template::Any {
            of: vec![open.clone(), under.clone()]
        }),
        Verdict::Pass
    );
    assert_eq!(
        of(Template::Any {
            of: vec![over.clone(), open.clone()]
        }),
        Verdict::Pending
    );
    assert_eq!(
        of(Template::All {
            of: vec![open.clone(), over]
        }),
        Verdict::Hold
    );
    assert_eq!(
        of(Template::All {
            of: vec![under, open]
        }),
        Verdict::Pending
    );
}

#[test]
fn an_allowlist_does_not_vouch_for_a_sender_that_is_not_known() {
    let list = |name, roles: &[Role]| {
        let template =
            serde_json::json!({"template": name, "addresses": [Address::ZERO], "roles": roles});
        verdict(1, &[policy(Action::Veto, template)])
    };
    assert_eq!(
        (
            list("allowlist", &[Role::Recipient]),
            list("allowlist", &[])
        ),
        (Verdict::Pass, Verdict::Veto)
    );
    assert_eq!(
        (list("denylist", &[Role::Sender]), list("denylist", &[])),
        (Verdict::Pass, Verdict::Veto)
    );
}

#[test]
fn a_denylist_on_senders_tests_the_payer_and_an_allowlist_does_so_only_if_told() {
    let facts = with_parties(&[(Role::Sender, 1), (Role::Payer, 2)]);
    let verdict = |template| decide(&facts, &[policy(Action::Veto, template)]).verdict;
    let allowing = |byte, role| serde_json::json!({"template": "allowlist", "addresses": [Address::repeat_byte(byte)], "roles": [role]});
    assert_eq!(verdict(denylist(&[2], &[Role::Sender])), Verdict::Veto);
    assert_eq!(verdict(denylist(&[1], &[Role::Payer])), Verdict::Pass);
    assert_eq!(verdict(allowing(2, Role::Sender)), Verdict::Veto);
    assert_eq!(verdict(allowing(2, Role::Payer)), Verdict::Pass);
}

#[test]
fn giving_up_on_one_branch_of_an_any_shows_the_violations_of_the_others() {
    let window = Window {
        token_id: None,
        seconds: 1,
        payer: None,
        to: Some(Eid(2)),
        kinds: Vec::new(),
    };
    let mut facts = facts(&[]);
    facts.answers.push((
        FactQuery::Total(window),
        FactValue::Unavailable("outage".to_owned()),
    ));
    let open = serde_json::json!({"template": "periodic_volume", "max": "9", "window": 1, "per": "pathway"});
    let policies = [policy(
        Action::Veto,
        serde_json::json!({"template": "any", "of": [denylist(&[0], &[]), open]}),
    )];
    assert_eq!(decide(&facts, &policies).verdict, Verdict::Pending);

    let held = decide(
        &Facts {
            past_deadline: true,
            ..facts.clone()
        },
        &policies,
    );
    let kinds: Vec<_> = held
        .findings
        .iter()
        .filter_map(|finding| finding.kind)
        .collect();
    assert_eq!(
        (held.verdict, kinds),
        (
            Verdict::Hold,
            vec![FindingKind::Denylist, FindingKind::Unavailable]
        )
    );
    assert_eq!(
        decide(
            &Facts {
                waived: vec![held.findings[1].id],
                ..facts
            },
            &policies
        )
        .verdict,
        Verdict::Hold
    );
}

#[test]
fn an_allowlist_objects_once_to_all_the_parties_that_the_facts_omit() {
    let facts = Facts {
        omitted_parties: 900,
        omitted_roles: vec![Role::Event],
        ..facts(&[])
    };
    let findings = |role: Role| {
        let template = serde_json::json!({"template": "allowlist", "addresses": [Address::ZERO], "roles": [role]});
        decide(&facts, &[policy(Action::Hold, template)])
            .findings
            .len()
    };
    assert_eq!([Role::Event, Role::Recipient].map(findings), [1, 0]);
}

#[test]
fn a_denylist_matches_an_address_in_its_chains_notation_except_in_old_decisions() {
    use crate::domain::account::{Account, native};

    let word = B256::repeat_byte(7);
    let addresses = [native::write_stellar_account(word)];
    let template = serde_json::json!({"template": "denylist", "addresses": addresses, "roles": []});
    let policies = [policy(Action::Veto, template)];
    let mut facts = facts(&[]);
    facts.parties[0].party.address = Account::Word(word);
    assert_eq!(decide(&facts, &policies).verdict, Verdict::Veto);

    facts.logic = LogicVersion::V1;
    assert_eq!(decide(&facts, &policies).verdict, Verdict::Pass);
}

#[test]
fn an_agent_limit_without_a_ceiling_is_stored_as_the_first_release_stored_it() {
    let stored = serde_json::json!({"template": "agent_limit", "registry": Address::ZERO, "agents": ["0x7"]});
    let template = policy(Action::Hold, stored.clone()).template;
    assert_eq!(serde_json::json!(template), stored);
}
