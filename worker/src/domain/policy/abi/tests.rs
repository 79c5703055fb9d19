//! Tests that policy sets survive the ABI encoding, and that damaged sets are refused or contained.

use alloy::primitives::B256;
use proptest::{
    collection::vec,
    option,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::*;

fn address() -> impl Strategy<Value = Address> {
    (1..=u8::MAX).prop_map(Address::repeat_byte)
}

fn tokens() -> impl Strategy<Value = TokenAmount> {
    any::<[u8; 32]>().prop_map(|bytes| TokenAmount(U256::from_be_bytes(bytes)))
}

fn accounts() -> impl Strategy<Value = (Vec<Account>, Vec<Role>)> {
    let other = address().prop_flat_map(|a| {
        select(vec![
            Account::Tron(a),
            Account::Solana(B256::repeat_byte(a[0])),
        ])
    });
    let addresses = (
        vec(address().prop_map(Account::Evm), 0..3),
        vec(other, 0..2),
    );
    (
        addresses.prop_map(|(evm, others)| [evm, others].concat()),
        vec(select(ROLES.to_vec()), 0..3),
    )
}

fn agents() -> impl Strategy<Value = Agents> {
    let ids = vec(tokens().prop_map(|id| id.0), 1..3);
    let ceiling = option::of((tokens(), vec(address(), 0..3)));
    (address(), ids, ceiling).prop_map(|(registry, agents, ceiling)| {
        let (max, wallets) = ceiling.unzip();
        Agents {
            registry,
            agents,
            max,
            wallets: wallets.unwrap_or_default(),
        }
    })
}

fn template() -> impl Strategy<Value = Template> {
    let credential = (
        any::<(u32, [u8; 32])>(),
        address(),
        address(),
        address(),
        select(INDEXERS.to_vec()),
    )
        .prop_map(
            |((eid, schema), eas, indexer, attester, indexer_kind)| Credential {
                chain: Eid(eid),
                eas,
                indexer,
                indexer_kind,
                schema: schema.into(),
                attester,
            },
        );
    let leaf = prop_oneof![
        accounts().prop_map(|(addresses, roles)| Template::Denylist { addresses, roles }),
        accounts().prop_map(|(addresses, roles)| Template::Allowlist { addresses, roles }),
        (option::of(tokens()), option::of(tokens()))
            .prop_map(|(min, max)| Template::Volume { min, max }),
        (tokens(), 1u64.., select(CAP_OWNERS.to_vec()))
            .prop_map(|(max, window, per)| Template::PeriodicVolume { max, window, per }),
        (select(vec![Role::Sender, Role::Recipient]), credential)
            .prop_map(|(party, credential)| Template::Eas { party, credential }),
        agents().prop_map(Template::AgentLimit),
        (tokens(), 1u64.., option::of(address()), 1u8..=10).prop_map(
            |(max, window, token, hops)| Template::Exposure {
                max,
                window,
                token,
                hops
            }
        ),
    ];
    leaf.prop_recursive(3, 8, 2, |inner| {
        (any::<bool>(), vec(inner, 1..3)).prop_map(|(any, of)| {
            if any {
                Template::Any { of }
            } else {
                Template::All { of }
            }
        })
    })
}

fn policy() -> impl Strategy<Value = Policy> {
    let scope = (
        option::of(address()),
        option::of((1u32..).prop_map(Eid)),
        vec(select(KINDS.to_vec()), 0..3),
        option::of(any::<u32>().prop_map(NexusToken)),
    );
    (select(ACTIONS.to_vec()), any::<bool>(), scope, template()).prop_map(
        |(action, shadow, (oapp, to, kinds, token_id), template)| Policy {
            name: "règle".to_owned(),
            action,
            shadow,
            scope: Scope {
                oapp,
                to,
                kinds,
                token_id,
            },
            template,
        },
    )
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_valid_policy_decodes_to_itself_and_no_other_decodes(policy in policy()) {
        let expected = policy.template.validate().map(|()| vec![policy.clone()]).map_err(Error::Invalid);
        prop_assert_eq!(decode(&encode(&[policy]).unwrap()), expected);
    }

    #[test]
    fn an_oapps_set_stays_in_its_scope_however_it_is_damaged(policy in policy(), at: usize, flip: u8) {
        let oapp = Address::with_last_byte(7);
        let mut set = encode(&[policy]).unwrap().to_vec();
        let at = at.checked_rem(set.len()).unwrap();
        set[at] ^= flip;
        let policies = oapp_policies(oapp, &set);
        prop_assert_eq!(policies.len(), 1);
        prop_assert_eq!(policies[0].scope.oapp, Some(oapp));
        let prefix = format!("{oapp:#x}/");
        prop_assert!(policies[0].name.starts_with(&prefix));
    }
}

#[test]
fn a_set_that_is_too_deep_too_large_ambiguous_or_padded_is_refused() {
    let cap = Template::Volume {
        min: None,
        max: Some(TokenAmount::default()),
    };
    let policy = |template| Policy {
        name: "cap".into(),
        action: Action::Hold,
        shadow: false,
        scope: Scope::default(),
        template,
    };
    let nested = |depth| {
        encode(&[policy((0..depth).fold(cap.clone(), |template, _| {
            Template::Any { of: vec![template] }
        }))])
        .unwrap()
    };
    assert_eq!(decode(&nested(8)).unwrap().len(), 1);
    assert_eq!(
        decode(&nested(9)),
        Err(Error::Invalid("`any` and `all` are nested too deep"))
    );
    assert_eq!(
        decode(&[&nested(0)[..], &[0; 32]].concat()),
        Err(Error::Encoding)
    );
    assert!(matches!(
        encode(&vec![policy(cap.clone()); 40]),
        Err(Error::TooLarge(_))
    ));
    let twins = encode(&vec![policy(cap); 2]).unwrap();
    assert_eq!(
        decode(&twins),
        Err(Error::Invalid("each policy needs a name of its own"))
    );
}
