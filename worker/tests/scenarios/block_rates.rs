//! Chains that are far faster or slower than the default poll, and nodes that drop old history.

use std::time::{Duration, Instant};

use alloy::primitives::{Address, U64};
use compliance_dvn::devnet::{LocalChain, Options, TransferOutcome, tokens};
use serde_json::{Value, json};

use crate::{
    proxy::{Call, Fault, Proxy},
    world::{World, until},
};

/// Parses a block number, or returns `None` for a tag or a hash.
fn number(value: &Value) -> Option<u64> {
    let number: U64 = serde_json::from_value(value.clone()).ok()?;
    Some(number.to())
}

async fn height(chain: &LocalChain) -> u64 {
    let height = chain.node.rpc.request("eth_blockNumber", json!([])).await;
    number(&height.unwrap()).unwrap()
}

/// Moves the clocks of both chains on, and mines a few blocks at the new time.
async fn pass_time(world: &World, seconds: u64) {
    for chain in [&world.alpha, &world.beta] {
        let node = &chain.node;
        node.control("evm_increaseTime", json!([seconds]))
            .await
            .unwrap();
        node.mine(3).await.unwrap();
    }
}

/// Has `proxy` refuse the blocks before `oldest` and their logs, as a pruned geth does.
fn prune(proxy: &Proxy, oldest: u64) {
    proxy.set(move |call| {
        let block = match call.method.as_str() {
            "eth_getBlockByNumber" => number(&call.params[0]),
            "eth_getLogs" => number(&call.params[0]["fromBlock"]),
            _ => None,
        };
        match block {
            Some(block) if block < oldest => {
                Fault::Refuse(4444, "pruned history unavailable".to_owned())
            }
            _ => Fault::None,
        }
    });
}

/// The number of blocks whose logs a request asks for, or zero for any other request.
fn width(call: &Call) -> u64 {
    let filter = &call.params[0];
    let range = number(&filter["fromBlock"]).zip(number(&filter["toBlock"]));
    range.map_or(0, |(from, to)| to - from + 1)
}

