//! Committed packets that are not delivered: a delivery that reverts, and a packet that is cleared.

use std::time::Duration;

use alloy::primitives::{Address, U256};
use compliance_dvn::{
    admin::wiring::creation,
    chain::bindings::{Endpoint, Oft},
    devnet::{Options, SentDemoTransfer, TransferOutcome, tokens, wiring},
    domain::packet::MessageFormat,
};
use serde_json::{Value, json};

use super::{flood, state_of};
use crate::world::World;

/// Returns a world whose token ends on beta in LayerZero's stock adapter. The adapter cannot pay
/// address zero, so anyone can send it a clean packet whose delivery reverts.
async fn world_with_adapter() -> World {
    let mut world = World::new().await;
    let owner = world.owner;
    let site = &mut world.beta.spec;
    let mut batch = world.beta.node.batch(owner).await.unwrap();
    // The adapter is the next contract that the owner creates, and starts with the whole supply.
    let nonce = world.beta.node.nonce(owner, "latest").await.unwrap();
    let supply = (owner.create(nonce + 1), U256::from(1_000_000_000));
    let token = batch
        .deploy(include_str!("../../../artifacts/DevnetToken.json"), &supply)
        .unwrap();
    let arguments = (token, site.endpoint, owner);
    site.oft = batch
        .deploy(
            include_str!("../../../artifacts/DevnetAdapter.json"),
            &arguments,
        )
        .unwrap();
    site.guard =
        batch.push(creation::guard(site.endpoint, site.oft, site.dvn, MessageFormat::Oft).unwrap());
    wiring::connect(&mut batch, site, &world.alpha.spec, 2).unwrap();
    batch.call(
        site.oft,
        &Oft::setDelegateCall {
            delegate: site.guard,
        },
    );
    batch.run().await.unwrap();

    let site = &world.beta.spec;
    let peer = Oft::setPeerCall {
        eid: site.eid.0,
        peer: site.oft.into_word(),
    };
    world
        .as_owner(&world.alpha, world.alpha.spec.oft, &peer)
        .await;
    world.edit("layerzero.config.json", |text| {
        let mut deployment: Value = serde_json::from_str(&text).unwrap();
        deployment["oapps"][0]["contracts"]["beta"] =
            json!({"address": site.oft, "guard": site.guard});
        deployment.to_string()
    });
    world
}

async fn world_without_executor() -> World {
    let options = Options {
        block_time: Duration::from_millis(100),
        executor: false,
        ..Options::default()
    };
    World::with(options).await
}

fn clear_call(sent: &SentDemoTransfer) -> Endpoint::clearCall {
    let Endpoint::lzReceiveCall {
        origin,
        receiver,
        guid,
        message,
        ..
    } = Endpoint::lzReceiveCall::of(&sent.packet);
    Endpoint::clearCall {
        oapp: receiver,
        origin,
        guid,
        message,
    }
}

fn traced(world: &World, sent: &SentDemoTransfer) -> Value {
    let row = world
        .run(&format!("packets {} --json", sent.packet.guid()))
        .rows()
        .remove(0);
    let command = format!(
        "trace {} --json --scan-url http://127.0.0.1:1",
        row["tx_hash"].as_str().unwrap()
    );
    world.run(&command).rows().remove(0)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delivery_that_reverts_is_reported_and_the_next_clean_packet_ends_the_run() {
    let mut world = world_with_adapter().await;
    flood(&world, world.listed(), 40, 3).await;
    let reverting = world.send(Address::ZERO).await;
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    world.start();

    for clean in [&first, &second] {
        world.expect(clean, TransferOutcome::Delivered).await;
    }
    // The error is the token's `ERC20InvalidReceiver`.
    let row = world
        .row(&reverting, "its delivery reverts: error 0xec442f05")
        .await;
    assert_eq!([&row["verdict"], &row["state"]], ["pass", "committed"]);
    world.logs("call=deliver").await;
    assert_eq!(world.log().matches("its delivery reverts").count(), 1);
    assert!(
        traced(&world, &reverting)
            .to_string()
            .contains("reverts: error 0xec442f05")
    );

    world
        .through_guard(&world.beta, &clear_call(&reverting))
        .await;
    world.row(&reverting, "\"state\":\"cleared\"").await;
    assert!(
        traced(&world, &reverting)
            .to_string()
            .contains("nobody was paid")
    );
    assert_eq!(state_of(&world, &first), "delivered");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delivery_that_reverts_does_not_start_a_new_run() {
    let mut world = world_with_adapter().await;
    world.configure(|config| "max_nilified_run = 5\n".to_owned() + &config);
    let listed = world.listed();
    flood(&world, listed, 3, 1).await;
    world.send(Address::ZERO).await;
    let behind = flood(&world, listed, 3, 1).await;
    world.start();

    world
        .row(&behind[1], "the pathway is blocked by this packet")
        .await;
    assert!(world.delivery_status(&behind[0]).await.nilified);
    assert!(!world.delivery_status(&behind[1]).await.nilified);
    world.expect_untouched(&behind[2]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_that_is_cleared_without_the_guard_is_told_from_a_paid_one_by_its_missing_payment()
{
    let mut world = world_without_executor().await;
    world.start();
    let cleared = world.send_clean().await;
    let paid = world.send_clean().await;
    world.row(&paid, "waiting for the executor").await;

    let site = &world.beta.spec;
    world
        .as_owner(
            &world.beta,
            site.oft,
            &Oft::setDelegateCall {
                delegate: world.owner,
            },
        )
        .await;
    world
        .as_owner(&world.beta, site.endpoint, &clear_call(&cleared))
        .await;
    world
        .as_owner(
            &world.beta,
            site.endpoint,
            &Endpoint::lzReceiveCall::of(&paid.packet),
        )
        .await;
    world.row(&cleared, "\"state\":\"cleared\"").await;
    world.row(&paid, "\"state\":\"delivered\"").await;
    assert_eq!(
        world
            .balance(Address::from_slice(&paid.packet.message[12..32]))
            .await,
        tokens(1)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn at_the_limit_the_worker_delivers_an_earlier_packet_that_the_executor_has_left() {
    let mut world = world_without_executor().await;
    world.configure(|config| "max_nilified_run = 4\n".to_owned() + &config);
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    let vetoed = flood(&world, world.listed(), 4, 1).await;
    world.start();

    world.expect(&vetoed[3], TransferOutcome::Vetoed).await;
    assert!(world.delivery_status(&vetoed[3]).await.nilified);
    let outcome = async |sent| world.delivery_status(sent).await.outcome;
    assert_eq!(outcome(&first).await, TransferOutcome::Committed);
    assert_eq!(outcome(&second).await, TransferOutcome::Delivered);
}
