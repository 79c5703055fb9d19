//! Scenarios for a listed account that neither signs, nor calls the OApp, nor moves a token: an
//! ERC-4337 account or its paymaster, a Safe, or the transaction's target.

use std::{fs, process::Command};

use alloy::primitives::{Address, B256, Bytes, U256};
use compliance_dvn::{
    devnet::{
        SentDemoTransfer,
        TransferOutcome::{self, Delivered, Held, Vetoed},
    },
    domain::packet::events::{BeforeExecution, UserOperationEvent},
};
use serde_json::{Value, json};

use super::{
    oapps::{Emitter, clean_send},
    wallets::{EntryPoint, NativeRouter, Safe, step, transact},
};
use crate::{
    outcome::{BINARY, Outcome},
    world::{Router, Router::Step, World},
};

impl World {
    fn deny(&self, address: Address) {
        self.devnet.folder().add_to_denylist(address).unwrap();
    }

    /// Asserts that `trace` and `trace --receipt` find the listed `address` in `role`, as the worker
    /// does. Neither is given the worker's database.
    async fn expect_all_catch(
        &self,
        sent: &SentDemoTransfer,
        outcome: TransferOutcome,
        role: &str,
        address: Address,
    ) {
        self.expect_caught(sent, outcome, role, address).await;
        let hash = sent.receipt.transaction_hash;
        let rpc = &self.alpha.node.rpc;
        let receipt: Value = rpc
            .request("eth_getTransactionReceipt", json!([hash]))
            .await
            .unwrap();
        fs::write(self.path("receipt.json"), receipt.to_string()).unwrap();
        let config = fs::read_to_string(self.path("compliance-dvn.toml")).unwrap();
        fs::write(
            self.path("tracer.toml"),
            format!("database = 'absent.db'\n{config}"),
        )
        .unwrap();

        for source in [hash.to_string(), "--receipt=receipt.json".to_owned()] {
            let mut command = Command::new(BINARY);
            command.current_dir(self.path(""));
            command.args([
                "trace",
                &source,
                "--json",
                "--config=tracer.toml",
                "--scan-url",
                &self.alpha.spec.rpc,
            ]);
            let rows = tokio::task::block_in_place(|| Outcome::of(&mut command))
                .exits(1)
                .rows();
            let guid = json!(sent.packet.guid());
            let row = rows.iter().find(|row| row["guid"] == guid).unwrap();
            let reason = format!("{role} {address:#x} is on denylist");
            assert!(
                row["reasons"].to_string().contains(&reason),
                "{source}: {row}"
            );
        }
    }
}

/// Returns a call that sends no packet.
fn payment() -> Step {
    Step {
        to: Address::random(),
        value: U256::ONE,
        data: Bytes::new(),
    }
}

