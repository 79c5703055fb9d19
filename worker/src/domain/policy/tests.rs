use std::collections::BTreeMap;

use alloy::primitives::{Address, B256};

use super::*;
use crate::domain::{
    hit::{Action, Hit},
    packet::{Eid, Guid, MessageKind, Party, Role},
};

fn facts(actions: &[Action]) -> Facts {
    let hit = |action: &Action| Hit {
        list: action.to_string(),
        version: "1".to_owned(),
        action: *action,
        tags: Vec::new(),
        score: 0,
        reason: "listed".to_owned(),
    };
    let party = Party {
        role: Role::Recipient,
        address: Address::ZERO.into(),
    };
    Facts {
        guid: Guid(B256::ZERO),
        oapp: Address::ZERO,
        to: Eid(2),
        policy: String::new(),
        answers: vec![(FactQuery::Decimals, FactValue::Decimals(6))],
        kind: MessageKind::Send,
        parties: vec![ScreenedParty {
            party,
            at_most: Action::Veto,
            hits: actions.iter().map(hit).collect(),
            lookups: BTreeMap::new(),
        }],
        amount: Some(1),
        lists: BTreeMap::new(),
        gap: None,
        missing: Vec::new(),
        overdue: false,
        precedent: Precedent::None,
        ..Facts::default()
    }
}

fn decide(facts: &Facts) -> Decision {
    super::decide(facts, &[])
}

fn doubting(facts: Facts) -> Facts {
    Facts {
        missing: vec!["a list is stale".to_owned()],
        ..facts
    }
}

#[test]
fn the_strictest_hit_decides_and_a_flag_is_only_recorded() {
    assert_eq!(
        decide(&facts(&[Action::Hold, Action::Veto, Action::Flag])).verdict,
        Verdict::Veto
    );
    assert_eq!(
        decide(&facts(&[Action::Flag, Action::Hold])).verdict,
        Verdict::Hold
    );
    let flagged = decide(&facts(&[Action::Flag]));
    assert_eq!((flagged.verdict, flagged.reasons.len()), (Verdict::Pass, 1));
}

#[test]
fn a_missing_fact_stops_a_pass_and_not_a_veto() {
    assert_eq!(decide(&doubting(facts(&[]))).verdict, Verdict::Pending);
    assert_eq!(
        decide(&doubting(facts(&[Action::Veto]))).verdict,
        Verdict::Veto
    );
    assert_eq!(
        decide(&Facts {
            overdue: true,
            ..doubting(facts(&[]))
        })
        .verdict,
        Verdict::Hold
    );
    assert_eq!(
        decide(&Facts {
            overdue: true,
            ..facts(&[])
        })
        .verdict,
        Verdict::Pass
    );
}

#[test]
fn clean_facts_lift_only_a_hold_that_they_could_have_known_of() {
    let after = |precedent, facts| decide(&Facts { precedent, ..facts }).verdict;
    assert_eq!(after(Precedent::Hold, facts(&[])), Verdict::Pass);
    assert_eq!(after(Precedent::Hold, doubting(facts(&[]))), Verdict::Hold);
    assert_eq!(after(Precedent::NewerHold, facts(&[])), Verdict::Hold);
    assert_eq!(after(Precedent::Veto, facts(&[])), Verdict::Veto);
}

#[test]
fn a_release_waives_the_hits_that_it_names_and_no_others() {
    let waived: Vec<_> = decide(&facts(&[Action::Veto]))
        .objections()
        .map(|finding| finding.id)
        .collect();
    let mut released = Facts {
        waived: waived.clone(),
        ..facts(&[Action::Veto])
    };
    released.parties[0].hits[0].version = "2".to_owned();
    assert_eq!(decide(&released).verdict, Verdict::Pass);
    assert_eq!(
        decide(&doubting(released.clone())).verdict,
        Verdict::Pending
    );
    assert_eq!(
        decide(&Facts {
            guid: Guid(B256::repeat_byte(1)),
            ..released
        })
        .verdict,
        Verdict::Veto
    );
    assert_eq!(
        decide(&Facts {
            waived,
            ..facts(&[Action::Veto, Action::Hold])
        })
        .verdict,
        Verdict::Hold
    );
}

