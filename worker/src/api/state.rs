//! The state that the request handlers share.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex},
};

use axum::extract::State;
use tokio::sync::{Semaphore, watch};

use super::{response_cache::ResponseCache, screening::Blacklist};
use crate::{
    compliance::cases::CaseQueue,
    config::{Config, Deployment, Network},
    lists::{Snapshot, lookup::Lookups},
    pipeline,
    pipeline::Health,
    screening::{ChainFacts, Engine, ExposureIndex, IndexUser, ListView, Policies},
    store,
    store::Store,
};

/// The most review requests that may be reading the chains at once. They use the same providers as
/// the worker.
const CHAIN_REQUESTS: usize = 2;

/// The state that every request handler shares.
pub struct ApiState {
    /// The worker in this process. `None` under `serve`, which has no worker.
    pub(super) worker: Option<Health>,
    pub(super) networks: Vec<Network>,
    /// The API's screening engine. It has its own caches and rate limits, so that requests cannot
    /// use up the worker's allowance.
    pub(super) engine: Engine,
    /// A read-only connection to the worker's database, or under `serve` to an empty one in memory.
    pub(super) store: Store,
    pub(super) cases: CaseQueue,
    /// Limits the review requests that read the chains to `CHAIN_REQUESTS`.
    pub(super) chain_permits: Semaphore,
    /// The config file, which each report reads anew.
    pub(super) config_path: PathBuf,
    /// Held while a report is made, so that reports take one core at most.
    pub(super) report_turn: Arc<tokio::sync::Mutex<()>>,
    /// The last response of `/blacklist`.
    pub(super) blacklist: Mutex<Option<Blacklist>>,
    /// The last response of `/v1/pathways`, with its `hours` and its `series_limit`.
    pub(super) pathways: ResponseCache<(u32, u32)>,
    /// The last response of `/v1/withheld`.
    pub(super) withheld: ResponseCache<()>,
    /// The last count of the deliveries whose party has been listed since.
    late_listings: ResponseCache<(), u32>,
}

/// The extractor by which a handler gets the shared state.
pub type App = State<Arc<ApiState>>;

impl ApiState {
    /// The state for `run`, where the API serves beside a worker and shares its lists, policies and
    /// providers.
    pub fn with_worker(worker: Health, config: &Config) -> Result<Self, pipeline::Error> {
        let chains = Arc::new(ChainFacts::of_readers(
            worker.engine.deployment.clone(),
            &worker.readers,
            &worker.engine.parties.rules,
        ));
        let engine = Engine {
            lookups: Lookups::open(config)?,
            chains,
            ..worker.engine.clone()
        };
        let networks = config.networks(&engine.deployment)?;
        let database = match worker.is_enforcing() {
            true => config.database(),
            false => config.observer_database(),
        };
        let store = Store::open_read_only(&database)?;
        Ok(Self {
            worker: Some(worker),
            networks,
            config_path: config.path().to_owned(),
            ..Self::new(engine, store)
        })
    }

    /// The state for `serve`, which has no key, no chain and no database. A policy that needs one
    /// of those is then in doubt.
    pub fn without_worker(
        config: &Config,
        lists: watch::Receiver<Arc<Snapshot>>,
    ) -> Result<Self, pipeline::Error> {
        let is_needed = config.deployment_path().exists() || config.has_policies();
        let deployment = Arc::new(if is_needed {
            config.deployment()?
        } else {
            Deployment::default()
        });
        let parties = config.parties()?;
        let lists = ListView::Live(lists);
        let chains = Arc::new(ChainFacts::of_readers(
            deployment.clone(),
            &[],
            &parties.rules,
        ));
        let user = IndexUser::Check;
        let engine = Engine {
            exposure: ExposureIndex::open(
                config,
                &config.database(),
                user,
                deployment.clone(),
                lists.clone(),
                chains.clone(),
            )?,
            lists,
            lookups: Lookups::open(config)?,
            policies: Policies::open(config, &deployment)?,
            chains,
            traced_chains: config.traced_chains(&deployment),
            deployment,
            parties,
        };
        Ok(Self::new(engine, Store::in_memory()?))
    }

    fn new(engine: Engine, store: Store) -> Self {
        Self {
            worker: None,
            networks: Vec::new(),
            engine,
            store,
            cases: CaseQueue::default(),
            chain_permits: Semaphore::new(CHAIN_REQUESTS),
            config_path: PathBuf::new(),
            report_turn: Arc::default(),
            blacklist: Mutex::default(),
            pathways: ResponseCache::default(),
            withheld: ResponseCache::default(),
            late_listings: ResponseCache::default(),
        }
    }

    /// Whether a worker in this process carries out the verdicts.
    pub(super) fn is_enforcing(&self) -> bool {
        self.worker.as_ref().is_some_and(Health::is_enforcing)
    }

    /// The number of deliveries with a party that has been listed since.
    pub(super) fn late_listings(&self) -> Result<u32, store::Error> {
        self.late_listings
            .get((), || self.store.count_listed_since_delivery())
    }

    /// The current snapshot of the lists.
    pub(super) fn lists(&self) -> Arc<Snapshot> {
        self.engine.lists.now().0
    }
}
