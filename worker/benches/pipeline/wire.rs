//! Measures `wire` on a token whose contracts have just been deployed.

use std::{
    fs,
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use compliance_dvn::devnet::{Devnet, Options};
use serde_json::{Value, json};

/// The time between blocks, in seconds.
const BLOCK_TIME: u64 = 2;

/// Deploys a toy OFT on so many chains, with a pathway from each to every other, and prints how long
/// `wire` then takes.
pub async fn run(chains: u8) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let options = Options {
        chains,
        bare: true,
        block_time: Duration::ZERO,
        executor: false,
        ..Options::default()
    };
    let devnet = Devnet::start(folder.path(), options).await?;
    let names = devnet.chains.iter().map(|chain| &chain.spec.name);
    let mut pathways = Vec::new();
    for from in names.clone() {
        for to in names.clone().filter(|to| *to != from) {
            pathways.push(json!({"from": from, "to": to, "confirmations": 2, "receive_gas": 200_000, "fee_gwei": 100_000}));
        }
    }
    let path = folder.path().join("layerzero.config.json");
    let mut deployment: Value = serde_json::from_slice(&fs::read(&path)?)?;
    let toy = json!({"name": "toy", "format": "oft", "toy": true, "pathways": pathways});
    deployment
        .as_object_mut()
        .context("the deployment is no object")?
        .insert("oapps".into(), json!([toy]));
    fs::write(&path, deployment.to_string())?;
    command(folder.path(), &["deploy"]).await?;

    let config = devnet.folder().config();
    let defaults =
        fs::read_to_string(&config)?.replace("poll_interval = \"100ms\"\nspeed_up = 10\n", "");
    fs::write(&config, defaults)?;
    for chain in &devnet.chains {
        chain
            .node
            .control("evm_setIntervalMining", json!([BLOCK_TIME]))
            .await?;
    }
    let started = Instant::now();
    let transactions = command(folder.path(), &["wire", "--yes", "--json"])
        .await?
        .lines()
        .count();
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "wire, {chains} chains: {transactions} transactions in {seconds:.0} s, which is {:.0} block times",
        seconds / BLOCK_TIME as f64
    );
    Ok(())
}

/// Runs the binary in a folder, and returns what it printed.
async fn command(folder: &Path, arguments: &[&str]) -> Result<String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_compliance-dvn"));
    command.args(arguments).current_dir(folder).env_clear();
    let output = tokio::task::spawn_blocking(move || command.output()).await??;
    ensure!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?)
}
