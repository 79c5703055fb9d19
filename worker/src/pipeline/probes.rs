//! Reads, at a slow pace, what only readiness, metrics and webhooks need. No packet depends on it.

use std::sync::Arc;

use alloy::primitives::U64;
use serde_json::json;

use super::{Error, Route, WorkerChain};
use crate::{chain::bindings::ComplianceDVN, telemetry::ErrorThrottle};

/// Polls between looks at a halt, each of which is one call.
const HALT_POLLS: u32 = 20;
/// Five minutes at the default pace. An account runs dry over days.
const BALANCE_POLLS: u32 = 300;
const WEI_IN_A_COIN: f64 = 1e18;

pub(super) async fn balance(chain: Arc<WorkerChain>) -> Result<(), Error> {
    let mut tips = chain.tip.subscribe();
    let mut trouble = ErrorThrottle::new("reading the balance", chain.reader.name());
    loop {
        if let Some(tip) = tips
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|tip| *tip)
        {
            let params = json!([chain.sender.account(), U64::from(tip.block.number)]);
            if let Some(wei) = trouble.absorb(
                chain
                    .reader
                    .survey("eth_getBalance", params)
                    .await
                    .map_err(Error::from),
            )? {
                chain.balance.send_replace(Some(wei as f64 / WEI_IN_A_COIN));
            }
        }
        tokio::time::sleep(chain.polls(BALANCE_POLLS)).await;
    }
}

/// The DVN is asked, since another worker may have made the halt, and only the owner ends it.
pub(super) async fn halts(lane: Arc<Route>) -> Result<(), Error> {
    let mut tips = lane.dst.tip.subscribe();
    let mut trouble = ErrorThrottle::new("looking for a halt", &lane.name());
    loop {
        if let Some(tip) = tips
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|tip| *tip)
        {
            trouble.absorb(look(&lane, tip.block.number).await)?;
        }
        tokio::time::sleep(lane.dst.polls(HALT_POLLS)).await;
    }
}

async fn look(lane: &Route, block: u64) -> Result<(), Error> {
    let call = ComplianceDVN::haltOfCall {
        srcEid: lane.src.eid().0,
    };
    let on_chain = lane
        .dst
        .reader
        .call(lane.dst.dvn.address, &call, block)
        .await?;
    let ours = lane.store.halt(lane.route())?;
    let is_owed = ours.is_some_and(|halt| {
        halt.revision
            .is_none_or(|before| on_chain.revision <= before)
    });
    let is_halted = on_chain.halted || is_owed;
    if is_halted {
        // One that is still owed will have the next revision.
        let revision = on_chain.revision.saturating_add((!on_chain.halted).into());
        lane.store
            .alert_halt(lane.route(), revision, &lane.halt_notice())?;
    }
    lane.halted.send_replace(Some(is_halted));
    Ok(())
}
