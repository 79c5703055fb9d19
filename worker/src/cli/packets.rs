//! `packets`: lists the packets in the worker's database, shows one packet's history, or totals the
//! withheld tokens.

use std::num::NonZeroUsize;

use super::{BadInput, Database, Exit, Global};
use crate::{
    compliance::{
        review,
        review::{PacketFilter, PacketHistory, PacketRow},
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
