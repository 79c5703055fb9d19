//! The table of commands with their help texts, and the entry point that runs one of them.

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use super::{
    Exit, Global, assess, audit, backup, cases, completions, demo, deploy, devnet, exemptions,
    exposure, fees, help, init, layerzero_config, lists, packets, policy, report, resume, review,
    revoke, run, scan, send, serve, status, trace, wire,
};
use crate::telemetry::start_logging;

/// The note on exit codes at the end of `--help`.
const EXIT_CODES: &str = "Exit codes: 0 done or clear; 1 blocked, or a check failed; 2 wrong usage or input; \
                          3 could not be determined.";
/// The examples in the top-level `--help`.
const FIRST_STEPS: [&str; 4] = [
    "demo",
    "assess $ADDRESS",
    "trace $HASH",
    "init base-sepolia optimism-sepolia",
];

/// Screens LayerZero V2 transfers against sanctions lists, attests the clean ones and vetoes the
/// rest.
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
    /// Screen seven example transfers on two local chains, then exit
    #[command(after_help = examples(&["demo", "demo --keep"]))]
    Demo(demo::Args),
    /// Write both config files for a new deployment
    #[command(after_help = examples(&["init base-sepolia optimism-sepolia", "init --oft base=$ADDRESS", "init base optimism --oft base=$ADDRESS --oft optimism=$ADDRESS", "init --list-chains"]))]
    Init(init::Args),
    /// Show what would have become of your token's past transfers; needs no key, and sends nothing
    #[command(after_help = examples(&["scan", "scan --since 30d --html report.html", "scan --since 2026-01-31 --json"]))]
    Scan(scan::Args),
    /// Run two local chains and an executor, with no worker, until stopped
    #[command(after_help = examples(&["devnet --dir local", "devnet --dir local --block-time 0 --confirmations 1"]))]
    Devnet(devnet::Args),
    /// Deploy the contracts that are missing, and record them
    #[command(after_help = examples(&["deploy --dry-run", "deploy --owner $ADDRESS", "deploy --replace-guard"]))]
    Deploy(deploy::Args),
    /// Show how the chains differ from the deployment file, and apply the difference
    #[command(after_help = examples(&["wire --dry-run", "wire --safe batch.json"]))]
    Wire(wire::Args),
    /// Print the part of layerzero.config.ts that lets LayerZero's wiring tool keep our DVN and guard
    #[command(after_help = examples(&["layerzero-config > compliance-dvn.ts", "layerzero-config --oapp token"]))]
    LayerzeroConfig(layerzero_config::Args),
    /// Run the worker
    #[command(after_help = examples(&["run --listen 8080", "run --observe --listen 8080", "run --config local/compliance-dvn.toml --json"]))]
    Run(run::Args),
    /// Serve the screening routes alone, with no key and no chain
    #[command(after_help = examples(&["serve --listen 8080"]))]
    Serve(serve::Args),
    /// Check the wiring, roles, balances, lists and providers, and give a fix for each problem
    #[command(after_help = examples(&["status", "status --all", "status --json"]))]
    Status(status::Args),
    /// Show the fees that have accrued, or collect them
    #[command(after_help = examples(&["fees", "fees collect"]))]
    Fees(fees::Args),
    /// Send tokens to another chain
    #[command(after_help = examples(&["send --from base --to optimism --recipient $ADDRESS --amount 0.25", "send --from base --to optimism --recipient $ADDRESS --amount 10 --wait"]))]
    Send(send::Args),
    /// List the packets that the worker has seen, and what became of each
    #[command(after_help = examples(&["packets", "packets 0x5b7a2388", "packets $HASH --json"]))]
    Packets(packets::Args),
    /// Check the audit trail against the chains, or export it
    #[command(subcommand)]
    #[command(after_help = examples(&["audit verify", "audit export > trail"]))]
    Audit(audit::Command),
    /// Show the withheld packets by party and cause; as a reviewer, note, take or confirm a case
    #[command(after_help = examples(&["cases", "cases --kind list --sort value", "cases C-0123456789abcdef", "cases confirm C-0123456789abcdef --text confirmed --api http://127.0.0.1:8080"]))]
    Cases(cases::Args),
    /// As a reviewer, let withheld packets through
    #[command(after_help = examples(&["release $HASH --reason delisted", "release --case C-0123456789abcdef --reason delisted", "release $HASH --force --authority L-2026-17 --reason licensed"]))]
    Release(review::ReleaseArgs),
    /// As a reviewer, stop withheld packets for good
    #[command(after_help = examples(&["reject $HASH --reason confirmed"]))]
    Reject(review::Args),
    /// Write a report for a regulator or a board, as text, a page, CSV or JSON
    #[command(subcommand)]
    #[command(after_help = examples(&["report blocked C-0123456789abcdef --output blocked.html", "report annual --format csv", "report activity --since 2026-01-01 --until 2026-03-31"]))]
    Report(report::Command),
    /// Copy the database, also while the worker runs
    #[command(after_help = examples(&["backup monday.db"]))]
    Backup(backup::Args),
    /// Check, replay and publish policies
    #[command(after_help = examples(&["policy check", "policy check --from base --to optimism --sender $ADDRESS --recipient $ADDRESS --amount 2500", "policy replay stricter.toml"]))]
    Policy(policy::Args),
    /// Show who is exempt from which policies, and each row that is not understood
    #[command(after_help = examples(&["exemptions", "exemptions cleared.csv --json"]))]
    Exemptions(exemptions::Args),
    /// Say whether addresses are blocked, and why
    #[command(after_help = examples(&["assess $ADDRESS", "assess --file customers.csv --list builtin:ofac"]))]
    Assess(assess::Args),
    /// Show what addresses have received from listed ones, over several hops
    #[command(after_help = examples(&["exposure $ADDRESS --chain base", "exposure $ADDRESS --chain base --hops 5 --window 90d"]))]
    Exposure(exposure::Args),
    /// Show a transaction's packets, their parties, and where each stands
    #[command(after_help = examples(&["trace $HASH", "trace --receipt receipt.json --list denylist.txt"]))]
    Trace(trace::Args),
    /// Show each list's age, count and state
    #[command(after_help = examples(&["lists", "lists sync"]))]
    Lists(lists::Args),
    /// As the owner, end the halt that a reorg of a source chain has caused
    #[command(after_help = examples(&["resume --from base"]))]
    Resume(resume::Args),
    /// As an operator, take back attestations that match no packet we passed, after a key theft
    #[command(after_help = examples(&["revoke --dry-run", "revoke --json"]))]
    Revoke(revoke::Args),
    /// Print a completion script for a shell
    #[command(after_help = examples(&["completions bash > ~/.local/share/bash-completion/completions/compliance-dvn", "completions fish > ~/.config/fish/completions/compliance-dvn.fish"]))]
    Completions { shell: clap_complete::Shell },
}

