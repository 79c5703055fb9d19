//! `lists`: shows the lists' health, contents and history, and fetches them. The `--list` option,
//! which other commands share, is here too.

use std::{
    collections::BTreeMap,
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use anstyle::AnsiColor;
use futures_util::future::join_all;
use serde::Serialize;

use super::{Database, Exit, Global, advice};
use crate::{
    chain::Reader,
    compliance::table::{Column, TextRow, or_dash},
    config,
    config::{Config, Network},
    domain::{clock::format_duration, text::Printable},
    lists::{
        ConcernKind, FetchMode, ListCondition, ListHealth, Lists, OwnContracts, Snapshot,
        lookup::Lookups,
    },
    store::{ListVersion, Store},
};

/// How long `lists` waits for the nodes to name the OApps' tokens. It asks only for tokens that are
/// not in the cache, and must stay quick while the nodes are down.
const TOKEN_PATIENCE: Duration = Duration::from_secs(2);
const HEALTH_COLUMNS: &[Column] = &[
    Column::Text("List"),
    Column::Outcome("State"),
    Column::Text("Action"),
    Column::Number("Entries"),
    Column::Text("Age"),
    Column::Text("Source"),
];
const HISTORY_COLUMNS: &[Column] = &[
    Column::Date("Recorded"),
    Column::Text("List"),
    Column::Code("Version"),
    Column::Number("Entries"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Fetch every remote list now; a running worker picks the copies up
    Sync {
        /// Also drop the addresses that were kept when a list shrank
        #[arg(long)]
        accept_shrink: bool,
    },
    /// Show how a file would be read: its format, its column, and every skipped or repaired entry
    Check(super::lists_check::Args),
    /// Show each version that the worker has screened against, and what it added and removed
    History {
        /// Only this list
        name: Option<String>,
    },
    /// Print every listed address, one a line, sorted
    Show(Selection),
    /// Print the blocked EVM addresses as salted hashes, in the format of Arbitrum Nitro
    Hash(super::lists_hash::Args),
    /// As the operator, update each chain's sanctions registry to match the lists
    Publish(super::lists_publish::Args),
}

/// The `--list` option, for any command that screens.
#[derive(clap::Args, Default)]
pub struct Selection {
    /// A path, a URL, builtin:NAME or freezes:PRESET to use in place of the configured lists; may be repeated
    #[arg(long = "list", value_name = "SOURCE")]
    only: Vec<String>,
}

impl Selection {
    /// Opens the lists that `--list` names, or else the configured ones.
    pub fn open(&self, config: &Config) -> Result<Lists, config::Error> {
        Lists::open(config, &self.only)
    }

    /// Opens the configured look-ups. There are none when `--list` is given, since it replaces them
    /// too.
    pub fn lookups(&self, config: &Config) -> Result<Lookups, config::Error> {
        if self.is_configured() {
            Lookups::open(config)
        } else {
            Ok(Lookups::default())
        }
    }

    /// Whether the config's lists and look-ups apply, with no `--list` in their place.
    pub fn is_configured(&self) -> bool {
        self.only.is_empty()
    }

    /// Whether any `--list` is a URL.
    pub fn names_a_url(&self) -> bool {
        self.only.iter().any(|source| source.contains("://"))
    }

    /// Fetches the lists that are due. Returns their snapshot, and a sentence for each doubt about
    /// them, which is also logged.
    pub async fn load(&self, global: &Global) -> anyhow::Result<(Arc<Snapshot>, Vec<String>)> {
        // The time is taken first, so that a slow download does not make the lists that were read
        // before it look old.
        let read_at = SystemTime::now();
        let snapshot = self
            .open(&global.config_or_defaults()?)?
            .fetch(FetchMode::IfDue)
            .await;
        let doubts = snapshot.doubts(read_at);
        advice::warn_of_doubts(&doubts);
        Ok((snapshot, doubts))
    }
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    match args.command {
        None => {
            let lists = open_for_health(&global.config_or_defaults()?).await?;
            print_health(&lists.snapshot(), global, false)
        }
        Some(Command::Sync { accept_shrink }) => {
            let urgency = if accept_shrink {
                FetchMode::AcceptingShrink
            } else {
                FetchMode::Now
            };
            let lists = open_for_health(&global.config_or_defaults()?).await?;
            let snapshot = lists.fetch(urgency).await;
            print_health(&snapshot, global, true)
        }
        Some(Command::Check(args)) => super::lists_check::run(&args, global),
        Some(Command::History { name }) => history(name.as_deref(), global),
        Some(Command::Hash(args)) => super::lists_hash::run(args, global).await,
        Some(Command::Publish(args)) => super::lists_publish::run(args, global).await,
        Some(Command::Show(selection)) => show(&selection, global).await,
    }
}

/// Opens the configured lists, and has them checked for our own contracts if there is a deployment.
async fn open_for_health(config: &Config) -> Result<Lists, config::Error> {
    let lists = Lists::open(config, &[])?;
    if config.deployment_path().exists() {
        lists.look_out_for(&own_contracts(config).await?);
    }
    Ok(lists)
}

/// Finds our OApps, and those of their tokens that the cache or a prompt node can name.
async fn own_contracts(config: &Config) -> Result<OwnContracts, config::Error> {
    let deployment = config.deployment()?;
    let own = OwnContracts::open(config, &deployment);
    let lacking = || {
        let chains = deployment.chains.iter();
        chains.filter(|chain| own.lacks_token_on(chain.eid))
    };
    let read = async |network: Network| {
        let reader = Reader::new(network).ok()?;
        let head = reader.head_now().await.ok()?;
        own.read_tokens(&reader, head.block.number).await.ok()
    };
    let networks = lacking().filter_map(|chain| config.network(&chain.name).ok());
    // Whatever the cause of a failure, the token stays unknown, and `status` explains the cause.
    _ = tokio::time::timeout(TOKEN_PATIENCE, join_all(networks.map(read))).await;
    for chain in lacking() {
        tracing::warn!(
            "the lists are not checked for our OApps' tokens on {}, whose nodes have not named them; run `status`",
            Printable(&chain.name)
        );
    }
    Ok(own)
}

/// Prints every listed address, sorted. The result is undetermined if a list is in doubt.
async fn show(selection: &Selection, global: &Global) -> anyhow::Result<Exit> {
    let read_at = SystemTime::now();
    let (snapshot, _) = selection.load(global).await?;
    let mut listed = BTreeMap::<_, Vec<_>>::new();
    for (account, list) in snapshot.accounts() {
        listed.entry(account.to_string()).or_default().push(list);
    }
    let mut output = global.output();
    listed
        .into_iter()
        .try_for_each(|(address, lists)| output.row(&Row { address, lists }))?;
    output.flush()?;
    let none_in_doubt = snapshot
        .lists()
        .iter()
        .all(|list| list.doubt(read_at).is_none());
    Ok(if none_in_doubt {
        Exit::Done
    } else {
        Exit::Undetermined
    })
}

/// A listed address, and the names of the lists that hold it.
#[derive(Serialize)]
struct Row<'a> {
    address: String,
    lists: Vec<&'a str>,
}

impl fmt::Display for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.address)
    }
}

