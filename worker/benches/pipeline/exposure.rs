//! Five hops through an index of five million transfers: the search, and a worker that holds it.

use std::{
    collections::HashSet,
    fs,
    io::Write,
    time::{Duration, Instant},
};

use alloy::primitives::{Address, B256, U256, keccak256};
use anyhow::{Context, Result, ensure};
use compliance_dvn::{
    chain::responses::Block,
    devnet::{POLL, tokens},
    domain::{
        exposure::{Graph, Query, Standing, TransferDetails},
        packet::Movement,
        policy::TokenAmount,
    },
    store::{Checkpoint, IndexedTransfer, Span, TokenId, TransferIndex},
};
use serde_json::json;

use crate::rig::{Link, Rig, Running, TIMEOUT};

const TRANSFERS: u64 = 5_000_000;
const ACCOUNTS: u64 = 500_000;
/// The first accounts are hubs. Three in ten transfers start or end at one.
const HUBS: u64 = 20;
/// The accounts after the hubs are listed. They trade like any other.
const LISTED: u64 = 761;
const BLOCKS: u64 = 500;
const HOPS: u8 = 5;
/// The policy's `max`, in whole tokens. Transfers are of 1 to 10,000.
const MAX: u64 = 1000;
/// The number of senders whose exposure is timed.
const SENDERS: u64 = 10_000;
const POLICY: &str = r#"
[[policies]]
template = "exposure"
hops = 5
max = "1000"
window = "30d"
"#;

/// A number that looks random, and is the same in every run.
fn draw(transfer: u64, purpose: u8) -> u64 {
    let hash = keccak256([&transfer.to_le_bytes()[..], &[purpose]].concat());
    U256::from_be_bytes(hash.0).wrapping_to()
}

fn account(number: u64) -> Address {
    Address::from_word(keccak256(number.to_le_bytes()))
}

fn listed() -> impl Iterator<Item = Address> {
    (HUBS..HUBS + LISTED).map(account)
}

fn amount(whole: u64) -> TokenAmount {
    TokenAmount::from_units(tokens(whole), 18)
}

/// The payer, the payee and the whole tokens of a made-up transfer.
fn transfer(number: u64) -> (Address, Address, u64) {
    let hub = account(draw(number, 0) % HUBS);
    let [from, to] = [1, 2].map(|purpose| account(HUBS + draw(number, purpose) % ACCOUNTS));
    let whole = 1 + draw(number, 3) % 10_u64.pow(1 + (draw(number, 4) % 4) as u32);
    match draw(number, 5) % 20 {
        0..3 => (hub, to, whole),
        3..6 => (from, hub, whole),
        _ => (from, to, whole),
    }
}

/// Measures and prints the figures of an index with five million transfers.
pub async fn run() -> Result<()> {
    let mut rig = Rig::start().await?;
    rig.source.node.mine(BLOCKS).await?;
    rig.policies = POLICY;
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("compliance-dvn.db.transfers");
    let index = TransferIndex::open(&path)?;
    // The rig's sender has been paid by an account that is listed only later.
    let late = Address::random();
    let token = fill(&rig, &index, late).await?;
    println!("{TRANSFERS} transfers among {ACCOUNTS} accounts, {HOPS} hops");
    for stops_at_hubs in [false, true] {
        time_searches(&rig, &index, token, stops_at_hubs)?;
    }
    drop(index);
    let bytes = fs::metadata(&path)?.len();
    println!("  the index takes {} bytes a transfer", bytes / TRANSFERS);

    // With a second DVN that never attests, a packet that has passed can still be held.
    rig.require_second_dvn().await?;
    rig.send(1).await?;
    let link = [Link::Socket(Duration::ZERO)];
    let worker = rig.worker_in(folder, &link, listed()).await?;
    has_verdict(&worker, "pass").await?;
    println!(
        "  the first verdict comes {:.1?} after a start",
        worker.started.elapsed()
    );
    let list = worker.folder.path().join("denylist.txt");
    let listed_at = Instant::now();
    let line = format!("{late}\n");
    fs::File::options()
        .append(true)
        .open(list)?
        .write_all(line.as_bytes())?;
    has_verdict(&worker, "hold").await?;
    println!(
        "  a new listing holds the packet after {:.2?}",
        listed_at.elapsed()
    );
    println!(
        "  the worker takes {:.0} MiB at the peak",
        worker.usage()?.peak_mib
    );
    Ok(())
}

