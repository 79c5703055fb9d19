//! Scenarios that read the trail: its review entries, its exports, and the database's views.

use alloy::primitives::{B256, keccak256};
use rusqlite::types::Value as Cell;
use serde_json::{Value, json};

use super::{await_anchor, database, reject, world_with_trail};
use crate::world::{World, until};

const REASON: &str = "=SUM(1,2) \"quoted\"\nnext line";

fn query(world: &World, sql: &str) -> Vec<Vec<Value>> {
    let db = database(world);
    let mut statement = db.prepare(sql).unwrap();
    let columns = statement.column_count();
    let value = |cell| match cell {
        Cell::Integer(number) => json!(number),
        Cell::Text(text) => json!(text),
        _ => Value::Null,
    };
    let rows = statement.query_map([], |row| {
        (0..columns)
            .map(|column| row.get(column).map(value))
            .collect()
    });
    rows.unwrap().map(Result::unwrap).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_review_is_entered_once_and_an_outsider_can_check_the_export() {
    let (mut world, vetoed, _) = world_with_trail().await;
    let (reviewer, tx_hash) = reject(&world, &vetoed, REASON).await;
    // What a reorg deeper than every checkpoint does.
    world.kill().await;
    database(&world)
        .execute_batch("DELETE FROM checkpoints; DELETE FROM events")
        .unwrap();
    world.start();
    until("it to be read again", async || {
        query(&world, "SELECT 1 FROM events WHERE kind = 'rejected'").pop()
    })
    .await;
    await_anchor(&world, "").await;
    world.kill().await;

    let lines = world.run("audit export").exits(0).rows();
    let mut head = B256::ZERO;
    for line in &lines {
        assert_eq!(line["previous"], json!(head));
        head = keccak256([head, keccak256(line["entry"].as_str().unwrap())].concat());
        assert_eq!(line["hash"], json!(head));
    }
    let filter = json!([{"address": world.alpha.spec.dvn, "fromBlock": "0x0"}]);
    let logs: Value = world
        .alpha
        .node
        .rpc
        .request("eth_getLogs", filter)
        .await
        .unwrap();
    assert!(
        logs.to_string()
            .contains(&format!("{:064x}{head:x}", lines.len()))
    );

    let reviews: Vec<_> = lines
        .iter()
        .filter(|line| line["kind"] == "review")
        .collect();
    let [line] = reviews[..] else {
        panic!("{reviews:?}")
    };
    let review = &serde_json::from_str::<Value>(line["entry"].as_str().unwrap()).unwrap()["review"];
    assert_eq!(
        json!([
            line["guid"],
            review["outcome"],
            review["reviewer"],
            review["reason"],
            review["tx_hash"],
            review["revision"]
        ]),
        json!([
            vetoed.packet.guid(),
            "rejected",
            reviewer,
            REASON,
            tx_hash,
            2
        ])
    );

    let at = line["at"].as_str().unwrap();
    assert_eq!(
        world
            .run(&format!("audit export --since {at} --until {at}"))
            .rows(),
        std::slice::from_ref(line)
    );
    assert!(
        world
            .run(&format!(
                "audit export --until {}",
                at.split_once('T').unwrap().0
            ))
            .rows()
            .contains(line)
    );
    assert_eq!(
        world.run("audit export --until 2020-01-01").exits(0).stdout,
        ""
    );
    world
        .run("audit export --since 2026-02-30")
        .exits(2)
        .warns("write it in UTC");
    world
        .run("audit export --since 2026-02-02 --until 2026-02-01")
        .exits(2)
        .warns("--since is after --until");

    let sheet = world.run("audit export --format csv").exits(0).stdout;
    let rows: Vec<_> = csv::Reader::from_reader(sheet.as_bytes())
        .records()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        (rows.len(), sheet.lines().count()),
        (lines.len(), lines.len() + 1)
    );
    let row = |outcome| rows.iter().find(|row| &row[4] == outcome).unwrap();
    assert!(row("rejected")[6].starts_with("'=SUM(1,2) \"quoted\""));

    let transfer = |outcome| {
        row(outcome)
            .iter()
            .skip(9)
            .take(7)
            .collect::<Vec<_>>()
            .join(" ")
    };
    let recipient = &row("veto")[10];
    assert!(row("veto")[6].contains(&format!("recipient {recipient} is on")));
    let tx_hash = vetoed.receipt.transaction_hash;
    let expected = format!("{:#x} {recipient} 1 toy alpha beta {tx_hash}", world.user);
    assert_eq!([transfer("veto"), transfer("rejected")], [&*expected; 2]);
    assert_eq!(
        transfer("").trim(),
        "",
        "an entry about no packet has a transfer"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_manuals_queries_give_the_right_answers() {
    let (world, vetoed, (clean, recipient)) = world_with_trail().await;
    let (reviewer, _) = reject(&world, &vetoed, REASON).await;
    world.list(recipient).await;
    let blocks = include_str!("../../../../docs/audit.md")
        .split("```sql")
        .skip(1);
    let samples: Vec<_> = blocks
        .map(|block| block.split_once("```").unwrap().0.trim())
        .collect();
    let [totals, deliveries, reviews] = samples[..] else {
        panic!("{samples:?}")
    };

    let mut totals: Vec<_> = query(&world, totals)
        .iter()
        .map(|row| json!(row[1..]))
        .collect();
    totals.sort_by_key(Value::to_string);
    let oft = world.alpha.spec.oft;
    assert_eq!(
        json!(totals),
        json!([[oft, "pass", 1, 1_000_000], [oft, "veto", 1, 1_000_000]])
    );
    let found = until("the listing", async || {
        Some(query(&world, deliveries)).filter(|rows| !rows.is_empty())
    })
    .await;
    assert_eq!(
        json!(found),
        json!([[clean.packet.guid(), "recipient", recipient, "denylist"]])
    );
    assert_eq!(
        json!(query(&world, reviews)),
        json!([[vetoed.packet.guid(), "rejected", reviewer, REASON]])
    );

    let veto = "SELECT decided_at, evidence, dst_oapp FROM decisions JOIN packets USING (guid, payload_hash)
        WHERE outcome = 'veto' AND policy_version NOT NULL ORDER BY seq DESC LIMIT 1";
    let lines = world.run("audit export").rows();
    let line = lines
        .iter()
        .rfind(|line| line["kind"] == "decision" && line["guid"] == json!(vetoed.packet.guid()))
        .unwrap();
    assert_eq!(
        json!(query(&world, veto)),
        json!([[line["at"], line["evidence"], world.beta.spec.oft]])
    );
}
