//! The doctor: what is wrong with a deployment, and the fix for each thing. It only reads.

mod accounts;
mod chain_state;
mod delivery;
mod diagnostic;
mod oapps;
mod pathway;
mod pathway_end;
mod setup;
mod verifiers;

use futures_util::future::join_all;

pub use self::{
    chain_state::InspectedChain,
    diagnostic::{Code, Diagnostic, Severity},
};
use self::{diagnostic::Diagnostics, pathway::InspectedPathway};
use crate::{
    config,
    config::{Config, Deployment, Network, deployment::Chain},
    domain::packet::Eid,
    lists::Lists,
};

/// The fix for whatever differs from the deployment file.
const WIRE: &str = "run `compliance-dvn wire`";
const DEPLOY: &str = "run `compliance-dvn deploy`, then `wire`";

/// Every finding, the gravest first. A chain that cannot be read is one of them, and hides none about the others.
pub async fn examine(config: &Config) -> Result<Vec<Diagnostic>, config::Error> {
    let deployment = config.deployment()?;
    let networks = config.networks(&deployment)?;
    let mut findings = setup::lists(&Lists::open(config, &[])?.snapshot());

    let mut sites = Vec::new();
    for (site, notes) in join_all(
        deployment
            .chains
            .iter()
            .map(|chain| visit(chain, &networks, &deployment)),
    )
    .await
    {
        sites.extend(site);
        findings.extend(notes.found);
    }

    let site = |eid: Eid| sites.iter().find(|site| site.chain().eid == eid);
    let routes = deployment.pathways().filter_map(|(oapp, pathway)| {
        let src = site(pathway.src)?;
        let dst = site(pathway.dst)?;
        let longest_run = config.max_nilified_run();
        Some(
            InspectedPathway {
                deployment: &deployment,
                oapp,
                pathway,
                src,
                dst,
                longest_run,
            }
            .examine(),
        )
    });
    findings.extend(join_all(routes).await.into_iter().flatten());
    findings.sort_by_key(|finding| finding.severity);
    Ok(findings)
}

async fn visit(
    chain: &Chain,
    networks: &[Network],
    deployment: &Deployment,
) -> (Option<InspectedChain>, Diagnostics) {
    let name = &chain.name;
    let mut notes = Diagnostics::about(&chain.name, None);
    let mut is_used = false;
    for oapp in &deployment.oapps {
        let is_here = oapp
            .pathways
            .iter()
            .any(|pathway| pathway.from == *name || pathway.to == *name);
        if is_here && !oapp.contracts.contains_key(name) {
            notes.error(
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
    network.inspect(|network| setup::providers(network, &mut notes));
    let site = match (network, chain.dvn) {
        (Some(network), Some(dvn)) => notes.read(InspectedChain::open(network.clone(), dvn).await),
        _ if !is_used => None,
        (_, None) => {
            notes.error(Code::NotDeployed, "our DVN is not deployed", DEPLOY);
            None
        }
        (None, _) => {
            let fix = format!("add [chains.{name}] with its `rpc` to the config");
            notes.error(
                Code::Unreadable,
                "the config gives no node for this chain",
                fix,
            );
            None
        }
    };
    let Some(site) = site else {
        return (None, notes);
    };
    let outcome = async {
        accounts::examine(&site, deployment, &mut notes).await?;
        oapps::examine(&site, deployment, &mut notes).await
    };
    let outcome = outcome.await;
    (notes.read(outcome).map(|()| site), notes)
}
