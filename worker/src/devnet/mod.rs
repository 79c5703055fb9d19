//! Two local chains with LayerZero's published contracts, ours wired to them, and an executor.

mod anvil;
mod chain;
mod executor;
mod folder;
mod inspector;
mod node;
mod packages;
mod process;
mod protocol;
mod transfer;
pub mod wiring;
mod worker;

use std::{path::Path, time::Duration};

use alloy::{primitives::Address, signers::local::PrivateKeySigner};
use anyhow::{Context, Result, bail};
use futures_util::future::try_join;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::task::JoinSet;

use self::{anvil::Anvil, folder::Folder, packages::Packages};
pub use self::{
    chain::{ChainSpec, LocalChain},
    folder::Unusable,
    node::{LocalNode, Transaction, TransactionBatch},
    process::Process,
    transfer::{DeliveryStatus, DemoTransfer, SentDemoTransfer, TransferOutcome, tokens},
    worker::WorkerProcess,
};
use crate::{config::Deployment, domain::packet::Eid};

/// Name and chain id. The ids start at anvil's own.
const CHAINS: [(&str, u64); 2] = [("alpha", 31337), ("beta", 31338)];
/// In LayerZero's sandbox range.
pub const EIDS: [Eid; 2] = [Eid(50001), Eid(50002)];
/// How often a wait looks again: a fifth of the default block time.
pub const POLL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Zero mines a block for each transaction, and none in between.
    pub block_time: Duration,
    pub confirmations: u64,
    /// Only LayerZero's contracts, and none of ours.
    pub bare: bool,
    pub executor: bool,
    /// The recent blocks whose state can be read. anvil holds a whole copy for each.
    pub states_kept: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            block_time: Duration::from_millis(250),
            confirmations: 2,
            bare: false,
            executor: true,
            states_kept: 512,
        }
    }
}

/// `devnet.json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub chains: [ChainSpec; 2],
    #[serde(flatten)]
    pub accounts: Accounts,
}

/// Each is funded on both chains.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Accounts {
    pub owner: Address,
    pub operator: Address,
    pub reviewer: Address,
    pub user: Address,
}

struct Keys {
    owner: PrivateKeySigner,
    operator: PrivateKeySigner,
    reviewer: PrivateKeySigner,
}

/// Dropping it stops the executor and both chains.
pub struct Devnet {
    pub chains: [LocalChain; 2],
    pub accounts: Accounts,
    _executors: JoinSet<()>,
    anvils: [Anvil; 2],
    folder: Folder,
}

impl Devnet {
    pub async fn start(folder: &Path, options: Options) -> Result<Self> {
        Self::start_as(folder, options, EIDS).await
    }

    /// With these eids, such as two mainnets'.
    pub async fn start_as(
        folder: &Path,
        options: Options,
        [alpha, beta]: [Eid; 2],
    ) -> Result<Self> {
        let folder = Folder::claim(folder)?;
        let packages = Packages::install().await?;
        let launch = |(name, chain_id)| Anvil::start(&packages, name, chain_id, options);
        let anvils: [Anvil; 2] = try_join(launch(CHAINS[0]), launch(CHAINS[1])).await?.into();

        let key = PrivateKeySigner::random;
        let keys = Keys {
            owner: key(),
            operator: key(),
            reviewer: key(),
        };
        let unlocked: Vec<Address> = anvils[0]
            .node
            .rpc
            .request("eth_accounts", json!([]))
            .await?;
        let accounts = Accounts {
            owner: keys.owner.address(),
            operator: keys.operator.address(),
            reviewer: keys.reviewer.address(),
            user: *unlocked.first().context("anvil has no unlocked account")?,
        };

        let found = |anvil, (name, chain_id), eid, remote| {
            chain::found(
                anvil,
                (name, eid, chain_id),
                remote,
                &packages,
                accounts,
                options.confirmations,
            )
        };
        let (a, b) = try_join(
            found(&anvils[0], CHAINS[0], alpha, beta),
            found(&anvils[1], CHAINS[1], beta, alpha),
        )
        .await?;
        let operators = vec![accounts.operator];
        let reviewers = vec![accounts.reviewer];
        let mut deployment = Deployment {
            chains: vec![a, b],
            operators,
            reviewers,
            oapps: Vec::new(),
        };
        if !options.bare {
            chain::furnish(&anvils, &mut deployment, accounts, options.confirmations).await?;
        }

        let [a, b] = deployment.chains.first_chunk().context("a chain is gone")?;
        let chains = [
            LocalChain::of(&anvils[0], a, &deployment),
            LocalChain::of(&anvils[1], b, &deployment),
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
            _executors: executors,
            anvils,
            folder,
        })
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    pub fn manifest(&self) -> Manifest {
        Manifest::new(&self.chains, self.accounts)
    }

    /// Registers one more ReceiveUln302, for an OApp to move to.
    pub async fn add_receive_library(&self, chain: &LocalChain, remote: Eid) -> Result<Address> {
        let mut batch = chain.node.batch(self.accounts.owner).await?;
        let library = protocol::add_receive_library(
            &mut batch,
            &Packages::install().await?,
            &chain.site,
            remote,
        )?;
        batch.run().await.map(|_| library)
    }

    /// Fails if a chain has stopped.
    pub fn check(&mut self) -> Result<()> {
        for anvil in &mut self.anvils {
            if let Some(status) = anvil.process.exited()? {
                bail!(
                    "the anvil of {} stopped with {status}; start the devnet again",
                    anvil.node.rpc.label()
                );
            }
        }
        Ok(())
    }
}

impl Manifest {
    fn new(chains: &[LocalChain; 2], accounts: Accounts) -> Self {
        Self {
            chains: chains.each_ref().map(|chain| chain.site.clone()),
            accounts,
        }
    }
}
