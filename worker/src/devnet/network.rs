//! The devnet as a whole: its options, its accounts, and the start of its chains.

use std::{path::Path, time::Duration};

use alloy::{primitives::Address, signers::local::PrivateKeySigner};
use anyhow::{Context, Result, bail};
use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::task::JoinSet;

use super::{
    ChainSpec, LocalChain, NodeProcess, Packages, chain, executor, folder::Folder, protocol,
};
use crate::{config::Deployment, domain::packet::Eid};

/// The chains' names. Any further chain is named by its number.
const NAMES: [&str; 24] = [
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa",
    "lambda", "mu", "nu", "xi", "omicron", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi",
    "psi", "omega",
];
/// The first chain's id, which is anvil's default. The others count up from it.
const FIRST_CHAIN_ID: u64 = 31337;
/// The first two chains' default endpoint ids, which are in LayerZero's sandbox range. The others
/// count up from them.
pub const EIDS: [Eid; 2] = [Eid(50001), Eid(50002)];
/// The most chains in a devnet, which covers the largest OFTs.
pub const MOST_CHAINS: u8 = 32;
/// The polling interval of every wait on the devnet: a fifth of the default block time.
pub const POLL: Duration = Duration::from_millis(50);

/// How a devnet is set up.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The number of chains, from 2 to [`MOST_CHAINS`]. Each is wired to every other.
    pub chains: u8,
    /// The time between blocks. Zero mines a block for each transaction, and none in between.
    pub block_time: Duration,
    /// The block confirmations that every pathway asks for.
    pub confirmations: u64,
    /// Whether to deploy only LayerZero's contracts, and none of ours.
    pub bare: bool,
    /// Whether to run the executor, which delivers committed packets.
    pub executor: bool,
    /// The number of recent blocks whose state can be read. anvil holds a whole copy of the state
    /// for each.
    pub states_kept: u32,
    /// How many different reviewers a release or a rejection needs: 1 or 2.
    pub review_approvals: u8,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            chains: 2,
            block_time: Duration::from_millis(250),
            confirmations: 2,
            bare: false,
            executor: true,
            states_kept: 512,
            review_approvals: 1,
        }
    }
}

/// The contents of `devnet.json`, which tells scripts the devnet's chains, contracts and accounts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub chains: Vec<ChainSpec>,
    #[serde(flatten)]
    pub accounts: Accounts,
}

/// The devnet's accounts, one for each role. Each is funded on every chain.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Accounts {
    pub owner: Address,
    pub operator: Address,
    pub reviewer: Address,
    /// A reviewer with the same rights as the first, or zero in the file of an earlier release.
    #[serde(default)]
    pub second_reviewer: Address,
    /// anvil's first account, which holds the toy OFT's tokens.
    pub user: Address,
}

/// The private keys of the devnet's roles, made afresh at each start.
pub(super) struct Keys {
    pub(super) owner: PrivateKeySigner,
    pub(super) operator: PrivateKeySigner,
    pub(super) reviewer: PrivateKeySigner,
    pub(super) second_reviewer: PrivateKeySigner,
}

/// What identifies one of the devnet's chains.
pub(super) struct Identity {
    pub(super) name: String,
    pub(super) eid: Eid,
    pub(super) chain_id: u64,
}

impl Identity {
    /// The identities of `count` chains, of which the first two have the endpoint ids `eids`.
    fn of_all(count: u8, eids: [Eid; 2]) -> Vec<Self> {
        let identity = |index: u8| Self {
            name: match NAMES.get(usize::from(index)) {
                Some(name) => (*name).to_owned(),
                None => format!("chain{}", index.saturating_add(1)),
            },
            eid: match eids.get(usize::from(index)) {
                Some(eid) => *eid,
                None => Eid(EIDS[0].0.saturating_add(index.into())),
            },
            chain_id: FIRST_CHAIN_ID.saturating_add(index.into()),
        };
        (0..count).map(identity).collect()
    }
}

/// A running devnet. Dropping it stops the executor and the chains.
pub struct Devnet {
    pub chains: Vec<LocalChain>,
    pub accounts: Accounts,
    /// The keys of `accounts.reviewer` and `accounts.second_reviewer`.
    pub reviewer_keys: [PrivateKeySigner; 2],
    _executors: JoinSet<()>,
    nodes: Vec<NodeProcess>,
    folder: Folder,
}

impl Devnet {
    /// Starts the chains, deploys and wires the contracts, and writes the devnet's files to
    /// `folder`.
    pub async fn start(folder: &Path, options: Options) -> Result<Self> {
        Self::start_with_eids(folder, options, EIDS).await
    }

