//! `status` finds a pathway whose run is at its cap or near it, and packets that are committed and
//! should not stay so.

use std::time::Duration;

use alloy::sol_types::SolValue;
use compliance_dvn::{
    admin::wiring::creation,
    chain::bindings::{ComplianceDVN, FloodGuard, Oft},
    devnet::{Options, SentDemoTransfer, TransferOutcome},
};
use serde_json::json;

use super::harness::{apply_fix, expect_diagnostics, veto};
use crate::{wiring::edit_deployment, world::World};

/// Starts a devnet that mines on demand, and on which nothing is delivered.
async fn without_an_executor() -> World {
    World::with(Options {
        block_time: Duration::ZERO,
        executor: false,
        ..Options::default()
    })
    .await
}

/// Gives beta's OFT a guard of the first release in place of its own.
async fn install_old_guard(world: &mut World) {
    let site = &world.beta.spec;
    let artifact = include_str!("../../fixtures/ea36e5f/contracts/VetoGuard.json");
    let arguments = (site.endpoint, site.oft, site.dvn).abi_encode_params();
    let mut batch = world.beta.node.batch(world.owner).await.unwrap();
    let delegate = batch.push(creation::of_artifact(artifact, &arguments).unwrap());
    batch.call(site.oft, &Oft::setDelegateCall { delegate });
    batch.run().await.unwrap();
    edit_deployment(world, |deployment| {
        deployment["oapps"][0]["contracts"]["beta"]["guard"] = json!(delegate);
    });
    world.beta.spec.guard = delegate;
}

/// Attests and so commits a packet from the operator's account, with no worker running.
async fn commit(world: &World, sent: &SentDemoTransfer) {
    let call = ComplianceDVN::attestCall::from((sent.pathway(), 2, vec![sent.item(0)]));
    let operator = world.devnet.accounts.operator;
    let beta = &world.beta;
    beta.node
        .send(operator, beta.spec.dvn, &call)
        .await
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_an_old_guard_the_packet_at_the_cap_has_no_record_and_is_found_all_the_same() {
    let mut world = World::new().await;
    install_old_guard(&mut world).await;
    let fix = expect_diagnostics(&world, &["warning old_guard beta"]);
    assert!(fix.contains("deploy --replace-guard"), "{fix}");
    world.configure(|config| format!("max_nilified_run = 4\n{config}"));
    let listed = world.listed();
    world.start();
    for _ in 0..3 {
        assert!(!world.run("status").stdout.contains("long_run"));
        let vetoed = world.send(listed).await;
        world.expect(&vetoed, TransferOutcome::Vetoed).await;
    }
    expect_diagnostics(&world, &["warning long_run beta"]);

    let last = world.send(listed).await;
    let at_cap = world.send(listed).await;
    let clean = world.send_clean().await;
    world.expect(&last, TransferOutcome::Vetoed).await;
    world.row(&at_cap, "the pathway is blocked").await;
    world.expect_untouched(&at_cap).await;
    let fix = expect_diagnostics(&world, &["error pathway_blocked beta"]);
    assert!(fix.contains("--replace-guard") && !fix.contains("dvn reject"));

    // Away from the worker's host, only the chains can tell.
    world.configure(|config| format!("database = 'elsewhere.db'\n{config}"));
    apply_fix(
        &world,
        &expect_diagnostics(&world, &["error pathway_blocked beta"]),
    )
    .await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    expect_diagnostics(&world, &[]);
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_a_flood_guard_the_fix_at_the_cap_is_a_reviewers() {
    let world = without_an_executor().await;
    world.configure(|config| format!("max_nilified_run = 2\n{config}"));
    // The run counts from the checkpoint, so a clean packet that is undelivered is part of it.
    commit(&world, &world.send_clean().await).await;
    veto(&world, &world.send_clean().await).await;
    let at_cap = world.send_clean().await;
    expect_diagnostics(&world, &["warning long_run beta"]);

    let pathway = at_cap.packet.header.pathway;
    let defer = FloodGuard::deferNilifyCall::from((pathway.src.0, pathway.sender, 3));
    let operator = world.devnet.accounts.operator;
    let beta = &world.beta;
    beta.node
        .send(operator, beta.spec.guard, &defer)
        .await
        .unwrap();
    veto(&world, &at_cap).await;
    let fix = expect_diagnostics(&world, &["error pathway_blocked beta"]);
    assert!(
        fix.contains(&format!("reject {}", at_cap.packet.guid())),
        "{fix}"
    );
    assert!(!world.run("status").stdout.contains("old_guard"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_committed_packet_is_found_if_it_stays_undelivered_or_is_withheld() {
    let world = without_an_executor().await;
    let sent = world.send_clean().await;
    commit(&world, &sent).await;
    assert!(!world.run("status").exits(0).stdout.contains("undelivered"));
    let alpha = &world.alpha.node;
    alpha
        .control("evm_increaseTime", json!([3700]))
        .await
        .unwrap();
    alpha.mine(1).await.unwrap();
    expect_diagnostics(&world, &["warning undelivered beta"]);

    veto(&world, &sent).await;
    let fix = expect_diagnostics(&world, &["error withheld_committed beta"]);
    apply_fix(&world, &fix).await;
    assert!(world.delivery_status(&sent).await.nilified);
    expect_diagnostics(&world, &[]);
}
