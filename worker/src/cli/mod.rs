//! The command line. Each command is a file that parses, calls and prints.

mod assess;
mod audit;
mod backup;
mod completions;
mod demo;
mod deploy;
mod devnet;
mod engine;
mod fees;
mod init;
mod lists;
mod lists_hash;
mod lists_publish;
mod output;
mod packets;
mod policy;
mod policy_publish;
mod resume;
mod review;
mod run;
mod send;
mod serve;
mod status;
mod trace;
mod wire;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
};

use clap::{Parser, Subcommand};

use self::output::Output;
use crate::{config, config::Config, domain::text::Printable, telemetry::start_logging};

const EXIT_CODES: &str = "Exit codes: 0 done or clear; 1 blocked, or a check failed; 2 wrong usage or input; \
                          3 could not be determined.";
const FIRST_STEPS: [&str; 4] = [
    "demo",
    "assess $ADDRESS",
    "trace $HASH",
    "init base-sepolia optimism-sepolia",
];

/// Screens LayerZero V2 transfers against sanctions lists, attests the clean ones and vetoes the rest.
#[derive(Parser)]
#[command(version, after_help = format!("{}\n\n{EXIT_CODES}", examples(&FIRST_STEPS)))]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(Subcommand)]
enum Command {
    /// Show the whole story on two local chains, then exit
    #[command(after_help = examples(&["demo", "demo --keep"]))]
    Demo(demo::Args),
    /// Write both config files for a new deployment
    #[command(after_help = examples(&["init base-sepolia optimism-sepolia", "init base optimism --oft base=$ADDRESS --oft optimism=$ADDRESS"]))]
    Init(init::Args),
    /// Run two local chains and an executor, with no worker, until stopped
    #[command(after_help = examples(&["devnet --dir local", "devnet --dir local --block-time 0 --confirmations 1"]))]
    Devnet(devnet::Args),
    /// Deploy the contracts that are missing, and record them
    #[command(after_help = examples(&["deploy --dry-run", "deploy --owner $ADDRESS"]))]
    Deploy(deploy::Args),
    /// Show how the chains differ from the deployment file, and apply that
    #[command(after_help = examples(&["wire --dry-run", "wire --safe batch.json"]))]
    Wire(wire::Args),
    /// Run the worker
    #[command(after_help = examples(&["run --listen 8080", "run --config local/compliance-dvn.toml --json"]))]
    Run(run::Args),
    /// Serve the screening routes alone, with no key and no chain
    #[command(after_help = examples(&["serve --listen 8080"]))]
    Serve(serve::Args),
    /// Check the wiring, roles, balances, lists and providers, and give a fix for each finding
    #[command(after_help = examples(&["status", "status --json"]))]
    Status,
    /// Show the fees that have accrued, or collect them
    #[command(after_help = examples(&["fees", "fees collect"]))]
    Fees(fees::Args),
    /// Send tokens to another chain
    #[command(after_help = examples(&["send --from base --to optimism --recipient $ADDRESS --amount 0.25", "send --from base --to optimism --recipient $ADDRESS --amount 10 --wait"]))]
    Send(send::Args),
    /// List the packets that the worker has seen, and what became of each
    #[command(after_help = examples(&["packets", "packets $HASH --json"]))]
    Packets(packets::Args),
    /// Check the audit trail against the chains, or export it
    #[command(subcommand)]
    #[command(after_help = examples(&["audit verify", "audit export > trail"]))]
    Audit(audit::Command),
    /// As a reviewer, let a withheld packet through
    #[command(after_help = examples(&["release $HASH --reason delisted"]))]
    Release(review::ReleaseArgs),
    /// As a reviewer, stop a withheld packet for good
    #[command(after_help = examples(&["reject $HASH --reason confirmed"]))]
    Reject(review::Args),
    /// Copy the database, also while the worker runs
    #[command(after_help = examples(&["backup monday.db"]))]
    Backup(backup::Args),
    /// Check, replay and publish policies
    #[command(after_help = examples(&["policy check", "policy check --from base --to optimism --sender $ADDRESS --recipient $ADDRESS --amount 2500", "policy replay stricter.toml"]))]
    Policy(policy::Args),
    /// Say whether addresses are blocked, and why
    #[command(after_help = examples(&["assess $ADDRESS", "assess --file customers.csv --list builtin:ofac"]))]
    Assess(assess::Args),
    /// Show a transaction's packets, their parties, and where each stands
    #[command(after_help = examples(&["trace $HASH", "trace --receipt receipt.json --list denylist.txt"]))]
    Trace(trace::Args),
    /// Show each list's age, count and state
    #[command(after_help = examples(&["lists", "lists sync"]))]
    Lists(lists::Args),
    /// As the owner, end the halt that a reorg of a source chain has caused
    #[command(after_help = examples(&["resume --from base"]))]
    Resume(resume::Args),
    /// Print a completion script for a shell
    #[command(after_help = examples(&["completions bash > ~/.local/share/bash-completion/completions/compliance-dvn", "completions fish > ~/.config/fish/completions/compliance-dvn.fish"]))]
    Completions { shell: clap_complete::Shell },
}

