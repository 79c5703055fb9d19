//! `trace`: shows each packet of a transaction, with its parties, its verdict and its progress.

use std::{
    collections::HashSet,
    fs::File,
    io,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
};

use url::Url;

use super::{
    BadInput, Exit, Global, engine,
    engine::NetworkAccess,
    lists::Selection,
    packet_ref::{Found, Hash, PacketRef, PacketSource},
    remote::Remote,
};
use crate::{
    chain::Reader,
    compliance::{
        trace,
        trace::{
            TraceRow, TraceScreener, Tracer, receipt,
            receipt::SavedReceipt,
            scan,
            scan::{Scan, TxHash},
        },
    },
    config::{Config, Deployment},
    domain::{
        packet::{Guid, MessageFormat},
        policy::Verdict,
        text::Printable,
    },
    store::{Problem, Store},
    telemetry::ProgressLog,
};

/// The environment variable that gives LayerZero Scan's base URL when `--scan-url` does not.
const SCAN_VARIABLE: &str = "LAYERZERO_SCAN_URL";

#[derive(clap::Args)]
pub struct Args {
    /// The hash of the transaction that sent the packets, in hex or base58; for a packet that the
    /// worker has seen, also its guid, or the start of either
    #[arg(
        value_name = "TX",
        required_unless_present = "receipt",
        conflicts_with = "receipt"
    )]
    hash: Option<Target>,
    /// Read a saved receipt, or standard input if it is `-`, and use no network
    #[arg(long, value_name = "FILE")]
    receipt: Option<PathBuf>,
    /// How to read the messages [default: the configured OApp's, else inferred]
    #[arg(long, ignore_case = true)]
    format: Option<MessageFormat>,
    #[command(flatten)]
    lists: Selection,
    /// LayerZero Scan's base URL [default: $LAYERZERO_SCAN_URL, else mainnet's and then testnet's]
    #[arg(long, value_name = "URL")]
    scan_url: Option<String>,
    /// Of LayerZero's two Scan services, ask only the testnet one
    #[arg(long)]
    testnet: bool,
    #[command(flatten)]
    remote: Remote,
}

/// What to trace. At least one of the two readings is there, and 64 hex digits have both.
#[derive(Clone)]
struct Target {
    packet: Option<PacketRef>,
    transaction: Option<TxHash>,
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text.parse::<PacketRef>(), text.parse::<TxHash>()) {
            (Err(as_packet), Err(_)) => {
                Err(format!("{as_packet}; or a transaction hash in base58"))
            }
            (packet, transaction) => Ok(Self {
                packet: packet.ok(),
                transaction: transaction.ok(),
            }),
        }
    }
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config_or_defaults()?;
    let mut only_packet = None;
    let traced = match (&args.receipt, &args.hash) {
        (Some(path), _) => {
            let receipts = read_receipts(path)
                .map_err(|cause| BadInput(format!("{}: {cause}", path.display())))?;
            let deployment = config.deployment_or_empty()?;
            let screener =
                open_screener(&args, &config, deployment, NetworkAccess::Offline).await?;
            trace::receipts(&screener, &receipts).await
        }
        (None, Some(target)) => {
            let scan = Scan::new(scan_bases(&args, &config)?)?;
            let deployment = config.deployment_or_empty()?;
            let networks = config.networks(&deployment)?;
            let (hash, guid) = resolve(target, &args, &config, &deployment).await?;
            only_packet = guid;
            let screener =
                open_screener(&args, &config, deployment, NetworkAccess::Online(&networks)).await?;
            let chains = networks
                .into_iter()
                .map(Reader::new)
                .collect::<Result<_, _>>()?;
            let tracer = Tracer {
                screener,
                chains,
                scan,
            };
            let _progress = ProgressLog::start("following the packets");
            tracer.trace(hash).await
        }
        (None, None) => {
            return Err(BadInput("give a transaction hash, or --receipt".to_owned()).into());
        }
    };
    let mut trace = traced.map_err(|error| match error {
        trace::Error::NoPacket | trace::Error::Reverted => BadInput(error.to_string()).into(),
        _ => anyhow::Error::new(error),
    })?;
    if let Some(guid) = only_packet {
        keep_packet(&mut trace.rows, guid)?;
    }

    let mut output = global.output();
    trace.rows.iter().try_for_each(|row| output.row(row))?;
    output.flush()?;
    Ok(if trace.rows.iter().any(|row| row.verdict.withholds()) {
        Exit::Blocked
    } else if trace.rows.iter().any(|row| row.verdict == Verdict::Pending)
        || !trace.doubts.is_empty()
    {
        Exit::Undetermined
    } else {
        Exit::Done
    })
}

