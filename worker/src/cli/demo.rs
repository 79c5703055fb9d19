//! `demo`: sends seven transfers through the real worker on two local chains, and checks each outcome
//! on chain.

use std::{fmt, path::Path, pin::pin, time::Duration};

use alloy::primitives::{Address, U256, utils::format_ether};
use anstyle::AnsiColor;
use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{Exit, Global, demo_desk::Desk, interrupted};
use crate::{
    compliance::table::{Column, TextRow, TextTable},
    devnet::{
        DemoTransfer, Devnet, LocalChain, Options, POLL, SentDemoTransfer, TransferOutcome,
        WorkerProcess, tokens,
    },
    domain::packet::Guid,
};

/// How long to wait for a transfer's outcome. A transfer takes about two seconds; this allows for a
/// very busy machine.
pub(super) const TRANSFER_TIMEOUT: Duration = Duration::from_secs(60);
/// The amount of every transfer, in whole tokens.
const AMOUNT: u64 = 100;
/// The policy that holds the last transfer.
const TAINTED_FUNDS: &str = r#"
[[policies]]
name = "tainted-funds"
template = "exposure"
hops = 3
max = "10"
window = "30d"
"#;

#[derive(clap::Args)]
pub struct Args {
    /// Add cases to review, and leave the chains, the worker and its console running until Ctrl-C
    #[arg(long)]
    keep: bool,
}

/// One transfer of the demo, with its expected and its actual outcome.
#[derive(Serialize)]
struct Row {
    step: usize,
    transfer: &'static str,
    route: String,
    /// The packet's GUID. A refused transfer makes no packet, and so has none.
    guid: Option<Guid>,
    expected: TransferOutcome,
    outcome: TransferOutcome,
    /// The recipient's balance afterwards, in whole tokens.
    balance: String,
    /// What the sender of a refused transfer still holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    kept: Option<String>,
    /// Whether the outcome and the balances are as expected.
    ok: bool,
}

impl Row {
    const COLUMNS: &'static [Column] = &[
        Column::Number("Step"),
        Column::Text("Transfer"),
        Column::Text("Route"),
        Column::Outcome("Outcome"),
        Column::Number("Recipient's balance"),
    ];

    fn text_row(&self) -> TextRow {
        let colour = match self.outcome {
            TransferOutcome::Delivered => AnsiColor::Green,
            _ => AnsiColor::Red,
        };
        let cells = [
            self.step.to_string(),
            self.transfer.to_owned(),
            self.route.clone(),
            self.outcome.to_string(),
            format!("{} TOY", self.balance),
        ];
        let kept = self
            .kept
            .iter()
            .map(|kept| format!("    the sender keeps {kept} TOY"));
        let wrong = (!self.ok).then(|| format!("    WRONG: expected {}", self.expected));
        TextRow::new(cells).colour(colour).notes(kept).notes(wrong)
    }
}

/// Where to find the console and the devnet that `--keep` leaves running.
#[derive(Serialize)]
struct ConsoleRow<'a> {
    console: &'a str,
    folder: &'a Path,
    /// The chains, which `devnet.json` describes to scripts.
    #[serde(skip)]
    chains: &'a [LocalChain],
}

impl fmt::Display for ConsoleRow<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let console = self.console;
        let folder = self.folder.display();
        writeln!(f, "\nThe console is at {console}, with cases to review.")?;
        writeln!(f, "Other commands work in {folder}\n")?;
        f.write_str(
            "To act as a reviewer, open a case and press a button. The console shows a command, which\n\
             signs with the demo's key when you run it in that folder. To sign in the browser, import\n\
             the throwaway key under [signers.reviewer] in compliance-dvn.toml into a wallet, and add:\n",
        )?;
        for LocalChain { spec, .. } in self.chains {
            let (name, id, rpc) = (&spec.name, spec.chain_id, &spec.rpc);
            writeln!(f, "  {name:<5}  chain id {id}  {rpc}")?;
        }
        f.write_str("\nCtrl-C stops it all.")
    }
}

pub async fn run(Args { keep }: Args, global: &Global) -> Result<Exit> {
    let mut interrupted = pin!(interrupted()?);
    let folder = tempfile::tempdir()?;
    let (exit, devnet, mut worker) = tokio::select! {
        () = &mut interrupted => return Ok(Exit::Undetermined),
        result = run_transfers(folder.path(), keep, global) => result?,
    };
    if !keep {
        return Ok(exit);
    }
    let log = worker.log();
    let console = log
        .split_once("listening url=")
        .and_then(|(_, rest)| rest.split_whitespace().next());
    let console = console.with_context(|| format!("the worker is not listening: {log}"))?;
    let mut output = global.output();
    output.row(&ConsoleRow {
        console,
        folder: folder.path(),
        chains: &devnet.chains,
    })?;
    output.flush()?;
    tokio::select! {
        () = interrupted => Ok(exit),
        status = worker.process.wait() => bail!("the worker stopped with {}: {}", status?, worker.log()),
    }
}

