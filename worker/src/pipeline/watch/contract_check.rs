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

/// Waits until the chain answers, and returns how it differs from the config, if it does. It checks
/// the endpoint's eid, the DVN's endpoint, and that the nodes can trace if `call_trace` is on.
pub async fn find_mismatch(chain: &WorkerChain) -> Option<chain::Error> {
    let reader = &chain.reader;
    let mut errors = ErrorThrottle::new("checking the contracts", chain.reader.name());
    let endpoint = reader.network.chain.endpoint;
    let check = async || {
        let head = reader.head().await?.block.number;
        if head < chain.dvn.block {
            return Ok(false);
        }
        match reader.call(endpoint, &Endpoint::eidCall {}, head).await? {
            eid if eid == chain.eid().0 => {}
            eid => {
                return Err(reader.mismatch(format!(
                    "its eid is {}, but the endpoint's is {eid}",
                    chain.eid()
                )));
            }
        }
        if reader.network.call_trace
            && let Some(refusal) = parties::tracing_refusal(reader).await
        {
            return Err(reader.mismatch(format!(
                "`call_trace` is on, but its nodes cannot trace: {refusal}"
            )));
        }
        match reader
            .call(chain.dvn.address, &ComplianceDVN::ENDPOINTCall {}, head)
            .await?
        {
            served if served == endpoint => Ok(true),
            served => Err(reader.mismatch(format!("its DVN serves another endpoint, {served:#x}"))),
        }
    };
    loop {
        chain.watcher_heartbeat.beat();
        match check().await {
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
