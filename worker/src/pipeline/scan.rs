//! Screens the packets of a past period with the worker's watcher and screener, and sends nothing.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use futures_util::future::{select_all, try_join_all};

use super::{
    Error, Route, WorkerChain, engine, list_updates, log, registry_updates,
    screen::{Screener, screen_past},
    setting_warnings, watch,
};
use crate::{
    config,
    config::{Config, Deployment},
    domain::{clock::Timestamp, job::JobId},
    lists::{FetchMode, Lists},
    screening::{BusyAddress, Engine, IndexUser, ListView, Policies},
    store::Store,
};

/// The least time between two lines of progress while packets are screened.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(5);

/// The age from which a head is taken for that of a stopped node. Some rollups make no block while
/// they are idle, so this is generous.
const STALE_AFTER: Duration = Duration::from_hours(24);
/// How many addresses a scan names as candidates for `stop_at`.
const BUSIEST_ADDRESSES: usize = 10;

/// A finished scan.
pub struct Scan {
    /// The scan's own database. It may also hold older packets, which have no verdict.
    pub store: Store,
    /// The period's packets, in the order in which they were sent.
    pub packets: Vec<JobId>,
    /// A time that is later than every packet.
    pub until: Timestamp,
    /// The chains whose packets are left out, because the config has no nodes for them.
    pub unread_chains: Vec<String>,
    /// The chains whose providers' newest block is over a day old, each with that block's time.
    pub stale_chains: Vec<(String, Timestamp)>,
    /// The addresses with the most transfers, if an `exposure` policy has had them indexed.
    pub busiest: Vec<BusyAddress>,
}

impl Scan {
    /// Reads the packets that were sent from `since` on, and judges them all by the present lists
    /// and policies. Blocks that an earlier scan has read are not read again.
    pub async fn run(
        config: &Config,
        deployment: &Arc<Deployment>,
        since: Timestamp,
    ) -> Result<Self, Error> {
        let (chains, unread_chains) = WorkerChain::observed(config, deployment)?;
        let read_at = SystemTime::now();
        let lists = Lists::open(config, &[])?.with_exemptions(config).await?;
        let policies = Policies::open(config, deployment)?;
        let store = Store::open_to_observe(&config.scan_database())?;
        let eids: Vec<_> = chains.iter().map(|chain| chain.eid()).collect();
        store.observe_only(&eids)?;
        let policies = policies.recorded_in(store.clone())?;

        // Every packet is judged by one version of the lists, however long the reading takes.
        let snapshot = lists.fetch(FetchMode::IfDue).await;
        list_updates::record_all(&store, &lists)?;
        log::doubts_in_scan(&snapshot.doubts(read_at));
        let view = ListView::Fixed { snapshot, read_at };
        let engine = engine::build(
            config,
            &config.scan_database(),
            deployment,
            view,
            policies,
            &chains,
            IndexUser::Analysis,
        )?;

        let scanning = async {
            let reads = chains.iter();
            try_join_all(reads.map(|chain| watch::read_past(chain, &store, since))).await?;
            for chain in &chains {
                registry_updates::read_once(chain, &engine.policies).await?;
                setting_warnings::log_new(&engine, chain, &[]);
            }
            engine.require_history(since.millis() / 1000).await;
            screen(&engine, &lists, &chains, &store, since).await
        };
        let following = chains.iter().map(|chain| Box::pin(chain.reader.follow()));
        let packets = tokio::select! {
            biased;
            (mismatch, ..) = select_all(following) => {
                return Err(config::Error::new(config.path(), mismatch).into());
            }
            packets = scanning => packets?,
        };
        let heads = chains.iter().filter_map(|chain| chain.indexed_head());
        let newest = heads.map(|head| head.block.timestamp).max().unwrap_or(0);
        Ok(Self {
            store,
            packets,
            until: Timestamp::from_secs(newest.saturating_add(1)).max(since),
            unread_chains,
            stale_chains: chains.iter().filter_map(|chain| stale(chain)).collect(),
            busiest: engine.busiest_addresses(BUSIEST_ADDRESSES).await,
        })
    }
}

/// A chain's name and the time of its head, if that is so old that its nodes may have stopped.
fn stale(chain: &WorkerChain) -> Option<(String, Timestamp)> {
    let time = Timestamp::from_secs(chain.indexed_head()?.block.timestamp);
    (time.elapsed() > STALE_AFTER).then(|| (chain.reader.name().to_owned(), time))
}

/// Judges afresh every stored packet that was sent from `since` on. Returns them in chain order.
async fn screen(
    engine: &Engine,
    lists: &Lists,
    chains: &[Arc<WorkerChain>],
    store: &Store,
    since: Timestamp,
) -> Result<Vec<JobId>, Error> {
    store.reopen_observed(since)?;
    let packets = store.in_chain_order_since(since)?;
    // `pending_deadline` makes no difference, since an observed packet is never held at it.
    let screeners: Vec<_> = chains
        .iter()
        .flat_map(|chain| Route::observed_from(chain, store))
        .map(|route| {
            Screener::new(
                route,
                engine.clone(),
                lists.subscribe(),
                Duration::ZERO,
                Timestamp::now(),
            )
        })
        .collect();
    let mut reported_at = Instant::now();
    let report = |count| {
        if count == packets.len() || reported_at.elapsed() >= PROGRESS_INTERVAL {
            reported_at = Instant::now();
            log::screened(count, packets.len());
        }
    };
    screen_past(&screeners, store, &packets, report).await?;
    Ok(packets)
}
