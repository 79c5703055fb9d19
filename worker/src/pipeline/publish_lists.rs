//! Keeps a chain's sanctions registry level with the lists.
//!
//! It shares the operator's nonces with the packets. One batch is in flight at a time, so no packet waits behind more.

use std::{sync::Arc, time::SystemTime};

use alloy::primitives::{Address, U64, U256, utils::format_ether};
use serde_json::json;
use tokio::{sync::watch, task::block_in_place, time::timeout};

use super::{Error, WorkerChain, log};
use crate::{
    chain,
    chain::Call,
    lists::{
        Snapshot, sanctions_registry,
        sanctions_registry::{RegistryChanges, RegistryContents},
    },
    telemetry::ErrorThrottle,
};

/// Polls before a failure is tried again: a minute at the default pace, as a batch that reverts costs gas.
const RETRY_POLLS: u32 = 60;
/// Polls between readings while no list changes: ten minutes at the default pace. They mend what a reorg has undone.
const RECHECK_POLLS: u32 = 600;

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Chain(#[from] chain::Error),
    #[error("the operator has {} and publishes only with {}; fund it", format_ether(*.has), format_ether(*.needs))]
    Unfunded { has: U256, needs: U256 },
    #[error("a batch reverted, or lost its nonce; another updater may be at work")]
    Lost,
}

type News = watch::Receiver<Arc<Snapshot>>;

pub(super) async fn run(
    chain: Arc<WorkerChain>,
    registry: Address,
    mut lists: News,
) -> Result<(), Error> {
    let mut trouble = ErrorThrottle::new("publishing the lists", chain.reader.name());
    // By then the watcher has checked that the chain is the one in the config.
    let _ = chain.tip.subscribe().wait_for(Option::is_some).await;
    loop {
        let failure = level(&chain, registry, &mut lists).await.err();
        let pause = chain.polls(if failure.is_some() {
            RETRY_POLLS
        } else {
            RECHECK_POLLS
        });
        trouble.report(failure);
        if let Ok(Err(_closed)) = timeout(pause, lists.changed()).await {
            return Ok(());
        }
    }
}

/// Stops early when the lists change, since the batches that are left may then be wrong.
async fn level(chain: &WorkerChain, registry: Address, lists: &mut News) -> Result<(), Failure> {
    let snapshot = lists.borrow_and_update().clone();
    let target = block_in_place(|| RegistryContents::new(&snapshot, SystemTime::now()));
    let block = chain.reader.head().await?.block;
    let difference = RegistryChanges::read(&chain.reader, registry, &block, &target).await?;
    if !difference.is_empty() {
        sanctions_registry::require_updater(
            &chain.reader,
            registry,
            chain.sender.account(),
            block.number,
        )
        .await?;
    }
    for batch in difference.batches() {
        if lists.has_changed().unwrap_or(true) {
            break;
        }
        send(chain, batch).await?;
    }
    Ok(())
}

async fn send(chain: &WorkerChain, call: Call) -> Result<(), Failure> {
    let WorkerChain { reader, sender, .. } = chain;
    let gas = sender.estimate(&call).await?;
    let head = reader.head().await?.block;
    // A batch that cannot be paid for would block every nonce behind it. Asking for double leaves gas for packets.
    let needs = sender.cost(gas.saturating_mul(2), &head).await?;
    let has = reader
        .request(
            "eth_getBalance",
            json!([sender.account(), U64::from(head.number)]),
        )
        .await?;
    if has < needs {
        return Err(Failure::Unfunded { has, needs });
    }
    let mined = sender.send(call, gas).await.ok_or(Failure::Lost)?;
    let outcome = sender.outcome(&mined).await?;
    log::mined(reader.name(), "publish", 0, outcome.as_ref());
    outcome
        .filter(|outcome| outcome.succeeded)
        .map(drop)
        .ok_or(Failure::Lost)
}
