//! What an exemption lifts, and all that it does not.

use serde_json::json;

use super::*;
use crate::domain::{clock::Timestamp, packet::MessageKind};

const USER: u8 = 1;
const ROUTER: u8 = 2;
const RECIPIENT: u8 = 3;

/// The facts of a transfer of one token, with the accounts that send, pay for and sign it.
fn transfer(sender: u8, payer: u8, origin: u8) -> Facts {
    let roles = [
        (Role::Sender, sender),
        (Role::Payer, payer),
        (Role::Origin, origin),
        (Role::Recipient, RECIPIENT),
    ];
    Facts {
        amount: Some(1_000_000),
        ..with_parties(&roles)
    }
}

/// Exempts each of these accounts from the policy that is named `veto`.
fn exempting(accounts: &[u8], covers_users: bool, facts: Facts) -> Facts {
    let exemption = |byte: &u8| Exemption {
        address: Address::repeat_byte(*byte).into(),
        policies: vec!["Veto".to_owned()],
        covers_users,
        grant: Grant {
            source: "cleared".to_owned(),
            expires_at: Timestamp::EPOCH,
            reason: String::new(),
        },
    };
    Facts {
        exemptions: accounts.iter().map(exemption).collect(),
        ..facts
    }
}

fn small_only() -> serde_json::Value {
    json!({"template": "volume", "max": "0.5"})
}

fn nobody_as(role: Role) -> serde_json::Value {
    json!({"template": "allowlist", "addresses": [], "roles": [role]})
}

fn verdict_under(template: &serde_json::Value, facts: &Facts) -> Verdict {
    decide(facts, &[policy(Action::Veto, template.clone())]).verdict
}

#[test]
fn only_the_exemption_of_whoever_is_at_fault_counts() {
    let direct = || transfer(USER, USER, USER);
    let routed = || transfer(ROUTER, USER, 9);
    let swapped = || transfer(ROUTER, ROUTER, USER);
    let bus = || Facts {
        amount: Some(1_000_000),
        ..with_parties(&[(Role::Payer, USER), (Role::Payer, 8)])
    };
    // Two users have boarded through one router.
    let routed_bus = || Facts {
        kind: MessageKind::Bus,
        amount: Some(1_000_000),
        ..with_parties(&[
            (Role::Sender, ROUTER),
            (Role::Payer, ROUTER),
            (Role::Origin, USER),
            (Role::Origin, 8),
        ])
    };
    let cases = [
        (
            small_only(),
            exempting(&[ROUTER, USER], false, routed_bus()),
            false,
        ),
        (
            small_only(),
            exempting(&[ROUTER, USER, 8], false, routed_bus()),
            true,
        ),
        (small_only(), exempting(&[USER], false, direct()), true),
        (
            small_only(),
            exempting(&[RECIPIENT], false, direct()),
            false,
        ),
        (
            nobody_as(Role::Recipient),
            exempting(&[USER], false, direct()),
            false,
        ),
        (
            nobody_as(Role::Recipient),
            exempting(&[RECIPIENT], false, direct()),
            true,
        ),
        (small_only(), exempting(&[USER], false, routed()), true),
        (small_only(), exempting(&[ROUTER], true, routed()), false),
        (
            nobody_as(Role::Sender),
            exempting(&[ROUTER], false, routed()),
            false,
        ),
        (
            nobody_as(Role::Sender),
            exempting(&[ROUTER, USER], false, routed()),
            true,
        ),
        (
            nobody_as(Role::Sender),
            exempting(&[ROUTER], true, routed()),
            true,
        ),
        (small_only(), exempting(&[ROUTER], false, swapped()), false),
        (small_only(), exempting(&[USER], false, swapped()), false),
        (
            small_only(),
            exempting(&[ROUTER, USER], false, swapped()),
            true,
        ),
        (small_only(), exempting(&[ROUTER], true, swapped()), true),
        (small_only(), exempting(&[USER], false, bus()), false),
    ];
    for (place, (template, facts, passes)) in cases.iter().enumerate() {
        assert_eq!(
            verdict_under(template, facts) == Verdict::Pass,
            *passes,
            "case {place}"
        );
    }
    let other_policy = [cap(Action::Hold, "0.5")];
    assert_eq!(
        decide(&exempting(&[USER], false, direct()), &other_policy).verdict,
        Verdict::Hold
    );
}

#[test]
fn no_exemption_lifts_a_listing_a_gap_or_a_doubt() {
    let exempt = || exempting(&[0, USER, RECIPIENT], true, transfer(USER, USER, USER));
    let denied = denylist(&[USER], &[]);
    for combinator in ["any", "all"] {
        let nested = json!({"template": combinator, "of": [small_only(), denied]});
        assert_eq!(verdict_under(&nested, &exempt()), Verdict::Veto);
    }
    let mut listed = exempt();
    listed.parties.extend(facts(&[Action::Veto]).parties);
    let mut with_gap = exempt();
    with_gap.add_gap("the message does not fit".to_owned());
    let no_decimals = Facts {
        answers: vec![(FactQuery::Decimals, FactValue::Unusable("none".to_owned()))],
        ..exempt()
    };
    for (facts, verdict) in [
        (listed, Verdict::Veto),
        (with_gap, Verdict::Hold),
        (no_decimals, Verdict::Veto),
        (with_stale_list(exempt()), Verdict::Pending),
    ] {
        assert_eq!(verdict_under(&small_only(), &facts), verdict, "{facts:?}");
    }
    let mut no_recipient = exempt();
    no_recipient.parties.pop();
    assert_eq!(
        verdict_under(&nobody_as(Role::Recipient), &no_recipient),
        Verdict::Veto
    );
}

#[test]
fn a_veto_waits_for_a_payer_who_may_be_exempt() {
    let unknown = Facts {
        unknown_roles: vec![Role::Payer],
        amount: Some(1_000_000),
        ..with_parties(&[(Role::Sender, ROUTER)])
    };
    assert_eq!(verdict_under(&small_only(), &unknown), Verdict::Veto);
    let may_be_exempt = Facts {
        exempted_policies: vec!["veto".to_owned()],
        ..unknown
    };
    assert_eq!(
        verdict_under(&small_only(), &may_be_exempt),
        Verdict::Pending
    );
}
