//! Taking our DVN off an OApp, with no withheld packet let through.

use alloy::primitives::Address;

use super::{Error, Planner, UNBLOCKED, chain_state::OAppOnChain, traffic::InFlightPackets};
use crate::chain::bindings::Oft;

impl Planner<'_> {
    /// The receive sides go first: a packet that is sent without our DVN must not be asked for it.
    pub(super) async fn remove(
        &mut self,
        apps: &[OAppOnChain<'_>],
        ways: impl Iterator<Item = InFlightPackets<'_>>,
    ) -> Result<(), Error> {
        let mut withheld = Vec::new();
        let mut receiving = Vec::new();
        let mut sending = Vec::new();
        for traffic in ways {
            let Some((send, receive)) = traffic.sides().await? else {
                self.plan.later.push(format!(
                    "{}: our DVN stays until {UNBLOCKED}",
                    traffic.name()
                ));
                return Ok(());
            };
            if receive.has_ours() {
                withheld.extend(traffic.withheld().await?);
            }
            for (side, steps) in [(receive, &mut receiving), (send, &mut sending)] {
                let rest = side.without_ours(&self.ours);
                if side.has_ours() && rest.count() == 0 {
                    return Err(Error::Last(traffic.name()));
                }
                steps.extend(if side.has_ours() {
                    side.steps(&rest)
                } else {
                    Vec::new()
                });
            }
        }
        if !withheld.is_empty() {
            return Err(Error::Withheld(withheld));
        }
        if !receiving.is_empty() {
            self.plan.steps.append(&mut receiving);
            self.plan.later.push(
                "the send sides and the guards change once the receive sides have".to_owned(),
            );
            return Ok(());
        }
        self.plan.steps.append(&mut sending);
        for app in apps {
            let registry = app.site.chain.sanctions_registry;
            if registry.is_some()
                && app
                    .site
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
            if app.is_guarded {
                self.push(app.step(
                    &Oft::setDelegateCall {
                        delegate: app.owner,
                    },
                    "make its owner the delegate".to_owned(),
                ));
            }
        }
        Ok(())
    }
}
