//! Measures a token on 24 chains, with all 552 pathways, beside one on two chains.

use std::{
    collections::{BTreeMap, HashMap},
    iter,
    time::{Duration, Instant},
};

use alloy::{
    primitives::{B256, Bytes},
    sol_types::SolCall,
};
use anyhow::{Context, Result, ensure};
use compliance_dvn::{
    chain::{
        bindings::ComplianceDVN,
        responses::{Block, Receipt},
    },
    devnet::{DemoTransfer, LocalChain, POLL, SentDemoTransfer, Transaction, tokens},
};
use serde::Deserialize;
use serde_json::json;
use tokio::{
    task::JoinSet,
    time::{interval, sleep},
};

use crate::{
    feed::Feed,
    relay::Relay,
    rig::{CONFIRMATIONS, Link, Rig, Running, TIMEOUT},
};

pub const CHAINS: u8 = 24;
/// The packets in a run. On 24 chains that is one on each route, so none finds a warm cache.
const PACKETS: usize = 552;
/// How long the benchmark waits between sending one packet and the next.
const PACE: Duration = Duration::from_millis(100);
/// The block time while latency is measured. It is not quite the worker's poll interval, so that
/// over HTTP a block comes at every phase of a poll.
const BLOCK_TIME: Duration = Duration::from_millis(900);
/// The step from one packet's route to the next. It shares no factor with the number of routes, so
/// every route has its turn, and neighbours in time are far apart.
const STRIDE: usize = 97;
/// How long a worker must have had no work before it polls as an idle one.
const IDLE_AFTER: Duration = Duration::from_secs(45);
/// The polls, of a second each, for which an idle worker is measured.
const IDLE_POLLS: u64 = 60;
/// The delay of each answer from a slow chain, and from one that is down and never answers.
const SLOW: Duration = Duration::from_millis(500);
const DOWN: Duration = Duration::from_secs(3600);
/// The number of chains that are slow in the last run, and the number that are down.
const TROUBLED: usize = 4;

/// The median and the 99th percentile of a run's latencies.
type Latency = [Duration; 2];

/// Measures and prints the idle cost and the latency, with two chains and with 24.
pub async fn run() -> Result<()> {
    let socket = Link::Socket(Duration::ZERO);
    let http = Link::Http(Duration::ZERO);
    let mut with_two = None;
    for chains in [2, CHAINS] {
        let mut rig = Rig::of_chains(chains, CONFIRMATIONS).await?;
        let count = usize::from(chains);
        println!("{chains} chains, {} pathways", count * (count - 1));
        idle(&rig).await?;
        let latencies = [latency(&rig, socket).await?, latency(&rig, http).await?];
        let references = *with_two.get_or_insert(latencies);
        for ((name, measured), reference) in
            ["WebSocket", "HTTP"].iter().zip(latencies).zip(references)
        {
            print(
                &format!("latency over {name}"),
                measured,
                reference,
                "two chains",
            );
        }
        if chains == CHAINS {
            let delays = iter::repeat_n(SLOW, TROUBLED).chain(iter::repeat_n(DOWN, TROUBLED));
            rig.odd_links = (count - 2 * TROUBLED..)
                .zip(delays.map(Link::Socket))
                .collect();
            let name = "with 4 chains down and 4 slow, on the other routes";
            print(name, latency(&rig, socket).await?, latencies[0], "none");
        }
    }
    Ok(())
}

fn print(name: &str, [median, high]: Latency, [reference, _]: Latency, reference_name: &str) {
    let ratio = median.div_duration_f64(reference);
    println!(
        "  {name}: median {median:.1?}, {ratio:.2} times that with {reference_name}; 99th percentile {high:.1?}"
    );
}

/// Has every chain mine a block at each `block_time`, each at another moment, until the returned set
/// is dropped.
async fn start_mining(rig: &Rig, block_time: Duration) -> Result<JoinSet<Result<()>>> {
    let chains = &rig.devnet.chains;
    let mut miners = JoinSet::new();
    for (chain, position) in chains.iter().zip(0..) {
        let node = chain.node.clone();
        node.control("evm_setAutomine", json!([false])).await?;
        let offset = block_time * position / chains.len() as u32;
        miners.spawn(async move {
            sleep(offset).await;
            let mut ticks = interval(block_time);
            loop {
                ticks.tick().await;
                node.mine(1).await?;
            }
        });
    }
    Ok(miners)
}

/// Starts a worker, and waits until it has read the chains that answer and has no packet left to do.
async fn settled_worker(rig: &Rig, link: Link) -> Result<Running> {
    let worker = rig.worker(&[link], iter::empty()).await?;
    let healthy = rig.devnet.chains.len() - rig.odd_links.len();
    // Each pathway between them gets a row for each of its sides, once its config has been read.
    let is_ready = format!(
        "SELECT count(*) >= {} AND NOT EXISTS (SELECT 1 FROM jobs WHERE state = 'waiting' AND {}) FROM lapse_watches",
        2 * healthy * (rig.devnet.chains.len() - 1),
        format_args!(
            "max(src_eid, dst_eid) < {}",
            rig.source.spec.eid.0 as usize + healthy
        ),
    );
    while !worker.query_number(&is_ready).is_ok_and(|ready| ready == 1) {
        ensure!(worker.started.elapsed() < TIMEOUT, worker.unfinished());
        sleep(POLL * 10).await;
    }
    Ok(worker)
}

