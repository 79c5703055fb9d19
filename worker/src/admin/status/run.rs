//! Runs every check of `status`: first on each chain, then on the lists, then on each pathway,
//! and last on our attestations.

use std::time::SystemTime;

use super::{
    Code, DEPLOY, Diagnostic, Diagnostics, InspectedChain, InspectedPathway, StrayAttestation,
    WorkerVerdicts, accounts, attestations,
    concurrency::{CHAINS_AT_ONCE, PATHWAYS_AT_ONCE, run_with_progress},
    desk, oapps, providers, setup,
};
use crate::{
    admin::history::{HistoryOptions, Shortfall},
    chain::ClientError,
    config,
    config::{Config, Deployment, Network, deployment::Chain},
    domain::packet::Eid,
    lists::{Lists, OwnContracts},
};

const SEARCHING: &str = "searching chains for stray attestations";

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
    let checked = run_with_progress("checking chains", CHAINS_AT_ONCE, chain_checks.collect());
    for (state, diagnostics) in checked.await {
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
    let checked = run_with_progress(
        "checking pathways",
        PATHWAYS_AT_ONCE,
        pathway_checks.collect(),
    );
    all.extend(checked.await.into_iter().flatten());
    let attestation_checks = states
        .iter()
        .map(|dst| examine_attestations(dst, &pathways, options));
    let checked = run_with_progress(SEARCHING, CHAINS_AT_ONCE, attestation_checks.collect());
    all.extend(checked.await.into_iter().flatten());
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
    let open = async |chain: &Chain, dvn| {
        let name = &chain.name;
        let network = networks.iter().find(|it| it.chain.eid == chain.eid);
        let network = network.ok_or_else(|| {
            format!("{name} is unchecked; add [chains.{name}] with its `rpc` to the config")
        })?;
        let state = InspectedChain::open(network, dvn, &deployment, options).await;
        state.map_err(|error| format!("{name} is unchecked: {error}"))
    };
    let chains = deployment.chains.iter();
    let openings = chains.filter_map(|chain| Some(open(chain, chain.dvn?)));
    let mut states = Vec::new();
    for opened in run_with_progress("reading chains", CHAINS_AT_ONCE, openings.collect()).await {
        match opened {
            Ok(state) => states.push(state),
            Err(doubt) => survey.doubts.push(doubt),
        }
    }
    let verdicts = WorkerVerdicts::at(config.database());
    let pathways = &pathways(config, &deployment, &states, &verdicts);
    let searches = states.iter().map(|dst| async move {
        attestations::find(dst, &ending_on(dst, pathways), options).await
    });
    let searched = run_with_progress(SEARCHING, CHAINS_AT_ONCE, searches.collect()).await;
    for (dst, outcome) in states.iter().zip(searched) {
        match outcome {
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
