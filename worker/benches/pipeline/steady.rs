//! Measures a worker with no backlog: its latency, its gas, and its RPC calls when idle.

use std::{collections::BTreeMap, iter, time::Duration};

use alloy::{
    primitives::{B256, Bytes},
    sol_types::SolCall,
};
use anyhow::{Context, Result, ensure};
use compliance_dvn::{
    chain::{
        bindings::{ComplianceDVN, Oft},
        responses::Block,
    },
    devnet::{Transaction, tokens},
};
use serde::Deserialize;
use serde_json::json;

use crate::{
    feed::Feed,
    references,
    relay::Relay,
    rig::{CONFIRMATIONS, Link, Rig},
};

/// The number of packets whose latency is measured.
const PACKETS: usize = 300;
/// The time between the source's blocks while latency is measured.
const PACE: Duration = Duration::from_millis(100);
/// The worker's `poll_interval` while it is measured idle.
const IDLE_POLL: Duration = Duration::from_millis(200);
/// The number of polls that an idle run lasts. The first half is not counted, since a worker that
/// has just had work has not begun idle polling.
const IDLE_POLLS: u32 = 120;

/// Measures the median and the 99th percentile of the time from the source's announcing a packet's
/// last confirmation to the destination's announcing our transaction. The source makes a block for
/// each packet, and the destination one a second.
pub async fn latency(links: &[Link]) -> Result<[Duration; 2]> {
    let rig = Rig::start().await?;
    rig.destination
        .node
        .control("evm_setIntervalMining", json!([1]))
        .await?;
    let worker = rig.worker(links, iter::empty()).await?;
    worker.has_settled(0).await?;
    let mut heads = Feed::<Block>::of(&rig.source, "newHeads").await?;
    let mut pool = Feed::<B256>::of(&rig.destination, "newPendingTransactions").await?;

    let mut ticks = tokio::time::interval(PACE);
    let mut mined = Vec::new();
    for index in 0..PACKETS + CONFIRMATIONS as usize {
        if index < PACKETS {
            rig.submit(index).await?;
        }
        ticks.tick().await;
        rig.source.node.mine(1).await?;
        mined.push(heads.next().await?.0);
    }
    // Nonce 1 is the packet that the rig delivered.
    let mut confirmed: BTreeMap<u64, _> = (2..)
        .zip(mined.into_iter().skip(CONFIRMATIONS as usize))
        .collect();
    let mut delays = Vec::new();
    while !confirmed.is_empty() {
        let (at, hash) = pool.next().await?;
        for nonce in attested(&rig, hash).await? {
            delays.push(
                at - confirmed
                    .remove(&nonce)
                    .context("a packet was attested twice")?,
            );
        }
    }
    percentiles(delays)
}

/// The median and the 99th percentile of some delays.
pub fn percentiles(mut delays: Vec<Duration>) -> Result<[Duration; 2]> {
    delays.sort();
    let percentile = |rank: usize| {
        delays
            .get((delays.len() * rank).div_ceil(100) - 1)
            .copied()
            .context("no packet")
    };
    Ok([percentile(50)?, percentile(99)?])
}

/// The nonces of the packets in an `attest` transaction.
async fn attested(rig: &Rig, hash: B256) -> Result<Vec<u64>> {
    #[derive(Deserialize)]
    struct Signed {
        input: Bytes,
    }

    let Signed { input } = rig
        .destination
        .node
        .rpc
        .request("eth_getTransactionByHash", json!([hash]))
        .await?;
    Ok(ComplianceDVN::attestCall::abi_decode(&input)?
        .items
        .iter()
        .map(|item| item.nonce)
        .collect())
}

/// Measures the gas for each packet, when the worker finds this many waiting and attests them in
/// one transaction. A second DVN, if there is one, has attested before.
pub async fn gas(packets: usize, has_second_dvn: bool) -> Result<u64> {
    let mut rig = Rig::start().await?;
    rig.send(packets).await?;
    if has_second_dvn {
        rig.require_second_dvn().await?;
        rig.attest_as_second_dvn().await?;
    }
    let mut pool = Feed::<B256>::of(&rig.destination, "newPendingTransactions").await?;
    let _worker = rig
        .worker(&[Link::Socket(Duration::ZERO)], iter::empty())
        .await?;
    let (_, hash) = pool.next().await?;
    ensure!(
        attested(&rig, hash).await?.len() == packets,
        "the packets did not go in one transaction"
    );
    Ok(references::outcome(&rig.destination, hash).await?.gas_used / packets as u64)
}

/// Measures an idle worker's RPC calls and processor seconds, for one chain and one poll. The
/// worker polls over HTTP, while every block holds an unrelated token transfer.
pub async fn idle(blocks_a_poll: u32, confirmations: u64) -> Result<(f64, f64)> {
    let mut rig = Rig::with(confirmations).await?;
    rig.poll = IDLE_POLL;
    rig.source
        .node
        .control("evm_setAutomine", json!([true]))
        .await?;
    let worker = rig
        .worker(&[Link::Http(Duration::ZERO)], iter::empty())
        .await?;
    worker.has_settled(0).await?;

    let mint = Oft::mintCall {
        to: rig.devnet.accounts.user,
        amount: tokens(1),
    };
    let mut ticks = tokio::time::interval(IDLE_POLL / blocks_a_poll);
    let mut halves = [(0, 0.0); 2];
    for half in &mut halves {
        for _ in 0..IDLE_POLLS / 2 * blocks_a_poll {
            ticks.tick().await;
            for chain in &rig.devnet.chains {
                chain
                    .node
                    .submit(&Transaction::call(
                        rig.devnet.accounts.owner,
                        chain.spec.oft,
                        &mint,
                    ))
                    .await?;
            }
        }
        *half = (
            worker.relays.iter().map(Relay::calls).sum(),
            worker.usage()?.busy_seconds,
        );
    }
    let [before, after] = halves;
    let polls = f64::from(IDLE_POLLS);
    Ok((
        (after.0 - before.0) as f64 / polls,
        (after.1 - before.1) / polls,
    ))
}