fn rule(action: Action, test: serde_json::Value) -> Policy {
    let test = serde_json::from_value(test).unwrap();
    Policy {
        name: action.to_string(),
        action,
        shadow: false,
        scope: Scope::default(),
        test,
    }
}

fn cap(action: Action, max: &str) -> Policy {
    rule(
        action,
        serde_json::json!({"template": "volume", "min": "0.000001", "max": max}),
    )
}

fn verdict(millionths: u64, rules: &[Policy]) -> Verdict {
    super::decide(
        &Facts {
            amount: Some(millionths),
            ..facts(&[])
        },
        rules,
    )
    .verdict
}

#[test]
fn amounts_are_compared_exactly_and_the_strictest_rule_wins() {
    let rules = [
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
            .map(|amount| verdict(amount, &rules)),
        expected
    );
    assert!(
        ["1,000", "-1", "1e3", ".", ""]
            .iter()
            .all(|text| text.parse::<TokenAmount>().is_err())
    );
}

#[test]
fn a_rule_binds_only_within_its_scope_and_a_shadow_binds_nowhere() {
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
            kinds: vec![MessageKind::Send]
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
    let shadowed = super::decide(&facts(&[]), &shadow);
    assert_eq!(
        (shadowed.verdict, shadowed.reasons.len()),
        (Verdict::Pass, 1)
    );
    assert_eq!(
        super::decide(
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
    let over = cap(Action::Hold, "0").test;
    let under = cap(Action::Hold, "9").test;
    let open = Template::PeriodicVolume {
        max: TokenAmount::default(),
        window: 1,
        per: CapOwner::Pathway,
    };
    let of = |test| {
        verdict(
            1,
            &[Policy {
                test,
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
    let list = |template, roles: &[Role]| {
        let test =
            serde_json::json!({"template": template, "addresses": [Address::ZERO], "roles": roles});
        verdict(1, &[rule(Action::Veto, test)])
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
fn a_release_from_a_denylist_does_not_cover_a_party_that_is_added_later() {
    let mut facts = facts(&[]);
    let sender = Party {
        role: Role::Sender,
        address: Address::repeat_byte(1).into(),
    };
    facts.parties.push(ScreenedParty {
        party: sender,
        ..facts.parties[0].clone()
    });
    let denying = |addresses: &[Address]| {
        [rule(
            Action::Veto,
            serde_json::json!({"template": "denylist", "addresses": addresses, "roles": []}),
        )]
    };
    facts.waived = vec![super::decide(&facts, &denying(&[Address::ZERO])).findings[0].id];
    assert_eq!(
        super::decide(&facts, &denying(&[Address::ZERO])).verdict,
        Verdict::Pass
    );
    assert_eq!(
        super::decide(&facts, &denying(&[Address::ZERO, Address::repeat_byte(1)])).verdict,
        Verdict::Veto
    );
}

fn with_parties(parties: &[(Role, u8)]) -> Facts {
    let screened = |(role, byte): &(Role, u8)| ScreenedParty {
        party: Party {
            role: *role,
            address: Address::repeat_byte(*byte).into(),
        },
        hits: Vec::new(),
        at_most: Action::Veto,
        lookups: BTreeMap::new(),
    };
    Facts {
        parties: parties.iter().map(screened).collect(),
        ..facts(&[])
    }
}

fn denylist(bytes: &[u8], roles: &[Role]) -> serde_json::Value {
    let addresses: Vec<_> = bytes.iter().copied().map(Address::repeat_byte).collect();
    serde_json::json!({"template": "denylist", "addresses": addresses, "roles": roles})
}

#[test]
fn every_party_and_every_branch_has_a_finding_that_must_be_waived_itself() {
    let facts = with_parties(&[
        (Role::Sender, 1),
        (Role::Payer, 1),
        (Role::Origin, 1),
        (Role::Recipient, 2),
    ]);
    let of = serde_json::json!([cap(Action::Hold, "0").test, denylist(&[1, 2], &[])]);
    let rules = [rule(
        Action::Hold,
        serde_json::json!({"template": "all", "of": of}),
    )];
    let findings = super::decide(&facts, &rules).findings;
    let kinds: Vec<_> = findings.iter().filter_map(|finding| finding.kind).collect();
    assert_eq!(
        kinds,
        [
            FindingKind::Policy,
            FindingKind::Denylist,
            FindingKind::Denylist
        ]
    );

    let after_waiving = |waived| {
        super::decide(
            &Facts {
                waived,
                ..facts.clone()
            },
            &rules,
        )
        .verdict
    };
    let ids: Vec<_> = findings.iter().map(|finding| finding.id).collect();
    for left_out in &ids {
        assert_eq!(
            after_waiving(ids.iter().copied().filter(|id| id != left_out).collect()),
            Verdict::Hold
        );
    }
    assert_eq!(after_waiving(ids), Verdict::Pass);
}

#[test]
fn waiving_one_branch_of_an_all_does_not_waive_another_that_is_still_unknown() {
    let window = Template::PeriodicVolume {
        max: TokenAmount::default(),
        window: 1,
        per: CapOwner::Pathway,
    };
    let rules = [Policy {
        test: Template::All {
            of: vec![cap(Action::Hold, "0").test, window],
        },
        ..cap(Action::Hold, "0")
    }];
    let held = super::decide(&facts(&[]), &rules);
    assert_eq!((held.verdict, held.complete), (Verdict::Hold, false));
    let waived = held.objections().map(|finding| finding.id).collect();
    assert_eq!(
        super::decide(
            &Facts {
                waived,
                ..facts(&[])
            },
            &rules
        )
        .verdict,
        Verdict::Pending
    );
}

#[test]
fn every_gap_is_a_finding() {
    let mut facts = facts(&[]);
    facts.add_gap("one".to_owned());
    facts.add_gap("two".to_owned());
    assert_eq!(decide(&facts).reasons, ["one", "two"]);
}

#[test]
fn a_release_waives_a_fact_that_cannot_be_had_but_no_stale_list_or_disagreement() {
    let lacking = |disputed| Facts {
        unavailable: vec![UnavailableFact {
            fact: "trace".to_owned(),
            reason: "pruned".to_owned(),
            disputed,
        }],
        ..facts(&[])
    };
    assert_eq!(decide(&lacking(false)).verdict, Verdict::Pending);
    let ids = |facts: &Facts| {
        decide(facts)
            .objections()
            .map(|finding| finding.id)
            .collect::<Vec<_>>()
    };
    let mut waived = ids(&Facts {
        past_deadline: true,
        ..lacking(false)
    });
    waived.extend(ids(&Facts {
        overdue: true,
        ..doubting(lacking(true))
    }));
    assert_eq!(waived.len(), 2);

    let released = |facts| {
        decide(&Facts {
            waived: waived.clone(),
            overdue: true,
            past_deadline: true,
            ..facts
        })
        .verdict
    };
    assert_eq!(released(lacking(false)), Verdict::Pass);
    assert_eq!(released(lacking(true)), Verdict::Hold);
    assert_eq!(released(doubting(lacking(false))), Verdict::Hold);
}

#[test]
fn a_denylist_on_senders_tests_the_payer_and_an_allowlist_does_so_only_if_told() {
    let facts = with_parties(&[(Role::Sender, 1), (Role::Payer, 2)]);
    let verdict = |test| super::decide(&facts, &[rule(Action::Veto, test)]).verdict;
    let allowing = |byte, role| serde_json::json!({"template": "allowlist", "addresses": [Address::repeat_byte(byte)], "roles": [role]});
    assert_eq!(verdict(denylist(&[2], &[Role::Sender])), Verdict::Veto);
    assert_eq!(verdict(denylist(&[1], &[Role::Payer])), Verdict::Pass);
    assert_eq!(verdict(allowing(2, Role::Sender)), Verdict::Veto);
    assert_eq!(verdict(allowing(2, Role::Payer)), Verdict::Pass);
}

#[test]
fn a_release_under_the_first_logic_covers_its_whole_policy_but_no_party_that_it_could_not_see() {
    let of = serde_json::json!([
        cap(Action::Hold, "0").test,
        denylist(&[1, 3], &[Role::Sender, Role::Embedded])
    ]);
    let rules = [rule(
        Action::Hold,
        serde_json::json!({"template": "all", "of": of}),
    )];
    let then = Facts {
        logic: LogicVersion::V1,
        ..with_parties(&[(Role::Sender, 1), (Role::Origin, 1)])
    };
    let [finding] = &super::decide(&then, &rules).findings[..] else {
        panic!("version 1 gave a policy one finding")
    };

    let now = |parties: &[(Role, u8)]| {
        super::decide(
            &Facts {
                waived: vec![finding.id],
                ..with_parties(parties)
            },
            &rules,
        )
        .verdict
    };
    let same = [(Role::Sender, 1), (Role::Payer, 1), (Role::Origin, 1)];
    assert_eq!(now(&same), Verdict::Pass);
    assert_eq!(
        now(&[&same[..], &[(Role::Embedded, 3)]].concat()),
        Verdict::Hold
    );
}

#[test]
fn a_total_of_any_size_reads_back() {
    for counted in [0, u64::MAX.into(), u128::MAX] {
        let total = FactValue::Total {
            counted,
            undecided: 1,
        };
        assert_eq!(
            serde_json::from_value::<FactValue>(serde_json::json!(total)).unwrap(),
            total
        );
    }
}

#[test]
fn a_waiver_of_a_missing_fact_lapses_when_the_packet_is_withheld_again() {
    let unavailable = vec![UnavailableFact {
        fact: "answer".to_owned(),
        reason: "outage".to_owned(),
        disputed: false,
    }];
    let lacking = Facts {
        unavailable,
        past_deadline: true,
        ..facts(&[])
    };
    let released = Facts {
        waived: vec![decide(&lacking).findings[0].id],
        ..lacking
    };
    assert_eq!(decide(&released).verdict, Verdict::Pass);
    assert_eq!(
        decide(&Facts {
            precedent: Precedent::Hold,
            ..released
        })
        .objections()
        .count(),
        1
    );
}

#[test]
fn giving_up_on_one_branch_of_an_any_shows_the_violations_of_the_others() {
    let window = Window {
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
    let rules = [rule(
        Action::Veto,
        serde_json::json!({"template": "any", "of": [denylist(&[0], &[]), open]}),
    )];
    assert_eq!(super::decide(&facts, &rules).verdict, Verdict::Pending);

    let held = super::decide(
        &Facts {
            past_deadline: true,
            ..facts.clone()
        },
        &rules,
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
        super::decide(
            &Facts {
                waived: vec![held.findings[1].id],
                ..facts
            },
            &rules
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
        let test = serde_json::json!({"template": "allowlist", "addresses": [Address::ZERO], "roles": [role]});
        super::decide(&facts, &[rule(Action::Hold, test)])
            .findings
            .len()
    };
    assert_eq!([Role::Event, Role::Recipient].map(findings), [1, 0]);
}

#[test]
fn a_payer_has_the_senders_strictest_action_unless_it_has_its_own() {
    let limits = |limits: &[(Role, Action)]| {
        RoleLimits(limits.iter().copied().collect()).at_most(Role::Payer, MessageKind::Send)
    };
    assert_eq!(limits(&[(Role::Sender, Action::Hold)]), Action::Hold);
    assert_eq!(
        limits(&[(Role::Sender, Action::Hold), (Role::Payer, Action::Veto)]),
        Action::Veto
    );
}
