//! How the worker gets its transactions mined, whatever the transaction pool, the gas price and the
//! node do.

use std::time::{Duration, Instant};

use alloy::{
    consensus::{Transaction as _, TxEnvelope},
    eips::Decodable2718,
    primitives::{Address, B256, Bytes, U64, U128},
};
use compliance_dvn::{
    chain::bindings::ComplianceDVN,
    devnet::{SentDemoTransfer, Transaction, TransferOutcome},
    store::Store,
};
use serde_json::json;

use crate::{
    proxy::{Call, Fault, Proxy},
    world::{World, until},
};

pub const SEND: &str = "eth_sendRawTransaction";
pub const GWEI: u128 = 1_000_000_000;

/// Returns a world that mines only on demand, and the proxy through which its worker will reach
/// beta. `settings` is added to `[chains.beta]`. No worker is started.
pub async fn stage(settings: &str) -> (World, Proxy) {
    let world = World::mining_on_demand().await;
    let [proxy] = world.proxies(&world.beta).await;
    world.configure(|config| {
        config
            .replace("100ms", "30ms")
            .replace("speed_up = 10", "speed_up = 30")
            .replace("[chains.beta]", &format!("[chains.beta]\n{settings}"))
    });
    (world, proxy)
}

/// Returns the signed transaction in an `eth_sendRawTransaction` request.
fn raw(call: &Call) -> Bytes {
    serde_json::from_value(call.params[0].clone()).unwrap()
}

/// Decodes the transaction in an `eth_sendRawTransaction` request.
pub fn offer(call: &Call) -> TxEnvelope {
    TxEnvelope::decode_2718_exact(&raw(call)).unwrap()
}

/// Waits until the worker has sent at least `count` transactions to the proxy, and returns them
/// all.
pub async fn offers(proxy: &Proxy, count: usize) -> Vec<TxEnvelope> {
    let calls = until("transactions", async || {
        Some(proxy.calls(SEND)).filter(|calls| calls.len() >= count)
    })
    .await;
    calls.iter().map(offer).collect()
}

/// A proxy rule that claims to accept a transaction, but never passes it to the node.
fn lose(_: &Call) -> Fault {
    Fault::Answer(json!(B256::ZERO))
}

impl World {
    /// Sends a packet from alpha, and mines the two blocks that confirm it. This is for a world
    /// made by `mining_on_demand`.
    pub async fn send_confirmed(&self, to: Address) -> SentDemoTransfer {
        let sent = self.send(to).await;
        self.alpha.node.mine(2).await.unwrap();
        sent
    }

    /// Sets whether beta mines each transaction at once. Turning this on also mines the
    /// transactions that are waiting.
    async fn set_mining(&self, is_on: bool) {
        self.beta
            .node
            .control("evm_setAutomine", json!([is_on]))
            .await
            .unwrap();
        if is_on {
            self.beta.node.mine(1).await.unwrap();
        }
    }

    /// Mines a block on beta with the given base fee.
    pub async fn set_base_fee(&self, gwei: u128) {
        self.beta
            .node
            .control(
                "anvil_setNextBlockBaseFeePerGas",
                json!([U128::from(gwei * GWEI)]),
            )
            .await
            .unwrap();
        self.beta.node.mine(1).await.unwrap();
    }

    /// Returns the operator's nonce on beta at a block tag, such as `latest` or `pending`.
    pub async fn operator_nonce(&self, tag: &str) -> u64 {
        self.beta
            .node
            .nonce(self.devnet.accounts.operator, tag)
            .await
            .unwrap()
    }

    /// Waits until the operator has `count` transactions on beta, mined or in the pool.
    async fn expect_pooled(&self, count: u64) {
        until("the pool to fill", async || {
            (self.operator_nonce("pending").await == count).then_some(())
        })
        .await;
    }

