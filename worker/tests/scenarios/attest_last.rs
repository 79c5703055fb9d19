//! Our DVN waits for the others, and then attests and commits in one call.

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Uln},
    devnet::TransferOutcome,
};

use crate::world::World;

const WAITING: &str = "waiting for another DVN";

/// Returns a running world with a second DVN, for which ours would wait longer than any scenario.
async fn patient_world() -> (World, Address) {
    let mut world = World::new().await;
    world.configure(|config| "attest_first_after = '1d'\n".to_owned() + &config);
    let second = world.second_dvn().await;
    world.start();
    (world, second)
}

#[tokio::test(flavor = "multi_thread")]
async fn ours_follows_the_other_attestation_in_one_transaction_even_across_a_restart() {
    let (mut world, second) = patient_world().await;
    let sent = world.send_clean().await;
    assert_eq!(world.row(&sent, WAITING).await["state"], "waiting");
    world.kill().await;
    world.expect_untouched(&sent).await;

    world.attest_as(second, &sent).await;
    world.start();
    world.expect(&sent, TransferOutcome::Delivered).await;
    let operator = world.devnet.accounts.operator;
    assert_eq!(world.beta.node.nonce(operator, "latest").await.unwrap(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dvn_that_is_added_while_the_worker_runs_is_awaited_at_once() {
    let mut world = World::new().await;
    world.configure(|config| "attest_first_after = '1d'\n".to_owned() + &config);
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    world.second_dvn().await;
    let sent = world.send_clean().await;
    assert_eq!(world.row(&sent, WAITING).await["state"], "waiting");
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_a_shallow_attestation_nor_a_strangers_ends_the_wait() {
    let (world, second) = patient_world().await;
    let sent = world.send_clean().await;
    let shallow = Uln::verifyCall {
        header: sent.packet.header.encode().into(),
        payloadHash: sent.packet.payload_hash().0,
        confirmations: 1,
    };
    world
        .beta
        .node
        .send(second, world.beta.spec.receive_uln, &shallow)
        .await
        .unwrap();
    world.attest_as(world.owner, &sent).await;

    let later = world.send_clean().await;
    world.attest_as(second, &later).await;
    world.expect(&later, TransferOutcome::Committed).await;
    world.expect_untouched(&sent).await;
    world.row(&later, "until nonce 1 is settled").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pause_stops_a_passed_packet_because_no_attestation_of_ours_stands() {
    let (world, second) = patient_world().await;
    let sent = world.send_clean().await;
    world.row(&sent, WAITING).await;
    let set_paused = async |paused: bool| {
        let call = ComplianceDVN::setPausedCall::from((paused,));
        world
            .as_owner(&world.beta, world.beta.spec.dvn, &call)
            .await
    };
    set_paused(true).await;
    world.attest_as(second, &sent).await;
    world.row(&sent, "the DVN is paused").await;
    world.expect_untouched(&sent).await;

    set_paused(false).await;
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_release_uses_the_attestation_that_the_other_dvn_made_before_the_veto() {
    let (world, second) = patient_world().await;
    let listed = Address::random();
    world.list(listed).await;
    let sent = world.send(listed).await;
    world.attest_as(second, &sent).await;
    world.row(&sent, "\"state\":\"withheld\"").await;
    world
        .run(&format!(
            "release {} --force --reason licensed",
            sent.packet.guid()
        ))
        .exits(0);
    world.expect(&sent, TransferOutcome::Delivered).await;
}
