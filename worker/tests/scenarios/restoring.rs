//! What a worker makes of deliveries that happened while it was down, or before its database began.

use std::fs;

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Uln},
    devnet::{SentDemoTransfer, TransferOutcome},
};
use serde_json::json;

use crate::{signals::Receiver, world::World};

const DELIVERED: &str = "\"state\":\"delivered\"";

impl World {
    /// Has the second DVN attest and commit a packet that ours has attested, and waits for its delivery.
    async fn finish_as(&self, dvn: Address, sent: &SentDemoTransfer) {
        self.attest_as(dvn, sent).await;
        let commit = Uln::commitVerificationCall {
            header: sent.packet.header.encode().into(),
            payloadHash: sent.packet.payload_hash().0,
        };
        self.beta
            .node
            .send(dvn, self.beta.spec.receive_uln, &commit)
            .await
            .unwrap();
        self.expect(sent, TransferOutcome::Delivered).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_restore_or_a_rebuild_a_past_delivery_is_listed_since_and_no_veto() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    let theirs = world.second_dvn().await;
    let recipients = [Address::random(), Address::random()];
    world.start();

    // The backup has the first packet as attested, and does not have the second.
    let first = world.send(recipients[0]).await;
    world.row(&first, "\"state\":\"attested\"").await;
    let backup = world.path("backup.db");
    world.run(&format!("backup {}", backup.display())).exits(0);
    let second = world.send(recipients[1]).await;
    world.expect_attested(&second, true).await;
    world.kill().await;
    world.finish_as(theirs, &first).await;
    world.finish_as(theirs, &second).await;
    world.edit("denylist.txt", |_| {
        format!("{}\n{}\n", recipients[0], recipients[1])
    });

    for (is_restored, alerts) in [(true, 2), (false, 4)] {
        world.lose_database();
        if is_restored {
            fs::copy(&backup, world.path("compliance-dvn.db")).unwrap();
        }
        world.start();
        for (sent, recipient) in [&first, &second].into_iter().zip(recipients) {
            let row = world.row(sent, DELIVERED).await;
            assert_eq!(row["verdict"], "pass", "{row}");
            assert_eq!(row["listed_since"][0]["address"], json!(recipient), "{row}");
        }
        crate::world::until("an alert for each delivery", async || {
            (receiver.at("json").len() >= alerts).then_some(())
        })
        .await;
        world.kill().await;
        assert!(!world.log().contains("ERROR"), "{}", world.log());
    }
    for (_, body) in receiver.at("json") {
        assert!(body.contains(r#""event":"late_listing""#), "{body}");
    }
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delivery_to_a_party_that_was_already_listed_is_still_vetoed() {
    let mut world = World::new().await;
    let listed = world.listed();
    world.start();
    world.row(&world.send_clean().await, DELIVERED).await;
    world.kill().await;

    // A thief has the operator's key while the worker is down.
    let sent = world.send(listed).await;
    let attest = ComplianceDVN::attestCall {
        pathway: sent.pathway(),
        confirmations: 2,
        items: vec![sent.item(0)],
    };
    let operator = world.devnet.accounts.operator;
    world
        .beta
        .node
        .send(operator, world.beta.spec.dvn, &attest)
        .await
        .unwrap();
    world.expect(&sent, TransferOutcome::Delivered).await;

    world.start();
    assert_eq!(world.row(&sent, DELIVERED).await["verdict"], "veto");
}
