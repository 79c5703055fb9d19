//! Runs the commands of `docs/walkthrough.md`, exactly as the page gives them.

use std::{fs, process::Command};

use alloy::primitives::Address;
use compliance_dvn::{
    chain::{bindings::Uln, responses::Log},
    devnet::{LocalChain, POLL, tokens},
    domain::packet::events,
};
use serde_json::{Value, json};

use crate::{
    outcome::{BINARY, Outcome},
    wiring::live_oft,
    world::World,
};

const NAMES: [&str; 2] = ["base-sepolia", "optimism-sepolia"];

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
async fn fill_in(world: &World) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let list = format!("http://{}/list", listener.local_addr().unwrap());
    let publisher = axum::Router::new().fallback(async || Address::repeat_byte(9).to_string());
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
    let nodes = format!(
        "BASE_SEPOLIA_RPC_URL={}\nOPTIMISM_SEPOLIA_RPC_URL={}\n",
        world.alpha.spec.rpc, world.beta.spec.rpc
    );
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

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_ends_in_a_screened_transfer() {
    let mut world = live_oft().await;
    let recipient = Address::random();
    fs::create_dir(world.path("issuer")).unwrap();
    tokio::spawn(their_dvn(world.alpha.clone(), world.beta.clone()));
    let page = fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../docs/walkthrough.md"
    ))
    .unwrap();
    let variables = [
        ("$BASE_OFT", world.alpha.spec.oft),
        ("$OP_OFT", world.beta.spec.oft),
        ("$REVIEWER", world.devnet.accounts.reviewer),
        ("$RECIPIENT", recipient),
    ];
    let page = variables.iter().fold(page, |page, (name, address)| {
        page.replace(name, &address.to_string())
    });

    let mut last = String::new();
    for line in page
        .lines()
        .filter_map(|line| line.strip_prefix("compliance-dvn "))
    {
        let mut command = Command::new(BINARY);
        command
            .args(line.split(' '))
            .current_dir(world.path("issuer"))
            .env_clear();
        if line == "run" {
            world.spawn(&mut command);
            continue;
        }
        last = tokio::task::block_in_place(|| Outcome::of(&mut command))
            .exits(0)
            .stdout;
        if line.starts_with("init") {
            fill_in(&world).await;
        }
    }
    assert!(last.contains("pass"), "{last}");
    assert_eq!(world.balance(recipient).await, tokens(1));
}
