//! Freezes and unfreezes as they happen, through restarts, outages and reorgs.

use alloy::primitives::{Address, U64};
use compliance_dvn::devnet::TransferOutcome::{Delivered, Held, Vetoed};
use serde_json::json;

use super::FINALIZED_AFTER;
use crate::{
    proxy::{Call, Fault},
    world::{World, until},
};

/// The first and the last block of a request for logs.
fn range(call: &Call) -> [u64; 2] {
    let block = |key| serde_json::from_value::<U64>(call.params[0][key].clone()).unwrap();
    ["fromBlock", "toBlock"].map(|key| block(key).to())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_freeze_on_one_chain_stops_a_transfer_from_the_other_until_it_is_released() {
    let mut world = World::new().await;
    let [on_alpha, on_beta] = world.follow_freezes("action = 'veto'").await;
    let (earlier, payer) = (Address::random(), Address::random());
    on_alpha.freeze(earlier).await;
    on_beta.freeze(earlier).await;
    // Issuers freeze these two against mistaken payments.
    on_alpha.freeze(Address::ZERO).await;
    on_alpha.freeze(on_alpha.address).await;
    world.start();
    let to_earlier = world.send(earlier).await;
    world.expect(&to_earlier, Vetoed).await;
    world.row(&to_earlier, "frozen on alpha, beta").await;

    on_beta.freeze(payer).await;
    world.expect_freeze_in_force(payer).await;
    let from_payer = world.send_from(payer).await;
    world.expect(&from_payer, Vetoed).await;
    world.row(&from_payer, "frozen on beta").await;
    world.expect(&world.send_clean().await, Delivered).await;
    let disagreement = format!("frozen on beta but not on alpha: 1 account, {payer:#x}");
    let row = world.frozen_list_shows(&disagreement).await;
    assert_eq!((&row["state"], &row["count"]), (&json!("ok"), &json!(2)));
    assert_eq!(row["source"], "freezes:usdc");

    let guid = from_payer.packet.guid();
    let release = format!("release {guid} --force --reason licensed");
    world.run(&release).exits(0);
    world.expect(&from_payer, Delivered).await;
    world.expect(&to_earlier, Vetoed).await;
    world.row(&from_payer, "delivered").await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hold_lifts_once_every_chain_has_unfrozen() {
    let mut world = World::new().await;
    let [on_alpha, on_beta] = world.follow_freezes("action = 'hold'").await;
    let account = Address::random();
    on_alpha.freeze(account).await;
    on_beta.freeze(account).await;
    world.start();
    let sent = world.send(account).await;
    world.expect(&sent, Held).await;

    on_alpha.unfreeze(account).await;
    world.frozen_list_shows("on beta but not on alpha").await;
    world.expect(&world.send_clean().await, Delivered).await;
    assert_eq!(world.delivery_status(&sent).await.outcome, Held);
    on_beta.unfreeze(account).await;
    world.expect(&sent, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restarted_worker_attests_nothing_before_it_has_read_the_freezes_that_it_missed() {
    let mut world = World::new().await;
    let [_, on_beta] = world.follow_freezes("").await;
    let [provider] = world.proxies(&world.beta).await;
    world.start();
    world.expect(&world.send_clean().await, Delivered).await;
    world.kill().await;

    let account = Address::random();
    on_beta.freeze(account).await;
    let sent = world.send(account).await;
    let token = json!([on_beta.address]);
    provider.on("eth_getLogs", move |call| {
        if call.params[0]["address"] == token {
            Fault::Delay(std::time::Duration::from_secs(4))
        } else {
            Fault::None
        }
    });
    world.start();
    let outcome = until("a verdict", async || {
        let outcome = world.delivery_status(&sent).await.outcome;
        [Vetoed, Delivered].contains(&outcome).then_some(outcome)
    });
    assert_eq!(outcome.await, Vetoed);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_that_is_down_stops_nothing_once_it_has_been_read_and_until_max_age() {
    let mut world = World::new().await;
    let [on_alpha, on_beta] = world.follow_freezes("max_age = '1h'").await;
    let (known, later) = (Address::random(), Address::random());
    on_beta.freeze(known).await;
    // Beta's providers fail for the list alone, so that beta stands for a third chain.
    let [provider] = world.proxies(&world.beta).await;
    let take_down = || {
        let token = json!([on_beta.address]);
        provider.on("eth_getLogs", move |call| {
            if call.params[0]["address"] == token {
                Fault::Status(503)
            } else {
                Fault::None
            }
        });
    };
    take_down();
    world.start();
    let early = world.send_clean().await;
    let unread = "the earlier freezes on beta have not been read yet";
    world.row(&early, unread).await;
    world.expect_untouched(&early).await;
    provider.clear_faults();
    world.expect(&early, Delivered).await;

    take_down();
    world.kill().await;
    world.start();
    let row = world.frozen_list_shows("beta cannot be read").await;
    assert_eq!(row["state"], "failing");
    assert!(!row.to_string().contains(&provider.url), "{row}");
    world.expect(&world.send_clean().await, Delivered).await;
    world.expect(&world.send(known).await, Vetoed).await;
    on_alpha.freeze(later).await;
    world.expect_freeze_in_force(later).await;

    world.kill().await;
    world.configure(|config| config.replace("max_age = '1h'", "max_age = '2s'"));
    world.frozen_list_shows("past its max_age").await;
    world.start();
    // Alpha is read anew, which must not make the list current.
    let fresh = Address::random();
    on_alpha.freeze(fresh).await;
    world.expect_freeze_in_force(fresh).await;
    let late = world.send_clean().await;
    world.row(&late, "past its max_age").await;
    world.expect_untouched(&late).await;
    provider.clear_faults();
    world.expect(&late, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_that_hangs_delays_no_freeze_on_another() {
    let mut world = World::new().await;
    let [on_alpha, _] = world.follow_freezes("").await;
    let [provider] = world.proxies(&world.beta).await;
    world.start();
    world.expect(&world.send_clean().await, Delivered).await;

    provider.set(|_| Fault::Hang);
    let account = Address::random();
    on_alpha.freeze(account).await;
    world.expect_freeze_in_force(account).await;
    let row = world.frozen_list("lists");
    assert_eq!(row["state"], "ok", "beta's request has timed out: {row}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_never_unlists_a_frozen_account() {
    let world = World::mining_on_demand().await;
    let [_, token] = world.follow_freezes("").await;
    let node = &world.beta.node;
    let snapshot = async || -> serde_json::Value {
        node.rpc.request("evm_snapshot", json!([])).await.unwrap()
    };
    let [kept, dropped, replacing] = [(); 3].map(|()| Address::random());
    token.freeze(kept).await;
    node.mine(FINALIZED_AFTER + 1).await.unwrap();

    let fork = snapshot().await;
    token.unfreeze(kept).await;
    token.freeze(dropped).await;
    node.mine(5).await.unwrap();
    world.assesses(kept, 1);
    world.assesses(dropped, 1);
    node.control("evm_revert", json!([fork])).await.unwrap();
    token.freeze(replacing).await;
    node.mine(10).await.unwrap();
    for account in [kept, dropped, replacing] {
        world.assesses(account, 1);
    }
    node.mine(FINALIZED_AFTER).await.unwrap();
    world.assesses(dropped, 0);
    world.assesses(kept, 1);

    // Even an unfreeze that was settled is taken back with its block.
    let fork = snapshot().await;
    token.unfreeze(kept).await;
    node.mine(FINALIZED_AFTER + 1).await.unwrap();
    world.assesses(kept, 0);
    node.control("evm_revert", json!([fork])).await.unwrap();
    node.mine(FINALIZED_AFTER + 10).await.unwrap();
    world.assesses(kept, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_history_is_read_once_within_the_range_limit_and_by_quorum() {
    let world = World::mining_on_demand().await;
    let [_, token] = world.follow_freezes("").await;
    let accounts = [(); 3].map(|()| Address::random());
    let mut last_freeze = 0;
    for account in accounts {
        last_freeze = token.freeze(account).await;
        world.beta.node.mine(FINALIZED_AFTER + 1).await.unwrap();
    }
    let [liar, first, second] = world.proxies(&world.beta).await;
    liar.on("eth_getLogs", |_| Fault::Answer(json!([])));
    for provider in [&first, &second] {
        provider.on("eth_getLogs", |call| match range(call) {
            [from, to] if to - from >= 10 => Fault::Refuse(-32600, "10 blocks at most".to_owned()),
            _ => Fault::None,
        });
    }
    assert_eq!(world.frozen_list("lists")["state"], "missing");
    assert_eq!(world.frozen_list("lists sync")["count"], 3);
    assert_eq!(world.frozen_list("lists")["state"], "ok");

    let earlier_requests = first.calls("eth_getLogs").len();
    let newest = Address::random();
    token.freeze(newest).await;
    assert!(world.assesses(newest, 1).contains("frozen on beta"));
    world.assesses(accounts[0], 1);
    let requests = first.calls("eth_getLogs").split_off(earlier_requests);
    let lowest = requests.iter().map(|call| range(call)[0]).min().unwrap();
    assert!(lowest > last_freeze, "block {lowest} was read again");
}
