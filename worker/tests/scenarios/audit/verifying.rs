//! Scenarios for anchors, and for the discrepancies that `audit verify` reports.

use std::{fs, time::Duration};

use alloy::primitives::{Address, B256, keccak256};
use compliance_dvn::{
    chain::bindings::{
        ComplianceDVN,
        IComplianceDVN::{Item, Withholding},
    },
    devnet::TransferOutcome,
    domain::clock::Timestamp,
};
use rusqlite::params;
use serde_json::json;

use super::{DATABASE, await_anchor, database, world_with_trail};
use crate::world::{World, until};

/// Tampers with the trail by running `sql`. With `rehash`, the entries are then renumbered and
/// rehashed, so that the trail is consistent in itself.
fn alter(world: &World, sql: &str, rehash: bool) {
    let db = database(world);
    db.execute_batch(&format!(
        "DELETE FROM trail; INSERT INTO trail SELECT * FROM intact; {sql}"
    ))
    .unwrap();
    let mut rows = db
        .prepare("SELECT seq, entry FROM trail ORDER BY seq")
        .unwrap();
    let rows: Vec<(i64, String)> = rows
        .query_map([], |row| row.try_into())
        .unwrap()
        .map(Result::unwrap)
        .collect();
    let mut hash = B256::ZERO;
    for ((old, entry), new) in rows.into_iter().zip(1..).filter(|_| rehash) {
        hash = keccak256([hash, keccak256(entry)].concat());
        db.execute(
            "UPDATE trail SET seq = ?, hash = ? WHERE seq = ?",
            params![new, hash.0, old],
        )
        .unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn any_change_beneath_an_anchor_is_found_without_the_operators_key() {
    let (mut world, ..) = world_with_trail().await;
    let summary = await_anchor(&world, "").await;
    assert_eq!(
        (&summary["result"], &summary["evidence"]),
        (&json!("passed"), &json!(1))
    );
    assert!(summary["verdicts"].as_u64().unwrap() >= 2);
    world.kill().await;
    world.configure(|config| {
        config.replace(
            "[signers.operator]\nkey",
            "[signers.operator]\nkey = '${ABSENT}'\n#",
        )
    });
    assert_eq!(
        await_anchor(&world, "").await["operators"],
        json!([world.devnet.accounts.operator])
    );

    let db = database(&world);
    for accident in [
        "DELETE FROM trail",
        "UPDATE trail SET at = 0",
        "REPLACE INTO trail SELECT * FROM trail",
    ] {
        assert!(
            db.execute(accident, [])
                .unwrap_err()
                .to_string()
                .contains("append-only"),
            "{accident}"
        );
    }
    db.execute_batch(
        "DROP TRIGGER trail_is_not_edited; DROP TRIGGER trail_is_not_cut; CREATE TABLE intact AS SELECT * FROM trail",
    )
    .unwrap();
    let edit = "UPDATE trail SET entry = entry || ' ' WHERE seq = 1";
    let disowned = format!("{edit}; UPDATE anchoring SET operator = zeroblob(20)");
    for (sql, rehash, finding) in [
        (edit, false, "broken_link"),
        (edit, true, "rewritten"),
        ("DELETE FROM trail WHERE seq = 2", false, "gap"),
        ("DELETE FROM trail WHERE seq = 2", true, "truncated"),
        ("UPDATE trail SET seq = 0 WHERE seq = 2", true, "rewritten"),
        (
            "DELETE FROM trail WHERE seq = (SELECT max(seq) FROM trail)",
            false,
            "truncated",
        ),
        ("DELETE FROM trail", false, "truncated"),
        (
            "UPDATE trail SET at = -1, guid = x'00' WHERE seq = 1",
            false,
            "mislabelled",
        ),
        (
            "UPDATE trail SET entry = '{' WHERE seq = 1",
            true,
            "unreadable",
        ),
        (
            "UPDATE trail SET entry = replace(entry, '\"verdict\":\"veto\"', '\"verdict\":\"pass\"')",
            true,
            "wrong_verdict",
        ),
        (
            "DELETE FROM trail WHERE kind = 'policy'",
            true,
            "unknown_policy",
        ),
        (&disowned, true, "rewritten"),
    ] {
        // Renumbering goes upwards, so it must start from above every new number.
        alter(
            &world,
            &format!(
                "{sql}{}",
                if rehash {
                    "; UPDATE trail SET seq = seq + 1000"
                } else {
                    ""
                }
            ),
            rehash,
        );
        let findings = world.run("audit verify --json").exits(1).column("finding");
        assert!(
            findings.as_array().unwrap().contains(&json!(finding)),
            "{sql}: {findings}"
        );
    }
    alter(&world, "DELETE FROM trail", false);
    world
        .run(&format!(
            "audit verify --operator {}",
            world.devnet.accounts.operator
        ))
        .exits(1);
    alter(&world, "", false);
    world.run("audit verify").exits(0);

    world.configure(|config| config.replace(&world.alpha.spec.rpc, "http://127.0.0.1:9"));
    assert_eq!(
        world
            .run("audit verify --json")
            .exits(3)
            .rows()
            .pop()
            .unwrap()["unread"],
        json!(["alpha"])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn evidence_that_is_lost_anothers_or_misplaced_is_told_apart() {
    let (mut world, vetoed, _) = world_with_trail().await;
    await_anchor(&world, "").await;
    world.kill().await;
    let beta = world.beta.clone();
    let other = world.user;
    world
        .as_owner(
            &beta,
            beta.spec.dvn,
            &ComplianceDVN::setRoleCall {
                account: other,
                role: 1,
            },
        )
        .await;
    let withhold = async |nonce, evidence| {
        let item = Item {
            nonce,
            revision: 0,
            payloadHash: B256::random(),
        };
        let withholdings = vec![Withholding {
            item,
            status: 2,
            evidence,
        }];
        let call = ComplianceDVN::withholdCall {
            pathway: vetoed.packet.header.pathway.into(),
            withholdings,
        };
        beta.node.send(other, beta.spec.dvn, &call).await.unwrap();
    };
    withhold(50, B256::random()).await;
    beta.node
        .send(
            other,
            beta.spec.dvn,
            &ComplianceDVN::anchorCall {
                length: 1,
                head: B256::random(),
            },
        )
        .await
        .unwrap();
    let findings = |world: &World, flags: &str, code| {
        world
            .run(&format!("audit verify --json{flags}"))
            .exits(code)
            .column("finding")
    };
    assert_eq!(
        findings(&world, "", 0),
        json!(["others_anchors", "others_evidence", null])
    );

    // A devnet's clock may run ahead of ours.
    let block: serde_json::Value = world
        .alpha
        .node
        .rpc
        .request("eth_getBlockByNumber", json!(["latest", false]))
        .await
        .unwrap();
    let now = u64::from_str_radix(
        block["timestamp"]
            .as_str()
            .unwrap()
            .trim_start_matches("0x"),
        16,
    )
    .unwrap();
    let rebuilt = format!(" --rebuilt {}", Timestamp::from_secs(now + 60));
    for suffix in ["", "-wal", "-shm"] {
        let _ = fs::remove_file(world.path(&format!("{DATABASE}{suffix}")));
    }
    world.start();
    world.row(&vetoed, "withheld").await;
    findings(&world, "", 1);
    world.run("audit verify").exits(1).warns("--rebuilt");
    findings(&world, " --rebuilt 2020-01-01", 1);
    await_anchor(&world, &rebuilt).await;
    let found = findings(&world, &rebuilt, 0).to_string();
    assert!(
        found.contains("lost_anchors") && found.contains("lost_evidence"),
        "{found}"
    );

    let unrelated = world.run("audit export").rows()[0]["evidence"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    withhold(51, unrelated).await;
    assert!(
        findings(&world, &rebuilt, 1)
            .to_string()
            .contains("wrong_evidence")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_does_not_put_off_the_anchor_and_an_idle_trail_gets_no_other() {
    let mut world = World::new().await;
    world.configure(|config| format!("anchor_chain = 'gamma'\n{config}"));
    world
        .run("run")
        .exits(2)
        .warns("`anchor_chain` must be one of alpha, beta");
    world.configure(|config| config.replace("'gamma'", "'Beta'"));
    world.start();
    world
        .expect(
            &world.send(Address::random()).await,
            TransferOutcome::Delivered,
        )
        .await;
    assert_eq!(
        world.run("audit verify --json").exits(0).column("anchored"),
        json!([0])
    );

    let an_hour_later = async |world: &mut World| {
        world.kill().await;
        database(world)
            .execute("UPDATE anchoring SET since = since - 3600000", [])
            .unwrap();
        world.start();
        let since = || {
            database(world)
                .query_one("SELECT since FROM anchoring", [], |row| row.get(0))
                .unwrap()
        };
        let is_fresh = || Timestamp::from_millis(since()).elapsed() < Duration::from_secs(3600);
        until("the next interval", async || is_fresh().then_some(())).await;
        let operator = world.devnet.accounts.operator;
        [
            world.alpha.node.nonce(operator, "latest").await.unwrap(),
            world.beta.node.nonce(operator, "latest").await.unwrap(),
        ]
    };
    assert_eq!(an_hour_later(&mut world).await, [0, 2]);
    await_anchor(&world, "").await;
    assert_eq!(an_hour_later(&mut world).await, [0, 2]);
}