/// Stores the made-up transfers as the source's history, as a worker would have read them.
async fn fill(rig: &Rig, index: &TransferIndex, late: Address) -> Result<TokenId> {
    let site = &rig.source.spec;
    let contracts = format!("token {0:#x}, OFT {0:#x}", site.oft);
    let (token, _) = index.register("OApp toy", site.eid, &contracts)?;
    let latest = json!(["latest", false]);
    let head: Block = rig
        .source
        .node
        .rpc
        .request("eth_getBlockByNumber", latest)
        .await?;
    let time = head.timestamp;
    let span = Span {
        first_block: Some(0),
        since: Some(0),
        last: Some(Checkpoint {
            block: head.block_ref(),
            time,
        }),
    };
    let indexed = |block, (from, to, whole)| IndexedTransfer {
        block,
        time,
        movement: Movement::Transfer { from, to },
        details: TransferDetails {
            amount: amount(whole),
            tx_hash: B256::random(),
        },
    };
    let each = TRANSFERS / BLOCKS;
    for block in 0..BLOCKS {
        let numbers = block * each..(block + 1) * each;
        let transfers: Vec<_> = numbers.map(|it| indexed(block, transfer(it))).collect();
        index.extend(token, &transfers, span)?;
    }
    let mule = Address::random();
    let payments = [
        (late, mule, 2 * MAX),
        (mule, rig.devnet.accounts.user, 2 * MAX),
    ];
    index.extend(token, &payments.map(|it| indexed(BLOCKS, it)), span)?;
    Ok(token)
}

/// Times the whole search for each of the latest transfers' payers that is no hub.
fn time_searches(
    rig: &Rig,
    index: &TransferIndex,
    token: TokenId,
    stops_at_hubs: bool,
) -> Result<()> {
    let chain = rig.source.spec.eid;
    let listed: HashSet<_> = listed().collect();
    let hubs: HashSet<_> = (0..HUBS).map(account).collect();
    let standing = |address| match address {
        _ if listed.contains(&address) => Standing::Listed,
        _ if stops_at_hubs && hubs.contains(&address) => Standing::Stop,
        _ => Standing::Plain,
    };
    let mut graph = Graph::default();
    index.for_each(token, |block, time, movement| {
        graph.push(chain, block, time, movement, standing)
    })??;
    graph.cover(HOPS);

    let payers = (0..TRANSFERS).rev().map(|number| transfer(number).0);
    let mut times = Vec::new();
    let mut exposed = 0;
    for account in payers
        .filter(|it| !hubs.contains(it))
        .take(SENDERS as usize)
    {
        let max = Some(amount(MAX));
        let query = Query {
            chain,
            account,
            since: 0,
            block: BLOCKS,
            hops: HOPS,
            max,
        };
        let started = Instant::now();
        let found = graph.exposure(query, u64::MAX, |it| {
            index.details(token, it.block, it.position)
        })?;
        times.push(started.elapsed());
        exposed += u64::from(found.amount > amount(MAX));
    }
    times.sort();
    let at = |percent: usize| {
        times
            .get((times.len() - 1) * percent / 100)
            .context("no search")
    };
    println!(
        "  hubs {} `stop_at`: median {:.2?}, 99th percentile {:.2?}, longest {:.2?}; {}% of senders are over the maximum",
        if stops_at_hubs { "in" } else { "not in" },
        at(50)?,
        at(99)?,
        at(100)?,
        exposed * 100 / SENDERS
    );
    Ok(())
}

/// Waits until the rig's newest packet has this verdict.
async fn has_verdict(worker: &Running, verdict: &str) -> Result<()> {
    let start = Instant::now();
    let query = format!("SELECT count(*) FROM packets WHERE nonce = 2 AND verdict = '{verdict}'");
    while !worker.query_number(&query).is_ok_and(|count| count == 1) {
        ensure!(start.elapsed() < TIMEOUT, worker.unfinished());
        tokio::time::sleep(POLL).await;
    }
    Ok(())
}
