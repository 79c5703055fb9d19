//! One chain of the devnet, and the deployment that takes empty chains to a wired OFT.

use std::sync::Arc;

use alloy::primitives::{Address, U64};
use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Accounts, Identity, LocalNode, NodeProcess, POLL, Packages, protocol, tokens};
use crate::{
    admin::{
        wiring,
        wiring::{Goal, creation},
    },
    chain::{Reader, bindings::Oft},
    config::{
        Deployment, Finality, Network, deployment,
        deployment::{DeployedPathway, OApp, ReceiveGas},
    },
    domain::packet::{Eid, MessageFormat},
};

/// The whole tokens that the `user` account starts with on each chain.
const USER_TOKENS: u64 = 1_000_000;
/// The DVN's fee, 0.001 ether, which covers a veto. A send has to be quoted and paid for, as on
/// a public network.
const FEE_GWEI: u64 = 1_000_000;
/// The gas enforced for `lzReceive`. It is twice what an OFT's costliest one takes: a first
/// delivery, to a new holder, with a short compose message.
pub(super) const RECEIVE_GAS: u64 = 200_000;

/// Where a chain and its contracts are, as `devnet.json` gives it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ChainSpec {
    pub name: String,
    pub eid: Eid,
    pub chain_id: u64,
    pub rpc: String,
    pub endpoint: Address,
    pub send_uln: Address,
    pub receive_uln: Address,
    pub dvn: Address,
    pub guard: Address,
    pub oft: Address,
    /// The review desk, or zero in the file of an earlier release.
    #[serde(default)]
    pub review_desk: Address,
}

/// One chain of the devnet: its node, and the addresses of its contracts.
#[derive(Clone)]
pub struct LocalChain {
    pub node: LocalNode,
    pub spec: ChainSpec,
}

impl LocalChain {
    /// Describes the chain of a running node. Our own contracts have the zero address while they
    /// are not deployed.
    pub(super) fn of(
        running: &NodeProcess,
        chain: &deployment::Chain,
        deployment: &Deployment,
    ) -> Self {
        let deployment::Chain {
            name,
            eid,
            chain_id,
            endpoint,
            send_uln,
            receive_uln,
            dvn,
            review_desk,
            ..
        } = chain.clone();
        let toy = deployment
            .oapps
            .first()
            .and_then(|oapp| oapp.contracts.get(&name))
            .cloned()
            .unwrap_or_default();
        let dvn = dvn.map(|dvn| dvn.address).unwrap_or_default();
        let guard = toy.guard.unwrap_or_default();
        let oft = toy.address;
        let spec = ChainSpec {
            name,
            eid,
            chain_id,
            rpc: running.url.clone(),
            endpoint,
            send_uln,
            receive_uln,
            dvn,
            guard,
            oft,
            review_desk: review_desk.unwrap_or_default(),
        };
        Self {
            node: running.node.clone(),
            spec,
        }
    }
}

/// Funds the accounts and deploys LayerZero's contracts, which a public chain already has. Returns
/// the chain's entry for the deployment file.
pub(super) async fn deploy_layerzero(
    running: &NodeProcess,
    identity: &Identity,
    remotes: Vec<Eid>,
    packages: &Packages,
    accounts: Accounts,
    confirmations: u64,
) -> Result<deployment::Chain> {
    let Identity { eid, chain_id, .. } = *identity;
    let node = &running.node;
    for account in [
        accounts.owner,
        accounts.operator,
        accounts.reviewer,
        accounts.second_reviewer,
    ] {
        node.fund(account).await?;
    }
    // Equal addresses on two chains would hide a mix-up of them, so the owner starts at a very
    // different nonce on each.
    node.control(
        "hardhat_setNonce",
        json!([accounts.owner, U64::from(chain_id.saturating_mul(1000))]),
    )
    .await?;

    let mut batch = node.batch(accounts.owner).await?;
    let protocol = protocol::deploy(&mut batch, packages, eid)?;
    protocol::connect(&mut batch, &protocol, &remotes, confirmations);
    batch.run().await?;
    Ok(deployment::Chain {
        name: identity.name.clone(),
        eid,
        chain_id,
        endpoint: protocol.endpoint,
        send_uln: protocol.send_uln,
        receive_uln: protocol.receive_uln,
        executor: Some(protocol.executor),
        explorer: None,
        dvn: None,
        sanctions_registry: None,
        policy_registry: None,
        review_desk: None,
    })
}

/// Adds a toy OFT to the deployment, does what `deploy` and `wire` would, and mints the user's
/// tokens. Only the signing differs from those commands: anvil needs no key, and mines at once.
pub(super) async fn deploy_and_wire(
    nodes: &[NodeProcess],
    deployment: &mut Deployment,
    accounts: Accounts,
    confirmations: u64,
) -> Result<()> {
    let names: Vec<_> = deployment.chains.iter().map(|it| it.name.clone()).collect();
    let pathway = |from: &str, to: &str| DeployedPathway {
        from: from.into(),
        to: to.into(),
        confirmations,
        lower_confirmations: false,
        receive_gas: Some(ReceiveGas::Exactly(RECEIVE_GAS)),
        fee_gwei: Some(FEE_GWEI),
    };
    let mut pathways = Vec::new();
    for from in &names {
        let others = names.iter().filter(|to| *to != from);
        pathways.extend(others.map(|to| pathway(from, to)));
    }
    deployment.oapps.push(OApp {
        name: "toy".to_owned(),
        symbol: None,
        format: MessageFormat::Oft,
        toy: true,
        inspector: false,
        shared_decimals: None,
        origin_as_sender: false,
        role_based: false,
        dust: None,
        contracts: Default::default(),
        pathways,
    });

    let mut readers = Vec::new();
    for (running, name) in nodes.iter().zip(&names) {
        let chain = |deployment: &Deployment| {
            deployment
                .chain_named(name)
                .cloned()
                .map_err(anyhow::Error::msg)
        };
        while let Some(next) = creation::next(deployment, &chain(deployment)?, accounts.owner)? {
            let mut batch = running.node.batch(accounts.owner).await?;
            let address = batch.push(next.call);
            let block = batch
                .run()
                .await?
                .first()
                .context("a contract has no receipt")?
                .block_number;
            next.contract.record(deployment, name, address, block);
        }
        let chain = chain(deployment)?;
        let rpc = vec![running.url.parse()?];
        let finality = Finality::Depth(0);
        let network = Network {
            chain,
            rpc,
            quorum: 1,
            poll_interval: POLL,
            speed_up: std::num::NonZeroU32::MIN,
            finality,
            irreversible: finality,
            max_fee: u128::MAX,
            call_trace: false,
        };
        readers.push(Arc::new(Reader::new(network)?));
    }

    let plan = wiring::plan(
        deployment,
        &readers,
        Goal::Add {
            allow_sole_dvn: true,
        },
        &Default::default(),
    )
    .await?;
    ensure!(
        plan.deferred.is_empty(),
        "new chains must be wired in one round"
    );
    let wire = async |(running, chain): (&NodeProcess, &deployment::Chain)| {
        let mut batch = running.node.batch(accounts.owner).await?;
        for step in plan.steps.iter().filter(|step| step.chain == chain.name) {
            batch.push(step.call.clone());
        }
        let oft = LocalChain::of(running, chain, deployment).spec.oft;
        batch.call(
            oft,
            &Oft::mintCall {
                to: accounts.user,
                amount: tokens(USER_TOKENS),
            },
        );
        batch.run().await
    };
    let wirings: Vec<_> = nodes.iter().zip(&deployment.chains).map(wire).collect();
    try_join_all(wirings).await.map(drop)
}
