//! `devnet`: runs local chains and an executor, with no worker, until it is stopped.

use std::{fmt, path::PathBuf, time::Duration};

use anyhow::Result;
use serde::Serialize;

use super::{BadInput, Exit, Global, interrupted};
use crate::{
    compliance::table::{
        Column::{Code, Number, Text},
        Table,
    },
    devnet::{ChainSpec, Devnet, MOST_CHAINS, Manifest, Options, UnusableFolder},
    domain::text::Printable,
};

/// How often to check that the chains still run. It is short, so that a chain that has died is
/// reported promptly.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// The block times allowed besides zero, in seconds: from as fast as anvil can mine to a block a
/// day.
const BLOCK_TIMES: std::ops::RangeInclusive<f64> = 0.001..=86_400.0;

#[derive(clap::Args)]
pub struct Args {
    /// Where to write devnet.json, both config files and denylist.txt
    #[arg(long, value_name = "D")]
    dir: PathBuf,
    /// How many chains to run, each wired to every other
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(2..=i64::from(MOST_CHAINS)))]
    #[arg(default_value_t = Options::default().chains)]
    chains: u8,
    /// Seconds between blocks; 0 mines a block for each transaction
    #[arg(long, value_name = "S", value_parser = parse_block_time, default_value = "0.25")]
    block_time: Duration,
    /// The confirmations that every pathway asks for
    // `u64::MAX` is refused, because in a ULN config it means "no confirmations".
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..u64::MAX))]
    #[arg(default_value_t = Options::default().confirmations)]
    confirmations: u64,
    /// How many reviewers a release or a rejection needs; second-reviewer.toml has the other's key
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=2))]
    #[arg(default_value_t = Options::default().review_approvals)]
    review_approvals: u8,
}

fn parse_block_time(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| *seconds == 0.0 || BLOCK_TIMES.contains(seconds));
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("give 0, or from 0.001 to 86400 seconds")
}

/// What is printed once the chains are ready: where they are, and the config file for a worker.
#[derive(Serialize)]
struct Ready {
    status: &'static str,
    config: String,
    #[serde(flatten)]
    manifest: Manifest,
}

impl fmt::Display for Ready {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = [Text("Chain"), Number("Eid"), Text("RPC"), Code("OFT")];
        let row = |chain: &ChainSpec| {
            [
                chain.name.clone(),
                chain.eid.to_string(),
                chain.rpc.clone(),
                format!("{:#x}", chain.oft),
            ]
        };
        write!(
            f,
            "{}",
            Table::new(columns, self.manifest.chains.iter().map(row))
        )?;
        let config = Printable(&self.config);
        write!(
            f,
            "{}. Ctrl-C stops it. Start a worker with: compliance-dvn run --config {config}",
            self.status
        )
    }
}

pub async fn run(args: Args, global: &Global) -> Result<Exit> {
    let interrupted = interrupted()?;
    tokio::select! {
        () = interrupted => Ok(Exit::Done),
        stopped = serve(args, global) => stopped,
    }
}

/// Starts the devnet, prints where it is, and then runs until a chain stops.
async fn serve(
    Args {
        dir,
        chains,
        block_time,
        confirmations,
        review_approvals,
    }: Args,
    global: &Global,
) -> Result<Exit> {
    if chains > 2 {
        tracing::info!("starting {chains} chains, and wiring each to every other");
    }
    let options = Options {
        chains,
        block_time,
        confirmations,
        review_approvals,
        ..Options::default()
    };
    let mut devnet = match Devnet::start(&dir, options).await {
        Err(error) if error.is::<UnusableFolder>() => {
            return Err(BadInput(error.to_string()).into());
        }
        started => started?,
    };
    let config = devnet.folder().config().display().to_string();
    let mut output = global.output();
    output.row(&Ready {
        status: "ready",
        config,
        manifest: devnet.manifest(),
    })?;
    output.flush()?;
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        devnet.check()?;
    }
}
