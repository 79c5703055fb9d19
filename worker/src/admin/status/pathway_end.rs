//! One end of a pathway: its library's config, and the DVNs in it that will never attest.

use alloy::{primitives::Address, sol_types::SolCall};

use super::{Code, Diagnostics, InspectedChain, InspectedPathway, WIRE, delivery::Delegate};
use crate::{
    admin::wiring::UlnRequirements,
    chain::{
        Error,
        bindings::{ComplianceDVN, Uln, UlnConfig, role},
    },
    config::deployment::Chain,
    domain::packet::Eid,
};

pub struct PathwayEnd<'a> {
    pub site: &'a InspectedChain,
    pub oapp: Address,
    pub remote: Eid,
    pub library: Option<Address>,
    pub is_sending: bool,
}

pub fn all(config: &UlnConfig) -> impl Iterator<Item = Address> {
    config
        .requiredDVNs
        .iter()
        .chain(&config.optionalDVNs)
        .copied()
}

fn is_ours_on(chain: &Chain, dvn: Address) -> bool {
    chain.dvn.is_some_and(|ours| ours.address == dvn)
}

impl PathwayEnd<'_> {
    /// `None` if the library is unset, blocked, or has none for this pathway.
    pub async fn config(&self) -> Result<Option<UlnConfig>, Error> {
        let Some(library) = self.library else {
            return Ok(None);
        };
        self.site
            .probe(
                library,
                Uln::getUlnConfigCall {
                    oapp: self.oapp,
                    eid: self.remote.0,
                },
            )
            .await
    }

    /// Returns the config.
    pub async fn examine(
        &self,
        route: &InspectedPathway<'_>,
        notes: &mut Diagnostics,
    ) -> Result<Option<UlnConfig>, Error> {
        let Some((library, config)) = self.library.zip(self.config().await?) else {
            return Ok(None);
        };
        for dvn in all(&config).filter(|dvn| *dvn != self.site.dvn.address) {
            if let Some((code, what)) = self.fault(route, dvn).await? {
                let fix = self
                    .removal(route, (dvn, code), library, config.clone().into())
                    .await?;
                notes.error(code, format!("the config names {dvn:#x}, {what}"), fix);
            }
        }
        Ok(Some(config))
    }

    /// `wire` lifts no block, so the fix is the call that does.
    pub async fn unusable(
        &self,
        lift: &impl SolCall,
        notes: &mut Diagnostics,
    ) -> Result<(), Error> {
        let side = if self.is_sending { "send" } else { "receive" };
        let problem =
            format!("the {side} library is unset, blocked, or has no config for this pathway");
        let command = Delegate::of(self.site, self.oapp).await?.command(lift);
        notes.error(
            Code::UnusableLibrary,
            problem,
            format!("unless that is meant, go back to the ULN, {command}"),
        );
        Ok(())
    }

    /// Why a DVN will never attest here, if that can be told.
    async fn fault(
        &self,
        route: &InspectedPathway<'_>,
        dvn: Address,
    ) -> Result<Option<(Code, String)>, Error> {
        let site = self.site;
        let has_code = self.site.has_code(dvn).await?;
        let is_named_on = |chain: &Chain| {
            route
                .oapp
                .contracts
                .get(&chain.name)
                .is_some_and(|there| there.other_dvns.contains(&dvn))
        };
        let mut elsewhere = route
            .deployment
            .chains
            .iter()
            .filter(|chain| chain.eid != site.chain().eid);
        let home =
            elsewhere.find(|chain| is_ours_on(chain, dvn) || (!has_code && is_named_on(chain)));
        // A plain account can attest, if it has gas, but cannot quote a fee.
        let is_dead = !has_code && (self.is_sending || site.balance(dvn).await?.is_zero());
        Ok(match home {
            Some(chain) => Some((
                Code::ForeignDvn,
                format!("which is a DVN's address on {}", chain.name),
            )),
            None if is_dead => Some((Code::DeadDvn, "where there is no contract".to_owned())),
            None if !is_named_on(site.chain()) && self.has_our_operator(route, dvn).await? => {
                Some((
                    Code::FormerDvn,
                    "an earlier DVN of ours that the worker no longer serves".to_owned(),
                ))
            }
            None => None,
        })
    }

    /// `wire` keeps every DVN that it finds, except ours of other chains.
    async fn removal(
        &self,
        route: &InspectedPathway<'_>,
        (dvn, code): (Address, Code),
        library: Address,
        now: UlnRequirements,
    ) -> Result<String, Error> {
        let ours = self.site.dvn.address;
        let rest = now.keeping(|other| *other != dvn);
        if route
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
        let command = Delegate::of(self.site, self.oapp)
            .await?
            .command(&rest.call(self.oapp, library, self.remote.0));
        let first = if code == Code::FormerDvn {
            ""
        } else {
            "correct `other_dvns`, and "
        };
        Ok(format!("{first}take it out, {command}"))
    }

    async fn has_our_operator(
        &self,
        route: &InspectedPathway<'_>,
        dvn: Address,
    ) -> Result<bool, Error> {
        for &account in &route.deployment.operators {
            if self
                .site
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
