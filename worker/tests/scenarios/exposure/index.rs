//! The index of transfers under reorgs, restarts and failing nodes, and at its limit.

use std::fs;

use alloy::primitives::Address;
use compliance_dvn::devnet::{
    DemoTransfer, SentDemoTransfer,
    TransferOutcome::{Delivered, Held},
    tokens,
};

use super::{bridge_one, follow, holder, listed_holder, pass_on};
use crate::{
    proxy::{Call, Fault},
    reorgs::Fork,
    world::{World, until},
};

/// The start of the topic of an ERC-20's `Transfer`.
const TRANSFER: &str = "0xddf252ad";

fn asks_for_transfers(call: &Call) -> bool {
    call.method == "eth_getLogs" && call.params.to_string().contains(TRANSFER)
}

fn refuse_transfers(call: &Call) -> Fault {
    match asks_for_transfers(call) {
        true => Fault::Status(500),
        false => Fault::None,
    }
}

/// Has an account bridge one token, and mines the blocks that confirm the transfer.
async fn confirmed(world: &World, from: Address) -> SentDemoTransfer {
    let sent = bridge_one(world, from).await;
    world.alpha.node.mine(2).await.unwrap();
    sent
}

async fn expect_indexed(world: &World) {
    let has_both =
        async || (world.log().matches("past transfers are read").count() >= 2).then_some(());
    until("the index of both chains", has_both).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_takes_a_path_away_and_brings_another_even_while_the_worker_is_down() {
    let mut world = World::mining_on_demand().await;
    let listed = listed_holder(&world).await;
    let [mule] = pass_on(&world.alpha, listed, 100).await;
    let first = holder(&world, &world.alpha).await;
    let second = holder(&world, &world.alpha).await;
    follow(&world, 2, "hold");
    world.start();

    let fork = Fork::of(&world.alpha).await;
    world.alpha.pay(mule, first, tokens(50)).await.unwrap();
    world.expect(&confirmed(&world, first).await, Held).await;
    world.kill().await;
    fork.take(0).await;
    world.alpha.pay(mule, second, tokens(50)).await.unwrap();
    world.alpha.node.mine(4).await.unwrap();
    world.start();

    world
        .expect(&confirmed(&world, first).await, Delivered)
        .await;
    world.expect(&confirmed(&world, second).await, Held).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_under_a_running_worker_takes_a_path_out_of_memory_and_off_the_disk() {
    let mut world = World::mining_on_demand().await;
    let listed = listed_holder(&world).await;
    let [mule] = pass_on(&world.alpha, listed, 100).await;
    let payee = holder(&world, &world.alpha).await;
    follow(&world, 2, "hold");
    world.start();
    expect_indexed(&world).await;

    let fork = Fork::of(&world.alpha).await;
    world.alpha.pay(mule, payee, tokens(50)).await.unwrap();
    world.expect(&confirmed(&world, payee).await, Held).await;
    fork.take(8).await;
    world
        .expect(&confirmed(&world, payee).await, Delivered)
        .await;

    world.kill().await;
    world.start();
    world
        .expect(&confirmed(&world, payee).await, Delivered)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn screening_asks_no_node_once_the_window_is_indexed_and_a_lost_index_is_read_again() {
    let mut world = World::new().await;
    let [node] = world.proxies(&world.alpha).await;
    let listed = listed_holder(&world).await;
    let [first] = pass_on(&world.alpha, listed, 50).await;
    follow(&world, 1, "hold");
    world.start();
    expect_indexed(&world).await;
    world.expect(&bridge_one(&world, first).await, Held).await;
    let account = format!("{first:x}");
    let calls = node.calls("eth_getLogs");
    assert!(
        calls
            .iter()
            .all(|call| !call.params.to_string().contains(&account))
    );

    world.kill().await;
    for end in ["", "-wal", "-shm"] {
        fs::remove_file(world.path(&format!("compliance-dvn.db.transfers{end}"))).unwrap();
    }
    world.start();
    world.expect(&bridge_one(&world, first).await, Held).await;
    world.expect(&world.send_clean().await, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn without_the_other_chains_transfers_one_hop_asks_a_node_and_more_hops_wait() {
    let mut world = World::new().await;
    let [other] = world.proxies(&world.beta).await;
    other.set(refuse_transfers);
    let listed = listed_holder(&world).await;
    let [first] = pass_on(&world.alpha, listed, 50).await;
    follow(&world, 1, "hold");
    world.start();
    world.expect(&bridge_one(&world, first).await, Held).await;
    world.expect(&world.send_clean().await, Delivered).await;

    world.configure(|config| config.replace("hops = 1", "hops = 2"));
    let is_reloaded = async || (world.log().matches("policies loaded").count() > 2).then_some(());
    until("the new policy", is_reloaded).await;
    let waiting = world.send_clean().await;
    assert_eq!(world.row(&waiting, "taint").await["verdict"], "pending");
    world.expect_untouched(&waiting).await;
    other.clear_faults();
    world.expect(&waiting, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn another_chain_may_lag_by_max_age_and_no_more() {
    let mut world = World::new().await;
    let [other] = world.proxies(&world.beta).await;
    follow(&world, 2, "hold");
    world.start();
    expect_indexed(&world).await;
    other.set(refuse_transfers);
    world.expect(&world.send_clean().await, Delivered).await;

    world.kill().await;
    world.configure(|config| config + "[exposure]\nmax_age = '1s'\n");
    world
        .alpha
        .node
        .control("evm_increaseTime", serde_json::json!([600]))
        .await
        .unwrap();
    world.start();
    let waiting = world.send_clean().await;
    world.row(&waiting, "lags by over `max_age`").await;
    world.expect_untouched(&waiting).await;
    other.clear_faults();
    world.expect(&waiting, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_hop_over_the_bridge_counts_after_a_restart_while_its_source_cannot_be_read() {
    let mut world = World::new().await;
    let [other] = world.proxies(&world.beta).await;
    follow(&world, 1, "hold");
    world.configure(|config| config + "[exposure]\nmax_age = '1s'\n");
    world.start();
    let thief = holder(&world, &world.beta).await;
    let abroad = holder(&world, &world.alpha).await;
    let order = DemoTransfer {
        from: thief,
        amount: tokens(50),
        ..world.transfer_to(abroad)
    };
    let crossing = world
        .beta
        .transfer(world.alpha.spec.eid, order)
        .await
        .unwrap();
    world.expect(&crossing, Delivered).await;
    world.list(thief).await;
    world.expect(&bridge_one(&world, abroad).await, Held).await;

    world.kill().await;
    other.set(refuse_transfers);
    let sent = bridge_one(&world, abroad).await;
    world.start();
    world.expect(&sent, Held).await;
    world.row(&sent, "received 50").await;
}

/// Starts a worker whose index takes 20 transfers, and fills the index. Returns the world, a listed
/// account, and an account that is two hops from it.
async fn with_full_index() -> (World, Address, Address) {
    let mut world = World::new().await;
    let listed = listed_holder(&world).await;
    let [_, tainted] = pass_on(&world.alpha, listed, 50).await;
    follow(&world, 2, "hold");
    world.configure(|config| config + "[exposure]\nmax_transfers = 20\n");
    world.start();
    expect_indexed(&world).await;
    pass_on::<18>(&world.alpha, world.user, 1).await;
    world.logs("the index has 20 transfers").await;
    (world, listed, tainted)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_index_passes_nothing_until_its_limit_is_raised() {
    let (mut world, _, tainted) = with_full_index().await;
    let clean = world.send_clean().await;
    let row = world.row(&clean, "raise `max_transfers`").await;
    assert_eq!(row["verdict"], "pending");
    world.expect_untouched(&clean).await;

    world.kill().await;
    world.configure(|config| config.replace("max_transfers = 20", "max_transfers = 100"));
    world.start();
    world.expect(&clean, Delivered).await;
    world.expect(&bridge_one(&world, tainted).await, Held).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_index_drops_what_has_left_the_window_and_goes_on() {
    let (world, listed, tainted_long_ago) = with_full_index().await;
    let two_days = serde_json::json!([2 * 86_400]);
    for chain in [&world.alpha, &world.beta] {
        let leap = chain.node.control("evm_increaseTime", two_days.clone());
        leap.await.unwrap();
    }
    let [_, tainted] = pass_on(&world.alpha, listed, 50).await;
    world.expect(&bridge_one(&world, tainted).await, Held).await;
    world
        .expect(&bridge_one(&world, tainted_long_ago).await, Delivered)
        .await;
}
