//! RPC providers that lie, lag, throttle, hang or leak.

use std::{
    fs,
    sync::{Arc, Mutex},
    time::Duration,
};

use alloy::{
    consensus::{Transaction, TxEnvelope},
    eips::Decodable2718,
    primitives::{Address, Bytes, U64},
};
use compliance_dvn::devnet::TransferOutcome;
use serde_json::{Value, json};

use crate::{
    proxy::{Call, Fault, Proxy, SocketRelay},
    reorgs::Fork,
    world::{World, until},
};

/// Returns a proxy rule that replaces the address `from` with `to` wherever it appears in a result.
fn replacing(from: Address, to: Address) -> impl FnMut(&Call) -> Fault + Clone {
    move |_| {
        Fault::Rewrite(Box::new(move |result| {
            *result = result
                .to_string()
                .replace(&format!("{from:x}"), &format!("{to:x}"))
                .parse()
                .unwrap();
        }))
    }
}

/// Delays every answer of these proxies, so that a dishonest provider answers before them.
fn slowly(proxies: &[Proxy]) {
    proxies
        .iter()
        .for_each(|proxy| proxy.set(|_| Fault::Delay(Duration::from_millis(20))));
}

/// Parses a block number from JSON-RPC's hex form.
fn height(value: &Value) -> u64 {
    serde_json::from_value::<U64>(value.clone()).unwrap().to()
}

