//! The table of known chains, the script that writes it, and naming a chain by its eid.

use std::{fs, process::Command};

use alloy::primitives::Address;
use compliance_dvn::{config::Config, domain::packet::Eid};
use serde_json::{Value, json};

use super::Issuer;
use crate::outcome::Outcome;

#[test]
fn every_released_name_keeps_its_addresses() {
    let released: Vec<Value> = serde_json::from_str(include_str!("released_chains.json")).unwrap();
    assert_eq!(released.len(), 8);
    for chains in released.chunks(4) {
        let names: Vec<_> = chains
            .iter()
            .map(|it| it["name"].as_str().unwrap())
            .collect();
        let issuer = Issuer::with_env("");
        issuer.run(&format!("init {}", names.join(" "))).exits(0);
        assert_eq!(issuer.deployment()["chains"], json!(chains));
    }
}

#[test]
fn the_known_chains_are_listed_and_default_confirmations_follow_their_block_times() {
    let issuer = Issuer::with_env("");
    let rows = issuer.run("init --list-chains --json").exits(0).rows();
    let polygon = json!({"name": "polygon", "eid": 30109, "chain_id": 137, "stage": "mainnet"});
    assert!(rows.contains(&polygon));
    issuer
        .run("init base avalanch")
        .exits(2)
        .warns("the nearest is `avalanche`");
    issuer.run("init base 30184").exits(2).warns("named twice");

    issuer
        .run("init ethereum base-mainnet optimism 30109")
        .exits(0)
        .warns("the block time of polygon is not known");
    let pathways = issuer.pathways();
    for expected in [
        "ethereum base 15",
        "base optimism 200",
        "optimism base 20",
        "polygon base 200",
    ] {
        assert!(pathways.contains(&expected.to_owned()), "{pathways:?}");
    }
}

#[test]
fn a_table_may_name_its_chain_by_eid_but_no_chain_has_two() {
    let issuer = Issuer::with_env("");
    issuer.run("init optimism base").exits(0);
    let load = |text: &str| {
        let path = issuer.0.path().join("compliance-dvn.toml");
        fs::write(&path, text).unwrap();
        Config::load(&path).unwrap()
    };
    let table = |key: &str| format!("[chains.{key}]\nrpc = ['http://127.0.0.1:9']\n");

    let config = load(&table("30184"));
    let deployment = config.deployment().unwrap();
    assert_eq!(config.network("base").unwrap().chain.eid, Eid(30184));
    assert_eq!(config.anchoring(&deployment).unwrap().0, Eid(30184));
    let config = load(&format!(
        "anchor_chain = '30184'\n{}{}",
        table("optimism"),
        table("base")
    ));
    assert_eq!(config.network("30184").unwrap().chain.name, "base");
    assert_eq!(config.anchoring(&deployment).unwrap().0, Eid(30184));

    for other in ["30184", "Base"] {
        let config = load(&(table("base") + &table(other)));
        let errors = [
            config.networks(&deployment).err(),
            config.network("base").err(),
            config.anchoring(&deployment).err(),
        ];
        for error in errors {
            assert!(error.unwrap().to_string().contains("are the same chain"));
        }
    }
}

/// Writes one chain as the address book does. Its endpoint's value starts on a new line.
fn library(name: &str, eid: u32, executor: Address) -> String {
    let [endpoint, send, receive] = [0xaa, 0xbb, 0xcc].map(Address::repeat_byte);
    format!(
        "library Chain{eid} {{
    uint32 internal constant EID = {eid};
    uint256 internal constant CHAIN_ID = 7;
    string internal constant CHAIN_NAME = \"{name}\";
    Endpoint internal constant ENDPOINT_V2 =
        Endpoint({endpoint});
    Lib internal constant SEND_ULN_302 = Lib({send});
    Lib internal constant RECEIVE_ULN_302 = Lib({receive});
    address internal constant EXECUTOR = {executor};
    address internal constant LZ_EXECUTOR = {send};
}}
"
    )
}

#[test]
fn the_script_keeps_the_complete_chains_with_the_books_credit() {
    let book = tempfile::tempdir().unwrap();
    let table = book.path().join("table.csv");
    fs::create_dir_all(book.path().join("src/generated")).unwrap();
    fs::write(book.path().join("LICENSE"), "Copyright Somebody\n").unwrap();
    let generate = |libraries: &[String]| {
        fs::write(
            book.path().join("src/generated/LZAddresses.sol"),
            libraries.concat(),
        )
        .unwrap();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../script/update-chains.mjs");
        let mut command = Command::new("node");
        command.arg(script).arg(book.path());
        Outcome::of(command.args(["--commit", "abc123", "--output"]).arg(&table))
    };
    let executor = Address::repeat_byte(0xdd);
    generate(&[
        library("early-testnet", 40001, executor),
        library("late-mainnet", 30002, executor),
        library("zero-mainnet", 30003, Address::ZERO),
        library("old-mainnet", 30004, executor).replace("SEND_ULN_302", "SEND_ULN_301"),
    ])
    .exits(0);

    let written = fs::read_to_string(&table).unwrap();
    assert!(written.contains("commit abc123\n# Licence: MIT\n#\n# Copyright Somebody\n"));
    let addresses = ["aa", "bb", "cc", "dd"]
        .map(|byte| format!("0x{}", byte.repeat(20)))
        .join(",");
    let rows: Vec<_> = written
        .lines()
        .filter(|line| !line.starts_with('#'))
        .collect();
    assert_eq!(
        rows,
        [
            "name,eid,chain_id,endpoint,send_uln,receive_uln,executor".to_owned(),
            format!("late-mainnet,30002,7,{addresses}"),
            format!("early-testnet,40001,7,{addresses}"),
        ]
    );

    generate(&[]).exits(2).warns("no complete chain");
    let twice = [30001, 30002].map(|eid| library("same-mainnet", eid, executor));
    generate(&twice).exits(2).warns("same-mainnet twice");
    assert_eq!(fs::read_to_string(&table).unwrap(), written);
}