    /// Waits until the operator's first transaction in the pool is an empty one.
    async fn expect_withdrawn(&self) {
        let operator = format!("{:#x}", self.devnet.accounts.operator);
        until("an empty transaction in the pool", async || {
            let pool: serde_json::Value = self
                .beta
                .node
                .rpc
                .request("txpool_content", json!([]))
                .await
                .unwrap();
            let (_, ours) = pool["pending"]
                .as_object()?
                .iter()
                .find(|(from, _)| from.to_lowercase() == operator)?;
            (ours["0"]["input"] == "0x").then_some(())
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_is_stored_before_it_is_sent_and_sent_again_when_dropped() {
    let (mut world, proxy) = stage("").await;
    let database = world.path("compliance-dvn.db");
    let eid = world.beta.spec.eid;
    let operator = world.devnet.accounts.operator;
    let (report, stored) = std::sync::mpsc::channel();
    proxy.on(SEND, move |call| {
        let journal = Store::open_read_only(&database)
            .unwrap()
            .signed_transactions(eid, operator)
            .unwrap();
        report
            .send(journal.iter().any(|signed| signed.raw == raw(call)))
            .unwrap();
        lose(call)
    });
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    offers(&proxy, 2).await;
    proxy.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;
    assert_eq!(stored.try_iter().take(2).collect::<Vec<_>>(), [true, true]);
    assert_eq!(world.operator_nonce("latest").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn several_are_in_flight_and_a_lost_answer_sends_nothing_twice() {
    let (mut world, proxy) = stage("").await;
    proxy.on(SEND, |_| Fault::Swallow);
    world.set_mining(false).await;
    world.start();
    let mut sent = Vec::new();
    for count in 1..=3 {
        sent.push(world.send_confirmed(Address::random()).await);
        world.expect_pooled(count).await;
    }
    world.set_mining(true).await;
    world.row(&sent[2], "delivered").await;
    assert_eq!(world.operator_nonce("pending").await, 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_base_fee_spike_is_followed() {
    let (mut world, proxy) = stage("").await;
    proxy.on(SEND, lose);
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    assert!(offers(&proxy, 1).await[0].max_fee_per_gas() < 10 * GWEI);
    world.set_base_fee(100).await;
    proxy.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;
    assert_eq!(world.operator_nonce("latest").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_underpriced_replacement_is_raised_in_both_fields_at_a_pace_up_to_the_cap() {
    let (mut world, proxy) = stage("max_fee_gwei = 4").await;
    world.set_base_fee(1).await;
    proxy.on(SEND, |_| {
        Fault::Refuse(-32603, "replacement transaction underpriced".into())
    });
    let sent = world.send_confirmed(Address::random()).await;
    let start = Instant::now();
    world.start();
    let mut offers = offers(&proxy, 6).await;
    assert!(start.elapsed() >= Duration::from_millis(5 * 15 * 30));
    offers.dedup();
    assert!((2..5).contains(&offers.len()), "{offers:?}");
    for (before, after) in offers.iter().zip(&offers[1..]) {
        assert!((before.max_fee_per_gas() * 11 / 10..=4 * GWEI).contains(&after.max_fee_per_gas()));
        assert!(after.priority_fee_or_price() >= before.priority_fee_or_price() * 11 / 10);
    }
    assert!(!world.log().contains("provider is down"));
    proxy.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_nonce_that_somebody_else_uses_is_given_up() {
    let (mut world, proxy) = stage("").await;
    proxy.on(SEND, lose);
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    offers(&proxy, 1).await;
    let other = Transaction::call(
        world.devnet.accounts.operator,
        world.beta.spec.dvn,
        &ComplianceDVN::pausedCall {},
    );
    world.beta.node.execute(&other).await.unwrap();
    proxy.clear_faults();
    world.logs("another transaction took our nonce").await;
    world.expect(&sent, TransferOutcome::Delivered).await;
    assert_eq!(world.operator_nonce("latest").await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_receipt_that_lags_behind_its_nonce_is_not_taken_for_a_strangers_transaction() {
    let (mut world, proxy) = stage("").await;
    proxy.on("eth_getTransactionReceipt", |_| Fault::Answer(json!(null)));
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    let line = world.logs("call=attest").await;
    let hash = offers(&proxy, 1).await[0].tx_hash().to_string();
    assert!(
        line.contains("the receipt is late") && line.contains(&hash),
        "{line}"
    );
    world.row(&sent, "delivered").await;
    assert_eq!(world.operator_nonce("latest").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_empty_wallet_is_named_raises_no_price_and_works_once_funded() {
    let (mut world, proxy) = stage("").await;
    let operator = world.devnet.accounts.operator;
    world
        .beta
        .node
        .control("anvil_setBalance", json!([operator, "0x0"]))
        .await
        .unwrap();
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    world.logs("nsufficient funds").await;
    let offers = offers(&proxy, 3).await;
    assert_eq!(offers[0], offers[2]);
    world.beta.node.fund(operator).await.unwrap();
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_without_eip_1559_gets_legacy_transactions() {
    let (mut world, proxy) = stage("").await;
    proxy.on("eth_getBlockByNumber", |_| {
        Fault::Rewrite(Box::new(|block| {
            drop(
                block
                    .as_object_mut()
                    .map(|block| block.remove("baseFeePerGas")),
            )
        }))
    });
    world.start();
    world
        .expect(
            &world.send_confirmed(Address::random()).await,
            TransferOutcome::Delivered,
        )
        .await;
    let offer = &offers(&proxy, 1).await[0];
    assert!(offer.is_legacy() && offer.chain_id() == Some(world.beta.spec.chain_id));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_attestation_left_in_the_pool_by_a_kill_is_withdrawn_and_screened_again() {
    let (mut world, _proxy) = stage("").await;
    world.set_mining(false).await;
    let recipient = Address::random();
    let listed = world.send(recipient).await;
    let clean = world.send_confirmed(Address::random()).await;
    world.start();
    world.expect_pooled(1).await;
    world.kill().await;
    world.devnet.folder().add_to_denylist(recipient).unwrap();
    // With this poll interval, the transaction does not count as stuck for half a minute.
    world.configure(|config| config.replace("30ms", "10s"));
    world.start();
    world.expect_withdrawn().await;
    world.set_mining(true).await;
    world.expect(&listed, TransferOutcome::Vetoed).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listing_withdraws_an_attestation_at_the_fee_cap_though_the_base_fee_is_above_it() {
    let (mut world, proxy) = stage("max_fee_gwei = 2").await;
    world.set_base_fee(1).await;
    world.set_mining(false).await;
    world.start();
    let recipient = Address::random();
    let sent = world.send_confirmed(recipient).await;
    world.expect_pooled(1).await;
    assert_eq!(offers(&proxy, 1).await[0].max_fee_per_gas(), 2 * GWEI);
    world.set_base_fee(100).await;
    world.beta.node.mine(1).await.unwrap();
    world.list(recipient).await;
    world.expect_withdrawn().await;
    world.set_base_fee(1).await;
    world.set_mining(true).await;
    world.expect(&sent, TransferOutcome::Vetoed).await;
    world.expect_attested(&sent, false).await;
}

/// Sends three packets that belong in one batch and should all have the outcome `outcome`. The gas
/// estimate of any transaction that holds the third packet meets `fault`. Waits until the second
/// packet has its outcome, and returns the third.
async fn spoil_a_batch(
    outcome: TransferOutcome,
    fault: fn() -> Fault,
) -> (World, SentDemoTransfer) {
    let (mut world, proxy) = stage("").await;
    let recipient = Address::random();
    if outcome == TransferOutcome::Vetoed {
        world.devnet.folder().add_to_denylist(recipient).unwrap();
    }
    let sound = [world.send(recipient).await, world.send(recipient).await];
    let spoiler = world.send_confirmed(recipient).await;
    let hash = format!("{:x}", spoiler.packet.payload_hash().0);
    proxy.on("eth_estimateGas", move |call| {
        if call.params.to_string().contains(&hash) {
            fault()
        } else {
            Fault::None
        }
    });
    world.start();
    world.expect(&sound[1], outcome).await;
    (world, spoiler)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_whose_estimate_fails_holds_up_no_batch_and_costs_nothing() {
    let (world, spoiler) = spoil_a_batch(TransferOutcome::Delivered, || {
        Fault::Refuse(3, "execution reverted".into())
    })
    .await;
    world.row(&spoiler, "its transaction fails").await;
    assert_eq!(world.operator_nonce("pending").await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_that_always_reverts_holds_up_no_batch_and_is_given_up() {
    // The packets are vetoed, since an attestation gets enough gas however low its estimate is.
    let (world, _) = spoil_a_batch(TransferOutcome::Vetoed, || {
        Fault::Answer(json!(U64::from(30_000)))
    })
    .await;
    world.logs("8 were mined in vain").await;
    assert_eq!(world.log().matches("transaction reverted").count(), 8);
    // The two sound packets go in one transaction or in two, depending on how the batch was split.
    let mined = world.log().matches("transaction mined").count() as u64;
    assert!((1..=2).contains(&mined), "{mined} transactions succeeded");
    assert_eq!(world.operator_nonce("pending").await, 8 + mined);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_dvn_that_is_mined_just_before_us_does_not_starve_our_commit() {
    let (mut world, proxy) = stage("").await;
    let second = world.second_dvn().await;
    proxy.on(SEND, lose);
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    offers(&proxy, 1).await;
    world.attest_as(second, &sent).await;
    proxy.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;
    assert_eq!(world.operator_nonce("latest").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backlog_goes_in_batches_that_share_an_estimate_and_suit_a_sequencer_that_refuses_gaps() {
    let (mut world, proxy) = stage("").await;
    // With these settings, no transaction counts as stuck and no estimate expires meanwhile.
    world.configure(|config| config.replace("30ms", "10s").replace("speed_up = 30", ""));
    world
        .beta
        .node
        .control("evm_setBlockGasLimit", json!([U64::from(5_000_000)]))
        .await
        .unwrap();
    world.beta.node.mine(1).await.unwrap();
    let backlog = world
        .route(world.user, &vec![world.transfer_to(Address::random()); 20])
        .await;
    world.alpha.node.mine(2).await.unwrap();
    // Each transaction takes a while to reach the node, and any transaction that overtakes it is
    // refused.
    let journey = Duration::from_millis(200);
    let mut next = 0;
    let mut arrival = Instant::now();
    proxy.on(SEND, move |call| {
        if offer(call).nonce() != next || Instant::now() < arrival {
            return Fault::Refuse(-32000, "nonce too high".to_owned());
        }
        next += 1;
        arrival = Instant::now() + journey;
        Fault::Delay(journey)
    });
    world.start();
    world.expect(&backlog[19], TransferOutcome::Delivered).await;
    assert_eq!(
        (
            world.operator_nonce("latest").await,
            proxy.calls("eth_estimateGas").len()
        ),
        (4, 1)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_veto_does_not_take_the_gas_limit_of_the_one_before() {
    let (mut world, proxy) = stage("").await;
    world.configure(|config| config.replace("30ms", "1s").replace("speed_up = 30", ""));
    let recipient = Address::random();
    world.devnet.folder().add_to_denylist(recipient).unwrap();
    world.start();
    for count in 1..=2 {
        world
            .expect(
                &world.send_confirmed(recipient).await,
                TransferOutcome::Vetoed,
            )
            .await;
        assert_eq!(proxy.calls("eth_estimateGas").len(), count);
    }
}
