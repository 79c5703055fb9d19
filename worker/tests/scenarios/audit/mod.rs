//! The trail, its anchors, and what an auditor makes of them.

mod reading;
mod verifying;

use alloy::primitives::{Address, B256};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, IComplianceDVN::Item},
    devnet::{SentDemoTransfer, TransferOutcome},
};
use rusqlite::Connection;
use serde_json::Value;

use crate::world::{World, until};

const DATABASE: &str = "compliance-dvn.db";

/// A running worker that anchors often, with one packet vetoed and one delivered to the address that is returned.
async fn busy() -> (World, SentDemoTransfer, (SentDemoTransfer, Address)) {
    let mut world = World::new().await;
    world.configure(|config| format!("anchor_interval = '300ms'\n{config}"));
    let listed = world.listed();
    let recipient = Address::random();
    world.start();
    let vetoed = world.send(listed).await;
    let clean = world.send(recipient).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.row(&clean, "delivered").await;
    (world, vetoed, (clean, recipient))
}

/// Waits until an anchor vouches for every entry, and returns the summary.
async fn anchored(world: &World, flags: &str) -> Value {
    let summary = || {
        world
            .run(&format!("audit verify --json{flags}"))
            .exits(0)
            .rows()
            .pop()
    };
    until("an anchor of the whole trail", async || {
        summary().filter(|row| row["anchored"] == row["entries"])
    })
    .await
}

fn database(world: &World) -> Connection {
    Connection::open(world.path(DATABASE)).unwrap()
}

/// As a new reviewer, who is returned with the transaction.
async fn reject(world: &World, sent: &SentDemoTransfer, reason: &str) -> (Address, B256) {
    let beta = &world.beta;
    let reviewer = world.user;
    world
        .as_owner(
            beta,
            beta.site.dvn,
            &ComplianceDVN::setRoleCall {
                account: reviewer,
                role: 2,
            },
        )
        .await;
    let item = Item::new(&sent.packet, world.standing(sent).await.revision);
    let call = ComplianceDVN::rejectCall {
        pathway: sent.packet.header.pathway.into(),
        item,
        reason: reason.into(),
    };
    let receipt = beta
        .node
        .send(reviewer, beta.site.dvn, &call)
        .await
        .unwrap();
    until("the review's entry", async || {
        world
            .run("audit export")
            .stdout
            .contains("rejected")
            .then_some(())
    })
    .await;
    (reviewer, receipt.transaction_hash)
}
