//! Scenarios for searching packets, and for the reports about them.

use alloy::primitives::Address;
use compliance_dvn::{
    compliance::review::PacketHistory,
    devnet::{DemoTransfer, tokens},
    domain::review_reason,
};
use serde_json::json;

use crate::{
    api::Api,
    signals::{Receiver, listen, shows},
    world::World,
};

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
        (
            format!("--search {:.9}", format!("{listed:X}")),
            json!([1, 2]),
        ),
        (
            format!("--search {:.9}…", second.packet.guid().to_string()),
            json!([2]),
        ),
        (
            format!(
                "--search {:.12}",
                clean.receipt.transaction_hash.to_string()
            ),
            json!([3]),
        ),
        ("--search nobody".to_owned(), json!([])),
        ("--search version".to_owned(), json!([])),
        ("--released".to_owned(), json!([])),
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
        ("--search 0x12", "from 6 to 64 hex digits"),
        ("--search %", "give a name"),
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

    let totals = world.run("packets --withheld").exits(0).lines();
    assert_eq!(
        totals,
        [
            "OApp From Packets Withheld Releasable",
            "toy alpha 2 42 TOY 42 TOY"
        ]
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
async fn late_listings_and_releases_show_in_searches_webhooks_and_metrics() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    // This receiver is of the first release's time, and answers 400 to any newer event.
    receiver.refuse("late_listing");
    let (recipient, suspect) = (Address::random(), Address::random());
    world.edit("watch.csv", |_| {
        format!("address,reason\n{suspect},a test entry\n")
    });
    world.configure(|config| config + "\n[[lists]]\nname = 'watch'\nsource = 'watch.csv'\n");
    listen(&mut world);
    let involved = world.send(recipient).await;
    let other = world.send_clean().await;
    world.await_state(&involved, "delivered").await;
    world.await_state(&other, "delivered").await;

    world.edit("watch.csv", |list| {
        format!("{list}{recipient},\"ПРИМЕР, Example Trading\"\n")
    });
    let line = world.logs("a party to a past delivery").await;
    let guid = involved.packet.guid().to_string();
    assert!(
        line.contains(&guid) && line.contains(&format!("{recipient:#x}")),
        "{line}"
    );
    let found = world.run("packets --listed-since-delivery --json").exits(0);
    assert_eq!(found.column("nonce"), json!([1]));
    assert_eq!(
        found.rows()[0]["listed_since"][0]["address"],
        json!(recipient)
    );
    assert_eq!(receiver.event("late_listing").await["packet"]["guid"], guid);
    shows(&world, "/metrics", "compliance_dvn_late_listings 1").await;
    shows(&world, "/v1/pathways", r#""late_listings":1"#).await;

    let vetoed = world.send(suspect).await;
    world.await_state(&vetoed, "withheld").await;
    let reason = review_reason::join("case 17", Some("licence 9"));
    let mut release = world.command(&format!("release {} --force", vetoed.packet.guid()));
    let output = release.args(["--reason", &reason]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let history = world.await_state(&vetoed, "delivered").await;
    let release = &history["released"];
    assert_eq!(
        [&release["reason"], &release["authority"]],
        ["case 17", "licence 9"]
    );
    assert_eq!(receiver.event("release").await["release"], *release);
    shows(
        &world,
        "/metrics",
        r#"packets_released{dst="beta",src="alpha"} 1"#,
    )
    .await;
    let text = world.run("packets --released").exits(0).stdout;
    let parties = format!("from {:#x} to {suspect:#x}", world.user);
    for words in [
        "released  delivered",
        &parties,
        "case 17 (authority: licence 9)",
    ] {
        assert!(text.contains(words) && !text.contains(&guid), "{text}");
    }
    let read_back: PacketHistory = serde_json::from_value(history.clone()).unwrap();
    assert_eq!(json!(read_back), history);

    let api = Api::of(world.worker()).await;
    for (query, field, value) in [
        ("q=trading пример", "recipient", json!(recipient)),
        (
            "listed_since_delivery=true",
            "listed_since",
            found.rows()[0]["listed_since"].clone(),
        ),
        ("released=true", "released", release.clone()),
    ] {
        let (_, page) = api.get(&format!("/v1/packets?{query}")).await;
        let rows = page["packets"].as_array().unwrap();
        assert_eq!((rows.len(), &rows[0][field]), (1, &value), "{query}");
    }
}
