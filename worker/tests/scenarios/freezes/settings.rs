//! Seeds, events that the config describes, and settings that do not fit the token.

use alloy::primitives::{Address, U256};
use serde_json::json;

use super::{FINALIZED_AFTER, token::FreezingToken};
use crate::{proxy::Fault, world::World};

alloy::sol! {
    function approve(address spender, uint256 value) external;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_seed_stands_in_for_blocks_that_the_providers_have_dropped() {
    let world = World::mining_on_demand().await;
    let [_, token] = world.follow_freezes("").await;
    let [seeded, thawed, later] = [(); 3].map(|()| Address::random());
    token.freeze(seeded).await;
    let first_kept = token.freeze(thawed).await + 1;
    token.unfreeze(thawed).await;
    token.freeze(later).await;
    world.beta.node.mine(FINALIZED_AFTER + 1).await.unwrap();
    let [provider] = world.proxies(&world.beta).await;
    provider.on("eth_getLogs", |call| {
        if call.params[0]["fromBlock"] == "0x0" {
            Fault::Refuse(4444, "pruned history unavailable".to_owned())
        } else {
            Fault::None
        }
    });
    assert!(world.assesses(seeded, 3).contains("give a `seed`"));

    world.add_settings("seed = 'seed.csv'");
    world.run("lists").exits(2).warns("needs `from_block`");
    world.add_settings(&format!("from_block = {first_kept}"));
    world.run("lists").exits(2).warns("seed.csv: it cannot be");
    world.edit("seed.csv", |_| {
        format!("address,note\n{seeded},a\n{thawed},b\n")
    });
    for (account, code) in [(seeded, 1), (thawed, 0), (later, 1)] {
        world.assesses(account, code);
    }

    // Progress that was saved under another seed is not taken up.
    let forgotten = Address::random();
    world.edit("seed.csv", |seed| format!("{seed}{forgotten},c\n"));
    world.assesses(forgotten, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_oapps_own_token_is_followed_by_the_events_that_the_config_describes() {
    let world = World::mining_on_demand().await;
    world.add_settings("[[lists]]\nname = 'frozen'\nsource = 'freezes:usdc'\nprivate = true");
    let account = Address::random();
    let doubt = world.assesses(account, 3);
    assert!(doubt.contains("does not answer `isBlacklisted"), "{doubt}");

    world.configure(|config| config.replace("freezes:usdc", "freezes:custom"));
    world.run("lists").exits(2).warns("no event freezes");
    world.add_settings(
        "[[lists.freezes.events]]\nmeans = 'frozen-if-nonzero'\naccount = 'spender'\n\
         signature = 'Approval(address indexed owner, address indexed spender, uint256 value)'",
    );
    world.assesses(account, 0);
    let approval = approveCall {
        spender: account,
        value: U256::from(1),
    };
    let beta = &world.beta;
    world.as_owner(beta, beta.spec.oft, &approval).await;
    assert!(world.assesses(account, 1).contains("frozen on beta"));
    let remarks = world.frozen_list("lists")["remarks"].clone();
    let unnamed = json!("frozen on beta but not on alpha: 1 account");
    assert!(remarks.as_array().unwrap().contains(&unnamed), "{remarks}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_log_that_cannot_be_decoded_puts_the_list_in_doubt_at_once() {
    let world = World::mining_on_demand().await;
    let token = FreezingToken::deploy(&world.beta).await;
    world.add_settings(&format!(
        "[[lists]]\nname = 'frozen'\nsource = 'freezes:custom'\n[lists.freezes]\n\
         events = [{{ signature = 'Set(address indexed, bool)', means = 'frozen-if-true' }}]\n\
         chains.alpha.skip = true\nchains.beta.token = '{}'",
        token.address
    ));
    let account = Address::random();
    world.assesses(account, 0);
    let without_flag = token.logging("Set(address,bool)", account);
    world.beta.node.execute(&without_flag).await.unwrap();
    assert!(world.assesses(account, 3).contains("does not fit"));
    assert_eq!(world.frozen_list("lists")["state"], "stale");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_setting_that_would_hide_freezes_is_refused_or_puts_the_list_in_doubt() {
    let world = World::mining_on_demand().await;
    let devnet = std::fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    let nothing = format!("freezes.chains.beta.token = '{}'", Address::random());
    let events = "freezes.events = [{ signature = 'Blocked(address)', means = 'frozen' }]";
    let late = "freezes.chains.beta.from_block = 1000000";
    for (source, keys, code, words) in [
        ("freezes:usdd", String::new(), 2, "no such preset"),
        ("freezes:usdc", "freezes.oapp = 'x'".into(), 2, "no OApp"),
        (
            "freezes:usdc",
            "freezes.chains.betta = {}".into(),
            2,
            "nearest is `beta`",
        ),
        ("denylist.txt", events.into(), 2, "`freezes:PRESET`"),
        (
            "freezes:custom",
            format!("{events}\n{nothing}"),
            3,
            "no contract at",
        ),
        (
            "freezes:custom",
            format!("{events}\n{late}"),
            3,
            "beyond the chain's head",
        ),
    ] {
        world.configure(|_| {
            format!("{devnet}\n[[lists]]\nname = 'frozen'\nsource = '{source}'\n{keys}")
        });
        let assess = format!("assess {}", Address::random());
        world.run(&assess).exits(code).warns(words);
    }
}
