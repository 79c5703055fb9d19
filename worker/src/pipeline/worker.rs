//! Starts the worker's tasks, and notices when one of them ends.

use std::{path::Path, sync::Arc, time::Duration};

use alloy::primitives::{Address, B256};
use tokio::task::JoinSet;

use super::{
    EnforcedRoute, Error, Health, Route, SigningChain, WorkerChain, anchor, dispatch, enforcement,
    engine, list_alerts, list_updates, log, probes, publish_lists, registry_updates,
    route::SettlementSettings, screen::Screener, setting_warnings, settle, watch,
    webhooks::WebhookSender,
};
use crate::{
    chain::{Signer, TransactionSender},
    config,
    config::{Config, Deployment, Network, SignerRole, webhooks::Webhook},
    domain::{clock::Timestamp, packet::Eid},
    lists::{Lists, OwnContracts},
    screening::{Engine, IndexUser, ListView, Policies},
    store::Store,
};

/// A running worker. Dropping it aborts every task. There is no graceful shutdown, since each task
/// must survive a crash anyway.
pub struct Worker {
    tasks: JoinSet<Result<(), Error>>,
    health: Health,
}

impl Worker {
    /// Checks all that can be checked without a chain, and starts the tasks.
    pub async fn start(config: &Config) -> Result<Self, Error> {
        let deployment = Arc::new(config.deployment()?);
        let networks = config.networks(&deployment)?;
        check_networks(config, &networks)?;
        let signer = Signer::open(config, SignerRole::Operator)?;
        let (anchor_chain, anchor_interval) = config.anchoring(&deployment)?;
        let lists = Lists::open(config, &[])?.with_exemptions(config).await?;
        let webhooks = config.webhooks()?;
        let store = Store::open_to_enforce(&config.database())?;
        store.requeue_unfinished()?;

        let mut startup = Startup::new(config, deployment, lists, store)?;
        startup.connect_chains(networks, &signer)?;
        let engine = startup.build_engine(&config.database())?;
        let webhooks = startup.start_webhooks(webhooks)?;
        startup.start_anchoring(anchor_chain, anchor_interval, signer.address())?;
        startup.start_publishing_lists();
        startup.start_list_alerts();
        startup.start_chains(&engine);
        startup.start_enforcing(&engine);
        log::started(signer.address(), &startup.chain_names());
        Ok(startup.finish(engine, webhooks))
    }

    /// Starts a worker that only watches and screens. It opens no key, and has a database of its own.
    pub async fn observe(config: &Config) -> Result<Self, Error> {
        log::not_enforcing();
        let deployment = Arc::new(config.deployment()?);
        let (chains, _) = WorkerChain::observed(config, &deployment)?;
        let lists = Lists::open(config, &[])?.with_exemptions(config).await?;
        let webhooks = config.webhooks()?;
        let store = Store::open_to_observe(&config.observer_database())?;

        let mut startup = Startup::new(config, deployment, lists, store.clone())?;
        startup.chains.clone_from(&chains);
        let engine = startup.build_engine(&config.observer_database())?;
        let webhooks = startup.start_webhooks(webhooks)?;
        startup.start_list_alerts();
        startup.start_chains(&engine);
        for src in &chains {
            let routes = Route::observed_from(src, &store);
            for route in &routes {
                startup.start_screener(route.clone(), &engine);
            }
            let waking = dispatch::screeners(src.clone(), routes, store.clone());
            startup.tasks.spawn(waking);
        }
        log::observer_started(&startup.chain_names());
        Ok(startup.finish(engine, webhooks))
    }

    /// A handle through which the API reads the worker's readiness and metrics.
    pub fn health(&self) -> Health {
        self.health.clone()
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

/// Refuses a config whose chains leave the worker, or its `publish_lists` setting, nothing to do.
fn check_networks(config: &Config, networks: &[Network]) -> Result<(), config::Error> {
    if networks.len() < 2 {
        let problem = "a worker needs a [chains.NAME] table for each of at least two chains";
        return Err(config::Error::new(config.path(), problem));
    }
    let has_registry = networks
        .iter()
        .any(|network| network.chain.sanctions_registry.is_some());
    if config.publish_lists() && !has_registry {
        let problem = "`publish_lists` needs a chain with a `sanctions_registry`; run `deploy`";
        return Err(config::Error::new(config.path(), problem));
    }
    Ok(())
}

/// A worker that is being started. Its methods are the steps of [`Worker::start`], in order, of
/// which [`Worker::observe`] takes those that send nothing.
struct Startup<'a> {
    config: &'a Config,
    deployment: Arc<Deployment>,
    lists: Lists,
    store: Store,
    /// The time before anything was recorded in this run.
    started: Timestamp,
    tasks: JoinSet<Result<(), Error>>,
    chains: Vec<Arc<WorkerChain>>,
    routes: Vec<Arc<Route>>,
    /// The same chains and routes with the means to send. An observer has none.
    signing_chains: Vec<Arc<SigningChain>>,
    enforced_routes: Vec<Arc<EnforcedRoute>>,
}

impl<'a> Startup<'a> {
    /// Records the lists' present versions. No task is started yet.
    fn new(
        config: &'a Config,
        deployment: Arc<Deployment>,
        lists: Lists,
        store: Store,
    ) -> Result<Self, Error> {
        let started = Timestamp::now();
        list_updates::record_all(&store, &lists)?;
        Ok(Self {
            config,
            deployment,
            lists,
            store,
            started,
            tasks: JoinSet::new(),
            chains: Vec::new(),
            routes: Vec::new(),
            signing_chains: Vec::new(),
            enforced_routes: Vec::new(),
        })
    }

