//! The worker: watch, screen, settle.
//!
//! Each chain has a watcher and a sender. Each route from one chain to another has a screener and a settler. They
//! share only the store and a few wake-up calls, so a chain that is down holds up no route but its own.

mod anchor;
mod log;
mod policy_registry;
mod probes;
mod publish_lists;
mod screen;
mod settle;
mod webhooks;

mod health;
mod watch;

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::{
    sync::{Notify, watch as signal},
    task::JoinSet,
};

pub use self::health::Health;
use self::{health::Heartbeat, screen::Screener, webhooks::WebhookSender};
use crate::{
    chain,
    chain::{
        Head, Reader, Sender, Signer,
        bindings::{
            ComplianceDVN,
            IComplianceDVN::{Item, PacketState, PathwayState},
        },
    },
    config,
    config::{Config, Deployment, Finality, SignerRole, deployment::Dvn},
    domain::{
        account::Account,
        block::BlockRef,
        clock::Timestamp,
        job::Job,
        packet::{Eid, Pathway},
    },
    lists::{List, Lists, lookup::Lookups},
    screening,
    screening::{ChainFacts, Engine, ListView, Policies},
    store,
    store::{RouteKey, Store},
    telemetry::ErrorThrottle,
};

/// Five minutes at the default pace. Some rollups make no block while they have no transaction.
const HEAD_STALL_POLLS: u32 = 300;
/// Half an hour at the default pace. `finalized` moves every 6.4 minutes on Ethereum, and less often on its rollups.
const FINALITY_STALL_POLLS: u32 = 1800;
/// Every batch under way asks this many, and more would wait in a provider's queue until they time out.
const BLOCKS_CHECKED_AT_ONCE: usize = 8;
/// Listing a busy router would otherwise flood the log, and delay the list.
const LATE_LISTINGS_LOGGED: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Config(#[from] config::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Chain(#[from] chain::Error),
    #[error("a task of the worker stopped: {0}")]
    Stopped(String),
}

impl Error {
    /// Whether to stop. Whatever a chain does may pass, so that is tried again.
    fn is_fatal(&self) -> bool {
        !matches!(self, Self::Chain(_))
    }
}

impl ErrorThrottle {
    /// Passes on a fatal error, and logs any other.
    fn absorb<T>(&mut self, outcome: Result<T, Error>) -> Result<Option<T>, Error> {
        match outcome {
            Err(error) if error.is_fatal() => Err(error),
            outcome => {
                self.report(outcome.as_ref().err());
                Ok(outcome.ok())
            }
        }
    }
}

/// One chain, as the stages share it.
struct WorkerChain {
    reader: Arc<Reader>,
    sender: Sender,
    dvn: Dvn,
    deployment: Arc<Deployment>,
    /// The head that gives stored packets their confirmations. In a backlog it is ahead of `tip`, so that the start
    /// does not wait for the end.
    head: signal::Sender<Option<Head>>,
    /// The head up to which the store has everything. `None` until the watcher has caught up.
    tip: signal::Sender<Option<Head>>,
    /// Counts them.
    reorgs: signal::Sender<u64>,
    /// When the height that is final enough last rose, or else when the worker started.
    settled_at: signal::Sender<Timestamp>,
    /// When a stage last had a packet that starts or ends here.
    needed_at: signal::Sender<Timestamp>,
    watched: Heartbeat,
    /// Why the watcher's last round failed.
    fault: signal::Sender<Option<String>>,
    /// The operator's, in the chain's coin.
    balance: signal::Sender<Option<f64>>,
}

impl WorkerChain {
    fn new(reader: Arc<Reader>, sender: Sender, dvn: Dvn, deployment: Arc<Deployment>) -> Self {
        let [settled_at, needed_at] = [Timestamp::now(); 2].map(signal::Sender::new);
        let (head, tip, reorgs, fault, balance) = Default::default();
        let watched = Heartbeat::new();
        Self {
            reader,
            sender,
            dvn,
            deployment,
            head,
            tip,
            reorgs,
            settled_at,
            needed_at,
            watched,
            fault,
            balance,
        }
    }

    fn eid(&self) -> Eid {
        self.reader.network.chain.eid
    }

    fn head(&self) -> Option<Head> {
        *self.head.borrow()
    }

    fn tip(&self) -> Option<Head> {
        *self.tip.borrow()
    }

