//! The floor and the serial baseline, which the worker is measured against on the same chains and
//! the same backlog.

use std::time::{Duration, Instant};

use alloy::{
    primitives::{B256, Bytes, U64},
    sol_types::SolEvent,
};
use anyhow::{Context, Result, ensure};
use compliance_dvn::{
    chain::{
        EXECUTION_GAS_CAP,
        bindings::{ComplianceDVN, IComplianceDVN::Item, Uln},
        responses::{Receipt, TransactionOutcome},
    },
    devnet::{LocalChain, Transaction},
    domain::packet::Packet,
};
use serde::de::IgnoredAny;
use serde_json::json;

use crate::{
    drain,
    feed::Feed,
    rig::{CONFIRMATIONS, Rig, TIMEOUT},
};

/// The packets in each of the floor's ready-made `attest` transactions.
const FLOOR_BATCH: usize = 200;

/// Measures the floor, which no worker can avoid: the seconds that the source takes to serve the
/// logs and receipts, and that the destination takes to mine ready-made batches.
pub async fn floor(rig: &Rig) -> Result<[f64; 2]> {
    let source = &rig.source;
    let start = Instant::now();
    for block in rig
        .backlog
        .chunk_by(|a, b| a.1 == b.1)
        .filter_map(|packets| Some(U64::from(packets.first()?.1)))
    {
        let topics = [ComplianceDVN::JobAssigned::SIGNATURE_HASH];
        let filter = json!([{"address": source.spec.dvn, "topics": topics, "fromBlock": block, "toBlock": block}]);
        source
            .node
            .rpc
            .request::<IgnoredAny>("eth_getLogs", filter)
            .await?;
        source
            .node
            .rpc
            .request::<IgnoredAny>("eth_getBlockReceipts", json!([block]))
            .await?;
    }
    let serving = start.elapsed();

    let destination = &rig.destination;
    let operator = rig.devnet.accounts.operator;
    let pathway = rig
        .backlog
        .first()
        .context("there is no backlog")?
        .0
        .header
        .pathway;
    let batch = |packets: &[(Packet, u64, B256)]| {
        let items = packets
            .iter()
            .map(|(packet, ..)| Item::new(packet, 0))
            .collect();
        let attest = ComplianceDVN::attestCall {
            pathway: pathway.into(),
            confirmations: CONFIRMATIONS,
            items,
        };
        Transaction {
            gas: U64::from(EXECUTION_GAS_CAP),
            ..Transaction::call(operator, destination.spec.dvn, &attest)
        }
    };
    let batches: Vec<_> = rig.backlog.chunks(FLOOR_BATCH).map(batch).collect();
    let mining = rig.run_and_revert(false, async || {
        let mut heads = Feed::<IgnoredAny>::of(destination, "newHeads").await?;
        let start = Instant::now();
        for batch in &batches {
            destination.node.submit(batch).await?;
        }
        while !drain::has_last(rig).await? {
            heads.next().await?;
        }
        Ok(start.elapsed())
    });
    Ok([serving, mining.await?].map(|time| time.as_secs_f64()))
}

/// The result of the serial baseline.
pub struct Serial {
    /// The packets committed in a second.
    pub rate: f64,
    /// The gas used for each packet.
    pub gas: u64,
}

/// Measures the baseline, which takes one packet at a time: it reads the receipt, verifies the
/// packet and then commits it, and awaits each step.
pub async fn serial(rig: &Rig, is_paced: bool) -> Result<Serial> {
    let destination = &rig.destination;
    let count = if is_paced { 10 } else { 200 };
    let dvn = destination.spec.dvn;
    let library = destination.spec.receive_uln;
    rig.run_and_revert(is_paced, async || {
        destination.node.fund(dvn).await?;
        let start = Instant::now();
        let mut gas = 0;
        for (packet, _, transaction) in rig.backlog.iter().take(count) {
            rig.source
                .node
                .rpc
                .request::<Receipt>("eth_getTransactionReceipt", json!([transaction]))
                .await?;
            let header = Bytes::from(packet.header.encode());
            let hash = packet.payload_hash().0;
            let verify = Uln::verifyCall {
                header: header.clone(),
                payloadHash: hash,
                confirmations: CONFIRMATIONS,
            };
            let commit = Uln::commitVerificationCall {
                header,
                payloadHash: hash,
            };
            for call in [
                Transaction::call(dvn, library, &verify),
                Transaction::call(dvn, library, &commit),
            ] {
                gas += outcome(destination, destination.node.submit(&call).await?)
                    .await?
                    .gas_used;
            }
        }
        Ok(Serial {
            rate: count as f64 / start.elapsed().as_secs_f64(),
            gas: gas / count as u64,
        })
    })
    .await
}

/// Waits for a transaction to succeed. It polls every millisecond, so that waiting costs the
/// baseline next to nothing.
pub async fn outcome(chain: &LocalChain, hash: B256) -> Result<TransactionOutcome> {
    let start = Instant::now();
    loop {
        if let Some(outcome) = chain
            .node
            .rpc
            .request::<Option<TransactionOutcome>>("eth_getTransactionReceipt", json!([hash]))
            .await?
        {
            ensure!(outcome.succeeded, "transaction {hash} reverted");
            return Ok(outcome);
        }
        ensure!(
            start.elapsed() < TIMEOUT,
            "transaction {hash} was not mined"
        );
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}
