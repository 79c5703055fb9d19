//! Fixtures for the tests of the decision logic, which are in the modules below.

mod exemptions;
mod releases;
mod templates;
mod verdicts;

use std::collections::BTreeMap;

use alloy::primitives::{Address, B256};

use super::*;
use crate::domain::{
    hit::{Action, Hit},
    packet::{Eid, Guid, MessageKind, Party, Role},
};

/// The facts of a small transfer whose recipient has one list hit for each of these actions.
fn facts(actions: &[Action]) -> Facts {
    let hit = |action: &Action| Hit {
        list: action.to_string(),
        version: "1".to_owned(),
        action: *action,
        reason: "listed".to_owned(),
        ..Hit::default()
    };
    let party = Party {
        role: Role::Recipient,
        address: Address::ZERO.into(),
    };
    Facts {
        guid: Guid(B256::ZERO),
        oapp: Address::ZERO,
        to: Eid(2),
        policy_set_version: String::new(),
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
        blocks_past_deadline: false,
        precedent: Precedent::None,
        ..Facts::default()
    }
}

fn decide_without_policies(facts: &Facts) -> Decision {
    decide(facts, &[])
}

/// Adds a stale list to the facts.
fn with_stale_list(facts: Facts) -> Facts {
    Facts {
        missing: vec!["a list is stale".to_owned()],
        ..facts
    }
}

/// A policy with no scope, named after its action.
fn policy(action: Action, template: serde_json::Value) -> Policy {
    let template = serde_json::from_value(template).unwrap();
    Policy {
        name: action.to_string(),
        action,
        shadow: false,
        scope: Scope::default(),
        template,
    }
}

/// A `volume` policy from one millionth of a token up to `max`.
fn cap(action: Action, max: &str) -> Policy {
    policy(
        action,
        serde_json::json!({"template": "volume", "min": "0.000001", "max": max}),
    )
}

/// The verdict on a transfer of this many millionths of a token, with no list hit.
fn verdict(millionths: u64, policies: &[Policy]) -> Verdict {
    decide(
        &Facts {
            amount: Some(millionths),
            ..facts(&[])
        },
        policies,
    )
    .verdict
}

/// Facts with these unlisted parties. Each address repeats its byte.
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
