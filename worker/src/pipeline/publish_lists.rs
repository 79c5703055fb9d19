//! Keeps a chain's sanctions registry in sync with the lists.
//!
//! These transactions share the operator's nonces with attestations. Only one batch is pending at a
//! time, so no packet waits behind more than one.

use std::{sync::Arc, time::Duration, time::SystemTime};

use alloy::primitives::{Address, U64, U256, utils::format_ether};
use serde_json::json;
use tokio::{sync::watch, task::block_in_place, time::timeout};

use super::{Error, SigningChain, log};
use crate::{
    chain,
    chain::{Call, SendError, SendRequest},
    lists::{
        Snapshot, sanctions_registry,
        sanctions_registry::{RegistryChanges, RegistryContents},
    },
    telemetry::ErrorThrottle,
};

/// The pause before a failure is retried. It is long because a batch that reverts costs gas.
const RETRY_PAUSE: Duration = Duration::from_mins(1);
/// The time between comparisons while no list changes. These restore whatever a reorg has undone.
const RECHECK_INTERVAL: Duration = Duration::from_mins(10);

/// Why the registry could not be brought up to date.
#[derive(Debug, thiserror::Error)]
enum PublishError {
    #[error(transparent)]
    Chain(#[from] chain::Error),
    #[error("the operator has {} and publishes only with {}; fund it", format_ether(*.has), format_ether(*.needs))]
    Unfunded { has: U256, needs: U256 },
    #[error(transparent)]
    Send(#[from] SendError),
    #[error(
        "a batch reverted, lost its nonce or has no receipt yet; check whether another updater is at work"
    )]
    Lost,
}

type ListUpdates = watch::Receiver<Arc<Snapshot>>;

/// Updates `registry` whenever the lists change, and at an interval.
pub(super) async fn run(
    chain: Arc<SigningChain>,
    registry: Address,
    mut lists: ListUpdates,
) -> Result<(), Error> {
    let mut errors = ErrorThrottle::new("publishing the lists", chain.reader.name());
    // Once there is an indexed head, the watcher has checked that the chain is the one in the
    // config.
    let _ = chain
        .indexed_head
        .subscribe()
        .wait_for(Option::is_some)
        .await;
    loop {
        let failure = sync_registry(&chain, registry, &mut lists).await.err();
        let pause = chain.wait(if failure.is_some() {
            RETRY_PAUSE
        } else {
            RECHECK_INTERVAL
        });
        errors.report(failure);
        if let Ok(Err(_closed)) = timeout(pause, lists.changed()).await {
            return Ok(());
        }
    }
}

/// Sends the batches that make the registry match the lists. Stops early if the lists change, since
/// the remaining batches may then be wrong.
async fn sync_registry(
    chain: &SigningChain,
    registry: Address,
    lists: &mut ListUpdates,
) -> Result<(), PublishError> {
    let snapshot = lists.borrow_and_update().clone();
    let target = block_in_place(|| RegistryContents::new(&snapshot, SystemTime::now()));
    let block = chain.reader.head().await?.block;
    let changes = RegistryChanges::read(&chain.reader, registry, &block, &target).await?;
    if !changes.is_empty() {
        sanctions_registry::require_updater(
            &chain.reader,
            registry,
            chain.sender.account(),
            block.number,
        )
        .await?;
    }
    for batch in changes.batches() {
        if lists.has_changed().unwrap_or(true) {
            break;
        }
        send(chain, batch).await?;
    }
    Ok(())
}

/// Sends one batch and waits until it is mined, provided that the operator can afford it.
async fn send(chain: &SigningChain, call: Call) -> Result<(), PublishError> {
    let (reader, sender) = (&chain.reader, &chain.sender);
    let gas = sender.estimate(&call).await?;
    let head = reader.head().await?.block;
    // Asking for double leaves gas for packets.
    let needs = sender.cost(&call, gas.saturating_mul(2), &head).await?;
    let has = reader
        .request(
            "eth_getBalance",
            json!([sender.account(), U64::from(head.number)]),
        )
        .await?;
    if has < needs {
        return Err(PublishError::Unfunded { has, needs });
    }
    let mined = sender.send(SendRequest::new(call, gas)).await?;
    let nonce_use = sender.outcome(&mined).await;
    log::mined(reader.name(), "publish", 0, &nonce_use);
    nonce_use.success().map(drop).ok_or(PublishError::Lost)
}
