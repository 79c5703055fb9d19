//! Checks the ULN config at one end of a pathway for DVNs that will never attest.

use alloy::{primitives::Address, sol_types::SolCall};

use super::{Code, Diagnostics, InspectedChain, InspectedPathway, WIRE};
use crate::{
    admin::{
        enforcement::{Delegate, Library, all_dvns},
        wiring::UlnRequirements,
    },
    chain::{
        Error,
        bindings::{ComplianceDVN, UlnConfig, role},
    },
    config::deployment::Chain,
    domain::packet::Eid,
};

/// The sending or the receiving end of a pathway: an OApp and the message library that it uses.
pub struct PathwayEnd<'a> {
    pub state: &'a InspectedChain,
    pub oapp: Address,
    /// The chain at the other end.
    pub remote: Eid,
    /// The send library or the receive library, if the endpoint gives one.
    pub library: Option<&'a Library>,
    pub is_sending: bool,
}

fn is_ours_on(chain: &Chain, dvn: Address) -> bool {
    chain.dvn.is_some_and(|ours| ours.address == dvn)
}

impl PathwayEnd<'_> {
    async fn delegate(&self, inspected: &InspectedPathway<'_>) -> Result<Delegate, Error> {
        Delegate::read(self.state.now().await?, inspected.oapp, self.oapp).await
    }

    /// Reports each DVN of the config that will never attest. Returns the config, if there is one.
    pub async fn examine(
        &self,
        inspected: &InspectedPathway<'_>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Option<UlnConfig>, Error> {
        let Some((library, config)) = self
            .library
            .and_then(|library| Some((library.address, library.config.clone()?)))
        else {
            return Ok(None);
        };
        for dvn in all_dvns(&config).filter(|dvn| *dvn != self.state.dvn.address) {
            if let Some((code, what)) = self.fault(inspected, dvn).await? {
                let fix = self
                    .removal_fix(inspected, dvn, code, library, config.clone().into())
                    .await?;
                diagnostics.error(code, format!("the config names {dvn:#x}, {what}"), fix);
            }
        }
        Ok(Some(config))
    }

    /// Reports that this end's library cannot be used, or is no ULN. `wire` never unblocks a
    /// library, so the fix is `select_uln`, the endpoint call that does.
    pub async fn report_unusable_library(
        &self,
        inspected: &InspectedPathway<'_>,
        select_uln: &impl SolCall,
        diagnostics: &mut Diagnostics,
    ) -> Result<(), Error> {
        let side = if self.is_sending { "send" } else { "receive" };
        let command = self.delegate(inspected).await?.command(select_uln);
        match self.library.filter(|library| library.is_foreign) {
            Some(Library { address, .. }) => diagnostics.error(
                Code::ForeignLibrary,
                format!("the {side} library {address:#x} is no ULN, so packets go unscreened"),
                format!("go back to the ULN, {command}"),
            ),
            None => diagnostics.error(
                Code::UnusableLibrary,
                format!("the {side} library is unset, blocked, or has no config for this pathway"),
                format!("unless that is meant, go back to the ULN, {command}"),
            ),
        }
        Ok(())
    }

    /// Returns the reason why `dvn` will never attest at this end, if one can be found.
    async fn fault(
        &self,
        inspected: &InspectedPathway<'_>,
        dvn: Address,
    ) -> Result<Option<(Code, String)>, Error> {
        let state = self.state;
        let has_code = self.state.has_code(dvn).await?;
        let is_named_on = |chain: &Chain| {
            inspected
                .oapp
                .contracts
                .get(&chain.name)
                .is_some_and(|there| there.other_dvns.contains(&dvn))
        };
        let mut elsewhere = inspected
            .deployment
            .chains
            .iter()
            .filter(|chain| chain.eid != state.chain().eid);
        let home =
            elsewhere.find(|chain| is_ours_on(chain, dvn) || (!has_code && is_named_on(chain)));
        // A plain account can attest, if it has gas, but cannot quote a fee.
        let is_dead = !has_code && (self.is_sending || state.balance(dvn).await?.is_zero());
        Ok(match home {
            Some(chain) => Some((
                Code::ForeignDvn,
                format!("which is a DVN's address on {}", chain.name),
            )),
            None if is_dead => Some((Code::DeadDvn, "where there is no contract".to_owned())),
            None if !is_named_on(state.chain())
                && self.has_our_operator(inspected, dvn).await? =>
            {
                Some((
                    Code::FormerDvn,
                    "an earlier DVN of ours that the worker no longer serves".to_owned(),
                ))
            }
            None => None,
        })
    }

    /// Words the fix that takes `dvn` out of the config. `wire` keeps every DVN that it finds,
    /// except ours of other chains, so for the rest the fix is a call to the endpoint.
    async fn removal_fix(
        &self,
        inspected: &InspectedPathway<'_>,
        dvn: Address,
        code: Code,
        library: Address,
        now: UlnRequirements,
    ) -> Result<String, Error> {
        let ours = self.state.dvn.address;
        let rest = now.filtered(|other| *other != dvn);
        if inspected
            .deployment
            .chains
            .iter()
            .any(|chain| is_ours_on(chain, dvn))
        {
            return Ok(format!(
                "see that `other_dvns` does not name it here, and {WIRE}, which puts {ours:#x} in its place"
            ));
        }
        // Our earlier DVN is what keeps its vetoes in force until the new one is required.
        if rest.count() == 0 || (code == Code::FormerDvn && !rest.required.contains(&ours)) {
            return Ok(format!(
                "{WIRE}, after which `status` gives the call that takes it out"
            ));
        }
        let command = self
            .delegate(inspected)
            .await?
            .command(&rest.set_config_call(self.oapp, library, self.remote.0));
        let first = if code == Code::FormerDvn {
            ""
        } else {
            "correct `other_dvns`, and "
        };
        Ok(format!("{first}take it out, {command}"))
    }

    /// Whether one of our operators has the operator's role on `dvn`, which marks it as an earlier
    /// DVN of ours.
    async fn has_our_operator(
        &self,
        inspected: &InspectedPathway<'_>,
        dvn: Address,
    ) -> Result<bool, Error> {
        for &account in &inspected.deployment.operators {
            if self
                .state
                .probe(dvn, ComplianceDVN::roleOfCall { account })
                .await?
                == Some(role::OPERATOR)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
