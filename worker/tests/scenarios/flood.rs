//! Long runs of vetoed packets on one pathway.

use alloy::primitives::{Address, Bytes, U256};
use compliance_dvn::{
    chain::bindings::Guard,
    devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome},
};

use crate::world::{Router, World};

/// Sends `times` transactions of `each` transfers to `to`, and returns the transfers of the last
/// transaction. The transfers carry no tokens, so anyone could make them.
async fn flood(world: &World, to: Address, each: usize, times: usize) -> Vec<SentDemoTransfer> {
    let send = world
        .alpha
        .quote(
            world.beta.spec.eid,
            DemoTransfer {
                amount: U256::ZERO,
                ..world.transfer_to(to)
            },
        )
        .await
        .unwrap();
    let steps = vec![
        Router::Step {
            to: world.alpha.spec.oft,
            value: send.value,
            data: send.data
        };
        each
    ];
    let router = world.router().await;
    let mut sent = Vec::new();
    for _ in 0..times {
        sent = world.call_router(world.user, router, steps.clone()).await;
    }
    sent
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_a_thousand_vetoes_the_worker_delivers_the_first_clean_packet_that_asks_for_no_value()
 {
    let mut world = World::mining_on_demand().await;
    let listed = world.listed();
    flood(&world, listed, 20, 50).await;
    let with_value = [
        &[0, 3, 1, 0, 33, 1][..],
        &1_u128.to_be_bytes(),
        &1_u128.to_be_bytes(),
    ]
    .concat();
    let paying = world
        .send_transfer(DemoTransfer {
            options: with_value.into(),
            ..world.transfer_to(Address::random())
        })
        .await;
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    assert_eq!(paying.packet.header.nonce, 1001);
    world.alpha.node.mine(2).await.unwrap();

    world.start();
    for sent in [&first, &second, &paying] {
        world.expect(sent, TransferOutcome::Delivered).await;
    }
    world.logs("call=deliver").await;
    assert_eq!(
        (
            world.log().matches("call=deliver").count(),
            world.balance(listed).await
        ),
        (1, U256::ZERO)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn at_its_limit_nilifying_stops_until_the_owner_makes_the_call_that_is_printed() {
    let mut world = World::new().await;
    world.configure(|config| "max_nilified_run = 3\n".to_owned() + &config);
    let vetoed = flood(&world, world.listed(), 6, 1).await;
    let clean = world.send_clean().await;
    world.start();
    let alarm = world.logs("can skip it for good").await;
    world.expect(&vetoed[2], TransferOutcome::Vetoed).await;
    world.expect(&clean, TransferOutcome::Committed).await;
    world.expect_untouched(&vetoed[3]).await;
    world.expect_untouched(&vetoed[4]).await;

    let (_, call) = alarm
        .split_once(&format!(
            "cast send {:#x} 'execute(bytes)' ",
            world.beta.spec.guard
        ))
        .unwrap();
    let data: Bytes = call.split(' ').next().unwrap().parse().unwrap();
    world
        .as_owner(
            &world.beta,
            world.beta.spec.guard,
            &Guard::executeCall { data },
        )
        .await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    assert_eq!(world.row(&vetoed[3], "skipped").await["verdict"], "veto");
}
