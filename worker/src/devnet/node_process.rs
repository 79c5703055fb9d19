//! The process of one node, on a free loopback port.

use std::{
    io::{self, BufRead, BufReader, PipeReader, Read},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use tokio::sync::oneshot;

use super::{LocalNode, Options, Packages, Process};

/// How long a node may take to start. anvil needs well under a second; this allows for a very busy
/// machine.
const START_DEADLINE: Duration = Duration::from_secs(60);
/// The gas limit of a block, which is the same as Ethereum's.
const BLOCK_GAS_LIMIT: &str = "60000000";

/// A running node. Dropping it kills the process.
pub struct NodeProcess {
    pub node: LocalNode,
    pub url: String,
    pub process: Process,
}

impl NodeProcess {
    /// Starts anvil, and waits until it listens.
    pub(super) async fn anvil(
        packages: &Packages,
        name: &str,
        chain_id: u64,
        options: Options,
    ) -> Result<Self> {
        let Options {
            block_time,
            states_kept,
            ..
        } = options;
        let mut command = Command::new(packages.anvil()?);
        command.args([
            "--host",
            "127.0.0.1",
            "--port",
            "0",
            "--chain-id",
            &chain_id.to_string(),
        ]);
        command.args(["--auto-impersonate", "--order", "fifo"]);
        // Without a limit anvil spills old states into the user's home folder.
        command.args([
            "--gas-limit",
            BLOCK_GAS_LIMIT,
            "--prune-history",
            &states_kept.to_string(),
        ]);
        if !block_time.is_zero() {
            command.args(["--block-time", &block_time.as_secs_f64().to_string()]);
        }
        // The caller's RUST_LOG or ANVIL_IP_ADDR is not meant for this node.
        command.env_clear();
        Self::spawn(name, command).await
    }

    /// Starts a node that prints `Listening on HOST:PORT` as anvil does, and waits for that line.
    pub async fn spawn(name: &str, mut command: Command) -> Result<Self> {
        let (output, pipe) = io::pipe()?;
        let process = Process::spawn(command.stdout(pipe.try_clone()?).stderr(pipe))
            .with_context(|| format!("cannot start {}", command.get_program().display()))?;
        // `command` holds the pipe's writing end, which must close when the node exits.
        drop(command);

        let (address_sender, address) = oneshot::channel();
        std::thread::spawn(move || read_output(output, address_sender));
        let address = tokio::time::timeout(START_DEADLINE, address)
            .await
            .context("the node did not start")???;
        let url = format!("http://{address}");
        Ok(Self {
            node: LocalNode::new(name, &url)?,
            url,
            process,
        })
    }
}

/// Reports the address that a node listens on, and then keeps its output from filling the pipe.
fn read_output(output: PipeReader, address_sender: oneshot::Sender<Result<String>>) {
    let mut output = BufReader::new(output);
    let mut last = String::new();
    let address = output
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .find_map(|line| {
            last = line;
            last.strip_prefix("Listening on ")
                .map(|address| address.trim().to_owned())
        });
    let _ = address_sender
        .send(address.ok_or_else(|| anyhow!("the node stopped at once, saying: {last}")));
    let _ = io::copy(&mut output, &mut io::sink());
}
