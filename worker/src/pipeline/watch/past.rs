//! Reads the packets of a past period into the store, once, and goes on where an earlier run ended.

use std::time::Duration;

use super::{contract_check, nonce_check::NonceCheck, observed, watcher::Watcher};
use crate::{
    domain::clock::Timestamp,
    pipeline::{Error, WorkerChain, log},
    store::{ObservedChain, Store},
    telemetry::ErrorThrottle,
};

/// How many attempts in a row may fail without reading a block before the reading is given up.
const ATTEMPTS: u32 = 5;
/// The time between two lines of progress.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(5);

/// Stores every packet that the chain's OApps have sent from `since` up to its head. Fails rather
/// than leave one out. The chain's reader must be following its head.
pub async fn read_past(chain: &WorkerChain, store: &Store, since: Timestamp) -> Result<(), Error> {
    let reader = &chain.reader;
    let find_start = async || {
        contract_check::check(chain).await?;
        let head = reader.head().await?.block;
        let start = reader.first_block_since(since.millis() / 1000, head.into());
        Ok((start.await?, head.number))
    };
    let (start, head) = with_retries(chain, store, 0, find_start).await?;
    if start.is_cut_short {
        let oldest = Timestamp::from_secs(reader.block(start.block).await?.timestamp);
        let problem = format!(
            "its providers have pruned the blocks before {oldest}; give a `--since` after that, \
             or put providers with a longer history in `rpc`"
        );
        return Err(reader.mismatch(problem).into());
    }

    let first_block = resume_or_restart(chain, store, start.block)?;
    let mut watcher = Watcher::new(chain, store, first_block);
    let reading = with_retries(chain, store, head, async || {
        read_to_head(&mut watcher).await
    });
    tokio::select! {
        biased;
        failure = report_progress(chain, store, first_block) => failure?,
        outcome = reading => outcome?,
    }
    log::read_to_head(reader.name());
    Ok(())
}

/// Keeps what an earlier run has read if that joins up with block `wanted`, and was read with the
/// same settings. Otherwise the chain starts again there. Returns the first block that the store has.
fn resume_or_restart(chain: &WorkerChain, store: &Store, wanted: u64) -> Result<u64, Error> {
    let scope = observed::scope(chain);
    let joins_up = cursor(chain, store)?.is_some_and(|cursor| cursor >= wanted);
    match store.observed_chain(chain.eid())? {
        Some(known) if joins_up && known.scope == scope && known.first_block <= wanted => {
            Ok(known.first_block)
        }
        _ => {
            let start = ObservedChain {
                first_block: wanted,
                scope,
            };
            store.start_observing(chain.eid(), start)?;
            Ok(wanted)
        }
    }
}

/// Brings the store up to the head, and checks by the pathways' nonces that no packet is missing.
async fn read_to_head(watcher: &mut Watcher<'_>) -> Result<(), Error> {
    let chain = watcher.chain;
    // A chain that nothing needs would be polled as an idle one, and could be left unread.
    chain.needed_at.send_replace(Timestamp::now());
    watcher.catch_up().await?;
    let Some(indexed) = chain.indexed_head() else {
        let problem = "its providers are behind the block that an earlier `scan` reached; try again when they have caught up";
        return Err(chain.reader.mismatch(problem.to_owned()).into());
    };
    for pathway in chain.outbound_pathways() {
        NonceCheck::new(pathway)
            .complete(&watcher.source(&[]), &indexed.block)
            .await?;
    }
    Ok(())
}

/// Repeats `attempt` while it fails for a chain's reasons, unless that brings the store no nearer to
/// the block `goal`. Blocks beyond it are no progress, since a live chain always has new ones.
async fn with_retries<T>(
    chain: &WorkerChain,
    store: &Store,
    goal: u64,
    mut attempt: impl AsyncFnMut() -> Result<T, Error>,
) -> Result<T, Error> {
    let mut errors = ErrorThrottle::new("reading", chain.reader.name());
    let mut failures = 0_u32;
    loop {
        let before = cursor(chain, store)?;
        let outcome = attempt().await;
        if before < Some(goal) && cursor(chain, store)? > before {
            failures = 0;
        }
        failures = failures.saturating_add(1);
        if failures >= ATTEMPTS {
            return outcome;
        }
        if let Some(value) = errors.log_unless_fatal(outcome)? {
            return Ok(value);
        }
        tokio::time::sleep(chain.polls(failures)).await;
    }
}

/// Logs how far the chain has been read, at once and then at intervals. Ends only if the store fails.
async fn report_progress(
    chain: &WorkerChain,
    store: &Store,
    first_block: u64,
) -> Result<(), Error> {
    loop {
        if let Ok(head) = chain.reader.head().await {
            let reached = cursor(chain, store)?.unwrap_or(first_block);
            log::reading(
                chain.reader.name(),
                first_block..=head.block.number,
                reached,
            );
        }
        tokio::time::sleep(PROGRESS_INTERVAL).await;
    }
}

/// The last block that has been read into the store.
fn cursor(chain: &WorkerChain, store: &Store) -> Result<Option<u64>, Error> {
    let checkpoint = store.checkpoints(chain.eid(), u64::MAX, 1)?.pop();
    Ok(checkpoint.map(|block| block.number))
}
