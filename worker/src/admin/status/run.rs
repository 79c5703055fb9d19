//! Runs every check of `status`: first on each chain, then on the lists, then on each pathway.

use std::time::SystemTime;

use futures_util::future::join_all;

use super::{
    Code, DEPLOY, Diagnostic, Diagnostics, InspectedChain, InspectedPathway, accounts, oapps,
    providers, setup,
};
use crate::{
    admin::history::HistoryOptions,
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

    let chain_with = |eid: Eid| states.iter().find(|state| state.chain().eid == eid);
    let pathway_checks = deployment.pathways().filter_map(|(oapp, pathway)| {
        let src = chain_with(pathway.src)?;
        let dst = chain_with(pathway.dst)?;
        let inspected = InspectedPathway {
            deployment: &deployment,
            oapp,
            pathway,
            src,
            dst,
            max_nilified_run: dst.gas.longest_nilified_run(config.max_nilified_run()),
        };
        Some(inspected.examine())
    });
    all.extend(join_all(pathway_checks).await.into_iter().flatten());
    all.sort_by_key(|diagnostic| diagnostic.severity);
    Ok(all)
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
