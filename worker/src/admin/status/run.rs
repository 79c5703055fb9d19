//! Runs every check of `status`: first on each chain, then on the lists, then on each pathway,
//! and last on our attestations.

use std::time::SystemTime;

use futures_util::future::join_all;

use super::{
    Code, DEPLOY, Diagnostic, Diagnostics, InspectedChain, InspectedPathway, StrayAttestation,
    WorkerVerdicts, accounts, attestations, desk, oapps, providers, setup,
};
use crate::{
    admin::history::{HistoryOptions, Shortfall},
    chain::ClientError,
    config,
    config::{Config, Deployment, Network, deployment::Chain},
    domain::packet::Eid,
    lists::{Lists, OwnContracts},
};

/// Checks the deployment and returns every diagnostic, the most severe first. A chain that cannot
/// be read is one diagnostic, and hides none about the other chains.
pub async fn examine(
    config: &Config,
    options: &HistoryOptions,
) -> Result<Vec<Diagnostic>, config::Error> {
    let deployment = config.deployment()?;
    let networks = config.networks(&deployment)?;
    let lists = Lists::open(config, &[])?;
    let opened_at = SystemTime::now();
    let own = OwnContracts::open(config, &deployment);

    let mut about_chains = Vec::new();
    let mut states = Vec::new();
    let chain_checks = deployment
        .chains
        .iter()
        .map(|chain| examine_chain(chain, &networks, &deployment, &own, options));
    for (state, diagnostics) in join_all(chain_checks).await {
        states.extend(state);
        about_chains.extend(diagnostics.found);
    }

    // The lists are judged as of when they were read, so that slow nodes do not make them look old.
    lists.look_out_for(&own);
    let mut all = setup::lists(&lists.snapshot(), opened_at);
    all.append(&mut about_chains);

    let verdicts = WorkerVerdicts::at(config.database());
    let pathways = pathways(config, &deployment, &states, &verdicts);
    let pathway_checks = pathways.iter().map(InspectedPathway::examine);
    all.extend(join_all(pathway_checks).await.into_iter().flatten());
    let attestation_checks = states
        .iter()
        .map(|dst| examine_attestations(dst, &pathways, options));
    all.extend(join_all(attestation_checks).await.into_iter().flatten());
    all.sort_by_key(|diagnostic| diagnostic.severity);
    Ok(all)
}

/// The stray attestations of a whole deployment.
#[derive(Default)]
pub struct StraySurvey {
    /// In the order of their pathways, and then of their nonces.
    pub found: Vec<StrayAttestation>,
    /// Why there may be more: a sentence for each chain that could not be searched in full.
    pub doubts: Vec<String>,
}

/// Finds the attestations of our DVN that match no packet which we have passed, as [`examine`]
/// does.
pub async fn stray_attestations(
    config: &Config,
    options: &HistoryOptions,
) -> Result<StraySurvey, config::Error> {
    let deployment = config.deployment()?;
    let networks = config.networks(&deployment)?;
    let mut survey = StraySurvey::default();
    let mut states = Vec::new();
    for chain in &deployment.chains {
        let Some(dvn) = chain.dvn else { continue };
        let name = &chain.name;
        match networks.iter().find(|it| it.chain.eid == chain.eid) {
            Some(network) => match InspectedChain::open(network, dvn, &deployment, options).await {
                Ok(state) => states.push(state),
                Err(error) => survey.doubts.push(format!("{name} is unchecked: {error}")),
            },
            None => survey.doubts.push(format!(
                "{name} is unchecked; add [chains.{name}] with its `rpc` to the config"
            )),
        }
    }
    let verdicts = WorkerVerdicts::at(config.database());
    let pathways = pathways(config, &deployment, &states, &verdicts);
    for dst in &states {
        match attestations::find(dst, &ending_on(dst, &pathways), options).await {
            Ok(strays) => {
                survey.found.extend(strays.found);
                let doubt = |Shortfall { problem, fix }| format!("{problem}; {fix}");
                survey
                    .doubts
                    .extend(strays.shortfalls.into_iter().map(doubt));
            }
            Err(error) => {
                let name = &dst.chain().name;
                survey.doubts.push(format!("{name} is unchecked: {error}"));
            }
        }
    }
    Ok(survey)
}

