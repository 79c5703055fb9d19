//! Caches the responses that take a pass over all packets, so that every console that polls for one
//! shares the work.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use serde_json::Value;

/// A response is kept for this many times as long as it took to compute. So with a small database
/// it is always fresh, and with a large one most of the server's one thread is left for other
/// requests.
const LIFETIME_FACTOR: u32 = 10;

/// The last response of one endpoint, with the query `Q` that it answers.
#[derive(Default)]
pub struct ResponseCache<Q, R = Value>(Mutex<Option<CachedResponse<Q, R>>>);

struct CachedResponse<Q, R> {
    query: Q,
    response: R,
    asked: Instant,
    lifetime: Duration,
}

impl<Q: PartialEq, R: Clone> ResponseCache<Q, R> {
    /// Returns the cached response if it is fresh and for the same query. Otherwise computes and
    /// caches a new one.
    pub fn get<E>(&self, query: Q, compute: impl FnOnce() -> Result<R, E>) -> Result<R, E> {
        let mut cached = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(cached) = cached
            .as_ref()
            .filter(|cached| cached.query == query && cached.asked.elapsed() < cached.lifetime)
        {
            return Ok(cached.response.clone());
        }
        let asked = Instant::now();
        let response = compute()?;
        *cached = Some(CachedResponse {
            query,
            response: response.clone(),
            asked,
            lifetime: asked.elapsed().saturating_mul(LIFETIME_FACTOR),
        });
        Ok(response)
    }
}
