//! Starts the worker's tasks, and notices when one of them ends.

use std::{sync::Arc, time::Duration};

use alloy::primitives::{Address, B256};
use tokio::task::JoinSet;

use super::{
    Error, Health, Route, WorkerChain, anchor, enforcement, list_alerts, list_updates, log, probes,
    publish_lists, registry_updates, route::SettlementSettings, screen::Screener, setting_warnings,
    settle, watch, webhooks::WebhookSender,
};
use crate::{
    chain::{Reader, Signer, TransactionSender},
    config,
    config::{Config, Deployment, Network, PartySettings, SignerRole, webhooks::Webhook},
    domain::packet::Eid,
    lists::{Lists, OwnContracts, lookup::Lookups},
    screening::{ChainFacts, Engine, ListView, Policies},
    store::Store,
};

/// A running worker. Dropping it aborts every task. There is no graceful shutdown, since each task
/// must survive a crash anyway.
pub struct Worker {
    tasks: JoinSet<Result<(), Error>>,
    health: Health,
}

impl Worker {
    /// Checks all that can be checked without a network, and starts the tasks.
    pub fn start(config: &Config) -> Result<Self, Error> {
        let deployment = Arc::new(config.deployment()?);
        let networks = config.networks(&deployment)?;
        check_networks(config, &networks)?;
        let signer = Signer::open(config, SignerRole::Operator)?;
        let (anchor_chain, anchor_interval) = config.anchoring(&deployment)?;
        let lists = Lists::open(config, &[])?;
        let parties = config.parties()?;
        let lookups = Lookups::open(config)?;
        let webhooks = config.webhooks()?;
        let store = open_store(config, &lists)?;

        let mut startup = Startup {
            config,
            deployment,
            lists,
            store,
            tasks: JoinSet::new(),
            chains: Vec::new(),
            routes: Vec::new(),
        };
        startup.connect_chains(networks, &signer)?;
        let policies = startup.load_policies()?;
        let engine = startup.build_engine(policies, lookups, parties);
        let webhooks = startup.start_webhooks(webhooks)?;
        startup.start_anchoring(anchor_chain, anchor_interval, signer.address())?;
        startup.start_publishing_lists();
        startup.start_list_alerts();
        startup.start_stages(&engine);
        Ok(startup.finish(engine, webhooks, signer.address()))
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

/// Opens the database, queues the jobs that the last run left unfinished, and records the lists'
/// present versions.
fn open_store(config: &Config, lists: &Lists) -> Result<Store, Error> {
    let store = Store::open(&config.database())?;
    store.requeue_unfinished()?;
    for list in lists.snapshot().lists() {
        list_updates::record_list(&store, list)?;
        list.settings.notice.into_iter().for_each(log::notice);
    }
    Ok(store)
}

/// A worker that is being started. Its methods are the steps of [`Worker::start`], in order.
struct Startup<'a> {
    config: &'a Config,
    deployment: Arc<Deployment>,
    lists: Lists,
    store: Store,
    tasks: JoinSet<Result<(), Error>>,
    chains: Vec<Arc<WorkerChain>>,
    routes: Vec<Arc<Route>>,
}

impl Startup<'_> {
    /// Gives each chain a reader and a running transaction sender, and ties the database to the
    /// chain's DVN.
    fn connect_chains(&mut self, networks: Vec<Network>, signer: &Signer) -> Result<(), Error> {
        let refuse = |problem: String| config::Error::new(self.config.path(), problem);
        for network in networks {
            let Some(dvn) = network.chain.dvn else {
                let name = &network.chain.name;
                return Err(refuse(format!("`{name}` has no DVN yet; run `deploy`")).into());
            };
            self.store.register_chain(&network.chain, dvn.address)?;
            let reader = Reader::new(network)
                .map_err(|cause| refuse(cause.to_string()))?
                .for_worker();
            let reader = Arc::new(reader);
            let (sender, sending) =
                TransactionSender::new(reader.clone(), signer.clone(), self.store.clone());
            self.tasks.spawn(async move { Ok(sending.await?) });
            let chain = WorkerChain::new(reader, sender, dvn, self.deployment.clone());
            self.chains.push(Arc::new(chain));
        }
        Ok(())
    }

