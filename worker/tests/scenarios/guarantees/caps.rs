//! A volume cap's window counts the packets that have passed, and no others.

use alloy::primitives::{Address, U256};
use compliance_dvn::devnet::{DemoTransfer, TransferOutcome, tokens};
use serde_json::json;

use crate::{
    proxy::Fault,
    world::{World, until},
};

#[tokio::test(flavor = "multi_thread")]
async fn a_held_or_rejected_packet_uses_no_room_and_a_released_one_does() {
    let mut world = World::new().await;
    let watched = world.on_watch_list();
    world.policy("template = 'periodic_volume'; max = '10'; window = '1d'; per = 'pathway'");
    world.start();
    let rejected = world.pay(watched, 10).await;
    let released = world.pay(watched, 6).await;
    world.await_withheld(&released).await;
    world
        .expect(
            &world.pay(Address::random(), 2).await,
            TransferOutcome::Delivered,
        )
        .await;

    world.alpha.node.mine(80).await.unwrap();
    world.run_review(&rejected, "reject").exits(0);
    world.run_review(&released, "release --force").exits(0);
    world.expect(&released, TransferOutcome::Delivered).await;
    world
        .expect(
            &world.pay(Address::random(), 2).await,
            TransferOutcome::Delivered,
        )
        .await;
    world
        .row(
            &world.pay(Address::random(), 1).await,
            "it would bring the pathway to 11",
        )
        .await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hold_must_fit_beside_later_packets_after_an_outage_and_in_a_new_database() {
    let mut world = World::new().await;
    let [provider] = world.proxies(&world.alpha).await;
    let to = Address::random();
    world.policy("template = 'periodic_volume'; max = '1000'; window = '1d'");
    world.start();
    world.pay(to, 600).await;
    let held = world.pay(to, 600).await;
    world
        .expect(&world.pay(to, 400).await, TransferOutcome::Delivered)
        .await;
    world.await_withheld(&held).await;
    world.kill().await;
    world.configure(|config| config.replace("max = '1000'", "max = '1200'"));

    for has_database in [true, false] {
        if !has_database {
            world.lose_database();
        }
        provider.set(|_| Fault::Status(503));
        world.start();
        world.logs("provider is down").await;
        provider.clear_faults();
        world
            .row(&held, "to 1600 within 1 day, over the maximum of 1200")
            .await;
        world
            .expect(
                &world.send_from(Address::random()).await,
                TransferOutcome::Delivered,
            )
            .await;
        assert_eq!(world.balance(to).await, tokens(1000));
        world.kill().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hold_for_another_reason_lifts_only_into_the_room_that_is_left() {
    let mut world = World::new().await;
    let watched = world.on_watch_list();
    world.policy("template = 'periodic_volume'; max = '10'; window = '1d'");
    world.setting("pending_deadline = '1s'");
    world.start();
    let large = world.pay(watched, 6).await;
    let small = world.pay(watched, 3).await;
    world.await_withheld(&small).await;
    world
        .expect(
            &world.pay(Address::random(), 7).await,
            TransferOutcome::Delivered,
        )
        .await;

    world.edit("watch.txt", |_| String::new());
    world.expect(&small, TransferOutcome::Delivered).await;
    world.row(&large, "over the maximum of 10").await;
    assert_eq!(world.balance(watched).await, tokens(3));
}

#[tokio::test(flavor = "multi_thread")]
async fn totals_beyond_64_bits_are_summed_stored_and_read_back() {
    let mut world = World::new().await;
    // The most that one message can carry is about 18.4 trillion tokens.
    let amount = tokens(18_000_000_000_000);
    world
        .alpha
        .fund_with_tokens(world.owner, world.user, amount * U256::from(4))
        .await
        .unwrap();
    world.policy("template = 'periodic_volume'; max = '60000000000000'; window = '1d'");
    world.start();
    for _ in 0..4 {
        world
            .send_transfer(DemoTransfer {
                amount,
                ..world.transfer_to(Address::random())
            })
            .await;
    }
    let expected = json!(["delivered", "delivered", "delivered", "withheld"]);
    until("the outcomes", async || {
        (world.run("packets --json").column("state") == expected).then_some(())
    })
    .await;
    world.run("audit verify").exits(0);
    let export = world.run("audit export --format csv").exits(0).stdout;
    assert!(
        export.contains("to 72000000000000 within") && !export.contains("cannot be read"),
        "{export}"
    );

    let transfer = format!(
        "--from alpha --to beta --sender {0} --recipient {0}",
        Address::random()
    );
    let too_large = world
        .run(&format!("policy check {transfer} --amount 59000000000000"))
        .exits(1);
    assert!(
        too_large.stdout.contains("more than one message"),
        "{}",
        too_large.stdout
    );
}
