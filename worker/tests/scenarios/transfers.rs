//! What becomes of a transfer, from its sending to its delivery or its veto.

use alloy::primitives::{Address, B256, Bytes, U256};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, Oft, Uln},
    devnet::{DemoTransfer, TransferOutcome, tokens},
};
use serde_json::json;

use crate::world::World;

#[tokio::test(flavor = "multi_thread")]
async fn clean_transfers_go_both_ways_around_the_vetoed_ones() {
    let mut world = World::new().await;
    let recipient = world.listed();
    let sender = world.listed();
    let clean = Address::random();
    world.start();
    let sent = [
        (world.send(clean).await, TransferOutcome::Delivered),
        (world.send(recipient).await, TransferOutcome::Vetoed),
        (world.send_from(sender).await, TransferOutcome::Vetoed),
        (world.send(clean).await, TransferOutcome::Delivered),
        (
            world
                .beta
                .transfer(world.alpha.spec.eid, world.transfer_to(clean))
                .await
                .unwrap(),
            TransferOutcome::Delivered,
        ),
    ];
    for (sent, outcome) in &sent {
        world.expect(sent, *outcome).await;
        world
            .row(
                sent,
                if *outcome == TransferOutcome::Vetoed {
                    "withheld"
                } else {
                    "delivered"
                },
            )
            .await;
    }
    assert_eq!(
        (world.balance(clean).await, world.balance(recipient).await),
        (tokens(2), U256::ZERO)
    );

    assert_eq!(world.run("packets --json").exits(0).rows().len(), 5);
    let row = world.row(&sent[1].0, "veto").await;
    assert_eq!(
        (&row["nonce"], &row["tx_hash"]),
        (&json!(2), &json!(sent[1].0.receipt.transaction_hash))
    );
    let reason = row["reasons"][0].to_string();
    assert!(
        reason.contains(&format!(
            "recipient {recipient:#x} is on denylist (veto, version "
        )),
        "{reason}"
    );
    world
        .run(&format!("packets {}", B256::ZERO))
        .exits(2)
        .warns("has seen no packet");
}

