//! `audit`: verifies the audit trail against the chains, or exports it.

use std::{
    fmt,
    io::{self, BufWriter, Write},
    time::Duration,
};

use alloy::primitives::Address;
use futures_util::future::join_all;
use serde::Serialize;

use super::{BadInput, Database, Exit, Global, output::unless_closed};
use crate::{
    chain::{Reader, Signer},
    compliance::{
        audit,
        audit::{Discrepancy, OnChainRecords, Summary, export::ExportFormat},
    },
    config,
    config::{Deployment, Network, SignerRole},
    domain::{clock::Timestamp, text::Printable},
    store::Store,
    telemetry::ProgressLog,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check the hash chain, its anchors, every verdict, and the evidence hashes on chain
    Verify(Verify),
    /// Write the trail to standard output
    Export(Export),
}

#[derive(clap::Args)]
pub struct Verify {
    /// An account whose anchors this trail must match, whatever the database says; may be repeated
    #[arg(long, value_name = "ADDRESS")]
    operator: Vec<Address>,
    /// When the database was rebuilt or restored; anchors from before then may be of lost entries
    #[arg(long, value_name = "DATE", value_parser = parse_start)]
    rebuilt: Option<Timestamp>,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Args)]
pub struct Export {
    /// JSON Lines to recompute the hash chain from, or CSV for a spreadsheet
    #[arg(long, value_enum, default_value = "jsonl", ignore_case = true)]
    format: ExportFormat,
    /// The first day or moment, in UTC: 2026-01-31 or 2026-01-31T12:00:00Z
    #[arg(long, value_name = "DATE", value_parser = parse_start)]
    since: Option<Timestamp>,
    /// The last day or moment, which is included
    #[arg(long, value_name = "DATE", value_parser = parse_end)]
    until: Option<Timestamp>,
    #[command(flatten)]
    database: Database,
}

pub async fn run(command: Command, global: &Global) -> anyhow::Result<Exit> {
    match command {
        Command::Verify(args) => verify(args, global).await,
        Command::Export(args) => export(args, global),
    }
}

/// Prints each discrepancy and then a summary. If a chain cannot be read, the result is
/// undetermined at best.
async fn verify(
    Verify {
        operator: mut operators,
        rebuilt,
        database,
    }: Verify,
    global: &Global,
) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let mut networks = config.networks(&config.deployment()?)?;
    if networks.is_empty() {
        return Err(config::Error::new(
            config.path(),
            "anchors are read from the chains; add [chains.NAME] tables",
        )
        .into());
    }
    let store = Store::open_read_only(&database.path(&config))?;
    let enforcing = !store.is_observation()?;
    if enforcing {
        let signer = Signer::open(&config, SignerRole::Operator);
        operators.extend(signer.map(|signer| signer.address()));
    } else {
        // Whatever our DVN has recorded on chain belongs to an enforcing worker's trail.
        networks.clear();
    }

    let deployment = config.deployment()?;
    let progress = ProgressLog::counting("reading the chains' anchors", networks.len());
    let reads = networks.iter().map(async |network| {
        let records = read_records(network, deployment.guards_on(&network.chain), rebuilt).await;
        progress.step();
        records
    });
    let results = join_all(reads).await;
    drop(progress);
    let mut on_chain = OnChainRecords::default();
    let mut unread = Vec::new();
    for (network, result) in networks.iter().zip(results) {
        match result {
            Ok(records) => on_chain.extend(records),
            Err(error) => {
                Exit::report(&error);
                unread.push(network.chain.name.as_str());
            }
        }
    }
    let mut output = global.output();
    let mut written = Ok(());
    let mut contradicts_an_anchor = false;
    let summary = audit::verify(&store, on_chain, &operators, &mut |discrepancy| {
        contradicts_an_anchor |= matches!(
            discrepancy,
            Discrepancy::Rewritten { .. } | Discrepancy::Truncated { .. }
        );
        if written.is_ok() {
            written = output.row(&DiscrepancyRow {
                failed: discrepancy.is_failure(),
                discrepancy,
            });
        }
    })?;
    written?;
    let (result, exit) = match (summary.failures, unread.is_empty()) {
        (0, true) => ("passed", Exit::Done),
        (0, false) => ("undetermined", Exit::Undetermined),
        _ => ("failed", Exit::Blocked),
    };
    output.row(&SummaryRow {
        result,
        summary,
        unread,
        enforcing,
    })?;
    output.flush()?;
    if contradicts_an_anchor && rebuilt.is_none() {
        eprintln!(
            "The trail contradicts an anchor. If the database was restored or rebuilt, give the time of that with \
             --rebuilt. Otherwise keep a copy of the database, and compare it with your backups."
        );
    }
    Ok(exit)
}

