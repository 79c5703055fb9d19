//! Tests of how list hits, gaps, missing facts and the record on chain make a verdict.

use super::*;

#[test]
fn the_strictest_hit_decides_and_a_flag_is_only_recorded() {
    assert_eq!(
        decide_without_policies(&facts(&[Action::Hold, Action::Veto, Action::Flag])).verdict,
        Verdict::Veto
    );
    assert_eq!(
        decide_without_policies(&facts(&[Action::Flag, Action::Hold])).verdict,
        Verdict::Hold
    );
    let flagged = decide_without_policies(&facts(&[Action::Flag]));
    assert_eq!((flagged.verdict, flagged.reasons.len()), (Verdict::Pass, 1));
}

#[test]
fn a_missing_fact_stops_a_pass_and_not_a_veto() {
    assert_eq!(
        decide_without_policies(&with_stale_list(facts(&[]))).verdict,
        Verdict::Pending
    );
    assert_eq!(
        decide_without_policies(&with_stale_list(facts(&[Action::Veto]))).verdict,
        Verdict::Veto
    );
    assert_eq!(
        decide_without_policies(&Facts {
            blocks_past_deadline: true,
            ..with_stale_list(facts(&[]))
        })
        .verdict,
        Verdict::Hold
    );
    assert_eq!(
        decide_without_policies(&Facts {
            blocks_past_deadline: true,
            ..facts(&[])
        })
        .verdict,
        Verdict::Pass
    );
}

#[test]
fn clean_facts_lift_only_a_hold_that_they_could_have_known_of() {
    let after = |precedent, facts| decide_without_policies(&Facts { precedent, ..facts }).verdict;
    assert_eq!(after(Precedent::Hold, facts(&[])), Verdict::Pass);
    assert_eq!(
        after(Precedent::Hold, with_stale_list(facts(&[]))),
        Verdict::Hold
    );
    assert_eq!(after(Precedent::NewerHold, facts(&[])), Verdict::Hold);
    assert_eq!(after(Precedent::Veto, facts(&[])), Verdict::Veto);
}

#[test]
fn every_gap_is_a_finding() {
    let mut facts = facts(&[]);
    facts.add_gap("one".to_owned());
    facts.add_gap("two".to_owned());
    assert_eq!(decide_without_policies(&facts).reasons, ["one", "two"]);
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

#[test]
fn a_total_of_any_size_reads_back() {
    for counted in [0, u64::MAX.into(), u128::MAX] {
        let total = FactValue::Total {
            counted,
            undecided: 1,
            held: counted,
        };
        assert_eq!(
            serde_json::from_value::<FactValue>(serde_json::json!(total)).unwrap(),
            total
        );
    }
}
