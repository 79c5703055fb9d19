//! Transactions that the providers refuse are planned again, and hold up no others.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use alloy::{
    consensus::{Transaction as _, TxEnvelope},
    primitives::{Address, U64, U256},
};
use compliance_dvn::devnet::{SentDemoTransfer, TransferOutcome};
use serde_json::json;

use crate::{
    proxy::{Call, Fault},
    sending::{GWEI, SEND, offer, offers, stage},
    world::{World, until},
};

const COIN: u128 = 1_000_000_000 * GWEI;

/// A proxy rule that refuses, as geth does, a transaction that could cost more than `cap` wei.
fn fee_cap(cap: u128) -> impl FnMut(&Call) -> Fault {
    move |call| {
        let offer = offer(call);
        let fee = offer.max_fee_per_gas() * u128::from(offer.gas_limit());
        if fee <= cap {
            return Fault::None;
        }
        let [fee, cap] = [fee, cap].map(|wei| wei as f64 / COIN as f64);
        let message =
            format!("tx fee ({fee:.2} ether) exceeds the configured cap ({cap:.2} ether)");
        Fault::Refuse(-32000, message)
    }
}

/// Sends `count` confirmed transfers to `to` in one transaction.
async fn backlog(world: &World, to: Address, count: usize) -> Vec<SentDemoTransfer> {
    let sent = world
        .route(world.user, &vec![world.transfer_to(to); count])
        .await;
    world.alpha.node.mine(2).await.unwrap();
    sent
}