/// Returns the transaction to trace, and the guid if the target names only one of its packets.
async fn resolve(
    target: &Target,
    args: &Args,
    config: &Config,
    deployment: &Deployment,
) -> anyhow::Result<(TxHash, Option<Guid>)> {
    let found = match &target.packet {
        Some(given) => look_up(given, args, config, deployment).await,
        None => Ok(None),
    };
    let found = match found {
        // A whole hash can be traced without the worker.
        Err(cause) if target.transaction.is_some() => {
            tracing::warn!(
                "the worker's packets cannot be searched: {}",
                Printable(cause)
            );
            None
        }
        found => found?,
    };
    let known = found.and_then(|Found { hash, packets }| {
        let guid = match hash {
            Hash::Guid(guid) => Some(guid),
            Hash::Transaction(_) => None,
        };
        Some((TxHash::from(packets.last()?.tx_hash), guid))
    });
    let as_given = target.transaction.clone().map(|hash| (hash, None));
    let unknown = "no worker's database here has a packet or a transaction that starts so; give the whole \
                   transaction hash of 64 hex digits, or a worker's URL with --api";
    Ok(known
        .or(as_given)
        .ok_or_else(|| BadInput(unknown.to_owned()))?)
}

/// Looks in the databases of `run`, `run --observe` and `scan`, and then asks the worker's API.
async fn look_up(
    given: &PacketRef,
    args: &Args,
    config: &Config,
    deployment: &Deployment,
) -> anyhow::Result<Option<Found>> {
    for path in [
        config.database(),
        config.observer_database(),
        config.scan_database(),
    ] {
        let store = match Store::open_read_only(&path) {
            Err(error) if matches!(error.problem, Problem::Absent) => continue,
            opened => opened?,
        };
        if let Some(found) = PacketSource::Database(store)
            .find(given, deployment)
            .await?
        {
            return Ok(Some(found));
        }
    }
    match args.remote.client(config)? {
        Some(api) => PacketSource::Api(&api).find(given, deployment).await,
        None => Ok(None),
    }
}

/// Keeps the rows of one packet and of those that its compose sent onward.
fn keep_packet(rows: &mut Vec<TraceRow>, guid: Guid) -> anyhow::Result<()> {
    let mut kept = HashSet::new();
    rows.retain(|row| {
        let is_onward = row.parent.is_some_and(|parent| kept.contains(&parent));
        let is_kept = is_onward || row.identity.guid == Some(guid);
        kept.extend(row.identity.guid.filter(|_| is_kept));
        is_kept
    });
    anyhow::ensure!(
        !rows.is_empty(),
        "the transaction no longer sends packet {guid}, as after a reorg; `packets {guid}` shows what the worker saw"
    );
    Ok(())
}

/// Reads saved receipts from a file, or from standard input for `-`.
fn read_receipts(path: &Path) -> Result<Vec<SavedReceipt>, receipt::Error> {
    if path == "-" {
        receipt::read(io::stdin().lock())
    } else {
        receipt::read(File::open(path)?)
    }
}

/// Sets up the screening of the traced packets. Offline, a look-up that the verdict depends on is
/// noted as missing.
async fn open_screener(
    args: &Args,
    config: &Config,
    deployment: Deployment,
    access: NetworkAccess<'_>,
) -> anyhow::Result<TraceScreener> {
    let engine = engine::open(config, config, Arc::new(deployment), &args.lists, access).await?;
    let lacks_lookups = matches!(access, NetworkAccess::Offline)
        && args.lists.is_configured()
        && config.has_withholding_lookups();
    let missing = Vec::from_iter(
        lacks_lookups.then(|| "--receipt asks no look-up, and the config has one".to_owned()),
    );
    Ok(TraceScreener {
        engine,
        format: args.format,
        store: open_store(config),
        missing,
    })
}

/// Opens the worker's database if there is one. A database that cannot be read is left out, with a
/// warning.
fn open_store(config: &Config) -> Option<Store> {
    let store = Store::open_read_only(&config.database());
    if let Some(error) = store
        .as_ref()
        .err()
        .filter(|error| !matches!(error.problem, Problem::Absent))
    {
        tracing::warn!("the worker's database is left out: {}", Printable(error));
    }
    store.ok()
}

/// The base URLs of LayerZero Scan, in the order in which they are asked.
fn scan_bases(args: &Args, config: &Config) -> Result<Vec<Url>, BadInput> {
    let named = args
        .scan_url
        .clone()
        .or_else(|| config.env().get(SCAN_VARIABLE))
        .filter(|url| !url.trim().is_empty());
    let bases = match &named {
        Some(url) => vec![url.trim()],
        None if args.testnet => vec![scan::TESTNET],
        None => vec![scan::MAINNET, scan::TESTNET],
    };
    let parse = |base| {
        Url::parse(base)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
    };
    let bases = bases.into_iter().map(parse).collect::<Option<_>>();
    bases.ok_or_else(|| {
        BadInput(format!(
            "--scan-url or {SCAN_VARIABLE} must be an http or https URL"
        ))
    })
}