/// A transfer that the demo sends, and what should become of it.
struct Scenario<'a> {
    description: &'static str,
    source: &'a LocalChain,
    destination: &'a LocalChain,
    sender: Address,
    recipient: Address,
    expected: TransferOutcome,
}

/// Starts a devnet and a worker, sends the seven transfers and prints a row for each. With `keep`
/// it goes on to fill the desk. Returns the devnet and the worker still running.
async fn run_transfers(
    folder: &Path,
    keep: bool,
    global: &Global,
) -> Result<(Exit, Devnet, WorkerProcess)> {
    tracing::info!("starting two chains with LayerZero's contracts and ours");
    let devnet = Devnet::start(folder, Options::default()).await?;
    let [alpha, beta] = devnet.pair()?;
    let user = devnet.accounts.user;
    let listed_recipient = Address::random();
    let listed_sender = Address::random();
    alpha
        .fund_with_tokens(devnet.accounts.owner, listed_sender, tokens(AMOUNT))
        .await?;
    devnet.folder().add_to_denylist(listed_recipient)?;
    devnet.folder().add_to_denylist(listed_sender)?;
    devnet.folder().add_to_config(TAINTED_FUNDS)?;
    let desk = keep.then(|| Desk::configure(&devnet)).transpose()?;
    let mut command = devnet.command(&std::env::current_exe()?);
    command.arg("run");
    if keep {
        // `run` reads the chosen port from the worker's log, which must therefore have the default
        // level and no colours.
        command
            .args(["--listen", "0"])
            .env_remove("RUST_LOG")
            .env("NO_COLOR", "1");
    }
    let mut worker = WorkerProcess::spawn(&mut command, folder.join("log"))?;

    let clean = |description, source, destination| Scenario {
        description,
        source,
        destination,
        sender: user,
        recipient: Address::random(),
        expected: TransferOutcome::Delivered,
    };
    let scenarios = [
        clean("a clean transfer", alpha, beta),
        Scenario {
            recipient: listed_recipient,
            expected: TransferOutcome::Vetoed,
            ..clean("to a listed recipient", alpha, beta)
        },
        Scenario {
            sender: listed_sender,
            expected: TransferOutcome::Vetoed,
            ..clean("from a listed sender", alpha, beta)
        },
        clean("a clean one behind those vetoes", alpha, beta),
        clean("a clean one in the other direction", beta, alpha),
    ];
    let mut output = global.output();
    let mut table = TextTable::new(Row::COLUMNS);
    let mut all_as_expected = true;
    let mut print = |rows: &[Row]| {
        all_as_expected &= rows.iter().all(|row| row.ok);
        output.more_rows(&mut table, rows, Row::text_row)?;
        output.flush()
    };
    print(&send_together(&scenarios, 1, &mut worker).await?)?;
    print(&[send_with_inspector(&devnet, listed_recipient, 6).await?])?;
    let laundered = Scenario {
        sender: pass_on_three_times(&devnet, listed_sender).await?,
        expected: TransferOutcome::Held,
        ..clean("three hops from a listed address", alpha, beta)
    };
    print(&send_together(&[laundered], 7, &mut worker).await?)?;

    let exit = if all_as_expected {
        if let Some(desk) = desk {
            tracing::info!("adding cases to review");
            desk.fill(&devnet, &mut worker).await?;
        }
        Exit::Done
    } else {
        eprintln!("The worker's log:\n{}", worker.log());
        Exit::Blocked
    };
    Ok((exit, devnet, worker))
}

