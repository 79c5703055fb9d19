//! The OApps on one chain, apart from their pathways: what else they take packets from, and their inspector.

use super::{Code, DEPLOY, Diagnostics, InspectedChain, WIRE};
use crate::{
    chain::{Error, bindings::Oft},
    config::Deployment,
};

pub async fn examine(
    site: &InspectedChain,
    deployment: &Deployment,
    notes: &mut Diagnostics,
) -> Result<(), Error> {
    let here = site.chain();
    for oapp in &deployment.oapps {
        let (Some(contracts), name) = (oapp.contracts.get(&here.name), &oapp.name) else {
            continue;
        };
        for remote in deployment
            .chains
            .iter()
            .filter(|chain| chain.eid != here.eid)
        {
            let is_listed = oapp
                .pathways
                .iter()
                .any(|way| way.from == remote.name && way.to == here.name);
            let peer = Oft::peersCall { eid: remote.eid.0 };
            if !is_listed
                && site
                    .probe(contracts.address, peer)
                    .await?
                    .is_some_and(|peer| !peer.is_zero())
            {
                notes.error(
                    Code::PathwayUnlisted,
                    format!("`{name}` takes packets from {}, but the file has no such pathway to screen", remote.name),
                    format!("add it to `pathways`, and {WIRE}"),
                );
            }
        }
        let registry = here.sanctions_registry;
        if oapp.inspector
            && (registry.is_none()
                || site
                    .probe(contracts.address, Oft::msgInspectorCall {})
                    .await?
                    != registry)
        {
            let problem = format!(
                "`{name}` lacks our inspector, so a listed party's tokens are taken before the veto"
            );
            notes.warn(
                Code::NoInspector,
                problem,
                if registry.is_some() { WIRE } else { DEPLOY },
            );
        }
    }
    Ok(())
}
