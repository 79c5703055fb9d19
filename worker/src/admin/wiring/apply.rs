//! Sends a plan's steps: one stage after another, on all chains at once.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use futures_util::{
    StreamExt,
    future::{join_all, try_join_all},
    stream,
};

use super::WiringStep;
use crate::{
    chain::{Client, ClientError, Reader, Signer},
    domain::text::Printable,
};

/// The most steps that are under way on one chain. It is twice what the sender keeps pending, so that
/// the next ones are ready to sign when a block is mined.
const STEPS_AT_ONCE: usize = 32;

/// Why a plan was not carried out to its end.
#[derive(Debug, thiserror::Error)]
pub enum ApplyError {
    #[error(transparent)]
    Connection(#[from] ClientError),
    #[error("{description}")]
    Step {
        description: String,
        #[source]
        cause: ClientError,
    },
}

/// Sends `steps`, which are in the order of their stages, and returns once all are mined.
///
/// After a failure no further step is sent, but those under way are waited for. The first failure is
/// returned, and any others are logged.
pub async fn apply(
    steps: &[WiringStep],
    readers: &[Arc<Reader>],
    signer: &Signer,
) -> Result<(), ApplyError> {
    let needed = readers
        .iter()
        .filter(|reader| steps.iter().any(|step| step.chain == reader.name()));
    let clients =
        try_join_all(needed.map(|reader| Client::over(reader.clone(), signer.clone()))).await?;
    let has_failed = AtomicBool::new(false);
    for stage in steps.chunk_by(|a, b| a.stage == b.stage) {
        let chains = clients
            .iter()
            .map(|client| apply_on(client, stage, &has_failed));
        let mut failures = join_all(chains).await.into_iter().flatten();
        if let Some((step, cause)) = failures.next() {
            for (step, cause) in failures {
                tracing::error!("{}: {}", Printable(step.description()), Printable(cause));
            }
            let description = step.description();
            return Err(ApplyError::Step { description, cause });
        }
    }
    Ok(())
}

/// Sends those of one stage's steps that belong to the client's chain, and returns the ones that
/// failed.
async fn apply_on<'a>(
    client: &Client,
    stage: &'a [WiringStep],
    has_failed: &AtomicBool,
) -> Vec<(&'a WiringStep, ClientError)> {
    let send = async |step: &'a WiringStep| {
        if has_failed.load(Relaxed) {
            return None;
        }
        match client.transact(step.call.clone()).await {
            Ok(outcome) => {
                tracing::info!(chain = %Printable(&step.chain), tx = %outcome.transaction_hash, "{}", Printable(step.description()));
                None
            }
            Err(cause) => {
                has_failed.store(true, Relaxed);
                Some((step, cause))
            }
        }
    };
    let is_sequential = stage.iter().any(|step| step.stage.is_sequential());
    let own = stage
        .iter()
        .filter(|step| step.chain == client.reader.name());
    let outcomes = stream::iter(own)
        .map(send)
        .buffer_unordered(if is_sequential { 1 } else { STEPS_AT_ONCE });
    outcomes.filter_map(async |failure| failure).collect().await
}