/// Prints an idle worker's calls, processor time and memory. It polls over HTTP once a second, and
/// each chain makes a block a second.
async fn idle(rig: &Rig) -> Result<()> {
    let _miners = start_mining(rig, rig.poll).await?;
    let worker = settled_worker(rig, Link::Http(Duration::ZERO)).await?;
    let ready_after = worker.started.elapsed();
    sleep(IDLE_AFTER).await;
    let calls = || worker.relays.iter().map(Relay::calls).sum::<usize>();
    let (calls_before, before) = (calls(), worker.usage()?);
    sleep(Duration::from_secs(IDLE_POLLS)).await;
    let (calls_after, after) = (calls(), worker.usage()?);
    let polls = IDLE_POLLS as f64;
    println!("  every pathway is checked {ready_after:.1?} after the start");
    println!(
        "  idle: {:.2} calls for a chain and a poll, {:.1}% of a core, {:.1} MiB at the peak",
        (calls_after - calls_before) as f64 / polls / rig.devnet.chains.len() as f64,
        (after.busy_seconds - before.busy_seconds) / polls * 100.0,
        after.peak_mib
    );
    Ok(())
}

/// A quoted send on one route, whose chains are given by their positions.
struct Route<'a> {
    src: (usize, &'a LocalChain),
    dst: (usize, &'a LocalChain),
    send: Transaction,
}

async fn routes(rig: &Rig) -> Result<Vec<Route<'_>>> {
    let transfer = DemoTransfer {
        from: rig.devnet.accounts.user,
        to: B256::repeat_byte(1),
        amount: tokens(1),
        ..DemoTransfer::default()
    };
    let chains = rig.devnet.chains.iter().enumerate();
    let mut routes = Vec::new();
    for src in chains.clone() {
        for dst in chains.clone().filter(|dst| dst.0 != src.0) {
            let send = src.1.quote(dst.1.spec.eid, transfer.clone()).await?;
            routes.push(Route { src, dst, send });
        }
    }
    Ok(routes)
}

/// Sends ten packets a second over all routes. Measures, on the routes between healthy chains, the
/// time from the source's announcing a packet's last confirmation to the destination's announcing
/// our transaction.
async fn latency(rig: &Rig, link: Link) -> Result<Latency> {
    let routes = routes(rig).await?;
    let _miners = start_mining(rig, BLOCK_TIME).await?;
    let worker = settled_worker(rig, link).await?;
    let mut feeds = Vec::new();
    for chain in &rig.devnet.chains {
        let heads = Feed::<Block>::of(chain, "newHeads").await?;
        feeds.push((
            heads,
            Feed::<B256>::of(chain, "newPendingTransactions").await?,
        ));
    }

    let mut ticks = interval(PACE);
    let mut sent = Vec::new();
    for route in routes.iter().cycle().step_by(STRIDE).take(PACKETS) {
        ticks.tick().await;
        let hash = route.src.1.node.submit(&route.send).await?;
        if [route.src.0, route.dst.0]
            .iter()
            .all(|chain| !rig.odd_links.contains_key(chain))
        {
            sent.push((route, hash));
        }
    }
    // The last packets need their confirmations, and reading receipts meanwhile would slow them.
    sleep(BLOCK_TIME * (CONFIRMATIONS as u32 + 5)).await;

    let mut announced = BTreeMap::new();
    let mut attested = HashMap::new();
    for (position, (chain, (heads, pool))) in rig.devnet.chains.iter().zip(&mut feeds).enumerate() {
        announced.extend(
            heads
                .take_all()
                .map(|(at, head)| ((position, head.number), at)),
        );
        for (at, hash) in pool.take_all().collect::<Vec<_>>() {
            for payload in attested_payloads(chain, hash).await? {
                attested.entry(payload).or_insert(at);
            }
        }
    }
    let mut delays = Vec::new();
    for (route, hash) in sent {
        let rpc = &route.src.1.node.rpc;
        let receipt: Receipt = rpc
            .request("eth_getTransactionReceipt", json!([hash]))
            .await?;
        let transfer = SentDemoTransfer::all_in(&receipt)
            .pop()
            .context("a send failed")?;
        let confirmation = (route.src.0, receipt.block_number + CONFIRMATIONS);
        let confirmed: &Instant = announced
            .get(&confirmation)
            .context("a block was not announced")?;
        let attested = attested
            .get(&transfer.packet.payload_hash().0)
            .with_context(|| worker.unfinished())?;
        delays.push(attested.saturating_duration_since(*confirmed));
    }
    crate::steady::percentiles(delays)
}

/// The payload hashes that a transaction attests, which is none unless it is our `attest`.
async fn attested_payloads(chain: &LocalChain, hash: B256) -> Result<Vec<B256>> {
    #[derive(Deserialize)]
    struct Signed {
        input: Bytes,
    }

    let signed: Option<Signed> = chain
        .node
        .rpc
        .request("eth_getTransactionByHash", json!([hash]))
        .await?;
    let call = signed.and_then(|signed| ComplianceDVN::attestCall::abi_decode(&signed.input).ok());
    Ok(call
        .iter()
        .flat_map(|call| &call.items)
        .map(|item| item.payloadHash)
        .collect())
}
