//! `demo`: six transfers through the real worker on two local chains, each judged by what the chains say.

use std::{fmt, path::Path, pin::pin, time::Duration};

use alloy::primitives::{Address, U256, utils::format_ether};
use anstyle::AnsiColor;
use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{Exit, Global, interrupted};
use crate::{
    devnet::{
        DemoTransfer, Devnet, LocalChain, Options, POLL, SentDemoTransfer, TransferOutcome,
        WorkerProcess, tokens,
    },
    domain::packet::Guid,
};

/// A transfer takes about two seconds. This allows for a machine that is very busy.
const PATIENCE: Duration = Duration::from_secs(60);
const AMOUNT: u64 = 100;

#[derive(clap::Args)]
pub struct Args {
    /// Leave the chains, the worker and its console running until Ctrl-C
    #[arg(long)]
    keep: bool,
}

#[derive(Serialize)]
struct Row {
    step: usize,
    transfer: &'static str,
    route: String,
    /// A refused transfer has none.
    guid: Option<Guid>,
    expected: TransferOutcome,
    outcome: TransferOutcome,
    /// The recipient's, in whole tokens.
    balance: String,
    /// What the sender of a refused transfer still holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    kept: Option<String>,
    ok: bool,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            step,
            transfer,
            route,
            outcome,
            balance,
            ..
        } = self;
        let style = if *outcome == TransferOutcome::Delivered {
            AnsiColor::Green
        } else {
            AnsiColor::Red
        }
        .on_default()
        .bold();
        write!(
            f,
            "{step}. {transfer:<36} {route:<14} {style}{outcome:<9}{style:#}  recipient's balance {balance}"
        )?;
        self.kept
            .iter()
            .try_for_each(|kept| write!(f, ", the sender keeps {kept}"))?;
        if self.ok {
            Ok(())
        } else {
            write!(f, "  WRONG: expected {}", self.expected)
        }
    }
}

/// What `--keep` leaves running.
#[derive(Serialize)]
struct Kept<'a> {
    console: &'a str,
    folder: &'a Path,
}

impl fmt::Display for Kept<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let console = self.console;
        let folder = self.folder.display();
        write!(
            f,
            "\nThe console is at {console}\nOther commands work in {folder}\nCtrl-C stops it all."
        )
    }
}

