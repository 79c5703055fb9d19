//! Slow polls for what only readiness, metrics and webhooks need: the operator's balance, and
//! halts. No packet depends on them.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy::primitives::U64;
use serde_json::json;

use super::{EnforcedRoute, Error, SigningChain};
use crate::{chain::bindings::ComplianceDVN, telemetry::ErrorThrottle};

/// The time between two routine checks for a halt on one chain. Each is one call, about one route.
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

/// Keeps `halted` up to date on the `routes` into `dst`. It asks the DVN there, since another worker
/// may have made the halt, and only the DVN's owner ends one.
///
/// A route is checked at the start, after a halt's log, and after a reorg on either of its chains.
/// In case a provider has left a log out, the routes are also checked in turn.
pub(super) async fn halts(
    dst: Arc<SigningChain>,
    routes: Vec<Arc<EnforcedRoute>>,
) -> Result<(), Error> {
    let mut indexed_heads = dst.indexed_head.subscribe();
    let mut errors = ErrorThrottle::new("looking for a halt", dst.reader.name());
    // For each route, what could have changed its halt by the time of its last check.
    let mut checked_after = vec![None; routes.len()];
    let mut turns = (0..routes.len()).cycle();
    let mut last_turn = Instant::now();
    loop {
        if last_turn.elapsed() >= dst.wait(HALT_INTERVAL) {
            last_turn = Instant::now();
            if let Some(checked) = turns.next().and_then(|turn| checked_after.get_mut(turn)) {
                *checked = None;
            }
        }
        for (route, checked) in routes.iter().zip(&mut checked_after) {
            let last_log = *dst.last_halt_log.borrow();
            let causes = Some((last_log, *dst.reorgs.borrow(), *route.src.reorgs.borrow()));
            let block = dst.indexed_head().map(|indexed| indexed.block.number);
            let Some(block) = block.filter(|block| *checked != causes && *block >= last_log) else {
                continue;
            };
            if errors
                .log_unless_fatal(check_halt(route, block).await)?
                .is_none()
            {
                break;
            }
            *checked = causes;
        }
        let _ = tokio::time::timeout(dst.polls(1), indexed_heads.changed()).await;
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
