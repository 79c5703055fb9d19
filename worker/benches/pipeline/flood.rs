//! Measures a flood: empty transfers to a listed address with clean ones among them, beside a second
//! DVN.

use std::time::Duration;

use alloy::primitives::{Address, U64};
use anyhow::{Result, ensure};
use compliance_dvn::{
    chain::responses::Block,
    devnet::{POLL, start_executors, tokens},
};
use serde::Deserialize;
use serde_json::json;

use crate::rig::{Link, Rig};

/// The number of empty transfers.
const FLOOD: usize = 10_000;
/// One clean transfer follows each this many empty ones.
const CLEAN_EVERY: usize = 100;
const LISTED: Address = Address::repeat_byte(0xba);
/// How long the worker and the executor may take. Only a run that has gone wrong waits this long.
const TIMEOUT: Duration = Duration::from_secs(900);

/// The fields of a receipt that the flood needs.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Receipt {
    from: Address,
    gas_used: U64,
}

/// Runs the flood, and prints its time and its gas. Fails unless every clean transfer arrives, with
/// no transaction from an owner or a reviewer.
pub async fn run() -> Result<()> {
    let mut rig = Rig::start().await?;
    rig.require_second_dvn().await?;
    let mut clean = Vec::new();
    for _ in 0..FLOOD / CLEAN_EVERY {
        rig.empty_transfers_to = Some(LISTED);
        rig.send(CLEAN_EVERY).await?;
        rig.empty_transfers_to = None;
        clean.push(Rig::recipient(rig.backlog.len()));
        rig.send(1).await?;
    }
    rig.attest_as_second_dvn().await?;

    let first_block = head(&rig).await? + 1;
    let _executors = start_executors(&rig.devnet.chains).await?;
    let worker = rig
        .worker(&[Link::Socket(Duration::ZERO)], [LISTED].into_iter())
        .await?;
    for recipient in &clean {
        while rig.destination.balance(*recipient).await? != tokens(1) {
            ensure!(worker.started.elapsed() < TIMEOUT, worker.unfinished());
            tokio::time::sleep(POLL * 4).await;
        }
    }
    let seconds = worker.started.elapsed().as_secs_f64();

    let accounts = rig.devnet.accounts;
    let (mut transactions, mut gas) = (0, 0);
    for number in first_block..=head(&rig).await? {
        let rpc = &rig.destination.node.rpc;
        let receipts: Vec<Receipt> = rpc
            .request("eth_getBlockReceipts", json!([U64::from(number)]))
            .await?;
        for Receipt { from, gas_used } in receipts {
            ensure!(
                from != accounts.owner && from != accounts.reviewer,
                "a person had to act"
            );
            if from == accounts.operator {
                transactions += 1;
                gas += gas_used.to::<u64>();
            }
        }
    }
    println!(
        "a flood of {FLOOD} empty transfers: all {} clean ones among them arrived in {seconds:.1} s",
        clean.len()
    );
    println!(
        "  the worker sent {transactions} transactions, whose gas comes to {} for each empty transfer; {:.1} MiB at the peak",
        gas / FLOOD as u64,
        worker.usage()?.peak_mib
    );
    Ok(())
}

async fn head(rig: &Rig) -> Result<u64> {
    let rpc = &rig.destination.node.rpc;
    let block: Block = rpc
        .request("eth_getBlockByNumber", json!(["latest", false]))
        .await?;
    Ok(block.number)
}