fn operation_event(sender: Address) -> UserOperationEvent {
    UserOperationEvent {
        userOpHash: B256::random(),
        sender,
        paymaster: Address::ZERO,
        nonce: U256::ZERO,
        success: true,
        actualGasCost: U256::ZERO,
        actualGasUsed: U256::ZERO,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listed_account_or_paymaster_vetoes_its_own_operation_and_no_other() {
    let mut world = World::new().await;
    let router = NativeRouter::deploy(&world).await;
    let entry_point = EntryPoint::published(&world).await;
    let listed = entry_point.account().await;
    let paymaster = entry_point.paymaster;
    // The zero address stands for no paymaster, and is on Tether's list.
    for address in [listed, paymaster, Address::ZERO] {
        world.deny(address);
    }
    let mut operations = Vec::new();
    for (account, paymaster) in [
        (entry_point.account().await, None),
        (listed, None),
        (entry_point.account().await, Some(paymaster)),
        (entry_point.account().await, None),
    ] {
        let purchase = router.purchase(&world, vec![]).await;
        operations.push(entry_point.operation(account, paymaster, purchase).await);
    }
    let sent = transact(&world, entry_point.bundle(operations)).await;
    let [before, by_listed, sponsored, after] = &sent[..] else {
        panic!("{} packets", sent.len())
    };
    world.start();

    world
        .expect_all_catch(by_listed, Vetoed, "origin", listed)
        .await;
    world
        .expect_all_catch(sponsored, Vetoed, "origin", paymaster)
        .await;
    world.expect(before, Delivered).await;
    world.expect(after, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn staged_logs_neither_hide_an_account_nor_veto_a_stranger() {
    let mut world = World::new().await;
    let router = NativeRouter::deploy(&world).await;
    let emitter = Emitter::new(&world).await;
    let entry_point = EntryPoint::published(&world).await;
    let listed = entry_point.account().await;
    world.deny(listed);

    let mask = vec![
        emitter.emit(&operation_event(Address::random())),
        emitter.emit(&BeforeExecution {}),
    ];
    let masked = entry_point
        .operation(listed, None, router.purchase(&world, mask).await)
        .await;
    let masked = transact(&world, entry_point.bundle(vec![masked]))
        .await
        .remove(0);

    let [victim, framer] = [entry_point.account().await, entry_point.account().await];
    let operations = vec![
        entry_point
            .operation(victim, None, router.purchase(&world, vec![]).await)
            .await,
        entry_point
            .operation(framer, None, emitter.emit(&operation_event(listed)))
            .await,
    ];
    let framed = transact(&world, entry_point.bundle(operations))
        .await
        .remove(0);
    world.start();

    world
        .expect_all_catch(&masked, Vetoed, "origin", listed)
        .await;
    world.expect_all_catch(&framed, Held, "event", listed).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_operation_that_cannot_be_tied_to_its_packet_holds() {
    let mut world = World::new().await;
    let router = NativeRouter::deploy(&world).await;
    let private = EntryPoint::private(&world).await;
    let published = EntryPoint::published(&world).await;
    let [on_private, on_published] = [private.account().await, published.account().await];
    world.deny(on_private);
    world.deny(on_published);

    let purchase = private
        .operation(on_private, None, router.purchase(&world, vec![]).await)
        .await;
    let unproven = transact(&world, private.bundle(vec![purchase]))
        .await
        .remove(0);

    let clean = private.account().await;
    let operations = vec![
        private
            .operation(clean, None, router.purchase(&world, vec![]).await)
            .await,
        private.operation(on_private, None, payment()).await,
    ];
    let beside_stranger = transact(&world, private.bundle(operations)).await.remove(0);

    // A send before the bundle leaves the same logs as a send during an account's validation.
    let operations = vec![
        published
            .operation(published.account().await, None, payment())
            .await,
        published.operation(on_published, None, payment()).await,
    ];
    let early = router
        .purchase(&world, vec![published.bundle(operations)])
        .await;
    let early = transact(&world, early).await.remove(0);
    world.start();

    world
        .expect_all_catch(&unproven, Held, "event", on_private)
        .await;
    world
        .expect_all_catch(&early, Held, "event", on_published)
        .await;
    world.expect(&beside_stranger, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listed_safe_holds_whoever_submits_its_transaction() {
    let mut world = World::new().await;
    let router = NativeRouter::deploy(&world).await;
    let relay = world.router().await;
    let entry_point = EntryPoint::published(&world).await;
    let strangers_account = entry_point.account().await;
    let owned = Safe::deploy(&world, world.user).await;
    let relayed = Safe::deploy(&world, relay).await;
    let strangers = Safe::deploy(&world, strangers_account).await;
    let clean = Safe::deploy(&world, world.user).await;
    for safe in [&owned, &relayed, &strangers] {
        world.deny(safe.address);
    }
    transact(&world, owned.enable(relay)).await;
    let purchase = async || router.purchase(&world, vec![]).await;
    let through_relay = |call| step(relay, &Router::runCall { steps: vec![call] });

    let caught = [
        (owned.execute(purchase().await), owned.address),
        (
            through_relay(relayed.execute(purchase().await)),
            relayed.address,
        ),
        (
            through_relay(owned.execute_as_module(purchase().await)),
            owned.address,
        ),
    ];
    let mut held = Vec::new();
    for (call, safe) in caught {
        held.push((transact(&world, call).await.remove(0), safe));
    }
    let operations = vec![
        entry_point
            .operation(entry_point.account().await, None, purchase().await)
            .await,
        entry_point
            .operation(strangers_account, None, strangers.execute(payment()))
            .await,
    ];
    let beside_stranger = transact(&world, entry_point.bundle(operations))
        .await
        .remove(0);
    let next = transact(&world, clean.execute(purchase().await))
        .await
        .remove(0);
    world.start();

    for (sent, safe) in &held {
        world.expect_all_catch(sent, Held, "event", *safe).await;
    }
    world.expect(&beside_stranger, Delivered).await;
    world.expect(&next, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listed_target_holds_also_after_a_restart() {
    let mut world = World::mining_on_demand().await;
    let [target, router] = [world.router().await, world.router().await];
    world.start();
    let steps = vec![clean_send(&world).await];
    let call = step(router, &Router::runCall { steps });
    let sent = world
        .call_router(world.user, target, vec![call])
        .await
        .remove(0);

    // The packet is stored, and waits for its confirmations.
    world.row(&sent, "verdict").await;
    world.kill().await;
    world.expect_untouched(&sent).await;
    world.deny(target);
    world.start();
    world.alpha.node.mine(3).await.unwrap();

    world.expect_all_catch(&sent, Held, "call", target).await;
}