/// Has `proxy` allow ten blocks in a request for logs, and 25 requests a second.
fn free_plan(proxy: &Proxy) {
    let mut recent = Vec::<Instant>::new();
    proxy.set(move |call| {
        recent.retain(|at| at.elapsed() < Duration::from_secs(1));
        if recent.len() >= 25 {
            return Fault::Status(429);
        }
        recent.push(Instant::now());
        match width(call) {
            0..=10 => Fault::None,
            _ => Fault::Refuse(-32600, "the range may span 10 blocks".to_owned()),
        }
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_worker_on_a_free_plan_catches_up_and_keeps_up_with_five_blocks_a_second() {
    let mut world = World::with(Options {
        block_time: Duration::from_millis(200),
        ..Options::default()
    })
    .await;
    world.configure(|config| {
        config
            .replace("100ms", "200ms")
            .replace("speed_up = 10\n", "")
    });
    for chain in [&world.alpha, &world.beta] {
        let [node] = world.proxies(chain).await;
        free_plan(&node);
    }
    world.alpha.node.mine(500).await.unwrap();
    let backlog = world.send_clean().await;
    world.start();
    world.expect(&backlog, TransferOutcome::Delivered).await;
    let listed = world.send(world.listed()).await;
    world.expect(&listed, TransferOutcome::Vetoed).await;
    let clean = world.send_clean().await;
    world.expect(&clean, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn fast_polling_brings_no_stall_alarm_forward() {
    let mut world = World::mining_on_demand().await;
    world.configure(|config| {
        config
            .replace("100ms", "2ms")
            .replace("speed_up = 10\n", "")
    });
    let [node] = world.proxies(&world.alpha).await;
    world.start();
    until("a thousand polls without a block", async || {
        (node.calls("eth_getBlockByNumber").len() > 1000).then_some(())
    })
    .await;
    assert!(!world.log().contains("has not moved"));
}

#[tokio::test(flavor = "multi_thread")]
async fn slow_polling_puts_off_neither_the_stall_alarm_nor_the_search_for_a_missed_packet() {
    let mut world = World::mining_on_demand().await;
    // Twenty such polls would outlast the scenario's patience.
    world.configure(|config| {
        config
            .replacen("100ms", "5s", 1)
            .replacen("speed_up = 10\n", "speed_up = 100\n", 1)
    });
    let [node] = world.proxies(&world.alpha).await;
    let dvn = format!("{:#x}", world.alpha.spec.dvn);
    node.on("eth_getLogs", move |call| {
        match call.params.to_string().to_lowercase().contains(&dvn) {
            true => Fault::Answer(json!([])),
            false => Fault::None,
        }
    });
    let missed = world.send_clean().await;
    world.alpha.node.mine(5).await.unwrap();
    world.start();
    world.expect(&missed, TransferOutcome::Delivered).await;
    world
        .logs("its `latest` block has not moved for over 15s")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn state_is_not_read_at_a_head_that_grew_old_during_a_backlog() {
    let mut world = World::mining_on_demand().await;
    let [node] = world.proxies(&world.alpha).await;
    node.on("eth_getLogs", |_| Fault::Delay(Duration::from_millis(500)));
    world.alpha.node.mine(200).await.unwrap();
    world.start();
    until("the backlog to be begun", async || {
        node.calls("eth_getLogs").pop()
    })
    .await;
    world.alpha.node.mine(200).await.unwrap();
    let head = height(&world.alpha).await;
    let read = until("the balance to be read", async || {
        node.calls("eth_getBalance").into_iter().next()
    })
    .await;
    assert!(number(&read.params[1]).unwrap() + 128 > head);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_worker_says_what_to_do_if_its_first_block_is_pruned() {
    let mut world = World::new().await;
    let [node] = world.proxies(&world.alpha).await;
    let sent = world.send_clean().await;
    prune(&node, height(&world.alpha).await);
    world.start();
    let warning = world.logs("which deployed the DVN").await;
    assert!(warning.contains("providers with the full history"));
    node.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn trace_needs_no_history_from_long_before_the_send_and_says_when_it_lacks_any() {
    let mut world = World::new().await;
    world.beta.node.mine(100).await.unwrap();
    pass_time(&world, 3600).await;
    let oldest = height(&world.beta).await;
    pass_time(&world, 3600).await;
    world.start();
    let sent = world.send_clean().await;
    world.expect(&sent, TransferOutcome::Delivered).await;
    let hash = world.row(&sent, "delivered").await["tx_hash"].clone();
    world.kill().await;

    let [node] = world.proxies(&world.beta).await;
    let trace = format!(
        "trace {} --json --scan-url {}",
        hash.as_str().unwrap(),
        node.url
    );
    prune(&node, oldest);
    let row = world.run(&trace).exits(0).rows().remove(0);
    assert_eq!(row["stage"], "delivered");
    assert_eq!(row["dvns"][0]["attested"], true);

    world.beta.node.mine(2).await.unwrap();
    prune(&node, height(&world.beta).await);
    let row = world.run(&trace).rows().remove(0);
    assert!(row["summary"].as_str().unwrap().contains("pruned"), "{row}");
    assert_eq!(row["dvns"][0]["attested"], Value::Null);
}

#[tokio::test(flavor = "multi_thread")]
async fn exposure_passes_nothing_while_a_part_of_its_window_is_pruned() {
    let mut world = World::new().await;
    let [node] = world.proxies(&world.alpha).await;
    let sender = Address::random();
    let funding = world.alpha.fund_with_tokens(world.owner, sender, tokens(1));
    funding.await.unwrap();
    let oldest = height(&world.alpha).await;
    world.start();
    let first = world.send_clean().await;
    world.expect(&first, TransferOutcome::Delivered).await;

    prune(&node, oldest);
    world.add_policy("taint", "template = 'exposure'\nmax = '10'\nwindow = '1h'");
    world.logs("policies=1").await;
    let sent = world.send_from(sender).await;
    world.row(&sent, "which the window needs").await;
    assert!(!world.delivery_status(&sent).await.attested);
    node.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;

    prune(&node, oldest);
    pass_time(&world, 7200).await;
    let later = world.send_from(sender).await;
    world.expect(&later, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_missed_long_ago_is_found_without_old_state() {
    let mut world = World::mining_on_demand().await;
    let [node] = world.proxies(&world.alpha).await;
    let missed = world.send_clean().await;
    world.alpha.node.mine(400).await.unwrap();
    let oldest_state = height(&world.alpha).await - 128;
    let dvn = format!("{:#x}", world.alpha.spec.dvn);
    node.set(move |call| match call.method.as_str() {
        "eth_getLogs" if call.params.to_string().to_lowercase().contains(&dvn) => {
            Fault::Answer(json!([]))
        }
        "eth_call" if number(&call.params[1]).is_some_and(|block| block < oldest_state) => {
            Fault::Refuse(-32000, "missing trie node".to_owned())
        }
        _ => Fault::None,
    });
    world.start();
    world.expect(&missed, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_deeper_than_every_checkpoint_needs_no_history_before_the_last_packet() {
    let mut world = World::mining_on_demand().await;
    let [node] = world.proxies(&world.alpha).await;
    let alpha = world.alpha.node.clone();
    alpha.mine(5).await.unwrap();
    let oldest = height(&world.alpha).await;
    world.start();
    let first = world.send_clean().await;
    alpha.mine(5).await.unwrap();
    world.expect(&first, TransferOutcome::Delivered).await;

    let fork_height = height(&world.alpha).await;
    let fork: Value = alpha.rpc.request("evm_snapshot", json!([])).await.unwrap();
    let dropped = world.send_clean().await;
    world.row(&dropped, "waiting").await;
    world.kill().await;
    // This is what a few minutes of Base leave of the checkpoints.
    let database = rusqlite::Connection::open(world.path("compliance-dvn.db")).unwrap();
    let forget = "DELETE FROM checkpoints WHERE eid = ? AND number <= ?";
    let older = (world.alpha.spec.eid.0, fork_height as u32);
    assert!(database.execute(forget, older).unwrap() > 0);
    drop(database);
    alpha.control("evm_revert", json!([fork])).await.unwrap();

    let second = world.send_clean().await;
    alpha.mine(5).await.unwrap();
    prune(&node, oldest);
    world.start();
    world.expect(&second, TransferOutcome::Delivered).await;
}
