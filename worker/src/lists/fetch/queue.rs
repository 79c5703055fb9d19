//! A queue that decides whose request goes next, fairly between routes.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::domain::packet::Eid;

/// Background work may take one in this many of a route's permits, and always at least one.
const BACKGROUND_SHARE: usize = 4;

/// How soon a request should be served.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Priority {
    /// A transfer is waiting for the answer.
    #[default]
    Urgent,
    /// The answer is for a withheld packet, is a retry, or is one of very many.
    Background,
}

/// On whose behalf a fact is fetched. The default is a command or an API request.
#[derive(Clone, Copy, Debug, Default)]
pub struct Requester {
    /// The packet's source and destination chains.
    pub route: Option<(Eid, Eid)>,
    pub priority: Priority,
}

impl Requester {
    pub fn in_background(self) -> Self {
        Self {
            priority: Priority::Background,
            ..self
        }
    }
}

/// A queue that gives each route the same number of permits, so that a busy route cannot crowd out
/// the others.
///
/// Within a route, background requests queue among themselves first. An urgent request therefore
/// waits for only a few of them, however many there are, and yet they are never starved. Tokio's
/// semaphores serve waiters in order.
pub struct FairQueue {
    permits_per_route: usize,
    routes: Mutex<HashMap<Option<(Eid, Eid)>, RouteSemaphores>>,
}

/// The semaphores of one route. A background request must pass both, and an urgent one only
/// `route`.
#[derive(Clone)]
struct RouteSemaphores {
    background: Arc<Semaphore>,
    route: Arc<Semaphore>,
}

/// Permission to make a request. Dropping the permit lets the next request in.
pub struct QueuePermit {
    _background: Option<OwnedSemaphorePermit>,
    _route: Option<OwnedSemaphorePermit>,
}

impl FairQueue {
    pub fn new(permits_per_route: usize) -> Self {
        Self {
            permits_per_route,
            routes: Mutex::default(),
        }
    }

    /// Waits for one of the permits of the requester's route.
    pub async fn enter(&self, requester: Requester) -> QueuePermit {
        let semaphores = self.semaphores(requester);
        // Acquiring fails only on a closed semaphore, and these are never closed.
        let background = match requester.priority {
            Priority::Urgent => None,
            Priority::Background => semaphores.background.acquire_owned().await.ok(),
        };
        QueuePermit {
            _background: background,
            _route: semaphores.route.acquire_owned().await.ok(),
        }
    }

    /// The semaphores of the requester's route, which are created on first use.
    fn semaphores(&self, requester: Requester) -> RouteSemaphores {
        let new = || RouteSemaphores {
            background: Arc::new(Semaphore::new(
                self.permits_per_route.div_ceil(BACKGROUND_SHARE),
            )),
            route: Arc::new(Semaphore::new(self.permits_per_route)),
        };
        self.routes
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(requester.route)
            .or_insert_with(new)
            .clone()
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{FutureExt, future::join_all};

    use super::*;

    #[tokio::test]
    async fn an_urgent_request_overtakes_background_ones_and_no_route_waits_for_another() {
        let queue = FairQueue::new(1);
        let urgent = Requester {
            route: Some((Eid(1), Eid(2))),
            priority: Priority::Urgent,
        };
        let order = Mutex::new(Vec::new());
        let serve = async |requester: Requester| {
            let _permit = queue.enter(requester).await;
            order.lock().unwrap().push(requester.priority);
            tokio::task::yield_now().await;
        };
        join_all(
            [urgent.in_background(); 9]
                .into_iter()
                .chain([urgent])
                .map(serve),
        )
        .await;
        assert_eq!(order.lock().unwrap()[1], Priority::Urgent);

        let _taken = queue.enter(urgent).await;
        assert!(queue.enter(urgent).now_or_never().is_none());
        assert!(
            queue
                .enter(Requester {
                    route: Some((Eid(2), Eid(1))),
                    ..urgent
                })
                .now_or_never()
                .is_some()
        );
    }
}
