//! Wakes a route's screener or settler when the store has work for it.
//!
//! Routes grow with the square of the chains, and most are idle at any moment. So each sleeps, and
//! one task for each chain looks at the store on their behalf, at every new head and every poll.

use std::{sync::Arc, time::Duration};

use super::{Error, Route, WorkerChain};
use crate::store::Store;

/// The longest that a screener or a settler sleeps, so that its heartbeat shows it to be alive.
pub(super) const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Wakes the screeners of `routes`, which all start on `src`.
pub(super) async fn screeners(
    src: Arc<WorkerChain>,
    routes: Vec<Arc<Route>>,
    store: Store,
) -> Result<(), Error> {
    let mut heads = src.head.subscribe();
    loop {
        for route in &routes {
            if store.has_screening_due(route.key())? {
                route.wake_screener.notify_one();
            }
        }
        let _ = tokio::time::timeout(src.polls(1), heads.changed()).await;
    }
}

/// Wakes the settlers of `routes`, which all end on `dst`.
pub(super) async fn settlers(
    dst: Arc<WorkerChain>,
    routes: Vec<Arc<Route>>,
    store: Store,
) -> Result<(), Error> {
    let mut indexed_heads = dst.indexed_head.subscribe();
    loop {
        for route in &routes {
            if store.has_settlement_due(route.key())? {
                route.wake_settler.notify_one();
            }
        }
        let _ = tokio::time::timeout(dst.polls(1), indexed_heads.changed()).await;
    }
}
