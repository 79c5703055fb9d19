//! Naming a packet by its guid, by its transaction's hash, or by the start of either.

use alloy::primitives::Address;
use axum::{Json, Router};
use serde_json::json;

use super::remote::serve;
use crate::world::World;

/// The first ten digits of a hash, with `0x`.
fn start(hash: impl ToString) -> String {
    format!("{:.12}", hash.to_string())
}

#[tokio::test(flavor = "multi_thread")]
async fn every_command_takes_a_transaction_hash_or_a_prefix_and_a_decision_is_strict() {
    let mut world = World::new().await;
    let listed = world.listed();
    let api = format!(" --api {}", serve(&mut world).await.0);
    let single = world.send(listed).await;
    let orders = [listed, Address::random(), listed].map(|to| world.transfer_to(to));
    let batch = world.route(world.user, &orders).await;
    for sent in [&single, &batch[0], &batch[2]] {
        world.await_state(sent, "withheld").await;
    }
    let guid = single.packet.guid();
    let hash = single.receipt.transaction_hash;
    let batch_hash = batch[0].receipt.transaction_hash;
    let case = world.await_state(&single, "withheld").await["case"].clone();

    for place in ["", &api] {
        let run = |command: String| world.run(&(command + place));
        for name in [start(guid), start(hash), hash.to_string()] {
            let packets = run(format!("packets {name} --json")).exits(0);
            assert_eq!(packets.column("guid"), json!([guid]));
            let shown = run(format!("cases {name} --json")).exits(0);
            assert_eq!(shown.column("id"), json!([case]));
            let report = run(format!("report blocked {name} --json")).exits(0);
            assert_eq!(report.column("case"), json!([case]));
        }
        let report = run(format!("report blocked {guid}")).exits(0).stdout;
        assert!(report.contains("TOY (toy)"), "{report}");
        let lines = run("packets --limit 1".to_owned()).exits(0).lines();
        assert_eq!(lines[0], "Packet From To Nonce Verdict State Amount");
        assert_eq!(lines[1], format!("{guid} alpha beta 1 veto withheld 1 TOY"));
        assert!(lines[3].contains("is on denylist"), "{lines:?}");

        let refused = run(format!("release {batch_hash} --force --reason why"))
            .exits(2)
            .warns("has 2 withheld packets")
            .warns(&batch[0].packet.guid().to_string())
            .warns(&batch[2].packet.guid().to_string());
        assert!(refused.stdout.is_empty());
        run(format!("reject {:.9} --reason why", guid.to_string()))
            .exits(2)
            .warns("at least its first 8");
    }

    // Scan is not there to be asked, and a guid means one packet of its transaction.
    let trace = |world: &World, name: String| {
        world.run(&format!(
            "trace {name} --scan-url http://127.0.0.1:9 --json"
        ))
    };
    let clean = batch[1].packet.guid();
    assert_eq!(
        trace(&world, start(clean)).exits(0).column("guid"),
        json!([clean])
    );
    assert_eq!(trace(&world, start(batch_hash)).exits(1).rows().len(), 3);

    // A worker that passes a guid off as another packet's transaction gets nothing signed.
    let mut forged = world.await_state(&batch[0], "withheld").await;
    forged["tx_hash"] = json!(guid);
    let answer = async move || Json(json!({"packets": [forged]}));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let liar = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
    world
        .run(&format!(
            "release {guid} --force --reason why --api http://{liar}"
        ))
        .exits(1)
        .warns("your nodes for alpha do not");

    let release = format!(
        "release {} --all --force --reason why --json",
        start(batch_hash)
    );
    let both = [&batch[0], &batch[2]].map(|sent| sent.packet.guid());
    let released = world
        .run(&(release + &api))
        .exits(0)
        .warns(&format!("names packet {}", both[1]));
    assert_eq!(released.column("guid"), json!(both));

    world.kill().await;
    let rpc = world.alpha.spec.rpc.clone();
    world.configure(|config| config.replace(&rpc, "http://127.0.0.1:9"));
    let stored = trace(&world, start(guid))
        .exits(1)
        .warns("only what the worker has stored");
    assert_eq!(stored.column("source"), json!(["database"]));
    assert_eq!(stored.column("stage"), json!(["vetoed"]));
}
