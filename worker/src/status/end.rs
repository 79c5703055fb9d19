//! One end of a pathway: its library's config, and the DVNs in it that will never attest.

use alloy::{primitives::Address, sol_types::SolCall};

use super::{Code, Notes, Route, Site, WIRE, delivery::Delegate};
use crate::{
    chain::{
        Error,
        bindings::{ComplianceDVN, Uln, UlnConfig, role},
    },
    packet::Eid,
    wiring::Demands,
};

pub struct End<'a> {
    pub site: &'a Site,
    pub oapp: Address,
    pub remote: Eid,
    pub library: Option<Address>,
}

pub fn all(config: &UlnConfig) -> impl Iterator<Item = Address> {
    config.requiredDVNs.iter().chain(&config.optionalDVNs).copied()
}

impl End<'_> {
    /// `None` if the library is unset, blocked, or has none for this pathway.
    pub async fn config(&self) -> Result<Option<UlnConfig>, Error> {
        let Some(library) = self.library else { return Ok(None) };
        self.site.probe(library, Uln::getUlnConfigCall { oapp: self.oapp, eid: self.remote.0 }).await
    }

    /// Returns the config.
    pub async fn examine(&self, route: &Route<'_>, notes: &mut Notes) -> Result<Option<UlnConfig>, Error> {
        let Some((library, config)) = self.library.zip(self.config().await?) else { return Ok(None) };
        self.strangers(route, &config, notes).await?;
        self.former(route, library, &config, notes).await?;
        Ok(Some(config))
    }

    /// `wire` lifts no block, so the fix is the call that does.
    pub async fn unusable(&self, side: &str, lift: &impl SolCall, notes: &mut Notes) -> Result<(), Error> {
        let problem = format!("the {side} library is unset, blocked, or has no config for this pathway");
        let command = Delegate::of(self.site, self.oapp).await?.command(lift);
        notes.error(Code::UnusableLibrary, problem, format!("unless that is meant, go back to the ULN, {command}"));
        Ok(())
    }

    /// Addresses that the deployment file gives for a DVN on some other chain.
    async fn strangers(&self, route: &Route<'_>, config: &UlnConfig, notes: &mut Notes) -> Result<(), Error> {
        let site = self.site;
        let elsewhere = || route.deployment.chains.iter().filter(|chain| chain.eid != site.chain().eid);
        for dvn in all(config).filter(|dvn| *dvn != site.dvn.address) {
            for chain in elsewhere() {
                let is_ours = chain.dvn.is_some_and(|ours| ours.address == dvn);
                let is_other =
                    route.oapp.contracts.get(&chain.name).is_some_and(|there| there.other_dvns.contains(&dvn));
                if is_ours || (is_other && !site.has_code(dvn).await?) {
                    let here = if is_ours { format!("{:#x}", site.dvn.address) } else { "its address here".to_owned() };
                    notes.error(
                        Code::ForeignDvn,
                        format!("the config names {dvn:#x}, which is a DVN's address on {}", chain.name),
                        format!("as the OApp's owner, replace it with {here} through the endpoint's `setConfig`"),
                    );
                    break;
                }
            }
        }
        Ok(())
    }

    /// A DVN that we have replaced. `wire` keeps it, as it would anybody's, but the worker has left it.
    async fn former(
        &self,
        route: &Route<'_>,
        library: Address,
        config: &UlnConfig,
        notes: &mut Notes,
    ) -> Result<(), Error> {
        let ours = self.site.dvn.address;
        let named = route.oapp.contracts.get(&self.site.chain().name).map_or(&[][..], |here| &here.other_dvns);
        for &dvn in config.requiredDVNs.iter().filter(|dvn| **dvn != ours && !named.contains(dvn)) {
            if !self.has_our_operator(route, dvn).await? {
                continue;
            }
            let fix = if config.requiredDVNs.contains(&ours) {
                let rest = Demands {
                    confirmations: config.confirmations,
                    required: config.requiredDVNs.iter().copied().filter(|other| *other != dvn).collect(),
                    optional: config.optionalDVNs.clone(),
                    threshold: config.optionalDVNThreshold,
                };
                let command =
                    Delegate::of(self.site, self.oapp).await?.command(&rest.call(self.oapp, library, self.remote.0));
                format!("take it out, {command}")
            } else {
                format!("{WIRE}, after which `status` gives the call that takes it out")
            };
            let problem =
                format!("the config requires {dvn:#x}, an earlier DVN of ours that the worker no longer serves");
            notes.error(Code::FormerDvn, problem, fix);
        }
        Ok(())
    }

    async fn has_our_operator(&self, route: &Route<'_>, dvn: Address) -> Result<bool, Error> {
        for &account in &route.deployment.operators {
            if self.site.probe(dvn, ComplianceDVN::roleOfCall { account }).await? == Some(role::OPERATOR) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
