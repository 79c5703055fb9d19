//! Scenarios for the audit trail and its on-chain anchors. `reading` covers exports and views, and
//! `verifying` covers `audit verify`.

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

/// Starts a worker that anchors often, and has it veto one transfer and deliver another. Returns
/// the world, the vetoed transfer, and the delivered transfer with its recipient.
async fn world_with_trail() -> (World, SentDemoTransfer, (SentDemoTransfer, Address)) {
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

/// Waits until an anchor covers every entry of the trail, and returns the summary row of
/// `audit verify`.
async fn await_anchor(world: &World, flags: &str) -> Value {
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

/// Opens the worker's database directly.
fn database(world: &World) -> Connection {
    Connection::open(world.path(DATABASE)).unwrap()
}

/// Makes the user a reviewer, and rejects the packet by calling the DVN directly. Returns the
/// reviewer's address and the transaction hash.
async fn reject(world: &World, sent: &SentDemoTransfer, reason: &str) -> (Address, B256) {
    let beta = &world.beta;
    let reviewer = world.user;
    world
        .as_owner(
            beta,
            beta.spec.dvn,
            &ComplianceDVN::setRoleCall {
                account: reviewer,
                role: 2,
            },
        )
        .await;
    let item = Item::new(&sent.packet, world.delivery_status(sent).await.revision);
    let call = ComplianceDVN::rejectCall {
        pathway: sent.packet.header.pathway.into(),
        item,
        reason: reason.into(),
    };
    let receipt = beta
        .node
        .send(reviewer, beta.spec.dvn, &call)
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
