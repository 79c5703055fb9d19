//! A wiring plan, and the walk over the deployment's chains, OApps and pathways that builds it.

use std::sync::Arc;

use alloy::primitives::Address;
use futures_util::future::try_join_all;

use super::{
    EarlierDelegate, Error,
    chain_state::{OAppOnChain, WiringChain},
    in_flight::InFlightPackets,
};
use crate::{
    admin::history::{History, HistoryOptions},
    chain::{Call, Reader},
    config::{Deployment, deployment::OApp},
    domain::packet::Guid,
};

/// The end of the sentence that says what a pathway with a blocked library waits for.
pub(super) const UNBLOCKED: &str =
    "its library is no longer blocked, for which `status` gives the call";

/// One transaction of a plan.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WiringStep {
    /// The name of the chain to send the transaction on.
    pub chain: String,
    /// What the transaction changes, in words for the owner.
    pub description: String,
    /// The only account that is allowed to make the call.
    pub owner: Address,
    pub call: Call,
}

/// The transactions that can safely be sent now, and what the owner should know about them.
#[derive(Debug, Default)]
pub struct Plan {
    /// The transactions, in the order in which they must be sent.
    pub steps: Vec<WiringStep>,
    /// A sentence for each change that is left to a later plan, saying what the change waits for.
    pub deferred: Vec<String>,
    /// What the owner should know before agreeing to the plan.
    pub warnings: Vec<String>,
    /// Withheld packets that lack attestations which the new config asks for, so that no release
    /// would deliver them.
    pub abandoned: Vec<Guid>,
    /// Whether an account may have a role that the plan does not know of, and so does not take away.
    pub may_miss_roles: bool,
    /// The delegates whose place a guard takes, where the deployment file does not have them yet.
    pub earlier_delegates: Vec<EarlierDelegate>,
}

/// Whether a plan adds our DVN to the OApps or removes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Add {
        /// Whether ours may be the only DVN of a mainnet pathway.
        allow_sole_dvn: bool,
    },
    Remove,
}

/// A plan under construction. The other files of this folder hold the methods that add steps.
pub(super) struct Planner<'a> {
    pub deployment: &'a Deployment,
    /// The addresses of our DVN on all chains.
    pub our_dvns: Vec<Address>,
    pub plan: Plan,
    /// The `setPeer` steps. Setting a peer opens a pathway, so these go at the end of the plan.
    pub peer_steps: Vec<WiringStep>,
    /// Whether a blocked library kept some pathway from being configured. No peer is set then,
    /// since it could open that pathway.
    pub has_blocked_library: bool,
}

/// Reads the chains and plans the steps towards `goal`. Nothing is sent.
pub async fn plan(
    deployment: &Deployment,
    readers: &[Arc<Reader>],
    goal: Goal,
    options: &HistoryOptions,
) -> Result<Plan, Error> {
    let states = read_chains(deployment, readers, options).await?;
    let our_dvns = deployment
        .chains
        .iter()
        .filter_map(|chain| Some(chain.dvn?.address))
        .collect();
    let mut planner = Planner {
        deployment,
        our_dvns,
        plan: Plan::default(),
        peer_steps: Vec::new(),
        has_blocked_library: false,
    };
    if goal != Goal::Remove {
        for state in &states {
            planner.configure_dvn(state, &states).await?;
        }
    }
    for oapp in &deployment.oapps {
        planner.plan_oapp(oapp, &states, goal).await?;
    }
    if !planner.has_blocked_library {
        planner.plan.steps.append(&mut planner.peer_steps);
    }
    Ok(planner.plan)
}

/// Reads every chain that has a reader. Fails if our DVN is not deployed on one.
async fn read_chains(
    deployment: &Deployment,
    readers: &[Arc<Reader>],
    options: &HistoryOptions,
) -> Result<Vec<WiringChain>, Error> {
    let mut searches = Vec::new();
    for chain in &deployment.chains {
        let reader = readers
            .iter()
            .find(|reader| reader.network.chain.eid == chain.eid);
        let Some(reader) = reader else { continue };
        let dvn = chain
            .dvn
            .ok_or_else(|| Error::Undeployed(format!("{} has no DVN", chain.name)))?;
        searches.push(async move {
            let history = History::read(reader, dvn, deployment, options).await?;
            WiringChain::new(reader.clone(), chain, dvn, history, options.requests).await
        });
    }
    try_join_all(searches).await
}

impl Planner<'_> {
    /// Adds a step to the plan, unless the plan already has it.
    pub fn push(&mut self, step: WiringStep) {
        if !self.plan.steps.contains(&step) {
            self.plan.steps.push(step);
        }
    }

    /// Plans the steps for one OApp, on every chain that its pathways use.
    async fn plan_oapp(
        &mut self,
        oapp: &OApp,
        states: &[WiringChain],
        goal: Goal,
    ) -> Result<(), Error> {
        let mut apps = Vec::new();
        for state in states {
            if oapp.uses(&state.chain.name) {
                apps.push(OAppOnChain::new(state, oapp, goal != Goal::Remove).await?);
            }
        }
        let app_on = |name: &String| {
            apps.iter()
                .find(|app| app.state.chain.name == *name)
                .ok_or(Error::UnconfiguredChain(name.clone()))
        };
        let mut listed = Vec::new();
        for pathway in &oapp.pathways {
            let src = app_on(&pathway.from)?;
            let dst = app_on(&pathway.to)?;
            listed.push((pathway, InFlightPackets { src, dst }));
        }
        let unlisted = unlisted_pathways(oapp, &apps).await?;

        match goal {
            Goal::Add { allow_sole_dvn } => {
                for app in &apps {
                    self.install(app).await?;
                }
                for (pathway, in_flight) in &listed {
                    self.connect(pathway, in_flight, allow_sole_dvn).await?;
                }
                for in_flight in &unlisted {
                    self.plan.warnings.push(format!(
                        "{} is open, but the file has no such pathway to screen",
                        in_flight.name()
                    ));
                }
                Ok(())
            }
            Goal::Remove => {
                let listed = listed.into_iter().map(|(_, in_flight)| in_flight);
                self.remove(&apps, listed.chain(unlisted)).await
            }
        }
    }
}

/// Finds the OApp's pathways that are open on chain although the deployment file does not list
/// them.
async fn unlisted_pathways<'a>(
    oapp: &OApp,
    apps: &'a [OAppOnChain<'a>],
) -> Result<Vec<InFlightPackets<'a>>, Error> {
    let mut unlisted = Vec::new();
    for src in apps {
        for dst in apps {
            let is_listed = oapp.pathways.iter().any(|pathway| {
                pathway.from == src.state.chain.name && pathway.to == dst.state.chain.name
            });
            let in_flight = InFlightPackets { src, dst };
            if !is_listed && in_flight.is_accepted().await? {
                unlisted.push(in_flight);
            }
        }
    }
    Ok(unlisted)
}