    /// Gives each chain a reader and a running transaction sender, and ties the database to the
    /// chain's DVN.
    fn connect_chains(&mut self, networks: Vec<Network>, signer: &Signer) -> Result<(), Error> {
        for network in networks {
            let Some(dvn) = network.chain.dvn else {
                let name = &network.chain.name;
                let problem = format!("`{name}` has no DVN yet; run `deploy`, or `run --observe`");
                return Err(config::Error::new(self.config.path(), problem).into());
            };
            self.store.register_chain(&network.chain, dvn.address)?;
            let chain = WorkerChain::new(self.config, network, Some(dvn), self.deployment.clone())?;
            let (sender, sending) =
                TransactionSender::new(chain.reader.clone(), signer.clone(), self.store.clone());
            self.tasks.spawn(async move { Ok(sending.await?) });
            self.chains.push(chain.clone());
            self.signing_chains
                .push(Arc::new(SigningChain { chain, sender, dvn }));
        }
        Ok(())
    }

    /// Builds the screening engine. The config file's policies are recorded in the trail, and
    /// reloaded when the file changes.
    fn build_engine(&mut self, database: &Path) -> Result<Engine, Error> {
        let policies = Policies::open(self.config, &self.deployment)?;
        let policies = policies.recorded_in(self.store.clone())?;
        let path = self.config.path().to_owned();
        let reloading = policies.clone().follow_file(path, self.deployment.clone());
        self.tasks.spawn(async move { Ok(reloading.await?) });
        let lists = ListView::Live(self.lists.subscribe());
        let engine = engine::build(
            self.config,
            database,
            &self.deployment,
            lists,
            policies,
            &self.chains,
            IndexUser::Worker,
        )?;
        let following = engine.clone().follow_exposure();
        self.tasks.spawn(async move { match following.await {} });
        Ok(engine)
    }

    /// Registers the webhooks in the store and starts a sender for each. Returns each webhook's
    /// label and key.
    fn start_webhooks(&mut self, webhooks: Vec<Webhook>) -> Result<Vec<(String, B256)>, Error> {
        let labelled_keys: Vec<_> = webhooks
            .iter()
            .map(|webhook| (webhook.label.clone(), webhook.key()))
            .collect();
        WebhookSender::register(&webhooks, &self.store)?;
        for webhook in webhooks {
            let sender = WebhookSender::new(webhook, self.deployment.clone())
                .map_err(|problem| config::Error::new(self.config.path(), problem))?;
            let sending = sender.run(self.store.clone());
            self.tasks.spawn(async move { Ok(sending.await?) });
        }
        Ok(labelled_keys)
    }

    /// Starts anchoring the trail on the chain `eid`.
    fn start_anchoring(
        &mut self,
        eid: Eid,
        interval: Duration,
        operator: Address,
    ) -> Result<(), Error> {
        for chain in self
            .signing_chains
            .iter()
            .filter(|chain| chain.eid() == eid)
        {
            let last = self.store.anchoring(operator)?;
            let anchoring = anchor::run(chain.clone(), self.store.clone(), interval, last);
            self.tasks.spawn(anchoring);
        }
        Ok(())
    }

    /// If `publish_lists` is on, starts copying the lists to each chain that has a sanctions
    /// registry.
    fn start_publishing_lists(&mut self) {
        if !self.config.publish_lists() {
            return;
        }
        for chain in &self.signing_chains {
            if let Some(registry) = chain.reader.network.chain.sanctions_registry {
                let publishing =
                    publish_lists::run(chain.clone(), registry, self.lists.subscribe());
                self.tasks.spawn(publishing);
            }
        }
    }

    /// Starts raising alerts about the lists, and reading the tokens that no list should name.
    fn start_list_alerts(&mut self) {
        let own = Arc::new(OwnContracts::open(self.config, &self.deployment));
        self.lists.look_out_for(&own);
        for chain in &self.chains {
            let reading = list_alerts::read_tokens(chain.clone(), own.clone(), self.lists.clone());
            self.tasks.spawn(reading);
        }
        let alerting = list_alerts::run(self.lists.clone(), self.store.clone());
        self.tasks.spawn(alerting);
    }

