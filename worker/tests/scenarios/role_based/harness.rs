//! Puts a stand-in for one of LayerZero's role-based OApps on a devnet's two chains.

use alloy::primitives::{Address, U256, keccak256};
use compliance_dvn::{
    admin::wiring::creation,
    chain::bindings::Oft,
    devnet::{
        ChainSpec, DemoTransfer, LocalChain, SentDemoTransfer, TransactionBatch, tokens, wiring,
    },
};
use serde_json::{Value, json};

use crate::world::World;

const STABLECOIN: &str = include_str!("../../../artifacts/DevnetRoleOFT.json");
const NEXUS: &str = include_str!("../../../artifacts/DevnetNexus.json");
const WRAPPER: &str = include_str!("../../../artifacts/DevnetNexusOFT.json");
/// The confirmations that the pathways require.
const CONFIRMATIONS: u64 = 2;

alloy::sol! {
    interface RoleBased {
        function grantRole(bytes32 role, address account) external;
        function registerToken(uint32 tokenId, address wrapper, address burnerMinter) external;
    }
}

/// Which of LayerZero's OApps to stand in for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The Stablecoin OFT, which the deployment file names `stablecoin`.
    Stablecoin,
    /// A Nexus with the tokens 1 and 2, which the deployment file names `nexus`.
    Nexus,
}

/// A role-based OApp on alpha and beta. The world's owner is its admin, and the world's user holds
/// 1,000 of each of its tokens on alpha.
pub struct RoleBasedOApp {
    pub kind: Kind,
    pub alpha: Site,
    pub beta: Site,
}

/// The OApp's contracts on one chain.
pub struct Site {
    /// The chain, with the OApp as its `oft` and no guard.
    pub chain: LocalChain,
    /// The contracts through which users send: the OFT itself, or a wrapper for each token.
    pub fronts: Vec<Address>,
    /// Our nilifier, once the OApp is wired.
    pub nilifier: Option<Address>,
}

impl RoleBasedOApp {
    /// Deploys the OApp, and adds it to the deployment file with a pathway from alpha to beta. It
    /// has no peers, no DVN and no nilifier.
    pub async fn unwired(world: &World, kind: Kind) -> Self {
        let (alpha, beta) = tokio::join!(
            Site::deploy(world, &world.alpha, kind),
            Site::deploy(world, &world.beta, kind)
        );
        let oapp = Self { kind, alpha, beta };
        oapp.record(world);
        oapp
    }

    /// Deploys the OApp and wires it by direct calls: it requires our DVN, and a nilifier holds its
    /// role.
    pub async fn wired(world: &World, kind: Kind) -> Self {
        let mut oapp = Self::unwired(world, kind).await;
        let [alpha, beta] = [&oapp.alpha, &oapp.beta].map(|site| site.chain.spec.clone());
        tokio::join!(oapp.alpha.wire(world, &beta), oapp.beta.wire(world, &alpha));
        oapp.record(world);
        oapp
    }

    /// The OApp's name in the deployment file.
    pub fn name(&self) -> &'static str {
        match self.kind {
            Kind::Stablecoin => "stablecoin",
            Kind::Nexus => "nexus",
        }
    }

    /// Sends one unit of the first token from the user on alpha to `to` on beta.
    pub async fn send(&self, world: &World, to: Address) -> SentDemoTransfer {
        self.send_token(1, world.transfer_to(to)).await
    }

    /// Sends a transfer of the token with this id from alpha to beta.
    pub async fn send_token(&self, token: usize, order: DemoTransfer) -> SentDemoTransfer {
        let front = self.alpha.front(token);
        front
            .transfer(self.beta.chain.spec.eid, order)
            .await
            .unwrap()
    }

    /// Returns an account's balance on beta of the token with this id.
    pub async fn balance(&self, token: usize, account: Address) -> U256 {
        let node = &self.beta.chain.node;
        node.read(
            self.beta.token(token).await,
            &Oft::balanceOfCall { account },
        )
        .await
        .unwrap()
    }

    /// Adds the OApp to the deployment file, in place of any earlier entry for it.
    fn record(&self, world: &World) {
        let contracts =
            |site: &Site| json!({"address": site.chain.spec.oft, "nilifier": site.nilifier});
        let entry = json!({
            "name": self.name(),
            "format": if self.kind == Kind::Nexus { "nexus" } else { "oft" },
            "role_based": true,
            "contracts": {"alpha": contracts(&self.alpha), "beta": contracts(&self.beta)},
            "pathways": [{"from": "alpha", "to": "beta", "confirmations": CONFIRMATIONS}],
        });
        world.edit("layerzero.config.json", |text| {
            let mut deployment: Value = serde_json::from_str(&text).unwrap();
            let oapps = deployment["oapps"].as_array_mut().unwrap();
            oapps.retain(|oapp| oapp["name"] != self.name());
            oapps.push(entry);
            deployment.to_string()
        });
    }
}

