//! A wiring plan, and the walk over the deployment's chains, OApps and pathways that builds it.

use std::sync::Arc;

use alloy::primitives::Address;
use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};

use super::{
    EarlierDelegate, Error, WiringStage,
    chain_state::{OAppOnChain, WiringChain},
    dvn::JobFee,
    in_flight::InFlightPackets,
    stages,
};
use crate::{
    admin::history::{History, HistoryOptions},
    chain::{Call, Reader},
    config::{Deployment, deployment::OApp},
    domain::packet::Guid,
    telemetry::ProgressLog,
};

/// The end of the sentence that says what a pathway with a blocked library waits for.
pub(super) const UNBLOCKED: &str =
    "its library is no longer blocked, for which `status` gives the call";

/// How many chains or pathways are read at a time. A token on 24 chains has 552 pathways, each of
/// which takes some 30 requests.
const READ_AT_ONCE: usize = 32;

/// One transaction of a plan.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct WiringStep {
    /// The name of the chain to send the transaction on.
    pub chain: String,
    /// What the transaction changes, in words for the owner. Steps that were joined have an entry
    /// each.
    pub changes: Vec<String>,
    /// The only account that is allowed to make the call.
    pub owner: Address,
    pub call: Call,
    pub stage: WiringStage,
}

impl WiringStep {
    /// All that the transaction changes, in one line.
    pub fn description(&self) -> String {
        self.changes.join("; ")
    }

    /// Moves the step from the first stage to a later one.
    pub(super) fn in_stage(self, stage: WiringStage) -> Self {
        Self { stage, ..self }
    }
}

/// The transactions that can safely be sent now, and what the owner should know about them.
#[derive(Debug, Default)]
pub struct Plan {
    /// The transactions, in the order of their stages.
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
    /// What our DVN will charge for each destination.
    pub fees: Vec<JobFee>,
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
    let _progress = ProgressLog::start("comparing the chains with the deployment file");
    let states = read_chains(deployment, readers, options).await?;
    let mut planner = Planner::new(deployment);
    if goal != Goal::Remove {
        let mut chains = Vec::new();
        for state in &states {
            let mut part = Planner::new(deployment);
            chains.push(async move { part.configure_dvn(state).await.map(|()| part) });
        }
        planner.absorb(concurrently(chains).await?);
        planner.warn_of_low_fees(&states).await;
    }
    for oapp in &deployment.oapps {
        planner.plan_oapp(oapp, &states, goal).await?;
    }
    let mut plan = planner.plan;
    if planner.has_blocked_library {
        plan.steps.retain(|step| step.stage != WiringStage::Peers);
    }
    plan.steps = stages::arrange(plan.steps);
    Ok(plan)
}

/// Runs several reads at a time. Returns their results in order, or the first error in that order.
pub(super) async fn concurrently<T>(
    reads: Vec<impl Future<Output = Result<T, Error>>>,
) -> Result<Vec<T>, Error> {
    stream::iter(reads)
        .buffered(READ_AT_ONCE)
        .try_collect()
        .await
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

impl<'a> Planner<'a> {
    fn new(deployment: &'a Deployment) -> Self {
        let chains = deployment.chains.iter();
        Self {
            deployment,
            our_dvns: chains
                .filter_map(|chain| Some(chain.dvn?.address))
                .collect(),
            plan: Plan::default(),
            fees: Vec::new(),
            has_blocked_library: false,
        }
    }

    pub fn push(&mut self, step: WiringStep) {
        self.plan.steps.push(step);
    }

    /// Adds the parts of the plan that were made side by side, each for one chain or pathway.
    fn absorb(&mut self, parts: Vec<Self>) {
        for part in parts {
            let Plan {
                steps,
                deferred,
                warnings,
                abandoned,
                may_miss_roles,
                earlier_delegates,
            } = part.plan;
            self.plan.steps.extend(steps);
            self.plan.deferred.extend(deferred);
            self.plan.warnings.extend(warnings);
            self.plan.abandoned.extend(abandoned);
            self.plan.may_miss_roles |= may_miss_roles;
            self.plan.earlier_delegates.extend(earlier_delegates);
            self.fees.extend(part.fees);
            self.has_blocked_library |= part.has_blocked_library;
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
                apps.push(OAppOnChain::new(state, oapp, goal != Goal::Remove));
            }
        }
        let apps = concurrently(apps).await?;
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
                let mut chains = Vec::new();
                for app in &apps {
                    let mut part = Self::new(self.deployment);
                    chains.push(async move { part.install(app).await.map(|()| part) });
                }
                self.absorb(concurrently(chains).await?);
                let mut pathways = Vec::new();
                for (pathway, in_flight) in &listed {
                    let mut part = Self::new(self.deployment);
                    pathways.push(async move {
                        part.connect(pathway, in_flight, allow_sole_dvn).await?;
                        Ok(part)
                    });
                }
                self.absorb(concurrently(pathways).await?);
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