/// Prints each list's health. A missing list comes with a hint to run `lists sync`, unless that has
/// just run.
fn print_health(snapshot: &Snapshot, global: &Global, has_fetched: bool) -> anyhow::Result<Exit> {
    let lists: Vec<_> = snapshot
        .lists()
        .iter()
        .map(|list| list.health(SystemTime::now()))
        .collect();
    let mut output = global.output();
    output.table(HEALTH_COLUMNS, &lists, health_row)?;
    let any = |state| lists.iter().any(|list| list.state == state);
    if any(ListCondition::Missing) && !has_fetched {
        output.line("`compliance-dvn lists sync` fetches the remote lists.")?;
    }
    output.flush()?;
    Ok(
        if any(ListCondition::Missing) || any(ListCondition::Stale) || any(ListCondition::Failing) {
            Exit::Undetermined
        } else if any(ListCondition::Shrunk) {
            Exit::Blocked
        } else {
            Exit::Done
        },
    )
}

fn health_row(list: &ListHealth) -> TextRow {
    let colour = match list.state {
        ListCondition::Ok if list.concerns.is_empty() => AnsiColor::Green,
        ListCondition::Ok => AnsiColor::Yellow,
        _ => AnsiColor::Red,
    };
    let age = |seconds| format_duration(Duration::from_secs(seconds));
    let cells = [
        list.name.clone(),
        list.state.to_string(),
        list.action.to_string(),
        list.count.to_string(),
        or_dash(list.age_seconds.map(age)),
        list.source.clone(),
    ];
    // With no fallback, the age in the table is the primary source's.
    let is_on_fallback = list.concerns.contains(&ConcernKind::Fallback);
    let primary_age = list.primary_age_seconds.filter(|_| is_on_fallback);
    TextRow::new(cells)
        .colour(colour)
        .notes(primary_age.map(|it| format!("primary source {} old", age(it))))
        .notes(
            list.document_date
                .iter()
                .map(|date| format!("dated {date}")),
        )
        .notes(&list.remarks)
}

/// Prints the list versions that the worker has recorded, of every list or only of `name`.
fn history(name: Option<&str>, global: &Global) -> anyhow::Result<Exit> {
    let store = Store::open_read_only(&Database::default().path(&global.config()?))?;
    let mut output = global.output();
    let mut versions = store.list_history(name, u32::MAX, u32::MAX)?;
    versions.reverse();
    output.table(HISTORY_COLUMNS, &versions, history_row)?;
    if versions.is_empty() {
        output.line("The worker has recorded no version. `lists` shows the lists' names.")?;
    }
    output.flush()?;
    Ok(Exit::Done)
}

fn history_row(version: &ListVersion) -> TextRow {
    let cells = [
        version.at.to_string(),
        version.list.clone(),
        version.version.clone(),
        version.count.to_string(),
    ];
    TextRow::new(cells)
        .notes(version.added.iter().map(|address| format!("+ {address}")))
        .notes(version.removed.iter().map(|address| format!("- {address}")))
}
