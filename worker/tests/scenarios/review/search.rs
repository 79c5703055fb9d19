//! Scenarios for searching packets, and for the reports about them.

use alloy::primitives::Address;
use compliance_dvn::devnet::{DemoTransfer, tokens};
use serde_json::json;

use crate::world::World;

#[tokio::test(flavor = "multi_thread")]
async fn packets_are_filtered_and_totalled() {
    let (world, listed, first) = World::with_veto().await;
    let second = world
        .send_transfer(DemoTransfer {
            amount: tokens(41),
            ..world.transfer_to(listed)
        })
        .await;
    let clean = world.send_clean().await;
    world.await_state(&second, "withheld").await;
    let sent_at = world.await_state(&clean, "delivered").await["sent_at"]
        .as_str()
        .unwrap()
        .to_owned();

    for (filter, nonces) in [
        ("--verdict veto".to_owned(), json!([1, 2])),
        ("--verdict Pass,hold".to_owned(), json!([3])),
        (
            "--state withheld --newest-first --limit 1".to_owned(),
            json!([2]),
        ),
        (format!("--address {listed}"), json!([1, 2])),
        (format!("--address {}", listed.into_word()), json!([1, 2])),
        (
            format!("--tx {}", second.receipt.transaction_hash),
            json!([2]),
        ),
        (
            "--from alpha --to 50002 --oapp toy".to_owned(),
            json!([1, 2, 3]),
        ),
        ("--from beta".to_owned(), json!([])),
        ("--to alpha".to_owned(), json!([])),
        (format!("--oapp {}", world.beta.spec.oft), json!([1, 2, 3])),
        (format!("--oapp {listed}"), json!([])),
        (
            format!("--since 7d --until {}", sent_at.split_once('T').unwrap().0),
            json!([1, 2, 3]),
        ),
        (
            format!("--state delivered --since {sent_at} --until {sent_at}"),
            json!([3]),
        ),
        ("--since 2999-01-01".to_owned(), json!([])),
        ("--until 2001-01-01".to_owned(), json!([])),
    ] {
        assert_eq!(
            world
                .run(&format!("packets --json {filter}"))
                .exits(0)
                .column("nonce"),
            nonces,
            "{filter}"
        );
    }
    for (filter, words) in [
        ("--verdict blocked", "`veto`"),
        ("--from gamma", "alpha, beta"),
        ("--oapp nft", "one of toy"),
        ("--address 0x12", "hex digits"),
        ("--since yesterday", "give a date"),
        (
            "--since 2026-02-01 --until 2026-01-31",
            "earlier than `since`",
        ),
    ] {
        world
            .run(&format!("packets {filter}"))
            .exits(2)
            .warns(words);
    }

    let totals = world.run("packets --withheld").exits(0).stdout;
    assert_eq!(
        totals,
        "toy from alpha: 42 in 2 packets, of which 42 can be released\n"
    );
    let history = world
        .run(&format!("packets {}", first.packet.guid()))
        .exits(0)
        .stdout;
    assert!(
        history.contains(&format!("recipient    {listed:#x}\n    on denylist")),
        "{history}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_listing_reports_the_past_deliveries_that_involved_it() {
    let world = World::running().await;
    let recipient = Address::random();
    let involved = world.send(recipient).await;
    let other = world.send_clean().await;
    world.await_state(&involved, "delivered").await;
    world.await_state(&other, "delivered").await;

    world.list(recipient).await;
    let line = world.logs("a party to a past delivery").await;
    assert!(
        line.contains(&involved.packet.guid().to_string())
            && line.contains(&format!("{recipient:#x}")),
        "{line}"
    );
    let found = world.run("packets --listed-since-delivery --json").exits(0);
    assert_eq!(found.column("nonce"), json!([1]));
    assert_eq!(
        found.rows()[0]["listed_since"][0]["address"],
        json!(recipient)
    );
}
