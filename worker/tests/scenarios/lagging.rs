//! Commands behind a provider whose back ends lag. None of them may invite a second payment.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use alloy::{
    consensus::Transaction as _,
    primitives::{Address, B256, U64, U256},
};
use compliance_dvn::{
    chain::{Reader, bindings::ComplianceDVN},
    config::Config,
    devnet::{Transaction, tokens},
};
use serde_json::{Value, json};

use crate::{
    outcome::Outcome,
    proxy::{Fault, Proxy},
    sending::{SEND, offer, offers},
    world::{World, until},
};

const RECEIPT: &str = "eth_getTransactionReceipt";
const SEND_FIVE: &str = "send --from alpha --to beta --amount 5 --recipient \
    0x00000000000000000000000000000000000a11ce";

/// Returns a world with no worker, and the proxy through which commands reach alpha.
async fn stage() -> (World, Proxy) {
    let world = World::mining_on_demand().await;
    let [proxy] = world.proxies(&world.alpha).await;
    (world, proxy)
}

/// Runs `send`, and returns its outcome and the amount that left the user's account.
async fn send_five(world: &World) -> (Outcome, U256) {
    let before = world.alpha.balance(world.user).await.unwrap();
    let outcome = world.run(SEND_FIVE);
    let after = world.alpha.balance(world.user).await.unwrap();
    (outcome, before - after)
}

/// The hash of the first transaction that reached the proxy.
async fn first_hash(proxy: &Proxy) -> String {
    offers(proxy, 1).await[0].tx_hash().to_string()
}