    /// Says so if nothing has become final for far longer than it should take. No request fails when that happens.
    fn stall(&self) -> Option<String> {
        let (what, polls) = match self.reader.network.finality {
            Finality::Tag(tag) => (tag, FINALITY_STALL_POLLS),
            Finality::Depth(_) => ("latest", HEAD_STALL_POLLS),
        };
        let patience = self.polls(polls);
        let still = self.settled_at.borrow().elapsed();
        (still > patience).then(|| {
            format!(
                "its `{what}` block has not moved for over {}",
                humantime::format_duration(patience)
            )
        })
    }

    fn polls(&self, count: u32) -> Duration {
        self.reader.network.poll_interval.saturating_mul(count)
    }

    /// Those of the blocks that the chain no longer has, counting all above a height.
    async fn dropped(
        &self,
        blocks: impl IntoIterator<Item = BlockRef>,
        height: u64,
    ) -> Result<Vec<BlockRef>, chain::Error> {
        let if_dropped = |block: BlockRef| async move {
            let is_kept = block.number <= height && self.reader.is_canonical(block).await?;
            Ok((!is_kept).then_some(block))
        };
        let each = stream::iter(blocks)
            .map(if_dropped)
            .buffered(BLOCKS_CHECKED_AT_ONCE);
        each.try_filter_map(async |block| Ok(block))
            .try_collect()
            .await
    }

    /// What this chain, as their destination, knows of some packets of one pathway.
    async fn inspect(
        &self,
        pathway: Pathway,
        jobs: &[Job],
        block: u64,
    ) -> Result<(PathwayState, Vec<PacketState>), chain::Error> {
        let items = jobs
            .iter()
            .map(|job| Item::new(&job.sent.packet, 0))
            .collect();
        let call = ComplianceDVN::inspectCall {
            pathway: pathway.into(),
            items,
        };
        let answer = self.reader.call(self.dvn.address, &call, block).await?;
        Ok((answer.state, answer.packets))
    }
}

struct Settings {
    standby_after: Duration,
    max_nilified_run: u64,
}

/// One route, as its two stages share it.
struct Route {
    src: Arc<WorkerChain>,
    dst: Arc<WorkerChain>,
    store: Store,
    settings: Arc<Settings>,
    to_screen: Notify,
    to_settle: Notify,
    screened: Heartbeat,
    settled: Heartbeat,
    /// For readiness only; settling reads it afresh. `None` until the destination has been asked.
    halted: signal::Sender<Option<bool>>,
}

impl Route {
    fn new(
        src: Arc<WorkerChain>,
        dst: Arc<WorkerChain>,
        store: Store,
        settings: Arc<Settings>,
    ) -> Self {
        let to_screen = Notify::new();
        let to_settle = Notify::new();
        let screened = Heartbeat::new();
        let settled = Heartbeat::new();
        Self {
            src,
            dst,
            store,
            settings,
            to_screen,
            to_settle,
            screened,
            settled,
            halted: signal::Sender::new(None),
        }
    }

    /// Keeps both watchers alert.
    fn mark_in_use(&self) {
        for chain in [&self.src, &self.dst] {
            chain.needed_at.send_replace(Timestamp::now());
        }
    }

    fn ends(&self) -> [&str; 2] {
        [self.src.reader.name(), self.dst.reader.name()]
    }

    fn halt_notice(&self) -> String {
        format!(
            "{}: attestations are halted until the DVN's owner resumes them",
            self.name()
        )
    }

    fn route(&self) -> RouteKey {
        RouteKey {
            src: self.src.eid(),
            dst: self.dst.eid(),
        }
    }

    fn name(&self) -> String {
        format!("{} to {}", self.src.reader.name(), self.dst.reader.name())
    }
}

/// Dropping it stops every task. No task needs a warning, since each must survive a crash.
pub struct Worker {
    tasks: JoinSet<Result<(), Error>>,
    vitals: Health,
}