    /// Loads the config file's policies, records them in the trail, and starts reloading them when
    /// the file changes.
    fn load_policies(&mut self) -> Result<Policies, Error> {
        let policies = Policies::open(self.config, &self.deployment)?;
        let policies = policies.recorded_in(self.store.clone())?;
        let path = self.config.path().to_owned();
        let reloading = policies.clone().follow_file(path, self.deployment.clone());
        self.tasks.spawn(async move { Ok(reloading.await?) });
        Ok(policies)
    }

    /// Builds the screening engine that every route shares.
    fn build_engine(&self, policies: Policies, lookups: Lookups, parties: PartySettings) -> Engine {
        Engine {
            deployment: self.deployment.clone(),
            lists: ListView::Live(self.lists.subscribe()),
            lookups,
            policies,
            chains: Arc::new(ChainFacts::of_readers(&self.readers(), &parties.rules)),
            traced_chains: self.config.traced_chains(&self.deployment),
            parties,
        }
    }

    /// Registers the webhooks in the store and starts a sender for each. Returns each webhook's
    /// label and key.
    fn start_webhooks(&mut self, webhooks: Vec<Webhook>) -> Result<Vec<(String, B256)>, Error> {
        let labelled_keys: Vec<_> = webhooks
            .iter()
            .map(|webhook| (webhook.label.clone(), webhook.key()))
            .collect();
        let keys: Vec<_> = labelled_keys.iter().map(|(_, key)| *key).collect();
        self.store.set_webhooks(&keys)?;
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
        for chain in self.chains.iter().filter(|chain| chain.eid() == eid) {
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
        for chain in &self.chains {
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

    /// Starts the tasks of each chain, and those of the routes from it to every other chain.
    fn start_stages(&mut self, engine: &Engine) {
        let settings = Arc::new(SettlementSettings {
            standby_after: self.config.standby_after(),
            attest_first_after: self.config.attest_first_after(),
            max_nilified_run: self.config.max_nilified_run(),
        });
        let chains = self.chains.clone();
        for src in &chains {
            self.start_chain(src, engine);
            for dst in chains.iter().filter(|dst| dst.eid() != src.eid()) {
                let route = Route::new(
                    src.clone(),
                    dst.clone(),
                    self.store.clone(),
                    settings.clone(),
                );
                self.start_route(Arc::new(route), engine);
            }
        }
    }

    /// Starts one chain's watcher, and the tasks that follow its policy registry, its settings, our
    /// balance and our enforcement.
    fn start_chain(&mut self, chain: &Arc<WorkerChain>, engine: &Engine) {
        if let Some(registry) = chain.reader.network.chain.policy_registry {
            let following =
                registry_updates::follow(chain.clone(), registry, engine.policies.clone());
            self.tasks.spawn(following);
        }
        self.tasks
            .spawn(setting_warnings::run(engine.clone(), chain.clone()));
        self.start_watcher(chain.clone());
        self.tasks.spawn(probes::balance(chain.clone()));
        let served = self.chains.iter().map(|chain| chain.eid()).collect();
        self.tasks
            .spawn(enforcement::run(chain.clone(), served, self.store.clone()));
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

    /// Starts one route's halt probe, screener and settler.
    fn start_route(&mut self, route: Arc<Route>, engine: &Engine) {
        self.routes.push(route.clone());
        self.tasks.spawn(probes::halts(route.clone()));
        let screener = Arc::new(Screener::new(
            route.clone(),
            engine.clone(),
            self.lists.subscribe(),
            self.config.pending_deadline(),
        ));
        self.tasks.spawn(screener.clone().run());
        self.tasks.spawn(settle::run(route, screener));
    }

    /// Starts refreshing the lists, and logs that the worker has started.
    fn finish(
        mut self,
        engine: Engine,
        webhooks: Vec<(String, B256)>,
        operator: Address,
    ) -> Worker {
        let readers = self.readers();
        self.tasks.spawn(list_updates::run(self.lists, self.store));
        let names: Vec<_> = readers.iter().map(|reader| reader.name()).collect();
        log::started(operator, &names);
        let health = Health {
            chains: self.chains,
            routes: self.routes,
            engine,
            readers,
            webhooks,
        };
        Worker {
            tasks: self.tasks,
            health,
        }
    }

    fn readers(&self) -> Vec<Arc<Reader>> {
        self.chains
            .iter()
            .map(|chain| chain.reader.clone())
            .collect()
    }
}
