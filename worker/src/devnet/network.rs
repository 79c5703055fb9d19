//! The devnet as a whole: its options, its accounts, and the start of both chains.

use std::{path::Path, time::Duration};

use alloy::{primitives::Address, signers::local::PrivateKeySigner};
use anyhow::{Context, Result, bail};
use futures_util::future::try_join;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::task::JoinSet;

use super::{
    ChainSpec, LocalChain, NodeProcess, Packages, chain, executor, folder::Folder, protocol,
};
use crate::{config::Deployment, domain::packet::Eid};

/// Each chain's name and chain id. The ids start at anvil's default.
pub(super) const CHAINS: [(&str, u64); 2] = [("alpha", 31337), ("beta", 31338)];
/// The two chains' default endpoint ids, which are in LayerZero's sandbox range.
pub const EIDS: [Eid; 2] = [Eid(50001), Eid(50002)];
/// The polling interval of every wait on the devnet: a fifth of the default block time.
pub const POLL: Duration = Duration::from_millis(50);

/// How a devnet is set up.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The time between blocks. Zero mines a block for each transaction, and none in between.
    pub block_time: Duration,
    /// The block confirmations that both pathways ask for.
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
    pub chains: [ChainSpec; 2],
    #[serde(flatten)]
    pub accounts: Accounts,
}

/// The devnet's accounts, one for each role. Each is funded on both chains.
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

/// A running devnet. Dropping it stops the executor and both chains.
pub struct Devnet {
    pub chains: [LocalChain; 2],
    pub accounts: Accounts,
    /// The keys of `accounts.reviewer` and `accounts.second_reviewer`.
    pub reviewer_keys: [PrivateKeySigner; 2],
    _executors: JoinSet<()>,
    nodes: [NodeProcess; 2],
    folder: Folder,
}

impl Devnet {
    /// Starts both chains, deploys and wires the contracts, and writes the devnet's files to
    /// `folder`.
    pub async fn start(folder: &Path, options: Options) -> Result<Self> {
        Self::start_with_eids(folder, options, EIDS).await
    }

    /// Starts a devnet whose chains have the given endpoint ids, such as two mainnets'.
    pub async fn start_with_eids(folder: &Path, options: Options, eids: [Eid; 2]) -> Result<Self> {
        let folder = Folder::claim(folder)?;
        let packages = Packages::install().await?;
        let launch = |(name, chain_id)| NodeProcess::anvil(&packages, name, chain_id, options);
        let nodes = try_join(launch(CHAINS[0]), launch(CHAINS[1])).await?;
        Self::set_up(folder, packages, nodes.into(), options, eids).await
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
        let [alpha, beta] = CHAINS.map(|(name, chain_id)| launch(name, chain_id));
        let nodes = try_join(alpha, beta).await?;
        Self::set_up(folder, packages, nodes.into(), options, EIDS).await
    }

    /// Deploys and wires the contracts on two empty chains, and writes the devnet's files.
    async fn set_up(
        folder: Folder,
        packages: Packages,
        nodes: [NodeProcess; 2],
        options: Options,
        [alpha, beta]: [Eid; 2],
    ) -> Result<Self> {
        let key = PrivateKeySigner::random;
        let keys = Keys {
            owner: key(),
            operator: key(),
            reviewer: key(),
            second_reviewer: key(),
        };
        let unlocked: Vec<Address> = nodes[0].node.rpc.request("eth_accounts", json!([])).await?;
        let accounts = Accounts {
            owner: keys.owner.address(),
            operator: keys.operator.address(),
            reviewer: keys.reviewer.address(),
            second_reviewer: keys.second_reviewer.address(),
            user: *unlocked.first().context("anvil has no unlocked account")?,
        };

        let deploy_layerzero = |running, (name, chain_id), eid, remote| {
            chain::deploy_layerzero(
                running,
                (name, eid, chain_id),
                remote,
                &packages,
                accounts,
                options.confirmations,
            )
        };
        let (a, b) = try_join(
            deploy_layerzero(&nodes[0], CHAINS[0], alpha, beta),
            deploy_layerzero(&nodes[1], CHAINS[1], beta, alpha),
        )
        .await?;
        let operators = vec![accounts.operator];
        let reviewers = vec![accounts.reviewer, accounts.second_reviewer];
        let mut deployment = Deployment {
            chains: vec![a, b],
            operators,
            reviewers,
            review_approvals: options.review_approvals,
            oapps: Vec::new(),
        };
        if !options.bare {
            chain::deploy_and_wire(&nodes, &mut deployment, accounts, options.confirmations)
                .await?;
        }

        let [a, b] = deployment.chains.first_chunk().context("a chain is gone")?;
        let chains = [
            LocalChain::of(&nodes[0], a, &deployment),
            LocalChain::of(&nodes[1], b, &deployment),
        ];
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

    /// Checks that both chains still run, and fails if one has stopped.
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
    pub(super) fn new(chains: &[LocalChain; 2], accounts: Accounts) -> Self {
        Self {
            chains: chains.each_ref().map(|chain| chain.spec.clone()),
            accounts,
        }
    }
}
