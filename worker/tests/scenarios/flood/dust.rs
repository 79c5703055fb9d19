//! Skipping the dust of a flood, beside a second DVN.

use alloy::primitives::{Address, U256};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, FloodGuard},
    devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome, tokens},
};
use serde_json::Value;

use super::{attest_all, flood, flood_of, state_of};
use crate::{
    reorgs::{Fork, expect_halt},
    world::{World, until},
};

/// The packets that a pathway must have had withheld before any is skipped.
const BEFORE_SKIPS: usize = 20;

/// Returns the GUIDs of the trail's `skip` entries.
fn skips_in_trail(world: &World) -> Vec<Value> {
    let mut rows = world.run("audit export").exits(0).rows();
    rows.retain(|row| row["kind"] == "skip");
    rows.into_iter().map(|row| row["guid"].clone()).collect()
}

fn guids(packets: &[SentDemoTransfer]) -> Vec<Value> {
    packets
        .iter()
        .map(|sent| sent.packet.guid().to_string().into())
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flood_past_the_limit_is_skipped_across_a_restart_and_real_vetoes_stay_releasable() {
    let mut world = World::new().await;
    world.configure(|config| "max_nilified_run = 30\n".to_owned() + &config);
    let second = world.second_dvn().await;
    let listed = world.listed();
    let early = flood(&world, listed, 40, 1).await;
    let real = world.send(listed).await;
    let composing = world
        .send_transfer(DemoTransfer {
            amount: U256::ZERO,
            compose: b"hello".into(),
            ..world.transfer_to(listed)
        })
        .await;
    let between = world.send_clean().await;
    attest_all(&world, second, &early).await;
    attest_all(&world, second, [&real, &composing, &between]).await;
    world.start();
    world.expect(&between, TransferOutcome::Delivered).await;

    world.kill().await;
    let late = flood(&world, listed, 40, 1).await;
    let behind = world.send_clean().await;
    attest_all(&world, second, late.iter().chain([&behind])).await;
    world.start();
    world.expect(&behind, TransferOutcome::Delivered).await;

    let row = world.row(&late[39], "it was dust in a flood").await;
    assert_eq!([&row["verdict"], &row["state"]], ["veto", "skipped"]);
    for vetoed in [&early[BEFORE_SKIPS - 1], &real, &composing] {
        assert!(world.delivery_status(vetoed).await.nilified);
    }
    assert_eq!(
        skips_in_trail(&world),
        [guids(&early[BEFORE_SKIPS..]), guids(&late)].concat()
    );
    let verified = world
        .run("audit verify --json")
        .exits(0)
        .rows()
        .pop()
        .unwrap();
    assert_eq!(
        verified["evidence"], 82,
        "each skip's evidence is checked too"
    );

    world
        .run(&format!(
            "release {} --force --reason licensed",
            real.packet.guid()
        ))
        .exits(0);
    world.expect(&real, TransferOutcome::Delivered).await;
    assert_eq!(world.balance(listed).await, tokens(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn only_withheld_packets_up_to_the_owners_amount_are_dust() {
    let mut world = World::new().await;
    let second = world.second_dvn().await;
    let set_dust = FloodGuard::setDustCall::from((1_000_000,));
    world
        .as_owner(&world.beta, world.beta.spec.guard, &set_dust)
        .await;
    let listed = world.listed();
    let dust = flood_of(&world, listed, tokens(1), BEFORE_SKIPS + 1, 1).await;
    let one_unit = tokens(1) / U256::from(1_000_000);
    let above = flood_of(&world, listed, tokens(1) + one_unit, 1, 1).await;
    let clean = flood(&world, Address::random(), 1, 1).await;
    attest_all(&world, second, dust.iter().chain(&above).chain(&clean)).await;
    world.start();

    world.expect(&clean[0], TransferOutcome::Delivered).await;
    world.row(&dust[BEFORE_SKIPS], "\"skipped\"").await;
    assert!(world.delivery_status(&above[0]).await.nilified);
}

#[tokio::test(flavor = "multi_thread")]
async fn dust_that_the_other_dvn_never_attests_is_nilified_once_a_clean_packet_waits_behind_it() {
    let mut world = World::new().await;
    world.configure(|config| "attest_first_after = '10s'\n".to_owned() + &config);
    let second = world.second_dvn().await;
    let dust = flood(&world, world.listed(), BEFORE_SKIPS + 2, 1).await;
    world.start();
    world
        .row(&dust[BEFORE_SKIPS + 1], "waits to be skipped")
        .await;
    world.expect_untouched(&dust[BEFORE_SKIPS]).await;

    let clean = world.send_clean().await;
    world.attest_as(second, &clean).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    assert!(world.delivery_status(&dust[BEFORE_SKIPS]).await.nilified);
    assert_eq!(skips_in_trail(&world), Vec::<Value>::new());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_beneath_a_skip_is_a_halt() {
    let mut world = World::mining_on_demand().await;
    let second = world.second_dvn().await;
    let listed = world.listed();
    flood(&world, listed, BEFORE_SKIPS, 1).await;
    let fork = Fork::of(&world.alpha).await;
    let dust = flood(&world, listed, 1, 1).await;
    world.alpha.node.mine(2).await.unwrap();
    attest_all(&world, second, &dust).await;
    world.start();
    until("the skip", async || {
        (state_of(&world, &dust[0]) == "skipped").then_some(())
    })
    .await;

    fork.take(20).await;
    expect_halt(&world).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_of_vetoed_dust_that_has_no_record_yet_is_an_alarm() {
    let mut world = World::new().await;
    let second = world.second_dvn().await;
    let dust = flood(&world, world.listed(), BEFORE_SKIPS + 2, 1).await;
    let last = &dust[BEFORE_SKIPS + 1];
    world.start();
    world.row(last, "waits to be skipped").await;

    // The dust before it is not attested, so the worker cannot skip this one first.
    world.attest_as(second, last).await;
    let attest = ComplianceDVN::attestCall {
        pathway: last.pathway(),
        confirmations: 2,
        items: vec![last.item(0)],
    };
    let stolen = world.devnet.accounts.operator;
    world
        .beta
        .node
        .send(stolen, world.beta.spec.dvn, &attest)
        .await
        .unwrap();
    world
        .row(last, "committed before it could be withheld")
        .await;
}