/// Formats command lines as the "Examples:" section of a help text.
fn examples(lines: &[&str]) -> String {
    lines.iter().fold("Examples:".to_owned(), |text, line| {
        format!("{text}\n  compliance-dvn {line}")
    })
}

/// The definition of the whole command line.
pub(super) fn program() -> clap::Command {
    help::grouped(Cli::command())
}

/// Parses the command line, runs the command and returns its exit code.
pub fn main() -> ExitCode {
    let parsed = Cli::from_arg_matches(&program().get_matches());
    let Cli { command, global } = parsed.unwrap_or_else(|error| error.exit());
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
        Command::Revoke(args) => revoke::run(args, global).await,
        Command::Deploy(args) => deploy::run(args, global).await,
        Command::Wire(args) => wire::run(args, global).await,
        Command::LayerzeroConfig(args) => layerzero_config::run(args, global),
        Command::Run(args) => run::run(args, global).await,
        Command::Scan(args) => scan::run(args, global).await,
        Command::Serve(args) => serve::run(args, global).await,
        Command::Status(args) => status::run(args, global).await,
        Command::Fees(args) => fees::run(args, global).await,
        Command::Init(args) => init::run(args, global).await,
        Command::Send(args) => send::run(args, global).await,
        Command::Completions { shell } => completions::run(shell),
        Command::Packets(args) => packets::run(args, global).await,
        Command::Audit(command) => audit::run(command, global).await,
        Command::Cases(args) => cases::run(args, global).await,
        Command::Release(args) => review::release(args, global).await,
        Command::Reject(args) => review::reject(args, global).await,
        Command::Report(command) => report::run(command, global).await,
        Command::Backup(args) => backup::run(args, global).await,
        Command::Policy(args) => policy::run(args, global).await,
        Command::Exemptions(args) => exemptions::run(args, global).await,
        Command::Assess(args) => assess::run(args, global).await,
        Command::Exposure(args) => exposure::run(args, global).await,
        Command::Trace(args) => trace::run(args, global).await,
        Command::Lists(args) => lists::run(args, global).await,
    }
}