/// Reads what our DVN and guards have recorded on one chain. A chain without our DVN has no records.
async fn read_records(
    network: &Network,
    guards: Vec<Address>,
    rebuilt: Option<Timestamp>,
) -> anyhow::Result<OnChainRecords> {
    let Some(dvn) = network.chain.dvn else {
        return Ok(OnChainRecords::default());
    };
    let reader = Reader::new(network.clone())?;
    match OnChainRecords::read(&reader, dvn, &guards, rebuilt).await {
        Err(error) if error.is_pruned() => anyhow::bail!(
            "{}: the providers have pruned blocks that may hold anchors ({error}); give `rpc` providers that keep every block since {}",
            reader.name(),
            dvn.block
        ),
        records => Ok(records?),
    }
}

fn export(
    Export {
        format,
        since,
        until,
        database,
    }: Export,
    global: &Global,
) -> anyhow::Result<Exit> {
    let since = since.unwrap_or(Timestamp::EPOCH);
    let until = until.unwrap_or(Timestamp::from_millis(u64::MAX));
    let span = since..=until;
    if span.is_empty() {
        return Err(BadInput("--since is after --until; swap them".to_owned()).into());
    }
    if global.json && format == ExportFormat::Csv {
        return Err(BadInput(
            "--json and --format csv ask for different things; give one".to_owned(),
        )
        .into());
    }
    let config = global.config()?;
    // The trail of a backup can be exported with no deployment file, which only supplies names.
    let deployment = match config::is_present(&config.deployment_path()) {
        true => config.deployment()?,
        false => Deployment::default(),
    };
    let store = Store::open_read_only(&database.path(&config))?;
    let mut out = BufWriter::new(io::stdout().lock());
    let mut rows = store.trail_rows(span);
    let mut written = format.begin(&mut out);
    while let (Ok(()), Some(row)) = (&written, rows.next()) {
        written = format.write(&row?, &store, &deployment, &mut out);
    }
    unless_closed(written.and_then(|()| out.flush()))?;
    Ok(Exit::Done)
}

/// Parses the start of a period. A date alone means that day's first millisecond.
fn parse_start(text: &str) -> Result<Timestamp, &'static str> {
    parse_timestamp(text, Duration::ZERO)
}

/// Parses the end of a period. A date alone means that day's last millisecond.
fn parse_end(text: &str) -> Result<Timestamp, &'static str> {
    parse_timestamp(text, Duration::from_millis(86_399_999))
}

/// Parses a date and time in UTC. A date alone means `time_of_day` on that day.
fn parse_timestamp(text: &str, time_of_day: Duration) -> Result<Timestamp, &'static str> {
    let parse = |text: &str| humantime::parse_rfc3339_weak(text).map(Timestamp::from);
    let day =
        parse(&format!("{}T00:00:00Z", text.trim())).map(|midnight| midnight.plus(time_of_day));
    day.or_else(|_| parse(text.trim()))
        .map_err(|_| "write it in UTC, as 2026-01-31 or 2026-01-31T12:00:00Z")
}

/// One discrepancy, as `audit verify` prints it.
#[derive(Serialize)]
struct DiscrepancyRow {
    #[serde(flatten)]
    discrepancy: Discrepancy,
    /// Whether this discrepancy fails the audit.
    failed: bool,
}

impl fmt::Display for DiscrepancyRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.discrepancy.fmt(f)
    }
}

/// The last row of `audit verify`: what was checked, and the result.
#[derive(Serialize)]
struct SummaryRow<'a> {
    result: &'static str,
    #[serde(flatten)]
    summary: Summary,
    /// The names of the chains that could not be read.
    unread: Vec<&'a str>,
    /// False for an observer's trail, which no anchor covers.
    enforcing: bool,
}

impl fmt::Display for SummaryRow<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.summary)?;
        if !self.unread.is_empty() {
            writeln!(
                f,
                "Chains not read      {}",
                Printable(self.unread.join(", "))
            )?;
        }
        if !self.enforcing {
            writeln!(
                f,
                "Observed only        nothing was enforced, and no anchor vouches for this trail"
            )?;
        }
        write!(f, "Result               {}", self.result)
    }
}
