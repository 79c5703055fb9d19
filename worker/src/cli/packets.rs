//! `packets`: lists the packets in the worker's database, shows one packet's history, or totals the
//! withheld tokens.

use std::num::NonZeroUsize;

use serde::Deserialize;
use serde_json::json;

use super::{
    BadInput, Database, Exit, Global,
    remote::{Remote, with_exit_code},
};
use crate::{
    api::{ApiClient, LONGEST_PAGE},
    compliance::{
        review,
        review::{PacketFilter, PacketHistory, PacketRow, WithheldTotal},
    },
    domain::packet::Guid,
    store::{PacketQuery, Store},
};

/// The number of rows whose parties and releases are read together.
const ROWS_AT_ONCE: usize = 1000;

#[derive(clap::Args)]
pub struct Args {
    /// Show this packet's whole history
    guid: Option<Guid>,
    #[command(flatten)]
    filter: PacketFilter,
    /// Show at most this many packets
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
    /// Start with the packet that was found last
    #[arg(long)]
    newest_first: bool,
    /// Total the tokens behind withheld, rejected, burned and skipped packets, by token and source
    /// chain
    #[arg(long, conflicts_with_all = ["guid", "limit", "newest_first"])]
    withheld: bool,
    #[command(flatten)]
    database: Database,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let deployment = config.deployment()?;
    let query = args
        .filter
        .query(&deployment)
        .map_err(|error| BadInput(error.to_string()))?;
    let query = PacketQuery {
        guid: args.guid,
        newest_first: args.newest_first,
        ..query
    };
    if let Some(api) = args.remote.client(&config)? {
        return ask_worker(&args, &api, global).await;
    }
    let store = Store::open_read_only(&args.database.path(&config))?;

    let mut output = global.output();
    let mut is_empty = true;
    if args.withheld {
        let totals = review::withheld(&store, &deployment, query)?;
        totals.iter().try_for_each(|total| output.row(total))?;
        is_empty = totals.is_empty();
    } else {
        let limit = args.limit.map_or(usize::MAX, NonZeroUsize::get);
        let mut found = review::search(&store, query.clone()).take(limit).peekable();
        while found.peek().is_some() {
            let jobs: Vec<_> = found
                .by_ref()
                .take(ROWS_AT_ONCE)
                .collect::<Result<_, _>>()?;
            if args.guid.is_some() {
                for job in jobs {
                    if let Some(history) = PacketHistory::read(&store, job.id, &deployment)? {
                        output.row(&history)?;
                        is_empty = false;
                    }
                }
            } else {
                let rows = PacketRow::read_found(&store, &jobs, &deployment, &query)?;
                rows.iter().try_for_each(|row| output.row(row))?;
                is_empty = false;
            }
        }
    }
    if is_empty {
        let unfiltered = PacketQuery {
            guid: args.guid,
            ..PacketQuery::default()
        };
        let has_seen_none = store.jobs(&unfiltered, 1)?.is_empty();
        match (has_seen_none, args.guid) {
            (true, Some(guid)) => {
                return Err(BadInput(review::Error::Unknown(guid).to_string()).into());
            }
            (true, None) => output.line("The worker has seen no packet yet.")?,
            (false, _) => output.line("No packet matches.")?,
        }
    }
    output.flush()?;
    Ok(Exit::Done)
}

/// Prints what [`run`] does, from a worker's API.
async fn ask_worker(args: &Args, api: &ApiClient, global: &Global) -> anyhow::Result<Exit> {
    #[derive(Deserialize)]
    struct Page<T> {
        #[serde(alias = "totals")]
        packets: Vec<T>,
        next: Option<String>,
    }

    let mut query = json!(args.filter);
    if (args.withheld || args.guid.is_some()) && query != json!(PacketFilter::default()) {
        return Err(
            BadInput("through the API, a guid and --withheld take no filters".to_owned()).into(),
        );
    }
    let mut output = global.output();
    if let Some(guid) = args.guid {
        let page = api
            .get::<Page<PacketHistory>>(&format!("/v1/packets/{guid}"), &())
            .await;
        page.map_err(with_exit_code)?
            .packets
            .iter()
            .try_for_each(|it| output.row(it))?;
    } else if args.withheld {
        let page = api.get::<Page<WithheldTotal>>("/v1/withheld", &()).await;
        page.map_err(with_exit_code)?
            .packets
            .iter()
            .try_for_each(|it| output.row(it))?;
    } else {
        let limit = args.limit.map_or(usize::MAX, NonZeroUsize::get);
        let mut rows = Vec::new();
        let mut cursor = None;
        // The API gives the newest first, so the oldest are known only after the last page.
        while !args.newest_first || rows.len() < limit {
            if let Some(fields) = query.as_object_mut() {
                fields.extend([
                    ("limit".into(), json!(LONGEST_PAGE)),
                    ("cursor".into(), json!(cursor)),
                ]);
            }
            let page: Page<PacketRow> = api
                .get("/v1/packets", &query)
                .await
                .map_err(with_exit_code)?;
            rows.extend(page.packets);
            cursor = page.next;
            if cursor.is_none() {
                break;
            }
        }
        if !args.newest_first {
            rows.reverse();
        }
        rows.iter()
            .take(limit)
            .try_for_each(|row| output.row(row))?;
        if rows.is_empty() {
            output.line("No packet matches.")?;
        }
    }
    output.flush()?;
    Ok(Exit::Done)
}
