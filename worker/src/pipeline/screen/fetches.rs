//! The facts that are being fetched in the background for one route's packets.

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

/// Clones share one state.
#[derive(Clone, Default)]
pub struct Fetches(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    arrival: Notify,
}

#[derive(Default)]
struct State {
    /// When each fetch started.
    under_way: HashMap<(JobId, FactRequestKey), Instant>,
    arrived: Vec<JobId>,
}

impl Fetches {
    /// Starts each fetch that is not under way for this packet already.
    pub fn start(&self, job: JobId, wants: Vec<FactRequest>, requester: Requester) {
        for want in wants {
            let key = (job, want.key());
            let mut state = self.state();
            if state.under_way.contains_key(&key) {
                continue;
            }
            state.under_way.insert(key.clone(), Instant::now());
            let fetches = self.clone();
            tokio::spawn(async move {
                want.fetch(requester).await;
                let mut state = fetches.state();
                state.under_way.remove(&key);
                state.arrived.push(job);
                fetches.0.arrival.notify_one();
            });
        }
    }

    /// The longest that the packet has waited for any of these facts to have its first attempt.
    pub fn longest_wait(&self, job: JobId, wants: &[FactRequest]) -> Duration {
        let state = self.state();
        let awaited = wants.iter().filter(|want| want.need == FetchReason::First);
        awaited
            .filter_map(|want| {
                state
                    .under_way
                    .get(&(job, want.key()))
                    .map(Instant::elapsed)
            })
            .max()
            .unwrap_or_default()
    }

    /// The packets for which a fetch has ended since the last call.
    pub fn take_arrivals(&self) -> Vec<JobId> {
        std::mem::take(&mut self.state().arrived)
    }

    pub async fn next_arrival(&self) {
        self.0.arrival.notified().await;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