#[tokio::test(flavor = "multi_thread")]
async fn send_waits_for_a_late_receipt() {
    let (world, proxy) = stage().await;
    let mut late = 0..6;
    proxy.on(RECEIPT, move |_| match late.next() {
        Some(0..4) => Fault::Answer(Value::Null),
        Some(_) => Fault::Refuse(-32000, "transaction indexing is in progress".to_owned()),
        None => Fault::None,
    });
    let (outcome, paid) = send_five(&world).await;
    assert!(outcome.exits(0).stdout.contains(&first_hash(&proxy).await));
    assert_eq!(paid, tokens(5));
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_receipt_send_gives_the_hash_and_warns_against_repeating() {
    let (world, proxy) = stage().await;
    proxy.on(RECEIPT, |_| Fault::Answer(Value::Null));
    let (outcome, paid) = send_five(&world).await;
    outcome
        .exits(3)
        .warns("the transaction was mined")
        .warns("Do not repeat the command")
        .warns(&first_hash(&proxy).await);
    assert_eq!(paid, tokens(5));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_that_is_never_mined_is_reported_with_every_hash() {
    let (world, proxy) = stage().await;
    world.configure(|config| config.replace("speed_up = 10", "speed_up = 300"));
    proxy.on(SEND, |_| Fault::Answer(json!(B256::ZERO)));
    let mut outcome = world.run(SEND_FIVE).exits(3).warns("Do not repeat");
    for offer in offers(&proxy, 2).await {
        outcome = outcome.warns(&offer.tx_hash().to_string());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_displaced_transaction_is_reported_with_the_one_that_took_its_nonce() {
    let (mut world, proxy) = stage().await;
    proxy.on(SEND, |_| Fault::Answer(json!(B256::ZERO)));
    world.spawn(&mut world.command(SEND_FIVE));
    offers(&proxy, 1).await;
    let call = ComplianceDVN::pausedCall {};
    let other = Transaction::call(world.user, world.alpha.spec.dvn, &call);
    let other = world.alpha.node.execute(&other).await.unwrap();
    assert_eq!(world.worker().process.wait().await.unwrap().code(), Some(3));
    let expected = format!(
        "transaction {} of the same account took the nonce",
        other.transaction_hash
    );
    assert!(world.log().contains(&expected), "{}", world.log());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_back_end_that_lacks_the_block_is_asked_again() {
    let (world, proxy) = stage().await;
    // Each request fails the first time, in the words that geth has for it.
    let mut seen = std::collections::HashSet::new();
    proxy.set(move |call| {
        let is_new = seen.insert(format!("{}{}", call.method, call.params));
        match call.method.as_str() {
            "eth_call" | "eth_estimateGas" | "eth_getBalance" | "eth_getTransactionCount"
                if is_new =>
            {
                Fault::Refuse(-32000, "header not found".to_owned())
            }
            _ => Fault::None,
        }
    });
    let (outcome, paid) = send_five(&world).await;
    outcome.exits(0);
    assert_eq!(paid, tokens(5));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_head_that_goes_back_does_not_hide_the_commands_own_transaction() {
    let (world, proxy) = stage().await;
    let params = json!(["latest", false]);
    let node = &world.alpha.node.rpc;
    let old_head: Value = node.request("eth_getBlockByNumber", params).await.unwrap();
    // Once the mint's receipt has been read, `latest` comes from a back end that is still before
    // the mint. It catches up when the transfer is broadcast.
    let nonces = Arc::new(Mutex::new(Vec::new()));
    let seen = nonces.clone();
    let mut is_behind = false;
    proxy.set(move |call| {
        match call.method.as_str() {
            SEND => {
                seen.lock().unwrap().push(offer(call).nonce());
                is_behind = false;
            }
            RECEIPT => is_behind = seen.lock().unwrap().len() == 1,
            "eth_getBlockByNumber" if is_behind && call.params[0] == "latest" => {
                return Fault::Answer(old_head.clone());
            }
            _ => {}
        }
        Fault::None
    });
    // The user can afford this only with the minted tokens.
    let command = format!(
        "send --from alpha --to beta --mint --amount 1500000 --recipient {}",
        Address::random()
    );
    world.run(&command).exits(0);
    assert_eq!(nonces.lock().unwrap().len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_quick_provider_that_is_far_behind_does_not_set_the_head() {
    let world = World::mining_on_demand().await;
    let [behind, _quick, slow] = world.proxies(&world.alpha).await;
    let node = &world.alpha.node;
    let params = json!(["latest", false]);
    let request = node.rpc.request("eth_getBlockByNumber", params);
    let old_head: Value = request.await.unwrap();
    node.mine(100).await.unwrap();
    let request = node.rpc.request("eth_blockNumber", json!([]));
    let height: U64 = request.await.unwrap();

    let on_latest = |proxy: &Proxy, fault: Box<dyn Fn() -> Fault + Send + Sync>| {
        proxy.on("eth_getBlockByNumber", move |call| {
            if call.params[0] == "latest" {
                fault()
            } else {
                Fault::None
            }
        });
    };
    on_latest(&behind, Box::new(move || Fault::Answer(old_head.clone())));
    on_latest(&slow, Box::new(|| Fault::Delay(Duration::from_millis(200))));

    let config = Config::load(&world.path("compliance-dvn.toml")).unwrap();
    let networks = config.networks(&config.deployment().unwrap()).unwrap();
    let reader = Reader::new(networks[0].clone()).unwrap();
    let head = reader.head_now().await.unwrap();
    assert_eq!(head.block.number, height.to::<u64>());
}

#[tokio::test(flavor = "multi_thread")]
async fn trace_finds_a_transaction_that_one_back_end_lacks() {
    let (world, proxy) = stage().await;
    let hash = world.send_clean().await.receipt.transaction_hash;
    let mut lagging = 0..2;
    proxy.on(RECEIPT, move |_| match lagging.next() {
        Some(_) => Fault::Answer(Value::Null),
        None => Fault::None,
    });
    let traced = world.run(&format!("trace {hash} --json --scan-url {}", proxy.url));
    assert_eq!(traced.exits(0).column("verdict"), json!(["pass"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_worker_does_not_reuse_a_nonce_when_the_head_falls_back() {
    let mut world = World::mining_on_demand().await;
    let [proxy] = world.proxies(&world.beta).await;
    let latest = json!(["latest", false]);
    let stale = world.beta.node.rpc.request("eth_getBlockByNumber", latest);
    let stale: Value = stale.await.unwrap();
    world.start();
    let first = world.send_confirmed(Address::random()).await;
    world.row(&first, "delivered").await;

    proxy.on("eth_getBlockByNumber", move |call| {
        if call.params[0] == "latest" {
            Fault::Answer(stale.clone())
        } else {
            Fault::None
        }
    });
    // By the second request for the head, the worker has taken in the answer to the first.
    let polls = || {
        let calls = proxy.calls("eth_getBlockByNumber");
        calls
            .iter()
            .filter(|call| call.params[0] == "latest")
            .count()
    };
    let polls_before = polls();
    until("two polls", async || {
        (polls() >= polls_before + 2).then_some(())
    })
    .await;

    let earlier = offers(&proxy, 1).await;
    let used = earlier.iter().map(|offer| offer.nonce()).max().unwrap();
    world.send_confirmed(Address::random()).await;
    let all = offers(&proxy, earlier.len() + 1).await;
    assert_eq!(all[earlier.len()].nonce(), used + 1);
}