/// The deployment file's pathways whose chains could both be read.
fn pathways<'a>(
    config: &Config,
    deployment: &'a Deployment,
    states: &'a [InspectedChain],
    verdicts: &'a WorkerVerdicts,
) -> Vec<InspectedPathway<'a>> {
    let chain_with = |eid: Eid| states.iter().find(|state| state.chain().eid == eid);
    let readable = deployment.pathways().filter_map(|(oapp, pathway)| {
        let dst = chain_with(pathway.dst)?;
        Some(InspectedPathway {
            deployment,
            oapp,
            pathway,
            src: chain_with(pathway.src)?,
            dst,
            max_nilified_run: dst.gas.longest_nilified_run(config.max_nilified_run()),
            verdicts,
        })
    });
    readable.collect()
}

fn ending_on<'a, 'b>(
    dst: &InspectedChain,
    pathways: &'a [InspectedPathway<'b>],
) -> Vec<&'a InspectedPathway<'b>> {
    let ends_here = |inspected: &&InspectedPathway<'_>| inspected.pathway.dst == dst.chain().eid;
    pathways.iter().filter(ends_here).collect()
}

/// Reports the stray attestations on one chain.
async fn examine_attestations(
    dst: &InspectedChain,
    pathways: &[InspectedPathway<'_>],
    options: &HistoryOptions,
) -> Vec<Diagnostic> {
    let name = &dst.chain().name;
    let pathways = ending_on(dst, pathways);
    let mut about_chain = Diagnostics::about(name, None);
    let strays = attestations::find(dst, &pathways, options).await;
    let strays = about_chain.read(strays).unwrap_or_default();
    for Shortfall { problem, fix } in &strays.shortfalls {
        let problem = format!("a stolen key's attestation may be missed, since {problem}");
        about_chain.warn(Code::HistoryUnread, problem, fix);
    }
    let mut all = about_chain.found;
    for inspected in pathways {
        let mut diagnostics = Diagnostics::about(name, Some(&inspected.name()));
        let outcome = attestations::report(inspected, &strays, &mut diagnostics).await;
        diagnostics.read(outcome);
        all.extend(diagnostics.found);
    }
    all
}

/// Runs the checks on one chain alone. Returns the chain too if it could be read, for the checks of
/// its pathways.
async fn examine_chain(
    chain: &Chain,
    networks: &[Network],
    deployment: &Deployment,
    own: &OwnContracts,
    options: &HistoryOptions,
) -> (Option<InspectedChain>, Diagnostics) {
    let name = &chain.name;
    let mut diagnostics = Diagnostics::about(&chain.name, None);
    let mut is_used = false;
    for oapp in &deployment.oapps {
        let is_here = oapp
            .pathways
            .iter()
            .any(|pathway| pathway.from == *name || pathway.to == *name);
        if is_here && !oapp.contracts.contains_key(name) {
            diagnostics.error(
                Code::NotDeployed,
                format!("the OApp `{}` is not deployed", oapp.name),
                DEPLOY,
            );
        }
        is_used |= is_here;
    }

    let network = networks
        .iter()
        .find(|network| network.chain.eid == chain.eid);
    if let Some(network) = network {
        setup::providers(network, &mut diagnostics);
        providers::examine(network, &mut diagnostics).await;
    }
    let state = match (network, chain.dvn) {
        (Some(network), Some(dvn)) => {
            let outcome = async {
                let state = InspectedChain::open(network, dvn, deployment, options).await?;
                accounts::examine(&state, deployment, &mut diagnostics).await?;
                desk::examine(&state, deployment, &mut diagnostics).await?;
                oapps::examine(&state, deployment, &mut diagnostics).await?;
                let head = state.head().await?;
                own.read_tokens(&state.reader, head.number).await?;
                Ok::<_, ClientError>(state)
            };
            let outcome = outcome.await;
            diagnostics.read(outcome)
        }
        _ if !is_used => None,
        (_, None) => {
            diagnostics.error(Code::NotDeployed, "our DVN is not deployed", DEPLOY);
            None
        }
        (None, _) => {
            let fix = format!("add [chains.{name}] with its `rpc` to the config");
            diagnostics.error(
                Code::Unreadable,
                "the config gives no node for this chain",
                fix,
            );
            None
        }
    };
    (state, diagnostics)
}
