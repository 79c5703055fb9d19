//! Installs a sanctions registry as the toy OFT's message inspector, which refuses a transfer when
//! it is sent.

use alloy::{primitives::Address, sol_types::SolInterface};
use anyhow::Result;

use super::{Devnet, LocalChain, Transaction};
use crate::{
    admin::wiring::creation,
    chain::{
        bindings::{Oft, SanctionsRegistry, SanctionsRegistry::SanctionsRegistryErrors},
        rpc,
        rpc::Cause,
    },
    config::Config,
};

impl Devnet {
    /// Installs an empty registry that the operator may update, and records it in the deployment
    /// file.
    pub async fn add_inspector(&self, chain: &LocalChain) -> Result<Address> {
        let mut batch = chain.node.batch(self.accounts.owner).await?;
        let registry = batch.push(creation::sanctions_registry(self.accounts.owner)?);
        batch.call(
            registry,
            &SanctionsRegistry::setUpdaterCall {
                account: self.accounts.operator,
                allowed: true,
            },
        );
        batch.call(
            chain.spec.oft,
            &Oft::setMsgInspectorCall {
                inspector: registry,
            },
        );
        batch.run().await?;

        let config = Config::load(&self.folder().config())?;
        let mut deployment = config.deployment()?;
        for entry in deployment
            .chains
            .iter_mut()
            .filter(|entry| entry.eid == chain.spec.eid)
        {
            entry.sanctions_registry = Some(registry);
        }
        deployment.save(&config.deployment_path())?;
        Ok(registry)
    }
}

impl LocalChain {
    /// Mines a send. Returns the sanctioned recipient for which the inspector refused it, or `None`
    /// if the send goes through.
    pub async fn refused_recipient(&self, send: &Transaction) -> Result<Option<Address>> {
        let Err(error) = self.node.execute(send).await else {
            return Ok(None);
        };
        if let Some(rpc::Error {
            cause: Cause::Refused {
                data: Some(data), ..
            },
            ..
        }) = error.downcast_ref()
            && let Ok(SanctionsRegistryErrors::SanctionedRecipient(named)) =
                SanctionsRegistryErrors::abi_decode(data)
        {
            return Ok(Some(named.account));
        }
        Err(error)
    }
}
