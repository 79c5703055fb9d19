//! Scenarios for a reviewer's releases and rejections. `search` covers finding packets and
//! reporting on them, `naming` the ways to name one, `cases` the queue, and `remote`
//! the work from a reviewer's own machine.

mod cases;
mod naming;
mod remote;
mod search;

use alloy::primitives::{Address, B256, U256};
use compliance_dvn::devnet::{SentDemoTransfer, TransferOutcome, tokens};
use serde_json::json;

use crate::{outcome::Outcome, world::World};

impl World {
    /// Runs the review command `command`, such as `release` or `reject`, on the packet.
    pub fn review(&self, command: &str, sent: &SentDemoTransfer) -> Outcome {
        self.run(&format!(
            "{command} {} --reason case-17 --json",
            sent.packet.guid()
        ))
    }

    /// Starts a worker and has it veto a transfer to a listed address. Returns the world, that
    /// address and the transfer.
    pub async fn with_veto() -> (Self, Address, SentDemoTransfer) {
        let mut world = Self::new().await;
        let listed = world.listed();
        world.start();
        let sent = world.send(listed).await;
        world.await_state(&sent, "withheld").await;
        (world, listed, sent)
    }

    /// Waits until the packet is in the given state, and returns its row.
    async fn await_state(&self, sent: &SentDemoTransfer, state: &str) -> serde_json::Value {
        self.row(sent, &format!("\"state\":\"{state}\"")).await
    }
}

/// Asserts that a `release` command succeeded, and returns the number of findings that it waived.
fn waived(outcome: Outcome) -> usize {
    outcome.exits(0).rows()[0]["waived"]
        .as_array()
        .unwrap()
        .len()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delisted_packet_is_released_after_later_nonces_and_delivered_once() {
    let (world, listed, sent) = World::with_veto().await;
    world.send_clean().await;
    let later = world.send_clean().await;
    world.expect(&later, TransferOutcome::Delivered).await;
    world
        .review("release", &later)
        .exits(1)
        .warns("has been delivered");
    world
        .review("release", &sent)
        .exits(1)
        .warns("still listed")
        .warns("--force");
    std::fs::remove_file(world.path("denylist.txt")).unwrap();
    world
        .review("release", &sent)
        .exits(1)
        .warns("is not loaded");

    world.edit("denylist.txt", |_| format!("{}\n", Address::random()));
    assert_eq!(waived(world.review("release", &sent)), 0);
    let history = world.await_state(&sent, "delivered").await;
    world
        .review("release", &sent)
        .exits(1)
        .warns("released already");
    world.review("reject", &sent).exits(1);
    assert_eq!(world.balance(listed).await, tokens(1));

    let timeline = history["timeline"].as_array().unwrap();
    let mut events = timeline
        .iter()
        .map(|happening| happening["event"].as_str().unwrap());
    for event in [
        "sent",
        "veto",
        "withheld",
        "released",
        "pass",
        "committed",
        "delivered",
    ] {
        assert!(
            events.any(|found| found == event),
            "no `{event}` in its place: {history}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn force_waives_what_was_recorded_and_a_newer_listing_stops_it_again() {
    let (world, listed, sent) = World::with_veto().await;
    let second = world.second_dvn().await;
    assert_eq!(waived(world.review("release --force", &sent)), 1);
    world.expect_attested(&sent, true).await;

    world.list(world.user).await;
    world.expect(&sent, TransferOutcome::Vetoed).await;
    world.expect_attested(&sent, false).await;
    world.attest_as(second, &sent).await;
    assert_eq!(waived(world.review("release --force", &sent)), 2);
    let history = world.await_state(&sent, "delivered").await;
    assert_eq!(world.balance(listed).await, tokens(1));
    assert!(
        history["findings"]
            .as_array()
            .unwrap()
            .iter()
            .all(|finding| finding["waived"] == true),
        "{history}"
    );
    assert!(
        world
            .run("packets --listed-since-delivery --json")
            .exits(0)
            .rows()
            .is_empty()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_party_that_is_listed_again_after_the_release_stops_it_again() {
    let (mut world, listed, sent) = World::with_veto().await;
    world.kill().await;
    world.edit("denylist.txt", |_| String::new());
    world.review("release", &sent).exits(0);
    world.devnet.folder().add_to_denylist(listed).unwrap();
    world.start();
    world.expect(&sent, TransferOutcome::Vetoed).await;
    assert_eq!(world.balance(listed).await, U256::ZERO);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_final_packet_is_rejected_for_good_and_burned_after_a_later_delivery() {
    let mut world = World::mining_on_demand().await;
    let listed = world.listed();
    let sent = world.send(listed).await;
    world.alpha.node.mine(2).await.unwrap();
    world.start();
    world.await_state(&sent, "withheld").await;
    world.review("reject", &sent).exits(1).warns("is not final");
    world.alpha.node.mine(64).await.unwrap();
    world.review("reject", &sent).exits(0);
    world.row(&sent, "once a later one is delivered").await;

    world.edit("denylist.txt", |_| String::new());
    world
        .review("release --force", &sent)
        .exits(1)
        .warns("rejected, which is final");
    let later = world.send_clean().await;
    world.alpha.node.mine(2).await.unwrap();
    world.expect(&later, TransferOutcome::Delivered).await;
    world.await_state(&sent, "burned").await;
    assert_eq!(world.balance(listed).await, U256::ZERO);
    let totals = world.run("packets --withheld --json").exits(0);
    assert_eq!(
        (totals.column("amount"), totals.column("releasable")),
        (json!(["1"]), json!(["0"]))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_configured_finality_counts_and_a_dropped_block_is_never_final() {
    let mut world = World::mining_on_demand().await;
    let listed = world.listed();
    let kept = world.send(listed).await;
    world.alpha.node.mine(2).await.unwrap();
    world
        .alpha
        .node
        .control("evm_snapshot", json!([]))
        .await
        .unwrap();
    let dropped = world.send(listed).await;
    world.alpha.node.mine(2).await.unwrap();
    world.start();
    world.await_state(&kept, "withheld").await;
    world.await_state(&dropped, "withheld").await;
    world.kill().await;

    world.configure(|config| config.replace("[chains.alpha]", "[chains.alpha]\nfinality = 8"));
    world.review("reject", &kept).exits(1).warns("3 short");
    world
        .alpha
        .node
        .control("evm_revert", json!(["0x0"]))
        .await
        .unwrap();
    world.alpha.node.mine(12).await.unwrap();
    world
        .review("reject", &dropped)
        .exits(1)
        .warns("a reorg dropped");
    world.review("reject", &kept).exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_review_needs_a_known_packet_a_reason_and_the_reviewers_key() {
    let (world, _, sent) = World::with_veto().await;
    let guid = sent.packet.guid();
    world
        .run(&format!("release {} --reason why", B256::ZERO))
        .exits(2)
        .warns("has seen no packet");
    world
        .run(&format!("reject {guid} --reason="))
        .exits(2)
        .warns("needs a reason");
    world
        .run(&format!("reject {guid} --reason={}", "x".repeat(1001)))
        .exits(2)
        .warns("at most 1000");

    world.alpha.node.mine(64).await.unwrap();
    world.configure(|config| {
        let config = config
            .replace("[signers.operator]", "[x]")
            .replace("[signers.reviewer]", "[signers.operator]");
        config.replace("[x]", "[signers.reviewer]")
    });
    for command in ["release --force", "reject"] {
        world
            .review(command, &sent)
            .exits(2)
            .warns("is not a reviewer");
    }
    assert_eq!(
        world.delivery_status(&sent).await.outcome,
        TransferOutcome::Vetoed
    );
}
