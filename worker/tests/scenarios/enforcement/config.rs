//! Changes of a pathway's config that let packets past, and what ends each lapse.

use alloy::{
    hex,
    primitives::{Address, U256},
    sol_types::SolCall,
};
use compliance_dvn::{
    admin::enforcement::Grace,
    chain::bindings::Endpoint,
    devnet::{TransferOutcome, wiring},
};
use serde_json::json;

use super::harness::{announced, expect_lapses, speed_up};
use crate::{
    proxy::Fault,
    signals::{Receiver, listen},
    status::{blocked_library, expect_diagnostics},
    wiring::other_dvn,
    world::{World, until},
};

/// Has beta's OFT require `dvn` alone in the receive library `lib`.
async fn require_in(world: &World, lib: Address, dvn: Address) {
    let config = wiring::require(world.beta.spec.oft, lib, &world.alpha.spec, &[dvn], 2);
    world.through_guard(&world.beta, &config.unwrap()).await;
}

/// Selects the receive library of beta's OFT. Zero selects LayerZero's default.
async fn select(world: &World, lib: Address, grace_period: u64) {
    let call = Endpoint::setReceiveLibraryCall {
        oapp: world.beta.spec.oft,
        eid: world.alpha.spec.eid.0,
        lib,
        gracePeriod: U256::from(grace_period),
    };
    world.through_guard(&world.beta, &call).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_former_library_that_lacks_our_dvn_is_a_lapse_until_its_grace_period_ends() {
    let mut world = World::mining_on_demand().await;
    let (a, b) = (world.alpha.spec.clone(), world.beta.spec.clone());
    let other = other_dvn(&world, &world.beta).await;
    let lib = world.devnet.add_receive_library(&world.beta, a.eid).await;
    let lib = lib.unwrap();
    speed_up(&world, 1);
    listen(&mut world);
    expect_lapses(&world, &[]).await;

    select(&world, lib, 50).await;
    expect_lapses(&world, &["not_required"]).await;
    require_in(&world, lib, b.dvn).await;
    expect_lapses(&world, &[]).await;
    require_in(&world, lib, other).await;
    expect_lapses(&world, &["not_required"]).await;
    require_in(&world, lib, b.dvn).await;
    require_in(&world, b.receive_uln, other).await;
    expect_lapses(&world, &["old_library"]).await;
    world.beta.node.mine(50).await.unwrap();
    expect_lapses(&world, &[]).await;

    let revive = Grace::setReceiveLibraryTimeoutCall {
        oapp: b.oft,
        eid: a.eid.0,
        lib: b.receive_uln,
        expiry: U256::from(10_000),
    };
    world.through_guard(&world.beta, &revive).await;
    expect_lapses(&world, &["old_library"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_oapp_that_follows_the_default_library_has_a_lapse_once_the_default_moves() {
    let mut world = World::mining_on_demand().await;
    let (a, b) = (world.alpha.spec.clone(), world.beta.spec.clone());
    select(&world, Address::ZERO, 0).await;
    expect_diagnostics(&world, &["warning default_library beta"]);
    speed_up(&world, 1);
    listen(&mut world);
    expect_lapses(&world, &[]).await;

    let lib = world.devnet.add_receive_library(&world.beta, a.eid).await;
    let call = Endpoint::setDefaultReceiveLibraryCall::from((a.eid.0, lib.unwrap(), U256::ZERO));
    world.as_owner(&world.beta, b.endpoint, &call).await;
    expect_lapses(&world, &["not_required"]).await;
    select(&world, b.receive_uln, 0).await;
    expect_lapses(&world, &[]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_blocked_library_is_no_lapse_and_a_library_that_is_no_uln_is_one() {
    let mut world = World::mining_on_demand().await;
    let beta = world.beta.clone();
    select(&world, blocked_library(&beta).await, 0).await;
    speed_up(&world, 1);
    listen(&mut world);
    expect_lapses(&world, &[]).await;

    // This code answers every call with 1, which the endpoint takes for a receive library.
    let foreign = Address::random();
    let code = json!([foreign, "0x600160005260206000f3"]);
    beta.node.control("anvil_setCode", code).await.unwrap();
    let register = Endpoint::registerLibraryCall { lib: foreign };
    world.as_owner(&beta, beta.spec.endpoint, &register).await;
    select(&world, foreign, 0).await;
    expect_lapses(&world, &["not_required"]).await;
    expect_diagnostics(&world, &["error foreign_library beta"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_whose_log_is_left_out_is_found_in_its_turn_and_stops_no_screening() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    let listed = world.listed();
    let [node] = world.proxies(&world.beta).await;
    node.on("eth_getLogs", |_| Fault::Answer(json!([])));
    listen(&mut world);
    expect_lapses(&world, &[]).await;

    let other = other_dvn(&world, &world.beta).await;
    world.require(&[other], 2).await;
    expect_lapses(&world, &["not_required"]).await;
    node.clear_faults();
    let vetoed = world.send(listed).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    assert_eq!(announced(&world, &receiver).await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unchanged_config_is_not_read_again_at_each_poll() {
    let mut world = World::new().await;
    let [node] = world.proxies(&world.beta).await;
    speed_up(&world, 1);
    listen(&mut world);
    expect_lapses(&world, &[]).await;
    let before = node.calls("eth_getLogs").len();
    until("fifty more polls", async || {
        (node.calls("eth_getLogs").len() > before + 50).then_some(())
    })
    .await;
    let selector = hex::encode_prefixed(Endpoint::delegatesCall::SELECTOR);
    let mut calls = node.calls("eth_call");
    calls.retain(|call| call.params[0]["data"].to_string().contains(&selector));
    assert!((1..=2).contains(&calls.len()), "{calls:?}");
}
