//! Runs the commands of `docs/walkthrough.md`, exactly as the page gives them. Both suites use this.

use std::{fs, path::PathBuf, process::Command};

use alloy::primitives::Address;
use compliance_dvn::{
    chain::{bindings::Uln, responses::Log},
    config::Deployment,
    devnet::{LocalChain, POLL, tokens},
    domain::packet::events,
};
use serde_json::{Value, json};

use crate::{
    outcome::{BINARY, Outcome},
    world::World,
};

const NAMES: [&str; 2] = ["base-sepolia", "optimism-sepolia"];
/// The one address on the lists that the issuer's config names.
pub const LISTED: Address = Address::repeat_byte(9);

/// The token with which the walkthrough is followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Token {
    /// The OFT that `add_live_oft` has added to the world.
    Existing,
    /// The toy token that the page offers to those who have no OFT.
    Toy,
}

/// Somebody who follows the walkthrough, in the world's folder `issuer`.
pub struct Issuer {
    /// The URLs through which the issuer reaches alpha and beta.
    pub rpc_urls: [String; 2],
    /// The value of `SSL_CERT_FILE`.
    pub trusted_certificates: Option<PathBuf>,
}

/// Adds an OFT that is already in use to a bare world, with a third party's DVN on each chain. Each
/// chain's `ChainSpec` then names that OFT and that DVN.
pub async fn add_live_oft(world: &mut World) {
    [world.alpha, world.beta] = world.another_oft([None, None]).await;
    for chain in [&world.alpha, &world.beta] {
        chain.node.fund(chain.spec.dvn).await.unwrap();
    }
}

/// Stands in for the DVN that the OFT already has: waits for the first packet on alpha, and attests
/// it unscreened.
async fn their_dvn(alpha: LocalChain, beta: LocalChain) {
    loop {
        let filter = json!([{"address": alpha.spec.endpoint, "fromBlock": "earliest"}]);
        let logs: Vec<Log> = alpha.node.rpc.request("eth_getLogs", filter).await.unwrap();
        let logs: Vec<_> = logs.into_iter().map(|log| log.event).collect();
        let first = events::packets_sent(&logs).next();
        if let Some(sent) = first {
            let verify = Uln::verifyCall::from((
                sent.packet.header.encode().into(),
                sent.packet.payload_hash().0,
                100,
            ));
            beta.node
                .send(beta.spec.dvn, beta.spec.receive_uln, &verify)
                .await
                .unwrap();
            return;
        }
        tokio::time::sleep(POLL).await;
    }
}

/// Carries out the steps that the walkthrough gives in prose, with the local chains and a local
/// list publisher in place of the public ones.
async fn fill_in(world: &World, [alpha_url, beta_url]: &[String; 2]) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let list = format!("http://{}/list", listener.local_addr().unwrap());
    let publisher = axum::Router::new().fallback(async || LISTED.to_string());
    tokio::spawn(axum::serve(listener, publisher).into_future());

    let devnet: toml::Table = fs::read_to_string(world.path("compliance-dvn.toml"))
        .unwrap()
        .parse()
        .unwrap();
    let key = |role: &str| {
        format!(
            "{}_KEY={}\n",
            role.to_uppercase(),
            devnet["signers"][role]["key"]
        )
    };
    let lists = ["OFAC_URL", "OFAC_EXTRACTS_URL", "OPENSANCTIONS_URL"]
        .map(|name| format!("{name}={list}\n"));
    let nodes = format!("BASE_SEPOLIA_RPC_URL={alpha_url}\nOPTIMISM_SEPOLIA_RPC_URL={beta_url}\n");
    world.edit("issuer/.env", |_| {
        ["owner", "operator", "reviewer", "sender"]
            .map(key)
            .concat()
            + &lists.concat()
            + &nodes
    });
    world.edit("issuer/compliance-dvn.toml", |config| {
        config.replace(
            "_RPC_URL}\"]\n",
            "_RPC_URL}\"]\npoll_interval = '100ms'\nspeed_up = 10\n",
        )
    });

    let local: Value = fs::read_to_string(world.path("layerzero.config.json"))
        .unwrap()
        .parse()
        .unwrap();
    world.edit("issuer/layerzero.config.json", |text| {
        let mut deployment: Value = text.parse().unwrap();
        for (place, name) in NAMES.into_iter().enumerate() {
            deployment["chains"][place] = local["chains"][place].clone();
            deployment["chains"][place]["name"] = name.into();
        }
        deployment.to_string()
    });
}

