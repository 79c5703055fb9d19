//! Helpers that deploy further OApps beside the devnet's own, and wire them as an issuer would.

use alloy::{
    primitives::{Address, B256, U256},
    sol_types::{SolCall, SolEvent},
};
use compliance_dvn::{
    admin::wiring::creation,
    chain::bindings::{Endpoint, Oft},
    devnet::{ChainSpec, LocalChain, SentDemoTransfer, wiring},
    domain::packet::{Header, Pathway},
};
use serde_json::{Value, json};

use crate::world::{Router::Step, World};

const PUPPET: &str = include_str!("../../../artifacts/DevnetOApp.json");
/// The messaging fee to attach: 0.01 ether, which is more than any send costs on the devnet.
pub const FEE: u64 = 10u64.pow(16);

alloy::sol! {
    event OFTSent(bytes32 indexed guid, uint32 dstEid, address indexed from, uint256 sentLD, uint256 receivedLD);

    function send(uint32 dstEid, bytes message, bytes options) external payable;
    function emitLog(bytes32[4] topics, uint256 count, bytes data) external;
}

pub fn oft_sent(guid: B256, from: Address) -> OFTSent {
    OFTSent {
        guid,
        dstEid: 50002,
        from,
        sentLD: U256::ONE,
        receivedLD: U256::ONE,
    }
}

/// Deploys an OApp on alpha and beta, and adds it to the deployment file with these settings.
pub async fn install(world: &World, artifact: &str, mut settings: Value) -> (ChainSpec, ChainSpec) {
    let (a, b) = tokio::join!(
        deploy(world, &world.alpha, artifact),
        deploy(world, &world.beta, artifact)
    );
    tokio::join!(
        wire(world, &world.alpha, &a, &b),
        wire(world, &world.beta, &b, &a)
    );

    let contracts = |site: &ChainSpec| json!({"address": site.oft, "guard": site.guard});
    settings["name"] = json!(a.oft);
    settings["contracts"] = json!({"alpha": contracts(&a), "beta": contracts(&b)});
    settings["pathways"] = json!([{"from": "alpha", "to": "beta", "confirmations": 2}]);
    world.edit("layerzero.config.json", |text| {
        let mut deployment: Value = serde_json::from_str(&text).unwrap();
        deployment["oapps"].as_array_mut().unwrap().push(settings);
        deployment.to_string()
    });
    (a, b)
}

async fn deploy(
    world: &World,
    LocalChain {
        node, spec: site, ..
    }: &LocalChain,
    artifact: &str,
) -> ChainSpec {
    let mut batch = node.batch(world.owner).await.unwrap();
    let oft = batch
        .deploy(artifact, &(site.endpoint, world.owner))
        .unwrap();
    let guard = batch.push(
        creation::guard(
            site.endpoint,
            oft,
            site.dvn,
            compliance_dvn::domain::packet::MessageFormat::Oft,
        )
        .unwrap(),
    );
    batch.run().await.unwrap();
    ChainSpec {
        oft,
        guard,
        ..site.clone()
    }
}

async fn wire(world: &World, chain: &LocalChain, site: &ChainSpec, remote: &ChainSpec) {
    let mut batch = chain.node.batch(world.owner).await.unwrap();
    wiring::connect(&mut batch, site, remote, 2).unwrap();
    batch.call(
        site.oft,
        &Oft::setDelegateCall {
            delegate: site.guard,
        },
    );
    batch.run().await.unwrap();
}

/// A contract on alpha that emits any event that it is given.
#[derive(Clone, Copy)]
pub struct Emitter(Address);

impl Emitter {
    pub async fn new(world: &World) -> Self {
        Self(deploy(world, &world.alpha, PUPPET).await.oft)
    }

    /// Returns a router step that makes this contract emit the event.
    pub fn emit(self, event: &impl SolEvent) -> Step {
        let (mut topics, data) = event.encode_log_data().split();
        let count = U256::from(topics.len());
        topics.resize(4, B256::ZERO);
        let call = emitLogCall {
            topics: topics.try_into().unwrap(),
            count,
            data,
        };
        Step {
            to: self.0,
            value: U256::ZERO,
            data: call.abi_encode().into(),
        }
    }
}

/// An OApp that sends any message that it is given from alpha to beta. The deployment file tells
/// the worker which format to decode the messages in.
pub struct MockOApp {
    pub router: Address,
    pathway: Pathway,
}

impl MockOApp {
    /// Deploys the OApp, and declares that its messages have this format.
    pub async fn new(world: &World, format: &str) -> Self {
        Self::with(world, json!({"format": format})).await
    }

    /// Deploys the OApp, with these settings in the deployment file.
    pub async fn with(world: &World, settings: Value) -> Self {
        let (a, b) = install(world, PUPPET, settings).await;
        let pathway = Pathway {
            src: a.eid,
            sender: a.oft.into_word(),
            dst: b.eid,
            receiver: b.oft.into_word(),
        };
        Self {
            router: world.router().await,
            pathway,
        }
    }

    /// Returns a router step that makes the OApp emit the event.
    pub fn emit(&self, event: &impl SolEvent) -> Step {
        Emitter(self.pathway.sender_address()).emit(event)
    }

    /// Returns a router step that makes the OApp send the message with these options.
    pub fn step(&self, message: &[u8], options: &[u8]) -> Step {
        let message = message.to_vec().into();
        let options = options.to_vec().into();
        let call = sendCall {
            dstEid: self.pathway.dst.0,
            message,
            options,
        };
        Step {
            to: self.pathway.sender_address(),
            value: U256::from(FEE),
            data: call.abi_encode().into(),
        }
    }

    /// Sends the message, and emits an `OFTSent` event that names `sender`, as an OFT does.
    pub async fn send_as(
        &self,
        world: &World,
        sender: Address,
        message: &[u8],
    ) -> SentDemoTransfer {
        self.send(world, message, |guid| {
            vec![self.emit(&oft_sent(guid, sender))]
        })
        .await
    }

    /// Sends the message through the router. `then` is given the packet's GUID, and returns the
    /// remaining steps of the transaction.
    pub async fn send(
        &self,
        world: &World,
        message: &[u8],
        then: impl FnOnce(B256) -> Vec<Step>,
    ) -> SentDemoTransfer {
        self.send_with(world, message, &[], then).await
    }

    /// Sends the message as `send` does, with these executor options.
    pub async fn send_with(
        &self,
        world: &World,
        message: &[u8],
        options: &[u8],
        then: impl FnOnce(B256) -> Vec<Step>,
    ) -> SentDemoTransfer {
        let pathway @ Pathway { dst, receiver, .. } = self.pathway;
        let last = Endpoint::outboundNonceCall {
            sender: pathway.sender_address(),
            dstEid: dst.0,
            receiver,
        };
        let nonce = world
            .alpha
            .node
            .read(world.alpha.spec.endpoint, &last)
            .await
            .unwrap()
            + 1;
        let mut steps = vec![self.step(message, options)];
        steps.extend(then(Header { nonce, pathway }.guid().0));
        world
            .call_router(world.user, self.router, steps)
            .await
            .remove(0)
    }
}

/// Returns a router step that sends a clean transfer of the devnet's own OFT. The router must hold
/// the tokens.
pub async fn clean_send(world: &World) -> Step {
    let send = world
        .alpha
        .quote(world.beta.spec.eid, world.transfer_to(Address::random()))
        .await
        .unwrap();
    Step {
        to: world.alpha.spec.oft,
        value: send.value,
        data: send.data,
    }
}
