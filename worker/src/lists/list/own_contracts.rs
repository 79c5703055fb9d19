//! Our OApps and their tokens, which a list is not expected to name.
//!
//! The deployment file gives the OApps. Only a chain knows an adapter's token, so each answer is
//! remembered in the cache folder for the commands that must work while the nodes are down.

use std::{
    fmt, fs, io,
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use alloy::primitives::Address;

use crate::{
    chain,
    chain::{Reader, bindings::Oft},
    config::{Config, Deployment},
    domain::{packet::Eid, text::Printable},
};

/// One of our OApps on one chain, or that OApp's token.
#[derive(Clone, Debug)]
pub struct OwnContract {
    pub address: Address,
    oapp: String,
    chain: String,
    is_token: bool,
}

impl fmt::Display for OwnContract {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            address,
            oapp,
            chain,
            is_token,
        } = self;
        let role = if *is_token { "the token of " } else { "" };
        write!(f, "{role}our OApp `{oapp}` on {chain}, {address:#x}")
    }
}

/// Every OApp of a deployment on each of its chains, with the tokens that are known so far.
#[derive(Default)]
pub struct OwnContracts(Vec<DeployedOApp>);

/// One OApp on one chain.
struct DeployedOApp {
    contract: OwnContract,
    eid: Eid,
    /// The answer of `token()`, or the zero address for an OApp that has no token. `None` until it
    /// is known.
    token: Mutex<Option<Address>>,
    /// The file in which the token is remembered.
    file: Option<PathBuf>,
}

impl OwnContracts {
    /// Takes the OApps from the deployment, and their tokens from the cache. Asks no node.
    pub fn open(config: &Config, deployment: &Deployment) -> Self {
        let folder = config.cache().map(|cache| cache.join("tokens"));
        let mut oapps = Vec::new();
        for chain in &deployment.chains {
            for oapp in &deployment.oapps {
                let Some(address) = oapp.contracts.get(&chain.name).map(|it| it.address) else {
                    continue;
                };
                let name = format!("{}-{address:#x}", chain.chain_id);
                let file = folder.as_ref().map(|folder| folder.join(name));
                oapps.push(DeployedOApp {
                    contract: OwnContract {
                        address,
                        oapp: oapp.name.clone(),
                        chain: chain.name.clone(),
                        is_token: false,
                    },
                    eid: chain.eid,
                    token: Mutex::new(file.as_deref().and_then(recall)),
                    file,
                });
            }
        }
        Self(oapps)
    }

    /// Each OApp, and each known token that is a contract of its own.
    pub fn known(&self) -> Vec<OwnContract> {
        let with_token = |oapp: &DeployedOApp| {
            let token = oapp
                .token()
                .filter(|token| !token.is_zero() && *token != oapp.contract.address)
                .map(|address| OwnContract {
                    address,
                    is_token: true,
                    ..oapp.contract.clone()
                });
            [oapp.contract.clone()].into_iter().chain(token)
        };
        self.0.iter().flat_map(with_token).collect()
    }

    /// Whether an OApp on this chain has never been asked for its token.
    pub fn lacks_token_on(&self, eid: Eid) -> bool {
        self.0
            .iter()
            .any(|oapp| oapp.eid == eid && oapp.token().is_none())
    }

    /// Asks each OApp on the reader's chain for its token at `block`, and remembers the answers.
    pub async fn read_tokens(&self, reader: &Reader, block: u64) -> Result<(), chain::Error> {
        let eid = reader.network.chain.eid;
        for oapp in self.0.iter().filter(|oapp| oapp.eid == eid) {
            let token = reader
                .probe(oapp.contract.address, &Oft::tokenCall {}, block)
                .await?;
            oapp.set_token(token.unwrap_or_default());
        }
        Ok(())
    }
}

impl DeployedOApp {
    fn token(&self) -> Option<Address> {
        *self.token.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set_token(&self, token: Address) {
        let before = self
            .token
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .replace(token);
        if let Some(file) = self.file.as_ref().filter(|_| before != Some(token))
            && let Err(cause) = remember(file, token)
        {
            tracing::debug!(file = %Printable(file.display()), %cause, "cannot cache an OApp's token");
        }
    }
}

/// Reads a remembered token. A file that is missing or half written gives `None`.
fn recall(file: &Path) -> Option<Address> {
    fs::read_to_string(file).ok()?.parse().ok()
}

fn remember(file: &Path, token: Address) -> io::Result<()> {
    file.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(file, format!("{token:#x}"))
}
