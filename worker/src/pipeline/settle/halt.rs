//! Getting a halt from the store onto a destination's DVN, where every worker honours it.

use std::sync::Arc;

use tokio::task::JoinSet;

use crate::{
    chain::{Call, bindings::ComplianceDVN},
    pipeline::{Error, Route, log},
    store::Halt,
    telemetry::ErrorThrottle,
};

#[derive(Default)]
pub struct Halts {
    /// The halt that was last seen on chain, and how many reorgs the destination had had by then.
    recorded: Option<(Halt, u64)>,
    sending: JoinSet<()>,
}

impl Halts {
    /// Whether a halt is still to reach the chain. Sends it if so.
    pub async fn is_owed(&mut self, lane: &Arc<Route>, block: u64) -> Result<bool, Error> {
        let Some(mut halt) = lane.store.halt(lane.route())? else {
            return Ok(false);
        };
        let dst = &lane.dst;
        let reorgs = *lane.dst.reorgs.borrow();
        if self.recorded == Some((halt, reorgs)) {
            return Ok(false);
        }
        if self.sending.try_join_next().is_none() && !self.sending.is_empty() {
            return Ok(true);
        }

        let src = lane.src.eid().0;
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
        lane.store.save_halt(lane.route(), halt)?;
        if on_chain.revision > revision {
            self.recorded = Some((halt, reorgs));
            return Ok(false);
        }

        let call = ComplianceDVN::haltCall {
            srcEid: src,
            revision: on_chain.revision,
            evidence: halt.evidence,
        };
        let lane = lane.clone();
        let call = Call::new(dst.dvn.address, &call);
        self.sending.spawn(async move {
            let sender = &lane.dst.sender;
            match sender.estimate(&call).await {
                Ok(gas) => {
                    let Some(mined) = sender.send(call, gas).await else {
                        return;
                    };
                    if let Ok(outcome) = sender.outcome(&mined).await {
                        log::mined(lane.dst.reader.name(), "halt", 0, outcome.as_ref());
                    }
                }
                Err(failure) => ErrorThrottle::new("halting", &lane.name()).report(Some(failure)),
            }
            // Lets the watcher reach the block, and paces a halt that keeps failing.
            tokio::time::sleep(lane.dst.polls(5)).await;
        });
        Ok(true)
    }
}
