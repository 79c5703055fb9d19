//! The queue of cases, and deciding a whole case at once.

use std::collections::BTreeSet;

use alloy::primitives::Address;
use compliance_dvn::devnet::{DemoTransfer, TransferOutcome, tokens};
use serde_json::{Value, json};

use crate::world::{World, until};

impl World {
    /// Waits until the queue has cases with these numbers of packets, and returns them.
    pub(super) async fn await_cases(&self, packets: Value) -> Vec<Value> {
        until("the cases", async || {
            let queue = self.run("cases --json");
            (queue.column("packets") == packets).then(|| queue.rows())
        })
        .await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_listing_is_one_case_that_two_transactions_release() {
    let mut world = World::new().await;
    world.add_policy("size", "template = 'volume'\nmax = '100'");
    let large = DemoTransfer {
        amount: tokens(500),
        ..world.transfer_to(Address::random())
    };
    let held = world.send_transfer(large).await;
    let innocent = world.listed();
    for _ in 0..3 {
        world
            .route(world.user, &vec![world.transfer_to(innocent); 20])
            .await;
    }
    world.start();

    let cases = world.await_cases(json!([60, 1])).await;
    let id = cases[0]["id"].as_str().unwrap();
    assert_eq!(
        [&cases[0], &cases[1]].map(|it| json!([
            it["party"],
            it["cause"],
            it["amounts"][0]["amount"],
            it["cause_gone"]
        ])),
        [
            json!([innocent, "denylist", "60", false]),
            json!([world.user, "size", "500", null])
        ]
    );
    let counts = |flags: &str| {
        world
            .run(&format!("cases --json {flags}"))
            .exits(0)
            .column("packets")
    };
    assert_eq!(counts("--sort value"), json!([1, 60]));
    assert_eq!(counts("--kind policy"), json!([1]));
    assert_eq!(counts("--chain alpha"), json!([]));
    assert_eq!(
        counts(&format!("--search {:.10}", held.packet.guid().to_string())),
        json!([1])
    );
    let release = format!("release --case {id} --reason mistaken --json");
    assert!(
        world
            .run(&release)
            .exits(1)
            .warns("still listed")
            .stdout
            .is_empty()
    );

    world.edit("denylist.txt", |_| format!("{}\n", Address::random()));
    let shown = world.run(&format!("cases {id}")).exits(0).stdout;
    assert!(
        shown.contains("Then      on denylist") && shown.contains("Now       on no list"),
        "{shown}"
    );
    let released = world.run(&release).exits(0);
    assert_eq!(released.column("status"), json!(vec!["released"; 60]));
    let transactions: BTreeSet<_> = released
        .rows()
        .iter()
        .map(|it| it["tx_hash"].to_string())
        .collect();
    assert_eq!(transactions.len(), 2);
    until("the deliveries", async || {
        (world.balance(innocent).await == tokens(60)).then_some(())
    })
    .await;
    world.await_cases(json!([1])).await;
    world
        .run(&format!("cases {id}"))
        .exits(2)
        .warns("no packet is withheld");

    // One packet that cannot be released does not keep the others back.
    let done = &released.rows()[0]["guid"];
    let both = format!(
        "release {} {} --reason known --json",
        done.as_str().unwrap(),
        held.packet.guid()
    );
    assert_eq!(
        world
            .run(&both)
            .exits(1)
            .warns("released already")
            .rows()
            .len(),
        1
    );
    world.expect(&held, TransferOutcome::Delivered).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rejection_warns_if_the_cause_has_gone() {
    let (world, _, sent) = World::with_veto().await;
    world.alpha.node.mine(70).await.unwrap();
    world.edit("denylist.txt", |_| format!("{}\n", Address::random()));
    world
        .review("reject", &sent)
        .exits(0)
        .warns("no list or policy objects to it any more");
}