#[tokio::test(flavor = "multi_thread")]
async fn one_bad_provider_of_three_changes_nothing() {
    let mut world = World::new().await;
    let [bad, honest @ ..] = world.proxies::<3>(&world.alpha).await;
    slowly(&honest);
    let listed = world.listed();
    world.start();

    bad.set(replacing(listed, Address::random()));
    world
        .expect(&world.send_from(listed).await, TransferOutcome::Vetoed)
        .await;
    assert!(
        world
            .logs("provider disagrees")
            .await
            .contains("provider=alpha#1")
    );
    bad.on("eth_getLogs", |_| Fault::Answer(json!([])));
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    for number in ["0x1", "0xffffff"] {
        bad.on("eth_getBlockByNumber", move |_| {
            Fault::Rewrite(Box::new(move |block| block["number"] = number.into()))
        });
        world
            .expect(&world.send_clean().await, TransferOutcome::Delivered)
            .await;
    }
    bad.set(|_| Fault::Hang);
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    let waited = |line: &str| line.contains("timed out") && !line.contains("provider is down");
    assert!(
        !world.log().lines().any(waited),
        "the others were made to wait for it"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_on_a_chain_of_its_own_forges_nothing_when_the_others_are_down() {
    let mut world = World::new().await;
    let [_forger, honest @ ..] = world.proxies::<3>(&world.alpha).await;
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    // Only the forger shows this packet, with its block and its receipt, and then the chain goes on
    // without it.
    honest
        .iter()
        .for_each(|proxy| proxy.set(|_| Fault::Status(503)));
    world.logs("watching failed").await;
    let fork = Fork::of(&world.alpha).await;
    let forged = world.send_clean().await;
    world.alpha.node.mine(5).await.unwrap();
    let asked = honest[0].calls("eth_chainId").len();
    until("ten more polls", async || {
        (honest[0].calls("eth_chainId").len() > asked + 10).then_some(())
    })
    .await;
    world.expect_untouched(&forged).await;

    fork.take(0).await;
    honest.iter().for_each(Proxy::clear_faults);
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    assert!(
        !world
            .run("packets --json")
            .stdout
            .contains(&forged.packet.payload_hash().to_string())
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_of_another_chain_has_no_vote() {
    let mut world = World::new().await;
    let [stranger, ..] = world.proxies::<3>(&world.alpha).await;
    stranger.on("eth_chainId", |_| Fault::Answer(json!("0x1")));
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    world.logs("it serves chain id 1").await;
    assert!(stranger.calls("eth_getLogs").is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_that_comes_back_as_another_chain_is_down_until_it_changes_back() {
    let mut world = World::new().await;
    let [node] = world.proxies(&world.alpha).await;
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    node.set(|_| Fault::Status(502));
    world.logs("provider is down").await;

    let (checks, heads) = (
        || node.calls("eth_chainId").len(),
        || node.calls("eth_getBlockByNumber").len(),
    );
    node.on("eth_chainId", |_| Fault::Answer(json!("0x1")));
    let sent = world.send_clean().await;
    let ten_more_checks = async || {
        let before = checks();
        until("ten checks of the chain id", async || {
            (checks() > before + 10).then_some(())
        })
        .await;
    };
    // A request that was under way when the provider went down may arrive during the first ten.
    ten_more_checks().await;
    let before = heads();
    ten_more_checks().await;
    assert_eq!(heads(), before);
    world.expect_untouched(&sent).await;

    node.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn log_ranges_shrink_on_a_refusal_in_any_words_and_throttling_shrinks_nothing() {
    let mut world = World::mining_on_demand().await;
    let [node] = world.proxies(&world.alpha).await;
    let width =
        |call: &Call| height(&call.params[0]["toBlock"]) - height(&call.params[0]["fromBlock"]) + 1;
    let mut turns = 0..;
    node.on("eth_getLogs", move |call| {
        match (width(call) > 3).then(|| turns.next().unwrap() % 3) {
            None => Fault::None,
            Some(0) => Fault::Refuse(-32005, "query returned more than 10000 results".to_owned()),
            Some(1) => Fault::Refuse(-1, "no".to_owned()),
            _ => Fault::Status(413),
        }
    });
    let sent = world.send_clean().await;
    world.alpha.node.mine(30).await.unwrap();
    world.start();
    world.expect(&sent, TransferOutcome::Delivered).await;

    let mut refusals = [
        Fault::Status(429),
        Fault::Refuse(-32005, "project ID request rate exceeded".to_owned()),
    ]
    .into_iter();
    world.kill().await;
    let sent = world.send_clean().await;
    let before = node.calls("eth_getLogs").len();
    world.alpha.node.mine(100).await.unwrap();
    node.on("eth_getLogs", move |_| {
        refusals.next().unwrap_or(Fault::None)
    });
    world.start();
    world.expect(&sent, TransferOutcome::Delivered).await;
    let widths: Vec<_> = node.calls("eth_getLogs")[before..]
        .iter()
        .map(width)
        .collect();
    assert!(
        widths[0] == widths[2] && widths.iter().any(|width| *width > 30),
        "{widths:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_waits_for_the_operators_finality_and_a_stalled_tag_is_logged() {
    let mut world = World::mining_on_demand().await;
    let settings = "[chains.alpha]\nfinality = 'finalized'\n";
    world.configure(|config| {
        config.replace("[chains.alpha]\n", settings).replacen(
            "speed_up = 10\n",
            "speed_up = 500\n",
            1,
        )
    });
    world.start();
    let sent = world.send_clean().await;
    world.alpha.node.mine(5).await.unwrap();
    world.logs("its `finalized` block has not moved").await;
    world.expect_untouched(&sent).await;
    // anvil's `finalized` block is 64 blocks behind its head.
    world.alpha.node.mine(64).await.unwrap();
    world.expect(&sent, TransferOutcome::Delivered).await;

    world.kill().await;
    world.configure(|config| {
        config
            .replace("'finalized'", "6")
            .replace("speed_up = 500", "speed_up = 10")
    });
    world.start();
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    world.alpha.node.mine(5).await.unwrap();
    world.expect(&first, TransferOutcome::Delivered).await;
    world.expect_untouched(&second).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_receive_library_and_config_are_followed_in_mid_flight() {
    let world = World::running().await;
    world.second_dvn().await;
    let sent = world.send_clean().await;
    world.expect_attested(&sent, true).await;

    let beta = &world.beta;
    let eid = world.alpha.spec.eid;
    let lib = world.devnet.add_receive_library(beta, eid).await.unwrap();
    let config = compliance_dvn::devnet::wiring::require(
        beta.spec.oft,
        lib,
        &world.alpha.spec,
        &[beta.spec.dvn],
        4,
    );
    world.through_guard(beta, &config.unwrap()).await;
    let switch = (beta.spec.oft, eid.0, lib, alloy::primitives::U256::ZERO);
    world
        .through_guard(
            beta,
            &compliance_dvn::chain::bindings::Endpoint::setReceiveLibraryCall::from(switch),
        )
        .await;
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_websocket_brings_blocks_unasked_and_is_opened_again_when_it_drops() {
    let mut world = World::new().await;
    let relay = SocketRelay::in_front_of(&world, &world.alpha).await;
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    relay.reconnect_to(&world.alpha);
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    world.kill().await;
    world.configure(|config| config.replacen("100ms", "1h", 1));
    world.start();
    world.logs("worker started").await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_websocket_that_reopens_on_another_chain_is_down_until_it_changes_back() {
    let mut world = World::new().await;
    let relay = SocketRelay::in_front_of(&world, &world.alpha).await;
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    relay.reconnect_to(&world.beta);
    let sent = world.send_clean().await;
    let other_chain = format!("it serves chain id {}", world.beta.spec.chain_id);
    world.logs(&other_chain).await;
    world.expect_untouched(&sent).await;

    relay.reconnect_to(&world.alpha);
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_key_and_no_urls_secret_reaches_any_output_at_any_log_level() {
    let mut world = World::new().await;
    let leaky = Proxy::start(&world.alpha.spec.rpc).await;
    let rpc = &world.alpha.spec.rpc;
    leaky.set(|_| {
        Fault::Refuse(
            -32000,
            "bad key k3y9, pa$$w0rd, dXNlcjpwYSQkdzByZA== or t0k3n-ab12".to_owned(),
        )
    });
    let secretive =
        |url: &str| url.replace("//", "//user:pa%24%24w0rd@") + "/k3y9?token=t0k3n-ab12";
    let with_query = |url: &str| format!("{url}/?token=t0k3n-ab12");
    let socket = rpc.replace("http", "ws");
    let dead = "ws://127.0.0.1:9";
    let urls = [
        secretive(&leaky.url),
        secretive(dead),
        with_query(rpc),
        with_query(&socket),
    ];
    world.configure(|config| {
        config.replace(&format!("[{rpc:?}]"), &format!("{urls:?}\nquorum = 2"))
    });
    let mut run = world.command("run");
    world.spawn(run.env("RUST_LOG", "trace"));
    let sent = world.send_clean().await;
    world.row(&sent, "delivered").await;
    world.logs("bad key").await;

    let traced = world.run(&format!("trace {}", sent.receipt.transaction_hash));
    let stored = ["compliance-dvn.db", "compliance-dvn.db-wal"]
        .map(|file| fs::read(world.path(file)).unwrap())
        .concat();
    let everything =
        world.log() + &traced.stdout + &traced.stderr + &String::from_utf8_lossy(&stored);
    let config = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    let keys: Vec<_> = config
        .lines()
        .filter_map(|line| line.strip_prefix("key = \"0x")?.get(..64))
        .collect();
    assert_eq!(keys.len(), 4);
    for secret in ["k3y9", "w0rd", "dXNlcjpw", "t0k3n", "127.0.0.1"]
        .iter()
        .chain(&keys)
    {
        assert!(!everything.contains(secret), "{secret}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_liar_gains_nothing_from_an_honest_node_that_trails_or_by_quoting_no_price() {
    let mut world = World::new().await;
    let [liar, trailing, _] = world.proxies::<3>(&world.alpha).await;
    liar.on("eth_getBlockByNumber", |call| {
        match call.params[0] == "latest" {
            true => Fault::Rewrite(Box::new(|block| block["number"] = "0xffffff".into())),
            false => Fault::Hang,
        }
    });
    // The trailing provider reports the head that it had three polls ago, and has no block above
    // that head.
    let shown = Arc::new(Mutex::new(Vec::<Value>::new()));
    trailing.on("eth_getBlockByNumber", move |call| {
        let shown = shown.clone();
        let is_latest = call.params[0] == "latest";
        Fault::Rewrite(Box::new(move |block| {
            let mut shown = shown.lock().unwrap();
            shown.extend(is_latest.then(|| block.clone()));
            let Some(head) = shown.get(shown.len().saturating_sub(3)).cloned() else {
                return;
            };
            if is_latest {
                *block = head;
            } else if !block.is_null() && height(&block["number"]) > height(&head["number"]) {
                *block = Value::Null;
            }
        }))
    });
    let [cheap, honest @ ..] = world.proxies::<3>(&world.beta).await;
    slowly(&honest);
    cheap.on("eth_maxPriorityFeePerGas", |_| Fault::Answer(json!("0x0")));
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    let raw: Bytes =
        serde_json::from_value(cheap.calls("eth_sendRawTransaction")[0].params[0].clone()).unwrap();
    assert_ne!(
        TxEnvelope::decode_2718(&mut &raw[..])
            .unwrap()
            .max_priority_fee_per_gas(),
        Some(0)
    );
}