impl Worker {
    /// Checks all that can be checked without a network, and starts the tasks.
    pub fn start(config: &Config) -> Result<Self, Error> {
        let deployment = Arc::new(config.deployment()?);
        let networks = config.networks(&deployment)?;
        let refuse = |problem: String| config::Error::new(config.path(), problem);
        if networks.len() < 2 {
            return Err(refuse(
                "a worker needs a [chains.NAME] table for each of at least two chains".into(),
            )
            .into());
        }
        if config.publish_lists()
            && networks
                .iter()
                .all(|network| network.chain.sanctions_registry.is_none())
        {
            return Err(refuse(
                "`publish_lists` needs a chain with a `sanctions_registry`; run `deploy`".into(),
            )
            .into());
        }
        let signer = Signer::open(config, SignerRole::Operator)?;
        let (anchor_chain, anchor_interval) = config.anchoring(&deployment)?;
        let lists = Lists::open(config, &[])?;
        let parties = config.parties()?;
        let lookups = Lookups::open(config)?;
        let webhooks = config.webhooks()?;
        let store = Store::open(&config.database())?;
        store.resume()?;
        for list in lists.snapshot().lists() {
            record_list(&store, list)?;
            list.terms.notice.into_iter().for_each(log::notice);
        }

        let mut tasks = JoinSet::new();
        let mut chains = Vec::new();
        for network in networks {
            let name = network.chain.name.clone();
            let dvn = network
                .chain
                .dvn
                .ok_or_else(|| refuse(format!("`{name}` has no DVN yet; run `deploy`")))?;
            store.adopt(&network.chain, dvn.address)?;
            let reader = Arc::new(Reader::new(network).map_err(|cause| refuse(cause.to_string()))?);
            let (sender, sending) = Sender::new(reader.clone(), signer.clone(), store.clone());
            tasks.spawn(async move { Ok(sending.await?) });
            chains.push(Arc::new(WorkerChain::new(
                reader,
                sender,
                dvn,
                deployment.clone(),
            )));
        }
        let policies = Policies::open(config, &deployment)?.recorded_in(store.clone())?;
        let reloading = policies
            .clone()
            .follow_file(config.path().to_owned(), deployment.clone());
        tasks.spawn(async move { Ok(reloading.await?) });
        let readers: Vec<_> = chains.iter().map(|chain| chain.reader.clone()).collect();
        let engine = Engine {
            deployment: deployment.clone(),
            lists: ListView::Live(lists.subscribe()),
            lookups,
            policies: policies.clone(),
            chains: Arc::new(ChainFacts::of_readers(&readers, &parties.rules)),
            traced_chains: config.traced_chains(&deployment),
            parties,
        };
        let hooks: Vec<_> = webhooks
            .iter()
            .map(|hook| (hook.label.clone(), hook.key()))
            .collect();
        store.keep_webhooks(&hooks.iter().map(|(_, key)| *key).collect::<Vec<_>>())?;
        for hook in webhooks {
            let calling = WebhookSender::new(hook, deployment.clone())
                .map_err(refuse)?
                .run(store.clone());
            tasks.spawn(async move { Ok(calling.await?) });
        }
        let vitals = Health {
            chains: chains.clone(),
            lanes: Vec::new(),
            engine: engine.clone(),
            readers,
            webhooks: hooks,
        };
        let mut worker = Self { tasks, vitals };
        let standby_after = config.standby_after();
        let max_nilified_run = config.max_nilified_run();
        let settings = Arc::new(Settings {
            standby_after,
            max_nilified_run,
        });
        for chain in chains.iter().filter(|chain| chain.eid() == anchor_chain) {
            let last = store.anchoring(signer.address())?;
            worker.tasks.spawn(anchor::run(
                chain.clone(),
                store.clone(),
                anchor_interval,
                last,
            ));
        }
        for chain in chains.iter().filter(|_| config.publish_lists()) {
            if let Some(registry) = chain.reader.network.chain.sanctions_registry {
                worker.tasks.spawn(publish_lists::run(
                    chain.clone(),
                    registry,
                    lists.subscribe(),
                ));
            }
        }
        for src in &chains {
            if let Some(address) = src.reader.network.chain.policy_registry {
                worker.tasks.spawn(policy_registry::follow(
                    src.clone(),
                    address,
                    policies.clone(),
                ));
            }
            worker
                .tasks
                .spawn(warn_of_idle_settings(engine.clone(), src.clone()));
            worker.watch(config, src, &chains, &store);
            worker.tasks.spawn(probes::balance(src.clone()));
            for dst in chains.iter().filter(|dst| dst.eid() != src.eid()) {
                let lane = Arc::new(Route::new(
                    src.clone(),
                    dst.clone(),
                    store.clone(),
                    settings.clone(),
                ));
                worker.vitals.lanes.push(lane.clone());
                worker.tasks.spawn(probes::halts(lane.clone()));
                let screener = Arc::new(Screener::new(
                    lane.clone(),
                    engine.clone(),
                    lists.subscribe(),
                    config.pending_deadline(),
                ));
                worker.tasks.spawn(screener.clone().run());
                worker.tasks.spawn(settle::run(lane, screener));
            }
        }
        worker.tasks.spawn(keep_fresh(lists, store));
        log::started(
            signer.address(),
            &chains
                .iter()
                .map(|chain| chain.reader.name())
                .collect::<Vec<_>>(),
        );
        Ok(worker)
    }