fn examples(lines: &[&str]) -> String {
    lines.iter().fold("Examples:".to_owned(), |text, line| {
        format!("{text}\n  compliance-dvn {line}")
    })
}

/// For an address that tokens or powers go to, where a slip cannot be undone.
fn evm_address(text: &str) -> Result<alloy::primitives::Address, String> {
    let text = text.trim();
    let address: alloy::primitives::Address =
        text.parse().map_err(|_| "give 0x and 40 hex digits")?;
    let digits = text.trim_start_matches("0x");
    let is_mixed = digits != digits.to_lowercase() && digits != digits.to_uppercase();
    if is_mixed && !address.to_checksum(None).ends_with(digits) {
        return Err("its checksum is wrong, so it may hold a typing mistake".to_owned());
    }
    if address.is_zero() {
        Err("nobody owns the zero address".to_owned())
    } else {
        Ok(address)
    }
}

#[derive(clap::Args)]
struct Global {
    /// The operator's config file [default: compliance-dvn.toml]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print JSON Lines
    #[arg(long, global = true)]
    json: bool,
}

impl Global {
    fn config(&self) -> Result<Config, config::Error> {
        Config::load(
            self.config
                .as_deref()
                .unwrap_or(Path::new(config::DEFAULT_FILE)),
        )
    }

    /// For commands that also work without a config file.
    fn config_or_defaults(&self) -> Result<Config, config::Error> {
        if self.config.is_some() || Path::new(config::DEFAULT_FILE).exists() {
            self.config()
        } else {
            Config::defaults()
        }
    }

    fn output(&self) -> Output {
        Output::new(self.json)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Done = 0,
    Blocked = 1,
    BadInput = 2,
    Undetermined = 3,
}

/// A mistake in the arguments, or in a file that they name.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct BadInput(String);

impl Exit {
    /// Prints an error. Only the user's own mistakes have a code of their own: any other leaves the question open.
    fn report(error: &anyhow::Error) -> Self {
        eprintln!("error: {}", Printable(format_args!("{error:#}")));
        let is_mistake = |error: &config::Error| !error.is_outage;
        let is_users = error
            .chain()
            .any(|cause| cause.is::<BadInput>() || cause.downcast_ref().is_some_and(is_mistake));
        if is_users {
            Self::BadInput
        } else {
            Self::Undetermined
        }
    }
}

pub fn main() -> ExitCode {
    let Cli { command, global } = Cli::parse();
    start_logging(global.json);
    let exit = execute(command, &global).unwrap_or_else(|error| Exit::report(&error));
    ExitCode::from(exit as u8)
}

#[tokio::main]
async fn execute(command: Command, global: &Global) -> anyhow::Result<Exit> {
    match command {
        Command::Demo(args) => demo::run(args, global).await,
        Command::Devnet(args) => devnet::run(args, global).await,
        Command::Resume(args) => resume::run(args, global).await,
        Command::Deploy(args) => deploy::run(args, global).await,
        Command::Wire(args) => wire::run(args, global).await,
        Command::Run(args) => run::run(args, global).await,
        Command::Serve(args) => serve::run(args, global).await,
        Command::Status => status::run(global).await,
        Command::Fees(args) => fees::run(args, global).await,
        Command::Init(args) => init::run(args, global),
        Command::Send(args) => send::run(args, global).await,
        Command::Completions { shell } => completions::run(shell),
        Command::Packets(args) => packets::run(args, global).await,
        Command::Audit(command) => audit::run(command, global).await,
        Command::Release(args) => review::release(args, global).await,
        Command::Reject(args) => review::reject(args, global).await,
        Command::Backup(args) => backup::run(args, global).await,
        Command::Policy(args) => policy::run(args, global).await,
        Command::Assess(args) => assess::run(args, global).await,
        Command::Trace(args) => trace::run(args, global).await,
        Command::Lists(args) => lists::run(args, global).await,
    }
}

/// Resolves on Ctrl-C or SIGTERM. The handlers are in place as soon as this returns.
fn interrupted() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
