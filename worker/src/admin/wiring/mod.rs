//! The difference between the chains and the deployment file, as the owners' calls that would remove it.
//!
//! A plan is made from the chains alone, so it can be stopped after any step and made again. Every prefix of it is safe.

mod add;
mod chain_state;
pub mod creation;
mod dvn;
mod remove;
mod requirements;
pub mod safe;
mod side;
mod traffic;

use std::sync::Arc;

use alloy::primitives::Address;

pub use self::requirements::UlnRequirements;
use self::{
    chain_state::{OAppOnChain, WiringChain},
    traffic::InFlightPackets,
};
use crate::{
    chain,
    chain::{Call, Reader},
    config::Deployment,
    domain::packet::Guid,
};

const UNBLOCKED: &str = "its library is no longer blocked, for which `status` gives the call";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Chain(#[from] chain::Error),
    #[error("{0}; run `deploy` first")]
    Undeployed(String),
    #[error("the config has no [chains.{0}] table")]
    Unreachable(String),
    #[error(
        "{0}: ours would be the only DVN, and a stolen operator key could then mint. Add `other_dvns`, or pass --allow-sole-dvn"
    )]
    Sole(String),
    #[error("{0}: its peers would open the way back unscreened; add that pathway too")]
    OneWay(String),
    #[error("{0}: ours is the only DVN. Add `other_dvns` and run `wire` first")]
    Last(String),
    #[error(
        "without our DVN the others would deliver these packets; each must first pass, be released, or be rejected and burned: {}",
        .0.iter().map(Guid::to_string).collect::<Vec<_>>().join(", ")
    )]
    Withheld(Vec<Guid>),
    #[error(
        "`other_dvns` names {dvn:#x} on {chain}, but no DVN there quotes a fee for {remote}; check the address"
    )]
    NoDvn {
        dvn: Address,
        chain: String,
        remote: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WiringStep {
    pub chain: String,
    pub what: String,
    /// The only account that can take it.
    pub owner: Address,
    pub call: Call,
}

#[derive(Debug, Default)]
pub struct Plan {
    /// In order.
    pub steps: Vec<WiringStep>,
    /// What a later plan will have, and what that waits for.
    pub later: Vec<String>,
    /// What the owner should know before agreeing.
    pub warnings: Vec<String>,
    /// Withheld packets that lack attestations which the new config asks for, so that no release would deliver them.
    pub abandoned: Vec<Guid>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Add { allow_sole_dvn: bool },
    Remove,
}

struct Planner<'a> {
    deployment: &'a Deployment,
    /// Our DVN on every chain.
    ours: Vec<Address>,
    plan: Plan,
    /// Peers open a pathway, so they come last.
    peers: Vec<WiringStep>,
    /// Whether a pathway could not be configured, so that no peer may open it.
    meets_block: bool,
}

pub async fn plan(
    deployment: &Deployment,
    readers: &[Arc<Reader>],
    goal: Goal,
) -> Result<Plan, Error> {
    let mut sites = Vec::new();
    for chain in &deployment.chains {
        if let Some(reader) = readers
            .iter()
            .find(|reader| reader.network.chain.eid == chain.eid)
        {
            sites.push(WiringChain::new(chain, reader.clone()).await?);
        }
    }
    let ours = deployment
        .chains
        .iter()
        .filter_map(|chain| Some(chain.dvn?.address))
        .collect();
    let mut planner = Planner {
        deployment,
        ours,
        plan: Plan::default(),
        peers: Vec::new(),
        meets_block: false,
    };
    if goal != Goal::Remove {
        for site in &sites {
            planner.dvn(site).await?;
        }
    }
    for oapp in &deployment.oapps {
        let mut apps = Vec::new();
        for site in sites.iter().filter(|site| {
            oapp.pathways
                .iter()
                .any(|way| [&way.from, &way.to].contains(&&site.chain.name))
        }) {
            apps.push(OAppOnChain::new(site, oapp, goal != Goal::Remove).await?);
        }
        let app = |name: &String| {
            apps.iter()
                .find(|app| app.site.chain.name == *name)
                .ok_or(Error::Unreachable(name.clone()))
        };
        let ways = oapp.pathways.iter().map(|way| {
            Ok((
                way,
                InFlightPackets {
                    src: app(&way.from)?,
                    dst: app(&way.to)?,
                },
            ))
        });
        let ways = ways.collect::<Result<Vec<_>, Error>>()?;
        let mut unlisted = Vec::new();
        for (src, dst) in apps
            .iter()
            .flat_map(|src| apps.iter().map(move |dst| (src, dst)))
        {
            let traffic = InFlightPackets { src, dst };
            let from = &src.site.chain.name;
            let to = &dst.site.chain.name;
            if !oapp
                .pathways
                .iter()
                .any(|way| (&way.from, &way.to) == (from, to))
                && traffic.is_accepted().await?
            {
                unlisted.push(traffic);
            }
        }
        match goal {
            Goal::Add { allow_sole_dvn } => {
                for app in &apps {
                    planner.install(app, oapp).await?;
                }
                for (way, traffic) in &ways {
                    planner.connect(way, traffic, allow_sole_dvn).await?;
                }
                let warning = |traffic: &InFlightPackets| {
                    format!(
                        "{} is open, but the file has no such pathway to screen",
                        traffic.name()
                    )
                };
                planner.plan.warnings.extend(unlisted.iter().map(warning));
            }
            Goal::Remove => {
                planner
                    .remove(
                        &apps,
                        ways.into_iter().map(|(_, traffic)| traffic).chain(unlisted),
                    )
                    .await?
            }
        }
    }
    if !planner.meets_block {
        planner.plan.steps.append(&mut planner.peers);
    }
    Ok(planner.plan)
}

impl Planner<'_> {
    fn push(&mut self, step: WiringStep) {
        if !self.plan.steps.contains(&step) {
            self.plan.steps.push(step);
        }
    }
}