    /// Nodes that serve another chain than the config describes are the config's mistake, and will not pass.
    fn watch(
        &mut self,
        config: &Config,
        chain: &Arc<WorkerChain>,
        all: &[Arc<WorkerChain>],
        store: &Store,
    ) {
        let all = all.to_vec();
        let path = config.path().to_owned();
        let chain = chain.clone();
        let store = store.clone();
        self.tasks.spawn(async move {
            let watching = async {
                match watch::mismatch(&chain).await {
                    Some(mismatch) => Ok(mismatch),
                    None => Err(watch::run(&chain, &all, &store).await),
                }
            };
            let mismatch = tokio::select! {
                mismatch = chain.reader.follow() => mismatch,
                mismatch = watching => mismatch?,
            };
            Err(config::Error::new(&path, mismatch).into())
        });
    }

    pub fn vitals(&self) -> Health {
        self.vitals.clone()
    }

    /// Resolves when any task ends, so that a worker with a dead stage never looks alive.
    pub async fn failure(&mut self) -> Error {
        match self.tasks.join_next().await {
            Some(Ok(Err(error))) => error,
            Some(Err(panic)) => Error::Stopped(panic.to_string()),
            _ => Error::Stopped("it ended without an error".to_owned()),
        }
    }
}

/// Logs the settings that can have no effect on a chain's packets, at the start and whenever its policies change.
async fn warn_of_idle_settings(engine: Engine, chain: Arc<WorkerChain>) -> Result<(), Error> {
    let mut policies = engine.policies.subscribe(chain.eid());
    let is_traced = chain.reader.network.call_trace;
    let mut logged = Vec::new();
    loop {
        let set = policies.borrow_and_update().clone();
        let warnings = screening::setting_warnings(
            chain.eid(),
            &set.rules,
            &engine.deployment,
            &engine.parties,
            is_traced,
        );
        for warning in warnings.iter().filter(|warning| !logged.contains(*warning)) {
            crate::telemetry::idle_setting(chain.reader.name(), warning);
        }
        logged = warnings;
        policies
            .changed()
            .await
            .map_err(|closed| Error::Stopped(closed.to_string()))?;
    }
}

async fn keep_fresh(lists: Lists, store: Store) -> Result<(), Error> {
    let mut news = lists.subscribe();
    news.mark_changed();
    let announce = async {
        while news.changed().await.is_ok() {
            log::doubts(&news.borrow_and_update().doubts(SystemTime::now()));
        }
    };
    tokio::select! {
        failed = lists.keep_fresh(|list| record_list(&store, list)) => match failed? {},
        () = announce => Ok(()),
    }
}

/// Also reports the deliveries that its new listings came too late for.
fn record_list(store: &Store, list: &List) -> Result<(), store::Error> {
    let Some(version) = list.version() else {
        return Ok(());
    };
    let reason_for =
        |account: &Account| list.hit(account).map(|hit| hit.reason).unwrap_or_default();
    let recorded = store.record_list(
        &list.terms.name,
        version,
        list.count(),
        list.accounts(),
        reason_for,
    )?;
    let Some(version) = recorded else {
        return Ok(());
    };
    let late = store.late_listings_in(&version)?;
    for listing in late.iter().take(LATE_LISTINGS_LOGGED) {
        store
            .job(listing.job)?
            .inspect(|job| log::listed_since_delivery(job, listing));
    }
    if late.len() > LATE_LISTINGS_LOGGED {
        log::many_listed_since_delivery(&version.list, late.len());
    }
    Ok(())
}