#[tokio::test(flavor = "multi_thread")]
async fn batches_over_the_providers_fee_cap_are_split_while_fees_stay_high() {
    let (mut world, proxy) = stage("").await;
    proxy.on(SEND, fee_cap(COIN / 4));
    world.set_base_fee(100).await;
    let clean = backlog(&world, Address::random(), 30).await;
    let vetoed = backlog(&world, world.listed(), 12).await;
    world.start();
    world.expect(&clean[29], TransferOutcome::Delivered).await;
    world.expect(&vetoed[11], TransferOutcome::Vetoed).await;
    world.logs("exceeds the configured cap").await;
    // Halving stops at what fits: the packets do not go one by one.
    assert!(world.operator_nonce("latest").await <= 14);
    assert!(!world.log().contains("transaction reverted"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_price_falls_with_the_market() {
    let (mut world, proxy) = stage("").await;
    proxy.on(SEND, fee_cap(COIN / 100));
    world.set_base_fee(200).await;
    world.beta.node.mine(1).await.unwrap();
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    world.row(&sent, "exceeds the configured cap").await;
    world.set_base_fee(1).await;
    world.expect(&sent, TransferOutcome::Delivered).await;

    let offers = offers(&proxy, 2).await;
    assert!(offers[0].max_fee_per_gas() > 300 * GWEI);
    assert!(offers.last().unwrap().max_fee_per_gas() < 10 * GWEI);
    assert_eq!(world.operator_nonce("latest").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_limit_that_no_longer_covers_the_l1_share_is_estimated_afresh() {
    const RISEN_SHARE: u64 = 900_000;
    let (mut world, proxy) = stage("").await;
    // The share rises between the first estimate and the first broadcast.
    let share = Arc::new(AtomicU64::new(0));
    proxy.set(move |call| match call.method.as_str() {
        "eth_estimateGas" => {
            let share = share.load(Relaxed);
            Fault::Rewrite(Box::new(move |gas| {
                let estimate: U64 = serde_json::from_value(gas.clone()).unwrap();
                *gas = json!(estimate + U64::from(share));
            }))
        }
        SEND if offer(call).gas_limit() < RISEN_SHARE => {
            share.store(RISEN_SHARE, Relaxed);
            Fault::Refuse(-32000, "intrinsic gas too low".to_owned())
        }
        _ => Fault::None,
    });
    world.start();
    let sent = world.send_confirmed(world.listed()).await;
    world.expect(&sent, TransferOutcome::Vetoed).await;
    assert_eq!(proxy.calls(SEND).len(), 2);
    assert_eq!(world.operator_nonce("latest").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_that_is_always_refused_holds_up_no_veto() {
    for message in ["transaction gas limit too high", "no reason that we know"] {
        let (mut world, proxy) = stage("").await;
        let listed = world.listed();
        let refused = world.send_confirmed(Address::random()).await;
        let hash = format!("{:x}", refused.packet.payload_hash().0);
        proxy.on(SEND, move |call| {
            if call.params.to_string().contains(&hash) {
                Fault::Refuse(-32000, message.to_owned())
            } else {
                Fault::None
            }
        });
        world.start();
        offers(&proxy, 1).await;
        let vetoed = world.send_confirmed(listed).await;
        world.expect(&vetoed, TransferOutcome::Vetoed).await;
        world.row(&refused, message).await;
        proxy.clear_faults();
        world.expect(&refused, TransferOutcome::Delivered).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_that_the_wallet_cannot_cover_is_split_into_ones_that_it_can() {
    let (mut world, _proxy) = stage("").await;
    world.set_base_fee(100).await;
    // This covers the gas that 30 packets burn, but not their whole limit at the maximum fee.
    let balance = json!([world.devnet.accounts.operator, U256::from(COIN * 2 / 5)]);
    let node = &world.beta.node;
    node.control("anvil_setBalance", balance).await.unwrap();
    let clean = backlog(&world, Address::random(), 30).await;
    world.start();
    world.logs("nsufficient funds").await;
    world.expect(&clean[29], TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_fits_its_price_under_the_providers_fee_cap() {
    let world = World::mining_on_demand().await;
    let [proxy] = world.proxies(&world.beta).await;
    world.set_base_fee(100).await;
    let command = format!(
        "send --from beta --to alpha --amount 1 --recipient {}",
        Address::random()
    );
    let mut rule = None;
    proxy.on(SEND, move |call| {
        let first = offer(call);
        let fee = first.max_fee_per_gas() * u128::from(first.gas_limit());
        // The cap is three quarters of the first offer, in the hundredths of a coin that geth shows.
        let cent = COIN / 100;
        rule.get_or_insert_with(|| fee_cap(fee * 3 / 4 / cent * cent))(call)
    });
    world.run(&command).exits(0);
    let offers = offers(&proxy, 2).await;
    assert_eq!(offers[0].nonce(), offers[1].nonce());
    assert!(offers[1].max_fee_per_gas() < offers[0].max_fee_per_gas());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_that_a_silent_provider_may_hold_is_cancelled() {
    let mut world = World::mining_on_demand().await;
    let [refusing, silent] = world.proxies(&world.beta).await;
    refusing.on(SEND, fee_cap(1));
    silent.on(SEND, |_| Fault::Status(504));
    world.start();
    world.send_confirmed(Address::random()).await;
    until("an empty transaction with the same nonce", async || {
        let offers = offers(&silent, 1).await;
        let cancels = |offer: &TxEnvelope| offer.nonce() == 0 && offer.input().is_empty();
        offers.iter().any(cancels).then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn cancelling_a_refused_packet_again_and_again_ends_in_a_long_wait() {
    let (mut world, proxy) = stage("").await;
    world.configure(|config| config.replace("speed_up = 30", "speed_up = 300"));
    proxy.on(SEND, |call| {
        if offer(call).input().is_empty() {
            Fault::None
        } else {
            Fault::Refuse(-32000, "no reason that we know".to_owned())
        }
    });
    world.start();
    let sent = world.send_confirmed(Address::random()).await;
    world.row(&sent, "8 were mined in vain").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_counts_the_op_stacks_fee_for_data_in_the_balance_that_it_needs() {
    let world = World::mining_on_demand().await;
    // This code answers every call with 2^100.
    let oracle = json!([
        "0x420000000000000000000000000000000000000F",
        "0x600160641b60005260206000f3"
    ]);
    let node = &world.beta.node;
    node.control("anvil_setCode", oracle).await.unwrap();
    let recipient = Address::random();
    let command = format!("send --from beta --to alpha --amount 1 --recipient {recipient}");
    world.run(&command).exits(3).warns("1267650600228.");
}

#[tokio::test(flavor = "multi_thread")]
async fn gas_prices_are_assumed_only_after_repeated_refusals_and_with_a_warning() {
    let world = World::mining_on_demand().await;
    let [proxy] = world.proxies(&world.beta).await;
    for (refusals, is_assumed) in [(2, false), (usize::MAX, true)] {
        let mut refusals = 0..refusals;
        proxy.on("eth_call", move |call| {
            if call.params[0]["to"].is_null() && refusals.next().is_some() {
                Fault::Refuse(-32603, "internal error".to_owned())
            } else {
                Fault::None
            }
        });
        let stderr = world.run("status").stderr;
        assert_eq!(stderr.contains("Osaka are assumed"), is_assumed, "{stderr}");
    }
}
