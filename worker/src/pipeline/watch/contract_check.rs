//! The check, before a chain is watched, that its contracts are the ones that the config describes.

use crate::{
    chain,
    chain::{
        bindings::{ComplianceDVN, Endpoint},
        parties,
    },
    pipeline::WorkerChain,
    telemetry::ErrorThrottle,
};

/// Waits until the chain answers, and returns how it differs from the config, if it does.
pub async fn find_mismatch(chain: &WorkerChain) -> Option<chain::Error> {
    let mut errors = ErrorThrottle::new("checking the contracts", chain.reader.name());
    loop {
        chain.watcher_heartbeat.beat();
        match check(chain).await {
            Ok(true) => return None,
            Ok(false) => errors.report(Some(
                "the providers have not reached the block that deployed the DVN",
            )),
            Err(mismatch @ chain::Error::Mismatch { .. }) => return Some(mismatch),
            Err(failure) => errors.report(Some(failure)),
        }
        tokio::time::sleep(chain.polls(1)).await;
    }
}

/// Checks the endpoint's eid, the DVN's endpoint, and that the nodes can trace if `call_trace` is
/// on. Returns `false` if the providers have not reached the DVN's deployment.
pub(super) async fn check(chain: &WorkerChain) -> Result<bool, chain::Error> {
    let reader = &chain.reader;
    let endpoint = reader.network.chain.endpoint;
    let head = reader.head().await?.block.number;
    if chain.watched_dvn.is_some_and(|dvn| head < dvn.block) {
        return Ok(false);
    }
    match reader.call(endpoint, &Endpoint::eidCall {}, head).await? {
        eid if eid == chain.eid().0 => {}
        eid => {
            return Err(reader.mismatch(format!(
                "its eid is {}, but the endpoint's is {eid}; check the chain's `rpc`, and its entry in the deployment file",
                chain.eid()
            )));
        }
    }
    if reader.network.call_trace
        && let Some(refusal) = parties::tracing_refusal(reader).await
    {
        return Err(reader.mismatch(format!(
            "`call_trace` is on, but its nodes cannot trace: {refusal}; use nodes that can, or turn it off"
        )));
    }
    let Some(dvn) = chain.watched_dvn else {
        return Ok(true);
    };
    match reader
        .call(dvn.address, &ComplianceDVN::ENDPOINTCall {}, head)
        .await?
    {
        served if served == endpoint => Ok(true),
        served => Err(reader.mismatch(format!("its DVN serves another endpoint, {served:#x}; check the chain's entry in the deployment file"))),
    }
}
