//! `packets`: lists the packets in the worker's database, shows one packet's history, or totals the
//! withheld tokens.

use std::num::NonZeroUsize;

use serde_json::json;

use super::{
    BadInput, Database, Exit, Global, Output,
    packet_ref::{Hash, PacketRef, PacketSource, Page},
    remote::{Remote, with_exit_code},
};
use crate::{
    api::{ApiClient, LONGEST_PAGE},
    compliance::{
        named::Named,
        review,
        review::{PacketFilter, PacketHistory, PacketRow, WithheldTotal},
        table::TextTable,
    },
    config::Deployment,
    store::{PacketQuery, Store},
};

/// The number of packets that are read and laid out together.
pub(super) const ROWS_AT_ONCE: usize = 1000;

#[derive(clap::Args)]
pub struct Args {
    /// Show a packet's whole history: give its guid, its transaction's hash, or the start of either
    guid: Option<PacketRef>,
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
        newest_first: args.newest_first,
        ..query
    };
    let api = args.remote.client(&config)?;
    let has_filters = json!(args.filter) != json!(PacketFilter::default());
    if api.is_some() && has_filters && (args.withheld || args.guid.is_some()) {
        let problem = "through the API, a guid and --withheld take no filters; leave them out";
        return Err(BadInput(problem.to_owned()).into());
    }
    let source = PacketSource::open(api.as_ref(), args.database, &config)?;
    let mut listing = Listing {
        output: global.output(),
        deployment: &deployment,
        limit: args.limit.map_or(usize::MAX, NonZeroUsize::get),
        is_empty: true,
    };
    match (&source, &args.guid) {
        (_, Some(given)) => listing.histories(&source, given, query).await?,
        (PacketSource::Database(store), None) if args.withheld => {
            listing.totals(&review::withheld(store, &deployment, query)?)?;
        }
        (PacketSource::Api(api), None) if args.withheld => {
            let page = api.get::<Page<WithheldTotal>>("/v1/withheld", &()).await;
            listing.totals(&page.map_err(with_exit_code)?.packets)?;
        }
        (PacketSource::Database(store), None) => listing.stored_packets(store, &query)?,
        (PacketSource::Api(api), None) => listing.served_packets(api, &args).await?,
    }
    if listing.is_empty {
        let has_seen_none = match &source {
            PacketSource::Database(store) => store.jobs(&PacketQuery::default(), 1)?.is_empty(),
            PacketSource::Api(_) => false,
        };
        listing.output.line(match has_seen_none {
            true => "The worker has seen no packet yet.",
            false => "No packet matches.",
        })?;
    }
    listing.output.flush()?;
    Ok(Exit::Done)
}

/// Prints the packets that match a search, up to a limit.
struct Listing<'a> {
    output: Output,
    deployment: &'a Deployment,
    /// The most packets to print.
    limit: usize,
    /// Whether nothing has been printed so far.
    is_empty: bool,
}

impl Listing<'_> {
    /// Prints the history of each packet that `given` names and that meets the query.
    async fn histories(
        &mut self,
        source: &PacketSource<'_>,
        given: &PacketRef,
        mut query: PacketQuery,
    ) -> anyhow::Result<()> {
        let hash = source.resolve(given, self.deployment).await?.hash;
        let whole = match hash {
            Hash::Guid(guid) => query.guid.insert(guid).0,
            Hash::Transaction(hash) if query.transaction.is_some_and(|it| it != hash) => {
                return Ok(());
            }
            Hash::Transaction(hash) => *query.transaction.insert(hash),
        };
        let mut histories = Vec::new();
        match source {
            PacketSource::Database(store) => {
                for job in review::search(store, query) {
                    histories.extend(PacketHistory::read(store, job?.id, self.deployment)?);
                }
            }
            PacketSource::Api(api) => {
                let page = api
                    .get::<Page<_>>(&format!("/v1/packets/{whole}"), &())
                    .await;
                histories = page.map_err(with_exit_code)?.packets;
            }
        }
        for history in histories.iter().take(self.limit) {
            if !self.is_empty {
                self.output.line("")?;
            }
            self.output.row(&Named::new(history, self.deployment))?;
            self.is_empty = false;
        }
        Ok(())
    }

    fn totals(&mut self, totals: &[WithheldTotal]) -> std::io::Result<()> {
        self.is_empty = totals.is_empty();
        self.output.table(WithheldTotal::COLUMNS, totals, |it| {
            it.text_row(self.deployment)
        })
    }

    fn stored_packets(&mut self, store: &Store, query: &PacketQuery) -> anyhow::Result<()> {
        let mut table = TextTable::new(PacketRow::COLUMNS);
        let mut found = review::search(store, query.clone())
            .take(self.limit)
            .peekable();
        while found.peek().is_some() {
            let jobs: Vec<_> = found
                .by_ref()
                .take(ROWS_AT_ONCE)
                .collect::<Result<_, _>>()?;
            let rows = PacketRow::read_found(store, &jobs, self.deployment, query)?;
            self.output
                .more_rows(&mut table, &rows, |it| it.text_row(self.deployment))?;
            self.is_empty = false;
        }
        Ok(())
    }

    async fn served_packets(&mut self, api: &ApiClient, args: &Args) -> anyhow::Result<()> {
        let mut query = json!(args.filter);
        let mut rows = Vec::new();
        let mut cursor = None;
        // The API gives the newest first, so the oldest are known only after the last page.
        while !args.newest_first || rows.len() < self.limit {
            if let Some(fields) = query.as_object_mut() {
                fields.extend([
                    ("limit".into(), json!(LONGEST_PAGE)),
                    ("cursor".into(), json!(cursor)),
                ]);
            }
            let page = api.get::<Page<PacketRow>>("/v1/packets", &query).await;
            let page = page.map_err(with_exit_code)?;
            rows.extend(page.packets);
            cursor = page.next;
            if cursor.is_none() {
                break;
            }
        }
        if !args.newest_first {
            rows.reverse();
        }
        rows.truncate(self.limit);
        self.is_empty = rows.is_empty();
        Ok(self
            .output
            .table(PacketRow::COLUMNS, &rows, |it| it.text_row(self.deployment))?)
    }
}
