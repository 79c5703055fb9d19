//! Reads the release's fixtures, and restores the installation that they hold.

use std::{
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use alloy::{hex, primitives::Address};
use bzip2::read::BzDecoder;
use compliance_dvn::devnet::{ChainSpec, LocalChain, Manifest, Options};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::{
    outcome::{BINARY, Outcome},
    world::World,
};

const BLOCK_TIME: Duration = Duration::from_millis(100);

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures/ea36e5f")
        .join(name)
}

pub fn text(name: &str) -> String {
    fs::read_to_string(path(name)).unwrap()
}

pub fn json_lines<T: DeserializeOwned>(name: &str) -> Vec<T> {
    text(name)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

pub fn decompressed(name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    BzDecoder::new(File::open(path(name)).unwrap())
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

/// Returns one of the made-up addresses in the fixtures, which differ only in their last two bytes.
pub fn address(number: u16) -> Address {
    format!("0xa11ce{number:035x}").parse().unwrap()
}

/// Runs the binary in a folder that belongs to no devnet.
pub fn run_in(folder: &Path, arguments: &str) -> Outcome {
    let mut command = Command::new(BINARY);
    command
        .current_dir(folder)
        .args(arguments.split(' '))
        .env_remove("PRIVATE_KEY")
        .env_remove("TEST_DENYLIST");
    Outcome::of(&mut command)
}

/// Copies a text fixture into the world's folder, with the URLs of the world's chains in place of
/// their placeholders.
pub fn install(world: &World, folder: &str, name: &str) {
    let text = text(&format!("{folder}/{name}"));
    let text = text
        .replace("ALPHA_RPC", &world.alpha.spec.rpc)
        .replace("BETA_RPC", &world.beta.spec.rpc);
    fs::write(world.path(name), text).unwrap();
}

/// Restores the chains, the database and the config files as the released worker left them, and
/// starts no worker.
///
/// These chains have no executor, so a packet that passes ends as committed.
pub async fn installation() -> World {
    let options = Options {
        block_time: Duration::ZERO,
        bare: true,
        executor: false,
        ..Options::default()
    };
    let mut world = World::with(options).await;
    for name in [
        "compliance-dvn.toml",
        "layerzero.config.json",
        "denylist.txt",
        "watchlist.csv",
    ] {
        install(&world, "installation", name);
    }
    fs::write(
        world.path("compliance-dvn.db"),
        decompressed("installation/database.sqlite.bz2"),
    )
    .unwrap();

    let manifest: Manifest = serde_json::from_str(&text("installation/devnet.json")).unwrap();
    world.owner = manifest.accounts.owner;
    for (chain, site) in [&mut world.alpha, &mut world.beta]
        .into_iter()
        .zip(manifest.chains)
    {
        chain.spec = ChainSpec {
            rpc: chain.spec.rpc.clone(),
            ..site
        };
        restore(chain).await;
    }
    world
}

/// Replaces a chain's blocks and state with the dump of that name, and then keeps it mining.
async fn restore(chain: &LocalChain) {
    let node = chain.node.clone();
    let dump = decompressed(&format!("installation/{}.json.bz2", chain.spec.name));
    node.control("anvil_reset", json!([])).await.unwrap();
    node.control("anvil_loadState", json!([hex::encode_prefixed(dump)]))
        .await
        .unwrap();
    // A running anvil takes only whole seconds as its block time, which would make the scenarios
    // slow.
    tokio::spawn(async move {
        while node.mine(1).await.is_ok() {
            tokio::time::sleep(BLOCK_TIME).await;
        }
    });
}
