//! The state that the screener and the settler of one route share.

use std::{ops::Deref, sync::Arc, time::Duration};

use tokio::sync::{Notify, watch};

use super::{SigningChain, WorkerChain, health::Heartbeat};
use crate::{
    config::deployment,
    domain::clock::Timestamp,
    store::{RouteKey, Store},
};

/// The operator's settings for settlement, which are the same on every route.
pub(super) struct SettlementSettings {
    /// How long a packet must have been left unsettled before this worker acts on it. Zero unless
    /// it is a standby.
    pub standby_after: Duration,
    /// How long a packet waits for the other DVNs, so that two which both wait cannot deadlock.
    pub attest_first_after: Duration,
    /// The operator's limit on the nonces in a row that are nilified on a pathway. Without one, the
    /// limit follows the chain's prices. See `settle/long_run.rs`.
    pub max_nilified_run: Option<u64>,
}

/// Where a route's packets go.
pub(super) enum Destination {
    /// The chain on which the verdicts are carried out.
    Enforced(Arc<SigningChain>),
    /// An observer reads nothing from a destination, and needs no node there.
    Observed(Box<deployment::Chain>),
}

/// One direction between two chains. A route carries the pathways of every OApp that sends that
/// way.
pub(super) struct Route {
    pub src: Arc<WorkerChain>,
    destination: Destination,
    pub store: Store,
    /// Notified when a job has become due for screening.
    pub wake_screener: Notify,
    /// Notified when a job has become due for settlement.
    pub wake_settler: Notify,
    pub screener_heartbeat: Heartbeat,
}

impl Route {
    pub fn new(src: Arc<WorkerChain>, destination: Destination, store: Store) -> Self {
        Self {
            src,
            destination,
            store,
            wake_screener: Notify::new(),
            wake_settler: Notify::new(),
            screener_heartbeat: Heartbeat::new(),
        }
    }

    /// The routes on which an observer screens the packets from `src`: one to each chain that a
    /// pathway leads to.
    pub fn observed_from(src: &Arc<WorkerChain>, store: &Store) -> Vec<Arc<Self>> {
        let pathways = src.outbound_pathways();
        let chains = src.deployment.chains.iter();
        chains
            .filter(|dst| pathways.iter().any(|pathway| pathway.dst == dst.eid))
            .map(|dst| Destination::Observed(Box::new(dst.clone())))
            .map(|dst| Arc::new(Self::new(src.clone(), dst, store.clone())))
            .collect()
    }

    /// The destination chain, unless the route is only observed.
    pub fn enforced_on(&self) -> Option<&SigningChain> {
        match &self.destination {
            Destination::Enforced(dst) => Some(dst),
            Destination::Observed(_) => None,
        }
    }

    fn destination_chain(&self) -> &deployment::Chain {
        match &self.destination {
            Destination::Enforced(dst) => &dst.reader.network.chain,
            Destination::Observed(chain) => chain,
        }
    }

    /// Records that a packet is under way, which keeps both chains' watchers out of idle polling.
    pub fn mark_in_use(&self) {
        self.src.needed_at.send_replace(Timestamp::now());
        if let Some(dst) = self.enforced_on() {
            dst.needed_at.send_replace(Timestamp::now());
        }
    }

    /// The names of the source chain and the destination chain, in that order.
    pub fn chain_names(&self) -> [&str; 2] {
        [self.src.reader.name(), &self.destination_chain().name]
    }

    /// The key under which the store files this route.
    pub fn key(&self) -> RouteKey {
        RouteKey {
            src: self.src.eid(),
            dst: self.destination_chain().eid,
        }
    }

    pub fn name(&self) -> String {
        self.chain_names().join(" to ")
    }
}

/// A route with all that its settler needs.
pub(super) struct EnforcedRoute {
    pub route: Arc<Route>,
    pub dst: Arc<SigningChain>,
    pub settings: Arc<SettlementSettings>,
    pub settler_heartbeat: Heartbeat,
    /// Whether attestations are halted, or `None` until the destination has been asked. This is
    /// only for readiness and metrics; the settler reads the halt afresh.
    pub halted: watch::Sender<Option<bool>>,
}

impl Deref for EnforcedRoute {
    type Target = Route;

    fn deref(&self) -> &Route {
        &self.route
    }
}

impl EnforcedRoute {
    pub fn new(
        src: Arc<WorkerChain>,
        dst: Arc<SigningChain>,
        store: Store,
        settings: Arc<SettlementSettings>,
    ) -> Self {
        Self {
            route: Arc::new(Route::new(src, Destination::Enforced(dst.clone()), store)),
            dst,
            settings,
            settler_heartbeat: Heartbeat::new(),
            halted: watch::Sender::new(None),
        }
    }

    /// The sentence that readiness and webhooks give while the route is halted.
    pub fn halt_notice(&self) -> String {
        format!(
            "{}: attestations are halted until the DVN's owner resumes them",
            self.name()
        )
    }
}
