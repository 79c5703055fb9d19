//! How `scan` reads the chains: what that costs, resuming, and providers that fall short.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use alloy::{
    primitives::{Address, B256, Bytes, U256},
    sol_types::SolCall,
};
use compliance_dvn::{chain::bindings::Endpoint, devnet::LocalChain};
use serde_json::{Value, json};

use super::{scan, unwire, unwired};
use crate::{
    proxy::{Call, Fault, Imitation, Profile, Proxy, Quirk},
    reorgs::Fork,
    world::{World, until},
};

/// Makes a provider of this profile a chain's only one.
async fn provider(world: &World, chain: &LocalChain, profile: Profile) -> (Proxy, Imitation) {
    let imitation = Imitation::of(&chain.spec.rpc, Some(profile));
    let proxy = Proxy::imitating(imitation.clone()).await;
    world.configure(|config| config.replace(&chain.spec.rpc, &proxy.url));
    (proxy, imitation)
}

fn height(value: &Value) -> Option<u64> {
    u64::from_str_radix(value.as_str()?.strip_prefix("0x")?, 16).ok()
}

/// The number of requests, without the polls for the head, which depend on time alone.
fn cost(proxy: &Proxy) -> usize {
    let methods = [
        "eth_getLogs",
        "eth_call",
        "eth_getBlockByNumber",
        "eth_getTransactionReceipt",
    ];
    let calls = methods.iter().flat_map(|method| proxy.calls(method));
    calls.filter(|call| call.params[0] != "latest").count()
}

