//! Runs every check of `status`: first on the lists, then on each chain, then on each pathway.

use futures_util::future::join_all;

use super::{
    Code, DEPLOY, Diagnostic, Diagnostics, InspectedChain, InspectedPathway, accounts, oapps,
    providers, setup,
};
use crate::{
    admin::history::{History, HistoryOptions},
    chain::{ClientError, Error, Reader},
    config,
    config::{
        Config, Deployment, Network,
        deployment::{Chain, Dvn},
    },
    domain::packet::Eid,
    lists::Lists,
};

/// Checks the deployment and returns every diagnostic, the most severe first. A chain that cannot
/// be read is one diagnostic, and hides none about the other chains.
pub async fn examine(
    config: &Config,
    options: &HistoryOptions,
) -> Result<Vec<Diagnostic>, config::Error> {
    let deployment = config.deployment()?;
    let networks = config.networks(&deployment)?;
    let mut all = setup::lists(&Lists::open(config, &[])?.snapshot());

    let mut states = Vec::new();
    // The slow checks are finished on all chains before the block for reading state is fixed on
    // any, since nodes keep the state of only recent blocks.
    let preparations = deployment
        .chains
        .iter()
        .map(|chain| prepare_chain(chain, &networks, &deployment, options));
    let prepared = join_all(preparations).await.into_iter();
    let chain_checks =
        prepared.map(|(chain, diagnostics)| examine_chain(chain, diagnostics, &deployment));
    for (state, diagnostics) in join_all(chain_checks).await {
        states.extend(state);
        all.extend(diagnostics.found);
    }

    let chain_with = |eid: Eid| states.iter().find(|(state, _)| state.chain().eid == eid);
    let pathway_checks = deployment.pathways().filter_map(|(oapp, pathway)| {
        let (src, src_history) = chain_with(pathway.src)?;
        let (dst, dst_history) = chain_with(pathway.dst)?;
        let inspected = InspectedPathway {
            deployment: &deployment,
            oapp,
            pathway,
            src,
            dst,
            src_history,
            dst_history,
            max_nilified_run: dst.gas.longest_nilified_run(config.max_nilified_run()),
        };
        Some(inspected.examine())
    });
    all.extend(join_all(pathway_checks).await.into_iter().flatten());
    all.sort_by_key(|diagnostic| diagnostic.severity);
    Ok(all)
}

/// A chain with our DVN on it, whose history has been searched.
struct PreparedChain {
    reader: Reader,
    dvn: Dvn,
    history: History,
}

impl PreparedChain {
    async fn new(
        network: &Network,
        dvn: Dvn,
        deployment: &Deployment,
        options: &HistoryOptions,
    ) -> Result<Self, ClientError> {
        let reader = Reader::new(network.clone())?;
        let history = History::read(&reader, dvn, deployment, options).await?;
        Ok(Self {
            reader,
            dvn,
            history,
        })
    }
}

/// Checks that a chain has its contracts and sound providers, and searches our DVN's history there.
async fn prepare_chain(
    chain: &Chain,
    networks: &[Network],
    deployment: &Deployment,
    options: &HistoryOptions,
) -> (Option<PreparedChain>, Diagnostics) {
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
    let prepared = match (network, chain.dvn) {
        (Some(network), Some(dvn)) => {
            diagnostics.read(PreparedChain::new(network, dvn, deployment, options).await)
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
    (prepared, diagnostics)
}

/// Runs the checks on the state of one chain alone. Returns the chain and our DVN's history too if
/// they could be read, for the checks of its pathways.
async fn examine_chain(
    prepared: Option<PreparedChain>,
    mut diagnostics: Diagnostics,
    deployment: &Deployment,
) -> (Option<(InspectedChain, History)>, Diagnostics) {
    let Some(PreparedChain {
        reader,
        dvn,
        mut history,
    }) = prepared
    else {
        return (None, diagnostics);
    };
    let outcome = async {
        let head = history.catch_up(&reader).await?;
        let state = InspectedChain::at(reader, head, dvn).await?;
        accounts::examine(&state, &history, deployment, &mut diagnostics).await?;
        oapps::examine(&state, deployment, &mut diagnostics).await?;
        Ok::<_, Error>((state, history))
    };
    let outcome = outcome.await;
    (diagnostics.read(outcome), diagnostics)
}