    /// Starts each chain's watcher, and the tasks that follow its policy registry and its settings.
    fn start_chains(&mut self, engine: &Engine) {
        for chain in self.chains.clone() {
            if let Some(registry) = chain.reader.network.chain.policy_registry {
                let following =
                    registry_updates::follow(chain.clone(), registry, engine.policies.clone());
                self.tasks.spawn(following);
            }
            self.tasks
                .spawn(setting_warnings::run(engine.clone(), chain.clone()));
            self.start_watcher(chain);
        }
    }

    /// Starts following a chain's head and reading its logs. If the nodes serve a different chain
    /// from the one that the config describes, retrying cannot help, so the task ends with a config
    /// error.
    fn start_watcher(&mut self, chain: Arc<WorkerChain>) {
        let all_chains = self.chains.clone();
        let path = self.config.path().to_owned();
        let store = self.store.clone();
        self.tasks.spawn(async move {
            let watching = async {
                match watch::find_mismatch(&chain).await {
                    Some(mismatch) => Ok(mismatch),
                    None => Err(watch::run(&chain, &all_chains, &store).await),
                }
            };
            let mismatch = tokio::select! {
                mismatch = chain.reader.follow() => mismatch,
                mismatch = watching => mismatch?,
            };
            Err(config::Error::new(&path, mismatch).into())
        });
    }

    /// Starts following our balance and our enforcement on each chain, and starts the routes from it
    /// to every other chain.
    fn start_enforcing(&mut self, engine: &Engine) {
        let settings = Arc::new(SettlementSettings {
            standby_after: self.config.standby_after(),
            attest_first_after: self.config.attest_first_after(),
            max_nilified_run: self.config.max_nilified_run(),
        });
        let chains = self.signing_chains.clone();
        for src in &chains {
            self.tasks.spawn(probes::balance(src.clone()));
            let served = chains.iter().map(|chain| chain.eid()).collect();
            self.tasks
                .spawn(enforcement::run(src.clone(), served, self.store.clone()));
            for dst in chains.iter().filter(|dst| dst.eid() != src.eid()) {
                let route = EnforcedRoute::new(
                    src.chain.clone(),
                    dst.clone(),
                    self.store.clone(),
                    settings.clone(),
                );
                self.start_route(Arc::new(route), engine);
            }
        }
        for chain in &chains {
            self.start_looking_after_routes(chain);
        }
    }

    /// Starts the tasks that wake the routes from and to a chain, and that look for halts on it.
    fn start_looking_after_routes(&mut self, chain: &Arc<SigningChain>) {
        let mut outbound = self.routes.clone();
        outbound.retain(|route| route.src.eid() == chain.eid());
        let mut inbound = self.enforced_routes.clone();
        inbound.retain(|route| route.dst.eid() == chain.eid());
        let settled = inbound.iter().map(|it| it.route.clone()).collect();

        let (shared, store) = (&chain.chain, &self.store);
        self.tasks
            .spawn(dispatch::screeners(shared.clone(), outbound, store.clone()));
        self.tasks
            .spawn(dispatch::settlers(shared.clone(), settled, store.clone()));
        self.tasks.spawn(probes::halts(chain.clone(), inbound));
    }

    /// Starts one route's screener and settler.
    fn start_route(&mut self, enforced: Arc<EnforcedRoute>, engine: &Engine) {
        self.enforced_routes.push(enforced.clone());
        let screener = self.start_screener(enforced.route.clone(), engine);
        self.tasks.spawn(settle::run(enforced, screener));
    }

    fn start_screener(&mut self, route: Arc<Route>, engine: &Engine) -> Arc<Screener> {
        self.routes.push(route.clone());
        let screener = Arc::new(Screener::new(
            route,
            engine.clone(),
            self.lists.subscribe(),
            self.config.pending_deadline(),
            self.started,
        ));
        self.tasks.spawn(screener.clone().run());
        screener
    }

    fn chain_names(&self) -> Vec<&str> {
        self.chains.iter().map(|it| it.reader.name()).collect()
    }

    /// Starts refreshing the lists, which is the last task.
    fn finish(mut self, engine: Engine, webhooks: Vec<(String, B256)>) -> Worker {
        self.tasks
            .spawn(list_updates::run(self.lists, self.store.clone()));
        let health = Health {
            store: self.store,
            readers: self.chains.iter().map(|it| it.reader.clone()).collect(),
            chains: self.chains,
            routes: self.routes,
            enforced_routes: self.enforced_routes,
            engine,
            webhooks,
        };
        Worker {
            tasks: self.tasks,
            health,
        }
    }
}