#[tokio::test(flavor = "multi_thread")]
async fn junk_above_a_recipient_does_not_hide_it_and_a_compose_is_read() {
    let world = World::running().await;
    let listed = Address::random();
    world.list(listed).await;
    let dirty = B256::from_slice(&[&[0xab; 12], &listed[..]].concat());
    let hidden = world
        .send_transfer(DemoTransfer {
            to: dirty,
            ..world.transfer_to(listed)
        })
        .await;
    let composed = world
        .send_transfer(DemoTransfer {
            compose: Bytes::from("hello"),
            ..world.transfer_to(Address::random())
        })
        .await;
    world.expect(&hidden, TransferOutcome::Vetoed).await;
    world.expect(&composed, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_wait_ours_attests_first_and_commits_when_the_second_dvn_follows() {
    let world = World::running().await;
    let second = world.second_dvn().await;
    let sent = world.send_clean().await;
    world.expect_attested(&sent, true).await;
    world.row(&sent, "waiting for another DVN").await;
    world.attest_as(second, &sent).await;
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listing_between_our_attestation_and_theirs_revokes_ours() {
    let world = World::running().await;
    let second = world.second_dvn().await;
    let recipient = Address::random();
    let sent = world.send(recipient).await;
    world.expect_attested(&sent, true).await;
    world.list(recipient).await;
    world.expect(&sent, TransferOutcome::Vetoed).await;

    world.attest_as(second, &sent).await;
    let header = sent.packet.header.encode().into();
    let hash = sent.packet.payload_hash().0;
    let commit = Uln::commitVerificationCall {
        header,
        payloadHash: hash,
    };
    let refusal = world
        .beta
        .node
        .send(second, world.beta.spec.receive_uln, &commit)
        .await
        .unwrap_err();
    assert!(
        format!("{refusal:#}").contains("0x4c3118d4"),
        "not LZ_ULN_Verifying: {refusal:#}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_larger_of_the_two_sides_confirmations_is_waited_for_and_attested() {
    let mut world = World::mining_on_demand().await;
    world.require(&[world.beta.spec.dvn], 5).await;
    world.start();
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    world.alpha.node.mine(4).await.unwrap();
    world.expect(&first, TransferOutcome::Delivered).await;
    assert_eq!(
        world.row(&second, "waiting for confirmations").await["verdict"],
        "pending"
    );
    world.expect_untouched(&second).await;
    world.alpha.node.mine(1).await.unwrap();
    world.expect(&second, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_guard_the_log_names_the_blocked_pathway_and_a_guard_frees_it() {
    let mut world = World::new().await;
    let beta = world.beta.clone();
    let listed = world.listed();
    world
        .as_owner(
            &beta,
            beta.spec.oft,
            &Oft::setDelegateCall {
                delegate: world.owner,
            },
        )
        .await;
    world.start();
    let vetoed = world.send(listed).await;
    let behind = world.send_clean().await;
    let line = world.logs("the pathway is blocked").await;
    assert!(line.contains(&vetoed.packet.guid().to_string()), "{line}");
    assert!(
        line.contains(&vetoed.packet.header.pathway.to_string()),
        "{line}"
    );
    world.expect(&behind, TransferOutcome::Committed).await;

    world
        .as_owner(
            &beta,
            beta.spec.oft,
            &Oft::setDelegateCall {
                delegate: beta.spec.guard,
            },
        )
        .await;
    world.expect(&behind, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_packets_of_an_oapp_with_another_dvn_are_left_alone() {
    let world = World::running().await;
    let [theirs, _] = world.another_oft([None, None]).await;
    let foreign = theirs
        .transfer(world.beta.spec.eid, world.transfer_to(Address::random()))
        .await
        .unwrap();
    let ours = world.send_clean().await;
    world.row(&ours, "delivered").await;
    world.expect_untouched(&foreign).await;
    assert_eq!(
        world.run("packets --json").column("guid"),
        json!([ours.packet.guid()])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_from_an_oapp_that_the_config_lacks_is_held() {
    let world = World::running().await;
    let [unknown, _] = world
        .another_oft([Some(world.alpha.spec.dvn), Some(world.beta.spec.dvn)])
        .await;
    let sent = unknown
        .transfer(world.beta.spec.eid, world.transfer_to(Address::random()))
        .await
        .unwrap();
    world.expect(&sent, TransferOutcome::Held).await;
    world
        .row(&sent, "has no OApp with these two addresses")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn several_packets_in_one_transaction_are_each_paired_and_a_listed_origin_stops_all() {
    let mut world = World::new().await;
    let listed = world.listed();
    let launderer = world.listed();
    world.start();
    let orders = [Address::random(), listed, Address::random()].map(|to| world.transfer_to(to));
    let mixed = world.route(world.user, &orders).await;
    let tainted = world.route(launderer, &orders[..1]).await;
    for (sent, outcome) in mixed.iter().zip([
        TransferOutcome::Delivered,
        TransferOutcome::Vetoed,
        TransferOutcome::Delivered,
    ]) {
        world.expect(sent, outcome).await;
    }
    world.expect(&tainted[0], TransferOutcome::Vetoed).await;
    world
        .row(&tainted[0], &format!("origin {launderer:#x}"))
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_paused_dvn_attests_nothing_and_still_vetoes() {
    let mut world = World::new().await;
    let pause = async |world: &World, paused_| {
        world
            .as_owner(
                &world.beta,
                world.beta.spec.dvn,
                &ComplianceDVN::setPausedCall { paused_ },
            )
            .await;
    };
    pause(&world, true).await;
    let clean = world.send_clean().await;
    let listed = world.send(world.listed()).await;
    world.start();
    world.expect(&listed, TransferOutcome::Vetoed).await;
    world.row(&clean, "the DVN is paused").await;
    pause(&world, false).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_that_the_owner_nilifies_after_its_commit_is_not_committed_again() {
    let mut world = World::new().await;
    let beta = world.beta.clone();
    // Without a guard, a veto keeps the packet behind it from being delivered.
    world
        .as_owner(
            &beta,
            beta.spec.oft,
            &Oft::setDelegateCall {
                delegate: world.owner,
            },
        )
        .await;
    world.send(world.listed()).await;
    world.start();
    let sent = world.send_clean().await;
    world.row(&sent, "committed").await;

    let pathway = sent.pathway();
    let item = sent.item(0);
    let nilify = (
        beta.spec.oft,
        pathway.srcEid,
        pathway.sender,
        item.nonce,
        item.payloadHash,
    );
    world
        .as_owner(
            &beta,
            beta.spec.endpoint,
            &Endpoint::nilifyCall::from(nilify),
        )
        .await;
    world.expect(&sent, TransferOutcome::Held).await;
}
