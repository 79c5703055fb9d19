//! Finds which of our contracts a chain still lacks, and builds the transaction that creates each.
//! This file does no I/O.

use std::fmt;

use alloy::{
    primitives::{Address, Bytes},
    sol_types::SolValue,
};
use serde::Deserialize;

use crate::{
    chain::Call,
    config::{
        Deployment,
        deployment::{Chain, Contracts, Dvn, TOY_SYMBOL},
    },
    domain::{packet::MessageFormat, text::Printable},
};

/// A contract that `deploy` can create.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contract {
    Dvn,
    SanctionsRegistry,
    ReviewDesk,
    /// A `ToyOFT` that stands in for the OApp of this name.
    Toy(String),
    /// The `FloodGuard` for the OApp of this name.
    Guard(String),
    /// The `Nilifier` for the role-based OApp of this name.
    Nilifier(String),
}

/// A missing contract, and the transaction that creates it.
pub struct Creation {
    pub contract: Contract,
    pub call: Call,
}

/// Builds the transaction that creates a build artifact's contract, given the ABI-encoded
/// constructor arguments.
pub fn of_artifact(artifact: &str, arguments: &[u8]) -> serde_json::Result<Call> {
    #[derive(Deserialize)]
    struct Artifact {
        bytecode: Bytes,
    }

    let Artifact { bytecode } = serde_json::from_str(artifact)?;
    Ok(Call {
        data: [&bytecode[..], arguments].concat().into(),
        ..Call::default()
    })
}

/// Builds the transaction that creates a `ComplianceDVN`.
pub fn dvn(endpoint: Address, owner: Address) -> serde_json::Result<Call> {
    of_artifact(
        include_str!("../../../artifacts/ComplianceDVN.json"),
        &(endpoint, owner).abi_encode_params(),
    )
}

/// Builds the transaction that creates a `ToyOFT`, the token for trying the DVN out.
pub fn toy(endpoint: Address, owner: Address) -> serde_json::Result<Call> {
    let arguments = ("Toy".to_owned(), TOY_SYMBOL.to_owned(), endpoint, owner);
    of_artifact(
        include_str!("../../../artifacts/ToyOFT.json"),
        &arguments.abi_encode_params(),
    )
}

/// Builds the transaction that creates a `FloodGuard` for one OApp and one DVN. The guard skips
/// dust only if the OApp's messages are in the `oft` format.
pub fn guard(
    endpoint: Address,
    oapp: Address,
    dvn: Address,
    format: MessageFormat,
) -> serde_json::Result<Call> {
    of_artifact(
        include_str!("../../../artifacts/FloodGuard.json"),
        &(endpoint, oapp, dvn, format == MessageFormat::Oft).abi_encode_params(),
    )
}

/// Builds the transaction that creates a `Nilifier` for one role-based OApp and one DVN.
pub fn nilifier(endpoint: Address, oapp: Address, dvn: Address) -> serde_json::Result<Call> {
    of_artifact(
        include_str!("../../../artifacts/Nilifier.json"),
        &(endpoint, oapp, dvn).abi_encode_params(),
    )
}

/// Builds the transaction that creates a `SanctionsRegistry`.
pub fn sanctions_registry(owner: Address) -> serde_json::Result<Call> {
    of_artifact(
        include_str!("../../../artifacts/SanctionsRegistry.json"),
        &owner.abi_encode(),
    )
}

/// Builds the transaction that creates a `ReviewDesk` for one DVN.
pub fn review_desk(dvn: Address) -> serde_json::Result<Call> {
    of_artifact(
        include_str!("../../../artifacts/ReviewDesk.json"),
        &dvn.abi_encode(),
    )
}

/// Returns the next contract that `chain` lacks, if any. A contract can need the address of the one
/// before it, so deploy this one, call [`Contract::record`], and ask again.
pub fn next(
    deployment: &Deployment,
    chain: &Chain,
    owner: Address,
) -> serde_json::Result<Option<Creation>> {
    let endpoint = chain.endpoint;
    let name = &chain.name;
    let Some(our_dvns) = chain.dvn else {
        return Ok(Some(Creation {
            contract: Contract::Dvn,
            call: dvn(endpoint, owner)?,
        }));
    };
    for oapp in deployment.oapps.iter().filter(|oapp| oapp.uses(name)) {
        let (contract, call) = match oapp.contracts.get(name) {
            None => (Contract::Toy(oapp.name.clone()), toy(endpoint, owner)?),
            Some(here) if oapp.role_based && here.nilifier.is_none() => (
                Contract::Nilifier(oapp.name.clone()),
                nilifier(endpoint, here.address, our_dvns.address)?,
            ),
            Some(here) if !oapp.role_based && here.guard.is_none() => (
                Contract::Guard(oapp.name.clone()),
                guard(endpoint, here.address, our_dvns.address, oapp.format)?,
            ),
            Some(_) if oapp.inspector && chain.sanctions_registry.is_none() => {
                (Contract::SanctionsRegistry, sanctions_registry(owner)?)
            }
            Some(_) => continue,
        };
        return Ok(Some(Creation { contract, call }));
    }
    if chain.review_desk.is_none() && !deployment.reviewers.is_empty() {
        return Ok(Some(Creation {
            contract: Contract::ReviewDesk,
            call: review_desk(our_dvns.address)?,
        }));
    }
    Ok(None)
}

impl Contract {
    /// Notes in `deployment` that this contract was created at `address` and `block`, on the chain
    /// named `on`.
    pub fn record(&self, deployment: &mut Deployment, on: &str, address: Address, block: u64) {
        for chain in deployment
            .chains
            .iter_mut()
            .filter(|chain| chain.name == on)
        {
            match self {
                Self::Dvn => {
                    chain.dvn = Some(Dvn { address, block });
                    // A desk is bound to one DVN for good.
                    chain.review_desk = None;
                }
                Self::ReviewDesk => chain.review_desk = Some(address),
                Self::SanctionsRegistry => chain.sanctions_registry = Some(address),
                Self::Toy(_) | Self::Guard(_) | Self::Nilifier(_) => {}
            }
        }
        for oapp in &mut deployment.oapps {
            match (self, oapp.contracts.get_mut(on)) {
                (Self::Toy(name), _) if *name == oapp.name => {
                    oapp.contracts.insert(
                        on.to_owned(),
                        Contracts {
                            address,
                            ..Contracts::default()
                        },
                    );
                }
                (Self::Guard(name), Some(contracts)) if *name == oapp.name => {
                    contracts.guard = Some(address)
                }
                (Self::Nilifier(name), Some(contracts)) if *name == oapp.name => {
                    contracts.nilifier = Some(address)
                }
                // A guard or a nilifier is bound to one DVN for good, so a new DVN needs new ones.
                (Self::Dvn, Some(contracts)) => {
                    contracts.guard = None;
                    contracts.nilifier = None;
                }
                _ => {}
            }
        }
    }
}

impl fmt::Display for Contract {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dvn => f.write_str("ComplianceDVN"),
            Self::SanctionsRegistry => f.write_str("SanctionsRegistry"),
            Self::ReviewDesk => f.write_str("ReviewDesk"),
            Self::Toy(oapp) => write!(f, "ToyOFT for {}", Printable(oapp)),
            Self::Guard(oapp) => write!(f, "FloodGuard for {}", Printable(oapp)),
            Self::Nilifier(oapp) => write!(f, "Nilifier for {}", Printable(oapp)),
        }
    }
}
