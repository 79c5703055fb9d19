//! Sends a halt from the store to the destination's DVN, where every worker honours it.
//!
//! A halt stops a route's attestations until the DVN's owner resumes them. The store records one
//! when a reorg drops a packet that we have attested.

use std::sync::Arc;

use tokio::task::JoinSet;

use crate::{
    chain::{Call, SendRequest, bindings::ComplianceDVN},
    pipeline::{EnforcedRoute, Error, log},
    store::Halt,
    telemetry::ErrorThrottle,
};

/// Sees to it that a route's halt reaches the destination chain.
#[derive(Default)]
pub struct HaltSender {
    /// The halt that was last seen on chain, and how many reorgs the destination had had by then.
    recorded: Option<(Halt, u64)>,
    /// The task that is sending the halt, if there is one.
    sending: JoinSet<()>,
}

impl HaltSender {
    /// Sends the route's halt if the DVN does not have it at `block`. Returns whether a halt has
    /// yet to reach the chain.
    pub async fn send_if_owed(
        &mut self,
        route: &Arc<EnforcedRoute>,
        block: u64,
    ) -> Result<bool, Error> {
        let Some(mut halt) = route.store.halt(route.key())? else {
            return Ok(false);
        };
        let dst = &route.dst;
        let reorgs = *route.dst.reorgs.borrow();
        if self.recorded == Some((halt, reorgs)) {
            return Ok(false);
        }
        if self.sending.try_join_next().is_none() && !self.sending.is_empty() {
            return Ok(true);
        }

        let src = route.src.eid().0;
        let on_chain = dst
            .reader
            .call(
                dst.dvn.address,
                &ComplianceDVN::haltOfCall { srcEid: src },
                block,
            )
            .await?;
        // A halt that somebody else has made, and that is still in force, serves as ours.
        let revision = *halt
            .revision
            .get_or_insert(on_chain.revision.saturating_sub(on_chain.halted.into()));
        route.store.save_halt(route.key(), halt)?;
        if on_chain.revision > revision {
            self.recorded = Some((halt, reorgs));
            return Ok(false);
        }

        let call = ComplianceDVN::haltCall {
            srcEid: src,
            revision: on_chain.revision,
            evidence: halt.evidence,
        };
        let route = route.clone();
        let call = Call::new(dst.dvn.address, &call);
        self.sending.spawn(async move {
            let sender = &route.dst.sender;
            match sender.estimate(&call).await {
                Ok(gas) => {
                    if let Ok(mined) = sender.send(SendRequest::new(call, gas)).await {
                        let nonce_use = sender.outcome(&mined).await;
                        log::mined(route.dst.reader.name(), "halt", 0, &nonce_use);
                    }
                }
                Err(failure) => ErrorThrottle::new("halting", &route.name()).report(Some(failure)),
            }
            // The pause lets the watcher reach the halt's block, and slows the retries of a halt
            // that keeps failing.
            tokio::time::sleep(route.dst.polls(5)).await;
        });
        Ok(true)
    }
}
