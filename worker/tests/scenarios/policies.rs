//! Policies that are set in the config file.

use std::fs;

use alloy::primitives::Address;
use compliance_dvn::devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome, tokens};
use serde_json::json;

use crate::world::{World, until};

/// Returns a `[[policies]]` table with the given settings, which are separated by `; `.
fn policy(table: &str) -> String {
    format!("\n[[policies]]\n{}\n", table.replace("; ", "\n"))
}

/// Sends `amount` whole tokens from alpha to `to` on beta.
async fn pay(world: &World, to: Address, amount: u64) -> SentDemoTransfer {
    world
        .send_transfer(DemoTransfer {
            amount: tokens(amount),
            ..world.transfer_to(to)
        })
        .await
}

#[tokio::test(flavor = "multi_thread")]
async fn an_edit_applies_without_a_restart_and_a_bad_one_changes_nothing() {
    let mut world = World::new().await;
    let shadow =
        policy("name = 'trial'; template = 'volume'; max = 1; action = 'veto'; shadow = true");
    world.configure(|config| {
        config + &policy("template = 'volume'; max = '1000'; oapp = 'toy'") + &shadow
    });
    world.start();
    let large = pay(&world, Address::random(), 1001).await;
    let small = pay(&world, Address::random(), 1000).await;
    world.expect(&small, TransferOutcome::Delivered).await;
    world
        .row(
            &small,
            "(shadow, would veto): 1000 is over the maximum of 1",
        )
        .await;
    assert_eq!(
        world.row(&large, "1001 is over the maximum of 1000").await["verdict"],
        "hold"
    );

    world.configure(|config| config.replace("max = '1000'", "maks = '2000'"));
    assert!(
        world
            .logs("the policies stay as they were")
            .await
            .contains("the nearest known one is `max`")
    );
    world
        .expect(
            &pay(&world, Address::random(), 1001).await,
            TransferOutcome::Held,
        )
        .await;
    world.configure(|config| config.replace("maks", "max"));
    world.expect(&large, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_window_runs_on_block_time_and_a_new_database_gives_the_same_verdicts() {
    let mut world = World::new().await;
    let listed = world.listed();
    let clean = Address::random();
    world.configure(|config| {
        config + &policy("template = 'periodic_volume'; max = '10'; window = '1d'")
    });
    // Neither the vetoed packet nor the packet that is over the cap counts towards the cap.
    for (to, amount) in [(clean, 6), (listed, 4), (clean, 5), (clean, 4), (clean, 1)] {
        pay(&world, to, amount).await;
    }
    world.send_from(Address::random()).await;
    world
        .alpha
        .node
        .control("evm_increaseTime", json!([86_400]))
        .await
        .unwrap();
    let next_day = pay(&world, clean, 10).await;

    let expected = json!(["pass", "veto", "hold", "pass", "hold", "pass", "pass"]);
    for _ in 0..2 {
        world.start();
        world.row(&next_day, "delivered").await;
        until("the verdicts", async || {
            (world.run("packets --json").column("verdict") == expected).then_some(())
        })
        .await;
        world.kill().await;
        drop(fs::remove_file(world.path("kept.db")));
        world.run("backup kept.db").exits(0);
        world.lose_database();
    }
    assert_eq!(world.balance(clean).await, tokens(20));

    fs::rename(world.path("kept.db"), world.path("compliance-dvn.db")).unwrap();
    world.edit("candidate.toml", |_| {
        policy("template = 'periodic_volume'; max = '11'; window = '1d'")
    });
    let changes = world.run("policy replay candidate.toml --json").exits(0);
    assert_eq!(
        (changes.column("nonce"), changes.column("verdict")),
        (json!([3, 4]), json!(["pass", "hold"]))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn check_validates_and_says_what_would_happen() {
    let world = World::mining_on_demand().await;
    let denied = Address::random();
    let listed = world.listed();
    let denylist = policy(&format!(
        "template = 'denylist'; addresses = ['{denied}']; from = 'alpha'"
    ));
    world.configure(|config| config + &denylist + &policy("template = 'volume'; max = '0.5'"));
    assert_eq!(
        world.run("policy check --json").exits(0).column("policies"),
        json!([["denylist", "volume"], ["volume"]])
    );
    for (recipient, amount, verdict) in [
        (world.user, "0.5", "pass"),
        (world.user, "0.500001", "hold"),
        (denied, "0", "veto"),
        (listed, "0", "veto"),
    ] {
        let transfer = format!(
            "--from alpha --to beta --sender {} --recipient {recipient} --amount {amount}",
            world.user
        );
        let said = world
            .run(&format!("policy check --json {transfer}"))
            .exits((verdict != "pass").into());
        assert_eq!(said.column("verdict"), json!([verdict]));
    }
    world.run("policy check --from alpha").exits(2);

    for (table, problem) in [
        (
            "template = 'volume'; max = '1'; window = '1d'",
            "`window` has no meaning there",
        ),
        (
            "template = 'periodic_volume'; max = '1'",
            "it needs `window`",
        ),
        ("template = 'volume'; max = 0.1", "put an amount in quotes"),
        (
            "template = 'volume'; max = '1'; oapp = 'toi'",
            "the nearest is `toy`",
        ),
        (
            "template = 'any'; of = [{ template = 'volume', max = '1', action = 'veto' }]",
            "`action` has no meaning there",
        ),
    ] {
        world.edit("bad.toml", |_| policy(table));
        world.run("policy check bad.toml").exits(2).warns(problem);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hold_that_lifts_does_not_take_a_window_over_its_cap() {
    let mut world = World::new().await;
    world.configure(|config| {
        config + &policy("template = 'periodic_volume'; max = '10'; window = '1d'")
    });
    world.setting("pending_deadline = '1s'");
    world.start();
    let to = Address::random();
    let _ = pay(&world, to, 6).await;
    let over = pay(&world, to, 5).await;
    let _ = pay(&world, to, 4).await;
    let small = pay(&world, to, 1).await;
    world.expect(&small, TransferOutcome::Held).await;
    // Under a cap of 11, the held 5 would fit beside the 6 alone. It must stay held, since the 4
    // has passed meanwhile.
    world.configure(|config| config.replace("max = '10'", "max = '11'"));
    world.expect(&small, TransferOutcome::Delivered).await;
    assert_eq!(
        (
            world.delivery_status(&over).await.outcome,
            world.balance(to).await
        ),
        (TransferOutcome::Held, tokens(11))
    );
}
