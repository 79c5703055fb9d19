//! Slow polls for what only readiness, metrics and webhooks need: the operator's balance, and
//! halts. No packet depends on them.

use std::{sync::Arc, time::Duration};

use alloy::primitives::U64;
use serde_json::json;

use super::{EnforcedRoute, Error, SigningChain};
use crate::{chain::bindings::ComplianceDVN, telemetry::ErrorThrottle};

/// The time between checks for a halt, each of which is one call.
const HALT_INTERVAL: Duration = Duration::from_secs(20);
/// The time between reads of the balance. An account takes days to run dry.
const BALANCE_INTERVAL: Duration = Duration::from_mins(5);
const WEI_IN_A_COIN: f64 = 1e18;

/// Keeps `chain.balance` up to date.
pub(super) async fn balance(chain: Arc<SigningChain>) -> Result<(), Error> {
    let mut indexed_heads = chain.indexed_head.subscribe();
    let mut errors = ErrorThrottle::new("reading the balance", chain.reader.name());
    loop {
        if let Some(indexed) = indexed_heads
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|indexed| *indexed)
        {
            let params = json!([chain.sender.account(), U64::from(indexed.block.number)]);
            let balance = chain.reader.median("eth_getBalance", params).await;
            if let Some(wei) = errors.log_unless_fatal(balance.map_err(Error::from))? {
                chain.balance.send_replace(Some(wei as f64 / WEI_IN_A_COIN));
            }
        }
        tokio::time::sleep(chain.wait(BALANCE_INTERVAL)).await;
    }
}

/// Keeps `route.halted` up to date. It asks the destination's DVN, since another worker may have
/// made the halt, and only the DVN's owner ends one.
pub(super) async fn halts(route: Arc<EnforcedRoute>) -> Result<(), Error> {
    let mut indexed_heads = route.dst.indexed_head.subscribe();
    let mut errors = ErrorThrottle::new("looking for a halt", &route.name());
    loop {
        if let Some(indexed) = indexed_heads
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|indexed| *indexed)
        {
            errors.log_unless_fatal(check_halt(&route, indexed.block.number).await)?;
        }
        tokio::time::sleep(route.dst.wait(HALT_INTERVAL)).await;
    }
}

/// Reads whether the route is halted, on chain or by a halt that we have yet to send, and raises an
/// alert if so.
async fn check_halt(route: &EnforcedRoute, block: u64) -> Result<(), Error> {
    let call = ComplianceDVN::haltOfCall {
        srcEid: route.src.eid().0,
    };
    let on_chain = route
        .dst
        .reader
        .call(route.dst.dvn.address, &call, block)
        .await?;
    let ours = route.store.halt(route.key())?;
    let is_owed = ours.is_some_and(|halt| {
        halt.revision
            .is_none_or(|before| on_chain.revision <= before)
    });
    let is_halted = on_chain.halted || is_owed;
    if is_halted {
        // A halt that has yet to reach the chain will have the next revision.
        let revision = on_chain.revision.saturating_add((!on_chain.halted).into());
        route
            .store
            .alert_halt(route.key(), revision, &route.halt_notice())?;
    }
    route.halted.send_replace(Some(is_halted));
    Ok(())
}