/// Sends the transfers, waits for them all, and returns a row for each.
async fn send_together(
    scenarios: &[Scenario<'_>],
    first_step: usize,
    worker: &mut WorkerProcess,
) -> Result<Vec<Row>> {
    let mut sent = Vec::new();
    for scenario in scenarios {
        let transfer = DemoTransfer {
            from: scenario.sender,
            to: scenario.recipient.into_word(),
            amount: tokens(AMOUNT),
            ..DemoTransfer::default()
        };
        let dst_eid = scenario.destination.spec.eid;
        sent.push(scenario.source.transfer(dst_eid, transfer).await?);
    }
    for (scenario, sent) in scenarios.iter().zip(&sent) {
        // A timeout is no error here: the transfer is reported below, in whatever state it then
        // has.
        let waiting = wait_for_outcome(scenario.destination, sent, worker);
        tokio::time::timeout(TRANSFER_TIMEOUT, waiting)
            .await
            .unwrap_or(Ok(()))?;
    }

    // The outcomes are read last, to show that a veto still holds after the transfers behind it
    // have gone through.
    let mut rows = Vec::new();
    for ((scenario, sent), step) in scenarios.iter().zip(&sent).zip(first_step..) {
        rows.push(check_outcome(scenario, sent, step).await?);
    }
    Ok(rows)
}

/// Moves a listed address's tokens through two fresh addresses to a third, and returns the third.
async fn pass_on_three_times(devnet: &Devnet, listed: Address) -> Result<Address> {
    let [alpha, _] = devnet.pair()?;
    let amount = tokens(AMOUNT);
    alpha
        .fund_with_tokens(devnet.accounts.owner, listed, amount)
        .await?;
    let mut holder = listed;
    for _ in 0..3 {
        let next = Address::random();
        alpha.pay(holder, next, amount).await?;
        holder = next;
    }
    Ok(holder)
}

/// Reads a transfer's outcome and its recipient's balance from the destination, and compares them
/// with the scenario.
async fn check_outcome(
    scenario: &Scenario<'_>,
    sent: &SentDemoTransfer,
    step: usize,
) -> Result<Row> {
    let source = scenario.source;
    let destination = scenario.destination;
    let outcome = destination.delivery_status(sent).await?.outcome;
    let balance = destination.balance(scenario.recipient).await?;
    let expected_balance = if scenario.expected == TransferOutcome::Delivered {
        tokens(AMOUNT)
    } else {
        U256::ZERO
    };
    Ok(Row {
        step,
        transfer: scenario.description,
        route: format!("{} -> {}", source.spec.name, destination.spec.name),
        guid: Some(sent.packet.guid()),
        expected: scenario.expected,
        outcome,
        balance: format_tokens(balance),
        kept: None,
        ok: outcome == scenario.expected && balance == expected_balance,
    })
}

/// Installs the inspector, publishes the lists, and sends to a listed recipient once more.
async fn send_with_inspector(devnet: &Devnet, listed: Address, step: usize) -> Result<Row> {
    let [alpha, beta] = devnet.pair()?;
    let sender = Address::random();
    let amount = tokens(AMOUNT);
    alpha
        .fund_with_tokens(devnet.accounts.owner, sender, amount)
        .await?;
    // The transfer is quoted before the inspector is installed, since the inspector refuses a quote
    // too.
    let transfer = DemoTransfer {
        from: sender,
        to: listed.into_word(),
        amount,
        ..DemoTransfer::default()
    };
    let send = alpha.quote(beta.spec.eid, transfer).await?;

    devnet.add_inspector(alpha).await?;
    run_command(devnet, &["lists", "publish"]).await?;

    let named = alpha.refused_recipient(&send).await?;
    let kept = alpha.balance(sender).await?;
    let balance = beta.balance(listed).await?;
    Ok(Row {
        step,
        transfer: "as 2, with the inspector installed",
        route: format!("{} -> {}", alpha.spec.name, beta.spec.name),
        guid: None,
        expected: TransferOutcome::Refused,
        outcome: if named.is_some() {
            TransferOutcome::Refused
        } else {
            TransferOutcome::Undecided
        },
        balance: format_tokens(balance),
        kept: Some(format_tokens(kept)),
        ok: named == Some(listed) && kept == amount && balance.is_zero(),
    })
}

/// Runs one of this program's own commands on the devnet, and fails unless that succeeds.
pub(super) async fn run_command(devnet: &Devnet, arguments: &[&str]) -> Result<()> {
    let mut command = tokio::process::Command::from(devnet.command(&std::env::current_exe()?));
    let ended = command.args(arguments).kill_on_drop(true).output().await?;
    ensure!(
        ended.status.success(),
        "`{}` failed: {}",
        arguments.join(" "),
        String::from_utf8_lossy(&ended.stderr)
    );
    Ok(())
}

/// Formats an amount of the toy OFT as whole tokens, without trailing zeros.
fn format_tokens(amount: U256) -> String {
    format_ether(amount)
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

/// Waits until the transfer is delivered, or the DVN has recorded a decision against it. Fails if
/// the worker exits first.
pub(super) async fn wait_for_outcome(
    destination: &LocalChain,
    sent: &SentDemoTransfer,
    worker: &mut WorkerProcess,
) -> Result<()> {
    while matches!(
        destination.delivery_status(sent).await?.outcome,
        TransferOutcome::Undecided | TransferOutcome::Committed
    ) {
        if let Some(status) = worker.process.exited()? {
            bail!("the worker stopped with {status}: {}", worker.log());
        }
        tokio::time::sleep(POLL).await;
    }
    Ok(())
}
