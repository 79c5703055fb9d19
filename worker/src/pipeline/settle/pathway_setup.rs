//! Reads what the DVN's `inspect` does not say about a pathway: which other DVNs it has, and what
//! its guard can do.

use std::time::Instant;

use alloy::primitives::Address;

use super::planner::LONGEST_REST;
use crate::{
    chain::{
        Error,
        bindings::{Endpoint, FloodGuard, IComplianceDVN::PathwayState, Uln},
    },
    config::deployment::Contracts,
    domain::{
        job::{
            OtherDvns,
            plan::{Guard, PathwayView},
        },
        packet::Pathway,
    },
    pipeline::SigningChain,
};

alloy::sol! {
    function MESSAGE_NILIFIER_ROLE() external view returns (bytes32);
    function hasRole(bytes32 role, address account) external view returns (bool);
}

/// A pathway's setup on its destination.
#[derive(Clone)]
pub struct PathwaySetup {
    /// The receive library of the deployment file, which is the only one whose logs are read.
    library: Address,
    other_dvns: Option<OtherDvns>,
    /// The flood guard or the nilifier of the deployment file, if it is installed.
    guard: Option<Guard>,
    read_in_block: u64,
    read_at: Instant,
    /// The destination's count of reorgs when the setup was read.
    reorgs: u64,
}

impl PathwaySetup {
    /// Returns the setup at `block`. That is the `known` one, unless the chain has logged a change or
    /// had a reorg since. An old one is read again too, in case a provider has left a log out.
    pub async fn at(
        dst: &SigningChain,
        pathway: Pathway,
        block: u64,
        known: Option<&Self>,
    ) -> Result<Self, Error> {
        let reorgs = *dst.reorgs.borrow();
        let is_current = |known: &&Self| {
            known.reorgs == reorgs
                && known.read_in_block >= dst.config_changes.last_change()
                && known.read_at.elapsed() < dst.wait(LONGEST_REST)
        };
        if let Some(known) = known.filter(is_current) {
            return Ok(known.clone());
        }
        let guard = async {
            let oapp = pathway.receiver_address();
            match dst.deployment.contracts(pathway.dst, oapp) {
                Some(&Contracts {
                    nilifier: Some(nilifier),
                    ..
                }) => read_nilifier(dst, oapp, nilifier, block).await,
                Some(&Contracts {
                    guard: Some(guard), ..
                }) => read_flood_guard(dst, oapp, guard, block).await,
                _ => Ok(None),
            }
        };
        let (other_dvns, guard) = tokio::try_join!(read_other_dvns(dst, pathway, block), guard)?;
        Ok(Self {
            library: dst.reader.network.chain.receive_uln,
            other_dvns,
            guard,
            read_in_block: block,
            read_at: Instant::now(),
            reorgs,
        })
    }

    /// Combines the setup with the DVN's view of the pathway.
    pub fn view(&self, state: &PathwayState) -> PathwayView {
        let view = PathwayView::from(state);
        let guard = match self.guard {
            Some(guard @ Guard::Flood { .. }) if state.guarded => guard,
            Some(guard @ Guard::Nilifier(_)) if !state.guarded => guard,
            _ => view.guard,
        };
        PathwayView { guard, ..view }
    }

    /// Returns the DVNs that attest beside ours, if there are any and their attestations are seen.
    pub fn other_dvns(&self, state: &PathwayState) -> Option<&OtherDvns> {
        self.other_dvns
            .as_ref()
            .filter(|_| state.receiveLibrary == self.library)
    }
}

async fn read_other_dvns(
    dst: &SigningChain,
    pathway: Pathway,
    block: u64,
) -> Result<Option<OtherDvns>, Error> {
    let call = Uln::getUlnConfigCall {
        oapp: pathway.receiver_address(),
        eid: pathway.src.0,
    };
    let library = dst.reader.network.chain.receive_uln;
    let config = dst.reader.probe(library, &call, block).await?;
    Ok(config.and_then(|config| {
        OtherDvns::beside(
            dst.dvn.address,
            &config.requiredDVNs,
            &config.optionalDVNs,
            config.optionalDVNThreshold,
            config.confirmations,
        )
    }))
}

/// Returns `guard` if it is the OApp's delegate, and is a flood guard.
async fn read_flood_guard(
    dst: &SigningChain,
    oapp: Address,
    guard: Address,
    block: u64,
) -> Result<Option<Guard>, Error> {
    let reader = &dst.reader;
    let delegates = Endpoint::delegatesCall { oapp };
    let (delegate, dust) = tokio::try_join!(
        reader.call(reader.network.chain.endpoint, &delegates, block),
        reader.probe(guard, &FloodGuard::dustCall {}, block),
    )?;
    Ok(dust.filter(|_| delegate == guard).map(|dust| Guard::Flood {
        address: guard,
        dust,
    }))
}

/// Returns `nilifier` if it holds the OApp's nilifier role.
async fn read_nilifier(
    dst: &SigningChain,
    oapp: Address,
    nilifier: Address,
    block: u64,
) -> Result<Option<Guard>, Error> {
    let Some(role) = dst
        .reader
        .probe(oapp, &MESSAGE_NILIFIER_ROLECall {}, block)
        .await?
    else {
        return Ok(None);
    };
    let call = hasRoleCall {
        role,
        account: nilifier,
    };
    let has_role = dst.reader.probe(oapp, &call, block).await? == Some(true);
    Ok(has_role.then_some(Guard::Nilifier(nilifier)))
}