pub async fn run(Args { keep }: Args, global: &Global) -> Result<Exit> {
    let mut interrupted = pin!(interrupted()?);
    let folder = tempfile::tempdir()?;
    let (exit, _devnet, mut worker) = tokio::select! {
        () = &mut interrupted => return Ok(Exit::Undetermined),
        told = tell(folder.path(), keep, global) => told?,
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
    output.row(&Kept {
        console,
        folder: folder.path(),
    })?;
    output.flush()?;
    tokio::select! {
        () = interrupted => Ok(exit),
        status = worker.process.wait() => bail!("the worker stopped with {}: {}", status?, worker.log()),
    }
}

async fn tell(
    folder: &Path,
    listen: bool,
    global: &Global,
) -> Result<(Exit, Devnet, WorkerProcess)> {
    tracing::info!("starting two chains with LayerZero's contracts and ours");
    let devnet = Devnet::start(folder, Options::default()).await?;
    let [alpha, beta] = &devnet.chains;
    let user = devnet.accounts.user;
    let [listed_recipient, listed_sender] = [(); 2].map(|()| Address::random());
    alpha
        .endow(devnet.accounts.owner, listed_sender, tokens(AMOUNT))
        .await?;
    devnet.folder().list(listed_recipient)?;
    devnet.folder().list(listed_sender)?;
    let mut command = devnet.command(&std::env::current_exe()?);
    command.arg("run");
    if listen {
        // The port is read from the log.
        command
            .args(["--listen", "0"])
            .env_remove("RUST_LOG")
            .env("NO_COLOR", "1");
    }
    let mut worker = WorkerProcess::spawn(&mut command, folder.join("log"))?;

    let story = [
        (
            "a clean transfer",
            alpha,
            beta,
            user,
            Address::random(),
            TransferOutcome::Delivered,
        ),
        (
            "to a listed recipient",
            alpha,
            beta,
            user,
            listed_recipient,
            TransferOutcome::Vetoed,
        ),
        (
            "from a listed sender",
            alpha,
            beta,
            listed_sender,
            Address::random(),
            TransferOutcome::Vetoed,
        ),
        (
            "a clean one behind those vetoes",
            alpha,
            beta,
            user,
            Address::random(),
            TransferOutcome::Delivered,
        ),
        (
            "a clean one in the other direction",
            beta,
            alpha,
            user,
            Address::random(),
            TransferOutcome::Delivered,
        ),
    ];
    let mut sent = Vec::new();
    for (_, src, dst, from, to, _) in story {
        let order = DemoTransfer {
            from,
            to: to.into_word(),
            amount: tokens(AMOUNT),
            ..DemoTransfer::default()
        };
        sent.push(src.transfer(dst.site.eid, order).await?);
    }
    for ((_, _, dst, ..), sent) in story.iter().zip(&sent) {
        // A transfer that never ends is reported below, as whatever it then is.
        tokio::time::timeout(PATIENCE, ended(dst, sent, &mut worker))
            .await
            .unwrap_or(Ok(()))?;
    }

    // Read last, so that a veto is shown to hold after the transfers behind it have gone through.
    let mut output = global.output();
    let mut is_as_told = true;
    for (((transfer, src, dst, _, to, expected), sent), step) in
        story.into_iter().zip(&sent).zip(1..)
    {
        let outcome = dst.standing(sent).await?.fate;
        let balance = dst.balance(to).await?;
        let ok = outcome == expected
            && balance
                == if expected == TransferOutcome::Delivered {
                    tokens(AMOUNT)
                } else {
                    U256::ZERO
                };
        let route = format!("{} -> {}", src.site.name, dst.site.name);
        let guid = Some(sent.packet.guid());
        let balance = whole(balance);
        output.row(&Row {
            step,
            transfer,
            route,
            guid,
            expected,
            outcome,
            balance,
            kept: None,
            ok,
        })?;
        is_as_told &= ok;
    }
    output.flush()?;
    let refusal = refusal(&devnet, listed_recipient, story.len().saturating_add(1)).await?;
    is_as_told &= refusal.ok;
    output.row(&refusal)?;
    output.flush()?;
    if !is_as_told {
        eprintln!("The worker's log:\n{}", worker.log());
    }
    Ok((
        if is_as_told {
            Exit::Done
        } else {
            Exit::Blocked
        },
        devnet,
        worker,
    ))
}

/// Installs the inspector, publishes the lists, and sends to a listed recipient once more.
async fn refusal(devnet: &Devnet, listed: Address, step: usize) -> Result<Row> {
    let [alpha, beta] = &devnet.chains;
    let sender = Address::random();
    let amount = tokens(AMOUNT);
    alpha.endow(devnet.accounts.owner, sender, amount).await?;
    // Quoted first, since the inspector refuses a quote too.
    let order = DemoTransfer {
        from: sender,
        to: listed.into_word(),
        amount,
        ..DemoTransfer::default()
    };
    let send = alpha.quote(beta.site.eid, order).await?;

    devnet.add_inspector(alpha).await?;
    let mut command = tokio::process::Command::from(devnet.command(&std::env::current_exe()?));
    let published = command
        .args(["lists", "publish"])
        .kill_on_drop(true)
        .output()
        .await?;
    ensure!(
        published.status.success(),
        "`lists publish` failed: {}",
        String::from_utf8_lossy(&published.stderr)
    );

    let named = alpha.refused_recipient(&send).await?;
    let kept = alpha.balance(sender).await?;
    let balance = beta.balance(listed).await?;
    Ok(Row {
        step,
        transfer: "as 2, with the inspector installed",
        route: format!("{} -> {}", alpha.site.name, beta.site.name),
        guid: None,
        expected: TransferOutcome::Refused,
        outcome: if named.is_some() {
            TransferOutcome::Refused
        } else {
            TransferOutcome::Undecided
        },
        balance: whole(balance),
        kept: Some(whole(kept)),
        ok: named == Some(listed) && kept == amount && balance.is_zero(),
    })
}

fn whole(amount: U256) -> String {
    format_ether(amount)
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

async fn ended(
    destination: &LocalChain,
    sent: &SentDemoTransfer,
    worker: &mut WorkerProcess,
) -> Result<()> {
    while matches!(
        destination.standing(sent).await?.fate,
        TransferOutcome::Undecided | TransferOutcome::Committed
    ) {
        if let Some(status) = worker.process.exited()? {
            bail!("the worker stopped with {status}: {}", worker.log());
        }
        tokio::time::sleep(POLL).await;
    }
    Ok(())
}