    /// Starts a devnet whose first two chains have the given endpoint ids, such as two mainnets'.
    pub async fn start_with_eids(folder: &Path, options: Options, eids: [Eid; 2]) -> Result<Self> {
        let folder = Folder::claim(folder)?;
        let packages = Packages::install().await?;
        let chains = Identity::of_all(options.chains, eids);
        let launches = chains
            .iter()
            .map(|it| NodeProcess::anvil(&packages, &it.name, it.chain_id, options));
        let nodes = try_join_all(launches.collect::<Vec<_>>()).await?;
        Self::set_up(folder, packages, nodes, options, &chains).await
    }

    /// Starts a devnet on another implementation than anvil, such as Hardhat's node. `launch` starts
    /// the node for a chain's name and chain id, and decides how it mines and what it keeps.
    pub async fn start_on(
        folder: &Path,
        options: Options,
        launch: impl AsyncFn(&str, u64) -> Result<NodeProcess>,
    ) -> Result<Self> {
        let folder = Folder::claim(folder)?;
        let packages = Packages::install().await?;
        let chains = Identity::of_all(options.chains, EIDS);
        let launches = chains.iter().map(|it| launch(&it.name, it.chain_id));
        let nodes = try_join_all(launches.collect::<Vec<_>>()).await?;
        Self::set_up(folder, packages, nodes, options, &chains).await
    }

    /// Deploys and wires the contracts on empty chains, and writes the devnet's files.
    async fn set_up(
        folder: Folder,
        packages: Packages,
        nodes: Vec<NodeProcess>,
        options: Options,
        identities: &[Identity],
    ) -> Result<Self> {
        let key = PrivateKeySigner::random;
        let keys = Keys {
            owner: key(),
            operator: key(),
            reviewer: key(),
            second_reviewer: key(),
        };
        let first = nodes.first().context("a devnet needs a chain")?;
        let unlocked: Vec<Address> = first.node.rpc.request("eth_accounts", json!([])).await?;
        let accounts = Accounts {
            owner: keys.owner.address(),
            operator: keys.operator.address(),
            reviewer: keys.reviewer.address(),
            second_reviewer: keys.second_reviewer.address(),
            user: *unlocked.first().context("anvil has no unlocked account")?,
        };

        let mut deployments = Vec::new();
        for (running, identity) in nodes.iter().zip(identities) {
            let eids = identities.iter().map(|other| other.eid);
            let remotes = eids.filter(|eid| *eid != identity.eid).collect();
            deployments.push(chain::deploy_layerzero(
                running,
                identity,
                remotes,
                &packages,
                accounts,
                options.confirmations,
            ));
        }
        let operators = vec![accounts.operator];
        let reviewers = vec![accounts.reviewer, accounts.second_reviewer];
        let mut deployment = Deployment {
            chains: try_join_all(deployments).await?,
            operators,
            reviewers,
            review_approvals: options.review_approvals,
            oapps: Vec::new(),
        };
        if !options.bare {
            chain::deploy_and_wire(&nodes, &mut deployment, accounts, options.confirmations)
                .await?;
        }

        let sites = nodes.iter().zip(&deployment.chains);
        let chains: Vec<_> = sites
            .map(|(running, site)| LocalChain::of(running, site, &deployment))
            .collect();
        let executors = if options.executor {
            executor::start(&chains).await?
        } else {
            JoinSet::new()
        };
        folder.write(&chains, accounts, &keys, &deployment)?;
        Ok(Self {
            chains,
            accounts,
            reviewer_keys: [keys.reviewer, keys.second_reviewer],
            _executors: executors,
            nodes,
            folder,
        })
    }

    /// The first two chains, alpha and beta.
    pub fn pair(&self) -> Result<&[LocalChain; 2]> {
        self.chains
            .first_chunk()
            .context("a devnet needs two chains")
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    pub fn manifest(&self) -> Manifest {
        Manifest::new(&self.chains, self.accounts)
    }

    /// Deploys and registers one more `ReceiveUln302` on `chain`, for an OApp to move to. Returns
    /// its address.
    pub async fn add_receive_library(&self, chain: &LocalChain, remote: Eid) -> Result<Address> {
        let mut batch = chain.node.batch(self.accounts.owner).await?;
        let library = protocol::add_receive_library(
            &mut batch,
            &Packages::install().await?,
            &chain.spec,
            remote,
        )?;
        batch.run().await.map(|_| library)
    }

    /// Checks that all chains still run, and fails if one has stopped.
    pub fn check(&mut self) -> Result<()> {
        for running in &mut self.nodes {
            if let Some(status) = running.process.exited()? {
                bail!(
                    "the anvil of {} stopped with {status}; start the devnet again",
                    running.node.rpc.label()
                );
            }
        }
        Ok(())
    }
}

impl Manifest {
    pub(super) fn new(chains: &[LocalChain], accounts: Accounts) -> Self {
        Self {
            chains: chains.iter().map(|chain| chain.spec.clone()).collect(),
            accounts,
        }
    }
}
