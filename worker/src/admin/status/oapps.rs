//! Checks the OApps on one chain for problems that belong to no listed pathway.

use super::{Code, DEPLOY, Diagnostics, InspectedChain, WIRE};
use crate::{
    chain::{Error, bindings::Oft},
    config::Deployment,
};

/// Reports each OApp that accepts packets from a chain with no pathway in the deployment file, or
/// that lacks the inspector which the file asks for.
pub async fn examine(
    state: &InspectedChain,
    deployment: &Deployment,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let here = state.chain();
    for oapp in &deployment.oapps {
        let name = &oapp.name;
        let Some(contracts) = oapp.contracts.get(&here.name) else {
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
                .any(|pathway| pathway.from == remote.name && pathway.to == here.name);
            let peer = Oft::peersCall { eid: remote.eid.0 };
            if !is_listed
                && state
                    .probe(contracts.address, peer)
                    .await?
                    .is_some_and(|peer| !peer.is_zero())
            {
                diagnostics.error(
                    Code::PathwayUnlisted,
                    format!("`{name}` takes packets from {}, but the file has no such pathway to screen", remote.name),
                    format!("add it to `pathways`, and {WIRE}"),
                );
            }
        }
        let registry = here.sanctions_registry;
        if oapp.inspector
            && (registry.is_none()
                || state
                    .probe(contracts.address, Oft::msgInspectorCall {})
                    .await?
                    != registry)
        {
            let problem = format!(
                "`{name}` lacks our inspector, so a listed party's tokens are taken before the veto"
            );
            diagnostics.warn(
                Code::NoInspector,
                problem,
                if registry.is_some() { WIRE } else { DEPLOY },
            );
        }
    }
    Ok(())
}
