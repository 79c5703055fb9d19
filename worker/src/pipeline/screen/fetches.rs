//! Fetches, in the background, the facts that one route's packets are waiting for.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use tokio::sync::Notify;

use crate::{
    domain::job::JobId,
    lists::fetch::Requester,
    screening::{FactRequest, FactRequestKey, FetchReason},
};

/// The fetches that are under way for a route. Clones share one state.
#[derive(Clone, Default)]
pub struct Fetches(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// Notified whenever a fetch ends.
    arrival: Notify,
}

#[derive(Default)]
struct State {
    /// When each fetch started.
    under_way: HashMap<(JobId, FactRequestKey), Instant>,
    /// The jobs for which a fetch has ended, until the screener takes them.
    arrived: Vec<JobId>,
    /// Whether a fact has been asked for the first time since [`Fetches::finish`] last returned.
    has_first_attempt: bool,
}

impl Fetches {
    /// Starts each fetch that is not under way for this packet already.
    pub fn start(&self, job: JobId, requests: Vec<FactRequest>, requester: Requester) {
        for request in requests {
            let key = (job, request.key());
            let mut state = self.state();
            state.has_first_attempt |= request.reason == FetchReason::First;
            if state.under_way.contains_key(&key) {
                continue;
            }
            state.under_way.insert(key.clone(), Instant::now());
            let fetches = self.clone();
            tokio::spawn(async move {
                request.fetch(requester).await;
                let mut state = fetches.state();
                state.under_way.remove(&key);
                state.arrived.push(job);
                fetches.0.arrival.notify_one();
            });
        }
    }

    /// How long the job has waited for the slowest of these facts, counting only those on their
    /// first attempt.
    pub fn longest_wait(&self, job: JobId, requests: &[FactRequest]) -> Duration {
        let state = self.state();
        let awaited = requests
            .iter()
            .filter(|request| request.reason == FetchReason::First);
        awaited
            .filter_map(|request| {
                state
                    .under_way
                    .get(&(job, request.key()))
                    .map(Instant::elapsed)
            })
            .max()
            .unwrap_or_default()
    }

    /// The packets for which a fetch has ended since the last call.
    pub fn take_arrivals(&self) -> Vec<JobId> {
        std::mem::take(&mut self.state().arrived)
    }

    /// Waits until a fetch ends.
    pub async fn next_arrival(&self) {
        self.0.arrival.notified().await;
    }

    /// Waits until no fetch is under way. Returns whether any since the last call was the first
    /// attempt at its fact.
    pub async fn finish(&self) -> bool {
        while !self.state().under_way.is_empty() {
            self.next_arrival().await;
        }
        let mut state = self.state();
        state.arrived.clear();
        std::mem::take(&mut state.has_first_attempt)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