/// Refuses the state of the blocks below `oldest`, as a node that is no archive does.
fn without_old_state(call: &Call, oldest: u64) -> Fault {
    match call.method == "eth_call" && height(&call.params[1]).is_some_and(|at| at < oldest) {
        true => Fault::Refuse(-32000, "missing trie node".to_owned()),
        false => Fault::None,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn on_a_free_plan_quiet_blocks_and_other_oapps_cost_next_to_nothing() {
    const BLOCKS: u64 = 3000;
    let world = unwired().await;
    let [other, _] = world.another_oft([None, None]).await;
    let mut ours = Vec::new();
    let mut sent_in = Vec::new();
    for _ in 0..2 {
        world.alpha.node.mine(BLOCKS / 2).await.unwrap();
        for _ in 0..3 {
            let transfer = world.transfer_to(Address::random());
            other.transfer(world.beta.spec.eid, transfer).await.unwrap();
        }
        ours.push(world.send_clean().await.packet.guid());
        let head = world.alpha.node.rpc.request("eth_blockNumber", json!([]));
        sent_in.push(height(&head.await.unwrap()));
    }
    let (proxy, imitation) = provider(&world, &world.alpha, Profile::FreePlan).await;
    // The local node keeps no old state, so the proxy gives the nonces that an archive would.
    proxy.on("eth_call", move |call| {
        let data: Bytes = serde_json::from_value(call.params[0]["data"].clone()).unwrap();
        if !data.starts_with(&Endpoint::outboundNonceCall::SELECTOR) {
            return Fault::None;
        }
        let sent = sent_in.iter().filter(|at| **at <= height(&call.params[1]));
        Fault::Answer(json!(B256::from(U256::from(sent.count()))))
    });

    let outcome = scan(&world).exits(0);
    assert_eq!(outcome.column("guid"), json!(ours));
    assert!(imitation.quirks().contains(&Quirk::RangeTooWide));
    let receipts = proxy.calls("eth_getTransactionReceipt");
    let asked = |call: &Call| call.params[0].clone();
    let ours = outcome.column("tx_hash");
    assert!(
        receipts
            .iter()
            .all(|call| ours.as_array().unwrap().contains(&asked(call)))
    );
    // The logs of every block would take 300 requests.
    assert!(
        proxy.calls("eth_getLogs").len() < 60,
        "{}",
        proxy.calls("eth_getLogs").len()
    );
    assert!(cost(&proxy) < 200, "{}", cost(&proxy));
}

#[tokio::test(flavor = "multi_thread")]
async fn ninety_days_cost_log_ranges_at_most_and_pruned_history_is_refused() {
    let world = unwired().await;
    world.send_clean().await;
    // 90 days are 648,000 of this provider's blocks, or 65 ranges of logs.
    let (proxy, _) = provider(&world, &world.alpha, Profile::Pruned).await;
    assert_eq!(scan(&world).exits(0).rows().len(), 1);
    let with_archive = cost(&proxy);
    assert!(with_archive < 150, "{with_archive}");

    // A longer period starts again, and this time no nonce can spare a range.
    proxy.set(|call| without_old_state(call, Profile::Pruned.height_offset() + 1));
    assert_eq!(
        world.run("scan --json --since 91d").exits(0).rows().len(),
        1
    );
    let without_archive = cost(&proxy) - with_archive;
    assert!((65..450).contains(&without_archive), "{without_archive}");

    let refused = world.run("scan --json --since 2000d").exits(3);
    assert!(
        refused
            .warns("have pruned the blocks before 20")
            .stdout
            .is_empty()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_scan_that_is_killed_goes_on_where_it_was() {
    let mut world = unwired().await;
    world.send_clean().await;
    world.alpha.node.mine(300).await.unwrap();
    world.send(world.listed()).await;
    let [proxy] = world.proxies(&world.alpha).await;
    let is_stuck = Arc::new(AtomicBool::new(false));
    let stuck = is_stuck.clone();
    proxy.on("eth_getLogs", move |call| {
        if height(&call.params[0]["fromBlock"]) < Some(200) {
            return Fault::None;
        }
        stuck.store(true, SeqCst);
        Fault::Hang
    });
    let mut command = world.command("scan");
    world.spawn(&mut command);
    until("the scan to hang", async || {
        is_stuck.load(SeqCst).then_some(())
    })
    .await;
    world.logs("reading blocks").await;
    world.kill().await;

    proxy.clear_faults();
    let before = proxy.calls("eth_getLogs").len();
    assert_eq!(
        scan(&world).exits(1).column("verdict"),
        json!(["pass", "veto"])
    );
    for call in &proxy.calls("eth_getLogs")[before..] {
        assert!(
            height(&call.params[0]["fromBlock"]) >= Some(200),
            "{call:?}"
        );
    }
    assert_eq!(proxy.calls("eth_getTransactionReceipt").len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_scan_has_its_own_period_and_the_chain_as_it_is_now() {
    let world = unwired().await;
    super::cap(&world, 1);
    let [proxy] = world.proxies(&world.alpha).await;
    let early = world.send_clean().await.packet.guid();
    let sent_at = scan(&world).exits(0).rows()[0]["sent_at"].clone();
    let sent_at = humantime::parse_rfc3339(sent_at.as_str().unwrap()).unwrap();
    let since = sent_at + std::time::Duration::from_secs(1);
    until("the next second", async || since.elapsed().ok()).await;
    world
        .alpha
        .node
        .control("evm_increaseTime", json!([5]))
        .await
        .unwrap();
    let fork = Fork::of(&world.alpha).await;
    let late = world.send_clean().await.packet.guid();

    // The earlier packet is in the database, and takes no room under the cap.
    let short = format!("scan --json --since {}", humantime::format_rfc3339(since));
    assert_eq!(world.run(&short).exits(0).column("guid"), json!([late]));
    for end in ["", "-wal", "-shm"] {
        _ = std::fs::remove_file(world.path(&format!("compliance-dvn.scan.db{end}")));
    }
    assert_eq!(world.run(&short).exits(0).column("guid"), json!([late]));
    assert_eq!(scan(&world).exits(1).column("guid"), json!([early, late]));

    fork.take(3).await;
    assert_eq!(scan(&world).exits(0).column("guid"), json!([early]));
    assert!(proxy.calls("eth_sendRawTransaction").is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_that_leaves_a_packet_out_gives_no_clean_answer() {
    // New blocks keep coming, and must not keep the scan trying for ever.
    let world = World::new().await;
    unwire(&world);
    world.send(world.listed()).await;
    let [proxy] = world.proxies(&world.alpha).await;
    proxy.on("eth_getLogs", |_| Fault::Answer(json!([])));
    let refused = scan(&world).exits(3).warns("lack 1 of the packets");
    assert!(refused.stdout.is_empty());

    proxy.clear_faults();
    assert_eq!(scan(&world).exits(1).column("verdict"), json!(["veto"]));
}