/// Returns the arguments of each command on the page, with the world's values for its variables.
fn commands(world: &World, token: Token, recipient: Address) -> Vec<String> {
    let mut page = include_str!("../../../docs/walkthrough.md").to_owned();
    if token == Token::Toy {
        page = page
            .replace(" --oft base-sepolia=$BASE_OFT", "")
            .replace(" --oft optimism-sepolia=$OP_OFT", "")
            .replace("compliance-dvn send ", "compliance-dvn send --mint ");
    }
    for (name, address) in [
        ("$BASE_OFT", world.alpha.spec.oft),
        ("$OP_OFT", world.beta.spec.oft),
        ("$REVIEWER", world.devnet.accounts.reviewer),
        ("$RECIPIENT", recipient),
    ] {
        page = page.replace(name, &address.to_string());
    }
    page.lines()
        .filter_map(|line| line.strip_prefix("compliance-dvn "))
        .map(str::to_owned)
        .collect()
}

/// Points each chain's `ChainSpec` at the OFT and the DVN in the issuer's deployment file.
fn use_deployed_contracts(world: &mut World) {
    let deployment = Deployment::load(&world.path("issuer/layerzero.config.json")).unwrap();
    for (chain, name) in [&mut world.alpha, &mut world.beta].into_iter().zip(NAMES) {
        chain.spec.oft = deployment.oapps[0].contracts[name].address;
        chain.spec.dvn = deployment.chain_named(name).unwrap().dvn.unwrap().address;
    }
}

impl Issuer {
    /// An issuer who reaches the world's nodes directly.
    pub fn new(world: &World) -> Self {
        Self {
            rpc_urls: [&world.alpha, &world.beta].map(|chain| chain.spec.rpc.clone()),
            trusted_certificates: None,
        }
    }

    /// Builds a command of the binary in the issuer's folder. `arguments` is split at each space.
    pub fn command(&self, world: &World, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .args(arguments.split(' '))
            .current_dir(world.path("issuer"))
            .env_clear();
        if let Some(file) = &self.trusted_certificates {
            command.env("SSL_CERT_FILE", file);
        }
        command
    }

    /// Runs a command of the binary in the issuer's folder until it exits.
    pub fn run(&self, world: &World, arguments: &str) -> Outcome {
        tokio::task::block_in_place(|| Outcome::of(&mut self.command(world, arguments)))
    }

    pub fn start_worker(&self, world: &mut World) {
        world.spawn(&mut self.command(world, "run"));
    }

    /// Follows the page, and asserts that it ends in a screened and delivered transfer. The worker
    /// is left running, and the world's chains then name the contracts that it serves.
    pub async fn follow_walkthrough(&self, world: &mut World, token: Token) {
        let recipient = Address::random();
        fs::create_dir(world.path("issuer")).unwrap();
        if token == Token::Existing {
            tokio::spawn(their_dvn(world.alpha.clone(), world.beta.clone()));
        }
        let mut last = String::new();
        for line in commands(world, token, recipient) {
            println!("compliance-dvn {line}");
            if line == "run" {
                self.start_worker(world);
                continue;
            }
            last = self.run(world, &line).exits(0).stdout;
            if line.starts_with("init") {
                fill_in(world, &self.rpc_urls).await;
            }
        }
        assert!(last.contains("pass"), "{last}");
        use_deployed_contracts(world);
        assert_eq!(world.balance(recipient).await, tokens(1));
    }
}
