//! Tests of what a reviewer's release waives, and what it does not.

use super::*;

#[test]
fn a_release_waives_the_hits_that_it_names_and_no_others() {
    let waived: Vec<_> = decide_without_policies(&facts(&[Action::Veto]))
        .objections()
        .map(|finding| finding.id)
        .collect();
    let mut released = Facts {
        waived: waived.clone(),
        ..facts(&[Action::Veto])
    };
    released.parties[0].hits[0].version = "2".to_owned();
    assert_eq!(decide_without_policies(&released).verdict, Verdict::Pass);
    assert_eq!(
        decide_without_policies(&with_stale_list(released.clone())).verdict,
        Verdict::Pending
    );
    assert_eq!(
        decide_without_policies(&Facts {
            guid: Guid(B256::repeat_byte(1)),
            ..released
        })
        .verdict,
        Verdict::Veto
    );
    assert_eq!(
        decide_without_policies(&Facts {
            waived,
            ..facts(&[Action::Veto, Action::Hold])
        })
        .verdict,
        Verdict::Hold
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
        [policy(
            Action::Veto,
            serde_json::json!({"template": "denylist", "addresses": addresses, "roles": []}),
        )]
    };
    facts.waived = vec![decide(&facts, &denying(&[Address::ZERO])).findings[0].id];
    assert_eq!(
        decide(&facts, &denying(&[Address::ZERO])).verdict,
        Verdict::Pass
    );
    assert_eq!(
        decide(&facts, &denying(&[Address::ZERO, Address::repeat_byte(1)])).verdict,
        Verdict::Veto
    );
}

#[test]
fn every_party_and_every_branch_has_a_finding_that_must_be_waived_itself() {
    let facts = with_parties(&[
        (Role::Sender, 1),
        (Role::Payer, 1),
        (Role::Origin, 1),
        (Role::Recipient, 2),
    ]);
    let of = serde_json::json!([cap(Action::Hold, "0").template, denylist(&[1, 2], &[])]);
    let policies = [policy(
        Action::Hold,
        serde_json::json!({"template": "all", "of": of}),
    )];
    let findings = decide(&facts, &policies).findings;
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
        decide(
            &Facts {
                waived,
                ..facts.clone()
            },
            &policies,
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
    let policies = [Policy {
        template: Template::All {
            of: vec![cap(Action::Hold, "0").template, window],
        },
        ..cap(Action::Hold, "0")
    }];
    let held = decide(&facts(&[]), &policies);
    assert_eq!((held.verdict, held.complete), (Verdict::Hold, false));
    let waived = held.objections().map(|finding| finding.id).collect();
    assert_eq!(
        decide(
            &Facts {
                waived,
                ..facts(&[])
            },
            &policies
        )
        .verdict,
        Verdict::Pending
    );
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
    assert_eq!(
        decide_without_policies(&lacking(false)).verdict,
        Verdict::Pending
    );
    let ids = |facts: &Facts| {
        decide_without_policies(facts)
            .objections()
            .map(|finding| finding.id)
            .collect::<Vec<_>>()
    };
    let mut waived = ids(&Facts {
        past_deadline: true,
        ..lacking(false)
    });
    waived.extend(ids(&Facts {
        blocks_past_deadline: true,
        ..with_stale_list(lacking(true))
    }));
    assert_eq!(waived.len(), 2);

    let released = |facts| {
        decide_without_policies(&Facts {
            waived: waived.clone(),
            blocks_past_deadline: true,
            past_deadline: true,
            ..facts
        })
        .verdict
    };
    assert_eq!(released(lacking(false)), Verdict::Pass);
    assert_eq!(released(lacking(true)), Verdict::Hold);
    assert_eq!(released(with_stale_list(lacking(false))), Verdict::Hold);
}

#[test]
fn a_release_under_the_first_logic_covers_its_whole_policy_but_no_party_that_it_could_not_see() {
    let of = serde_json::json!([
        cap(Action::Hold, "0").template,
        denylist(&[1, 3], &[Role::Sender, Role::Embedded])
    ]);
    let policies = [policy(
        Action::Hold,
        serde_json::json!({"template": "all", "of": of}),
    )];
    let then = Facts {
        logic: LogicVersion::V1,
        ..with_parties(&[(Role::Sender, 1), (Role::Origin, 1)])
    };
    let [finding] = &decide(&then, &policies).findings[..] else {
        panic!("version 1 gave a policy one finding")
    };

    let now = |parties: &[(Role, u8)]| {
        decide(
            &Facts {
                waived: vec![finding.id],
                ..with_parties(parties)
            },
            &policies,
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
        waived: vec![decide_without_policies(&lacking).findings[0].id],
        ..lacking
    };
    assert_eq!(decide_without_policies(&released).verdict, Verdict::Pass);
    assert_eq!(
        decide_without_policies(&Facts {
            precedent: Precedent::Hold,
            ..released
        })
        .objections()
        .count(),
        1
    );
}

#[test]
fn a_release_waives_a_policys_missing_fact_but_not_one_that_nodes_disagree_on() {
    let policies = [cap(Action::Hold, "1")];
    let with_decimals = |value: FactValue| Facts {
        answers: vec![(FactQuery::Decimals, value)],
        past_deadline: true,
        ..facts(&[])
    };
    let unavailable = with_decimals(FactValue::Unavailable("outage".to_owned()));
    let waived = vec![decide(&unavailable, &policies).findings[0].id];
    let after_release = |facts| {
        decide(
            &Facts {
                waived: waived.clone(),
                ..facts
            },
            &policies,
        )
        .verdict
    };

    assert_eq!(after_release(unavailable), Verdict::Pass);
    assert_eq!(
        after_release(with_decimals(FactValue::Disputed("no quorum".to_owned()))),
        Verdict::Hold
    );
}
