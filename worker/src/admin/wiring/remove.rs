//! Plans the removal of our DVN from an OApp, without letting a withheld packet through.

use alloy::primitives::Address;

use super::{
    Error, WiringStage,
    chain_state::{OAppOnChain, VetoContract},
    in_flight::InFlightPackets,
    planner::{Planner, UNBLOCKED, concurrently},
};
use crate::chain::bindings::Oft;

impl Planner<'_> {
    /// Plans the removal of our DVN from one OApp's pathways, and then of its inspector, and its
    /// guards or nilifiers.
    ///
    /// The receive sides change first, in a plan of their own: a packet that is sent without a job
    /// for our DVN must not need its attestation.
    pub(super) async fn remove(
        &mut self,
        apps: &[OAppOnChain<'_>],
        pathways: impl Iterator<Item = InFlightPackets<'_>>,
    ) -> Result<(), Error> {
        let mut withheld = Vec::new();
        let mut receiving = Vec::new();
        let mut sending = Vec::new();
        let mut reads = Vec::new();
        for in_flight in pathways {
            reads.push(async move { Ok((in_flight, in_flight.sides().await?)) });
        }
        for (in_flight, sides) in concurrently(reads).await? {
            let Some((send, receive)) = sides else {
                self.plan.deferred.push(format!(
                    "{}: our DVN stays until {UNBLOCKED}",
                    in_flight.name()
                ));
                return Ok(());
            };
            if receive.has_ours() {
                withheld.extend(in_flight.withheld().await?);
            }
            for (side, steps) in [(receive, &mut receiving), (send, &mut sending)] {
                if !side.has_ours() {
                    continue;
                }
                let rest = side.without_ours(&self.our_dvns);
                if rest.count() == 0 {
                    return Err(Error::LastDvn(in_flight.name()));
                }
                steps.extend(side.steps(&rest));
            }
        }
        if !withheld.is_empty() {
            return Err(Error::Withheld(withheld));
        }
        if !receiving.is_empty() {
            self.plan.steps.append(&mut receiving);
            self.plan.deferred.push(
                "the send sides and the guards change once the receive sides have".to_owned(),
            );
            return Ok(());
        }
        self.plan.steps.append(&mut sending);
        let earlier_steps = self.plan.steps.len();
        for app in apps {
            let registry = app.state.chain.sanctions_registry;
            if registry.is_some()
                && app
                    .state
                    .probe(app.address, &Oft::msgInspectorCall {})
                    .await?
                    == registry
            {
                self.push(app.step(
                    &Oft::setMsgInspectorCall {
                        inspector: Address::ZERO,
                    },
                    "remove the inspector".to_owned(),
                ));
            }
            match app.veto_contract {
                VetoContract::Guard(_) => self.restore_delegate(app).await,
                VetoContract::Nilifier(nilifier) => self.remove_nilifier(app, nilifier).await?,
            }
        }
        for step in self.plan.steps.iter_mut().skip(earlier_steps) {
            step.stage = WiringStage::Teardown;
        }
        Ok(())
    }
}
