//! The worker names the people behind a desk's decisions, and knows which approvals still wait.

use std::time::Duration;

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::ReviewDesk,
    devnet::{Options, SentDemoTransfer, TransferOutcome},
    store::Store,
};
use rusqlite::Connection;
use serde_json::{Value, json};

use super::{appoint, release, waiving_all};
use crate::{
    reorgs::Fork,
    wiring::edit_deployment,
    world::{World, until},
};

const DATABASE: &str = "compliance-dvn.db";

/// Waits until the approvals that wait are these, each given as its outcome, reviewer and reason.
async fn expect_waiting(world: &World, expected: Value) {
    let store = Store::open_read_only(&world.path(DATABASE)).unwrap();
    until(&format!("the approvals {expected}"), async || {
        let approvals = store.approvals().unwrap().into_iter();
        let waiting: Value = approvals
            .map(|approval| json!([approval.outcome, approval.reviewer, approval.reason]))
            .collect();
        (waiting == expected).then_some(())
    })
    .await;
}

/// Waits for `count` reviews in the `decisions` view, and returns their outcomes, people and reasons.
async fn reviews(world: &World, count: usize) -> Value {
    world.logs("worker started").await;
    let sql = "SELECT json_group_array(json_array(outcome, first_reviewer, first_reason, reviewer, reasons ->> 0))
        FROM (SELECT * FROM decisions WHERE reviewer IS NOT NULL ORDER BY seq)";
    let db = Connection::open(world.path(DATABASE)).unwrap();
    until("the reviews", async || {
        let text: String = db.query_one(sql, [], |row| row.get(0)).unwrap();
        let rows: Value = text.parse().unwrap();
        (rows.as_array().unwrap().len() == count).then_some(rows)
    })
    .await
}

/// Returns the events of a packet's timeline that name a reviewer.
async fn signed_events(world: &World, sent: &SentDemoTransfer) -> Value {
    let row = world.row(sent, "first_reviewer").await;
    let events = row["timeline"].as_array().unwrap().iter();
    let fields = [
        "event",
        "outcome",
        "reviewer",
        "first_reviewer",
        "first_reason",
    ];
    events
        .filter(|event| !event["reviewer"].is_null())
        .map(|event| json!(fields.map(|field| &event[field])))
        .collect()
}

async fn rebuild(world: &mut World) {
    world.kill().await;
    world.lose_database();
    world.start();
}

#[tokio::test(flavor = "multi_thread")]
async fn both_reviewers_are_named_through_a_reorg_a_removal_and_a_rebuild() {
    let mut world = World::with(Options {
        block_time: Duration::from_millis(100),
        review_approvals: 2,
        ..Options::default()
    })
    .await;
    let accounts = world.devnet.accounts;
    let (first, second) = (accounts.reviewer, accounts.second_reviewer);
    let desk = world.beta.spec.review_desk;
    let [proxy] = world.proxies(&world.beta).await;
    let listed = world.listed();
    world.start();
    let mut sent = Vec::new();
    for _ in 0..3 {
        sent.push(world.send(listed).await);
    }
    let releases = [
        waiving_all(&world, &sent[0]).await,
        waiving_all(&world, &sent[1]).await,
    ];
    let rejection = ReviewDesk::Review {
        waived: Vec::new(),
        ..waiving_all(&world, &sent[2]).await
    };
    let reject = async |world: &World, reviewer: Address, reason: &str| {
        let call = ReviewDesk::rejectCall {
            reviews: vec![rejection.clone()],
            reason: reason.to_owned(),
        };
        world.beta.node.send(reviewer, desk, &call).await.unwrap();
    };

    let fork = Fork::of(&world.beta).await;
    reject(&world, first, "dropped").await;
    expect_waiting(&world, json!([["rejected", first, "dropped"]])).await;
    fork.take(3).await;
    expect_waiting(&world, json!([])).await;

    release(&world, first, &releases[..1], "void")
        .await
        .unwrap();
    expect_waiting(&world, json!([["released", first, "void"]])).await;
    appoint(&world, first, false).await;
    appoint(&world, first, true).await;
    expect_waiting(&world, json!([])).await;

    release(&world, first, &releases, "namesake").await.unwrap();
    reject(&world, second, "a true hit").await;
    let approval = json!(["released", first, "namesake"]);
    let other = json!(["rejected", second, "a true hit"]);
    expect_waiting(&world, json!([approval, approval, other])).await;
    world.expect(&sent[0], TransferOutcome::Vetoed).await;

    let receipt = release(&world, second, &releases, "agreed").await.unwrap();
    expect_waiting(&world, json!([other])).await;
    reject(&world, first, "confirmed").await;
    world.expect(&sent[0], TransferOutcome::Delivered).await;
    world.expect(&sent[1], TransferOutcome::Delivered).await;

    let released = json!(["released", first, "namesake", second, "agreed"]);
    let rejected = json!(["rejected", second, "a true hit", first, "confirmed"]);
    let decisions = json!([released, released, rejected]);
    let timeline = json!([
        ["approved", "released", first, null, null],
        ["approved", "released", first, null, null],
        ["released", null, second, first, "namesake"],
    ]);
    for is_rebuilt in [false, true] {
        if is_rebuilt {
            rebuild(&mut world).await;
        }
        assert_eq!(reviews(&world, 3).await, decisions);
        assert_eq!(signed_events(&world, &sent[0]).await, timeline);
        expect_waiting(&world, json!([])).await;
        for format in ["jsonl", "csv"] {
            let export = world.run(&format!("audit export --format {format}"));
            let export = export.exits(0).stdout;
            let line = export.lines().find(|line| line.contains("agreed")).unwrap();
            let names = |account: Address| line.contains(&format!("{account:#x}"));
            assert!(names(first) && names(second) && !names(desk), "{line}");
        }
        world.run("audit verify").exits(0);
    }
    let page = world.run(&format!("packets {}", sent[0].packet.guid()));
    let page = page.exits(0).stdout;
    assert!(page.contains(&format!("approved for release by {first:#x}")));
    assert!(page.contains(&format!("released by {second:#x} and {first:#x}")));
    let was_fetched = || {
        let calls = proxy.calls("eth_getTransactionReceipt");
        (calls.iter()).any(|call| call.params[0] == json!(receipt.transaction_hash))
    };
    assert!(!was_fetched(), "the desk's logs should be enough");

    // A worker whose deployment file is older than the desk misses only the first reasons.
    edit_deployment(&world, |deployment| {
        deployment["chains"][1]["review_desk"] = Value::Null;
    });
    rebuild(&mut world).await;
    let released = json!(["released", first, null, second, "agreed"]);
    let rejected = json!(["rejected", second, null, first, "confirmed"]);
    assert_eq!(
        reviews(&world, 3).await,
        json!([released, released, rejected])
    );
    let export = world.run("audit export").exits(0).stdout;
    assert!(export.contains("unlisted_desk"));
}
