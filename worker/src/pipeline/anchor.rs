//! Anchors the audit trail: puts the hash of its newest entry on chain at an interval, after which
//! no earlier entry can change unnoticed.

use std::{sync::Arc, time::Duration};

use super::{Error, SigningChain, log};
use crate::{
    chain::{Call, SendError, SendRequest, bindings::ComplianceDVN, responses::TransactionOutcome},
    domain::clock::Timestamp,
    store::{Anchoring, Store},
    telemetry::ErrorThrottle,
};

/// The pause before a failed anchor is retried. It is long because an anchor that reverts costs gas.
const RETRY_PAUSE: Duration = Duration::from_mins(1);

/// Anchors the trail on `chain` once in every `interval`, carrying on from the `last` anchor.
pub(super) async fn run(
    chain: Arc<SigningChain>,
    store: Store,
    interval: Duration,
    mut last: Anchoring,
) -> Result<(), Error> {
    let mut errors = ErrorThrottle::new("anchoring", chain.reader.name());
    loop {
        tokio::time::sleep(interval.saturating_sub(last.since.elapsed())).await;
        // Once there is an indexed head, the watcher has checked that the chain is the one in the
        // config.
        let _ = chain
            .indexed_head
            .subscribe()
            .wait_for(Option::is_some)
            .await;
        let outcome = anchor(&chain, &store, last).await;
        match errors.log_unless_fatal(outcome)?.flatten() {
            Some(now) => {
                store.save_anchoring(chain.sender.account(), now)?;
                last = now;
            }
            None => tokio::time::sleep(chain.wait(RETRY_PAUSE).min(interval)).await,
        }
    }
}

/// Sends an anchor if the trail has grown, or if a reorg has dropped the last one. Returns the
/// state for the next interval, or `None` if the transaction did not succeed.
async fn anchor(
    chain: &SigningChain,
    store: &Store,
    last: Anchoring,
) -> Result<Option<Anchoring>, Error> {
    let since = Timestamp::now();
    let Some((length, head)) = store.trail_head()? else {
        return Ok(Some(Anchoring { since, ..last }));
    };
    if let Some(hash) = last.transaction.filter(|_| length == last.length) {
        let receipt: Option<TransactionOutcome> = chain.reader.find_receipt(hash).await?;
        if receipt.is_some_and(|receipt| receipt.succeeded) {
            return Ok(Some(Anchoring { since, ..last }));
        }
    }
    let call = Call::new(
        chain.dvn.address,
        &ComplianceDVN::anchorCall { length, head },
    );
    let gas = chain.sender.estimate(&call).await?;
    let mined = match chain.sender.send(SendRequest::new(call, gas)).await {
        Ok(mined) => mined,
        Err(SendError::Refused { cause, .. }) => return Err(cause.into()),
        Err(SendError::Stopped) => return Ok(None),
    };
    let nonce_use = chain.sender.outcome(&mined).await;
    log::mined(chain.reader.name(), "anchor", 0, &nonce_use);
    let transaction = nonce_use.success();
    Ok(transaction.is_some().then_some(Anchoring {
        since,
        length,
        transaction,
    }))
}
