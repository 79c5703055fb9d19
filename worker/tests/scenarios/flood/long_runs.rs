//! Long runs of nilified nonces, on a pathway where nothing can be skipped as dust.

use alloy::primitives::{Address, Bytes, U256};
use compliance_dvn::{
    chain::bindings::Guard,
    devnet::{DemoTransfer, TransferOutcome, tokens},
};

use super::{flood, state_of};
use crate::{
    released::contracts::released_contracts,
    role_based::harness::{Kind, RoleBasedOApp},
    world::World,
};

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
async fn under_the_released_guard_nilifying_stops_at_its_limit_until_the_owner_makes_the_call_that_is_printed()
 {
    let mut world = released_contracts().await;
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

#[tokio::test(flavor = "multi_thread")]
async fn at_the_limit_a_reviewer_ends_the_run_by_a_rejection_or_by_a_release() {
    let mut world = World::new().await;
    world.configure(|config| {
        "max_nilified_run = 3\n".to_owned()
            + &config.replace("[chains.alpha]", "[chains.alpha]\nfinality = 1")
    });
    let vetoed = flood(&world, world.listed(), 10, 1).await;
    let clean = world.send_clean().await;
    world.start();
    let guid = |place: usize| vetoed[place].packet.guid();

    world
        .logs(&format!("compliance-dvn reject {}", guid(3)))
        .await;
    let at_limit = world.delivery_status(&vetoed[3]).await;
    assert_eq!(
        (at_limit.outcome, at_limit.nilified),
        (TransferOutcome::Vetoed, false)
    );
    world.expect_untouched(&vetoed[4]).await;
    world.kill().await;
    world
        .run(&format!("reject {} --reason flood", guid(3)))
        .exits(0);
    world.start();

    world
        .logs(&format!("compliance-dvn reject {}", guid(7)))
        .await;
    assert_eq!(state_of(&world, &vetoed[3]), "skipped");
    world
        .run(&format!("release {} --force --reason harmless", guid(7)))
        .exits(0);
    world.expect(&clean, TransferOutcome::Delivered).await;

    world
        .run(&format!("release {} --force --reason licensed", guid(0)))
        .exits(0);
    world.expect(&vetoed[0], TransferOutcome::Delivered).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_nilifier_frees_a_role_based_oapps_pathway_up_to_the_limit_and_burns_nothing() {
    let mut world = World::new().await;
    world.configure(|config| {
        "max_nilified_run = 2\n".to_owned()
            + &config.replace("[chains.alpha]", "[chains.alpha]\nfinality = 1")
    });
    let oft = RoleBasedOApp::wired(&world, Kind::Stablecoin).await;
    let listed = world.listed();
    let mut vetoed = Vec::new();
    for _ in 0..3 {
        vetoed.push(oft.send(&world, listed).await);
    }
    let clean = oft.send(&world, Address::random()).await;
    world.start();

    world
        .row(&vetoed[2], "MESSAGING_CHANNEL_MANAGER_ROLE")
        .await;
    let at_limit = world.delivery_status(&vetoed[2]).await;
    assert_eq!(
        (at_limit.outcome, at_limit.nilified),
        (TransferOutcome::Vetoed, false)
    );
    let review = |command: &str, place: usize| {
        world
            .run(&format!(
                "{command} {} --reason reviewed",
                vetoed[place].packet.guid()
            ))
            .exits(0);
    };
    review("reject", 0);
    review("release --force", 1);
    world.expect(&clean, TransferOutcome::Delivered).await;
    assert_eq!(
        world.row(&vetoed[0], "stays nilified").await["state"],
        "rejected"
    );
    assert!(world.delivery_status(&vetoed[2]).await.nilified);
    assert_eq!(oft.balance(1, listed).await, tokens(1));
}