impl Site {
    /// Returns the chain with the front of the token with this id as its `oft`, for sends and
    /// mints. The ids start at 1.
    pub fn front(&self, token: usize) -> LocalChain {
        let mut chain = self.chain.clone();
        chain.spec.oft = self.fronts[token - 1];
        chain
    }

    /// Returns the ERC-20 contract of the token with this id.
    pub async fn token(&self, token: usize) -> Address {
        let node = &self.chain.node;
        node.read(self.fronts[token - 1], &Oft::tokenCall {})
            .await
            .unwrap()
    }

    async fn deploy(world: &World, chain: &LocalChain, kind: Kind) -> Self {
        let mut batch = chain.node.batch(world.owner).await.unwrap();
        let arguments = (chain.spec.endpoint, world.owner);
        let (oft, fronts) = match kind {
            Kind::Stablecoin => {
                let oft = batch.deploy(STABLECOIN, &arguments).unwrap();
                (oft, vec![oft])
            }
            Kind::Nexus => {
                let nexus = batch.deploy(NEXUS, &arguments).unwrap();
                grant(&mut batch, nexus, "TOKEN_REGISTRAR_ROLE", world.owner);
                let wrappers = [1, 2].map(|id| register(&mut batch, nexus, id));
                (nexus, wrappers.into())
            }
        };
        for front in &fronts {
            let mint = Oft::mintCall {
                to: world.user,
                amount: tokens(1000),
            };
            batch.call(*front, &mint);
        }
        batch.run().await.unwrap();
        let spec = ChainSpec {
            oft,
            guard: Address::ZERO,
            ..chain.spec.clone()
        };
        Self {
            chain: LocalChain {
                spec,
                ..chain.clone()
            },
            fronts,
            nilifier: None,
        }
    }

    async fn wire(&mut self, world: &World, remote: &ChainSpec) {
        let spec = &self.chain.spec;
        let mut batch = self.chain.node.batch(world.owner).await.unwrap();
        wiring::connect(&mut batch, spec, remote, CONFIRMATIONS).unwrap();
        let nilifier = batch.push(creation::nilifier(spec.endpoint, spec.oft, spec.dvn).unwrap());
        grant(&mut batch, spec.oft, "MESSAGE_NILIFIER_ROLE", nilifier);
        batch.run().await.unwrap();
        self.nilifier = Some(nilifier);
    }
}

fn grant(batch: &mut TransactionBatch<'_>, oapp: Address, role: &str, account: Address) {
    let role = keccak256(role);
    batch.call(oapp, &RoleBased::grantRoleCall { role, account });
}

/// Adds a new token's wrapper to a Nexus, and returns the wrapper.
fn register(batch: &mut TransactionBatch<'_>, nexus: Address, id: u32) -> Address {
    let wrapper = batch.deploy(WRAPPER, &(nexus, id)).unwrap();
    let register = RoleBased::registerTokenCall {
        tokenId: id,
        wrapper,
        // The wrapper's constructor creates the token.
        burnerMinter: wrapper.create(1),
    };
    batch.call(nexus, &register);
    wrapper
}
