//! The state that the screener and the settler of one route share.

use std::{sync::Arc, time::Duration};

use tokio::sync::{Notify, watch};

use super::{WorkerChain, health::Heartbeat};
use crate::{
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

/// One direction between two chains. A route carries the pathways of every OApp that sends that
/// way.
pub(super) struct Route {
    pub src: Arc<WorkerChain>,
    pub dst: Arc<WorkerChain>,
    pub store: Store,
    pub settings: Arc<SettlementSettings>,
    /// Notified when a job has become due for screening.
    pub wake_screener: Notify,
    /// Notified when a job has become due for settlement.
    pub wake_settler: Notify,
    pub screener_heartbeat: Heartbeat,
    pub settler_heartbeat: Heartbeat,
    /// Whether attestations are halted, or `None` until the destination has been asked. This is
    /// only for readiness and metrics; the settler reads the halt afresh.
    pub halted: watch::Sender<Option<bool>>,
}

impl Route {
    pub fn new(
        src: Arc<WorkerChain>,
        dst: Arc<WorkerChain>,
        store: Store,
        settings: Arc<SettlementSettings>,
    ) -> Self {
        Self {
            src,
            dst,
            store,
            settings,
            wake_screener: Notify::new(),
            wake_settler: Notify::new(),
            screener_heartbeat: Heartbeat::new(),
            settler_heartbeat: Heartbeat::new(),
            halted: watch::Sender::new(None),
        }
    }

    /// Records that a packet is under way, which keeps both chains' watchers out of idle polling.
    pub fn mark_in_use(&self) {
        for chain in [&self.src, &self.dst] {
            chain.needed_at.send_replace(Timestamp::now());
        }
    }

    /// The names of the source chain and the destination chain, in that order.
    pub fn chain_names(&self) -> [&str; 2] {
        [self.src.reader.name(), self.dst.reader.name()]
    }

    /// The sentence that readiness and webhooks give while the route is halted.
    pub fn halt_notice(&self) -> String {
        format!(
            "{}: attestations are halted until the DVN's owner resumes them",
            self.name()
        )
    }

    /// The key under which the store files this route.
    pub fn key(&self) -> RouteKey {
        RouteKey {
            src: self.src.eid(),
            dst: self.dst.eid(),
        }
    }

    pub fn name(&self) -> String {
        format!("{} to {}", self.src.reader.name(), self.dst.reader.name())
    }
}
