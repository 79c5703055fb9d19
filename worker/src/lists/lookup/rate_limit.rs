//! Decides when a service may next be sent a request, from our own rate limit and the service's
//! `Retry-After`.
//!
//! This is written by hand because the `governor` crate would replace only the spacing of requests,
//! which is a few lines here. Its waiters sleep and then race each other, whereas `FairQueue` needs
//! them served in order, and it has no way to pause for a `Retry-After`. The lock and the pause
//! logic would both have to stay.

use std::time::Duration;

use tokio::{
    sync::{Mutex, watch},
    time::{Instant, sleep_until},
};

use super::LookupError;

/// The longest pause that a request waits out. During a longer pause the request fails at once, and
/// nothing is sent to the service.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// The cap on a pause. The longest quota period is a day, so a longer `Retry-After` is a mistake.
const LONGEST_PAUSE: Duration = Duration::from_secs(24 * 3600);

/// Spaces the requests to one service evenly, and holds them back during a pause that the service
/// has asked for.
pub struct RateLimit {
    interval: Duration,
    /// When the next request may start. The lock is fair, so it is also the queue.
    next: Mutex<Instant>,
    paused_until: watch::Sender<Instant>,
}

impl RateLimit {
    pub fn new(interval: Duration) -> Self {
        Self {
            interval,
            next: Mutex::new(Instant::now()),
            paused_until: watch::Sender::new(Instant::now()),
        }
    }

    /// Waits until the caller may send a request. Callers are served in order. Fails if more than
    /// `LONGEST_WAIT` of a pause is left.
    pub async fn wait_for_turn(&self) -> Result<(), LookupError> {
        let mut next = self.next.lock().await;
        // A pause can begin while we sleep.
        loop {
            let pause = self.pause_left();
            if pause > LONGEST_WAIT {
                return Err(LookupError::RateLimited(pause));
            }
            let due = (*next).max(*self.paused_until.borrow());
            if due <= Instant::now() {
                *next = after(self.interval);
                return Ok(());
            }
            sleep_until(due).await;
        }
    }

    /// Holds back all requests for this long. A pause that is already in force is never shortened.
    pub fn pause(&self, pause: Duration) {
        self.paused_until
            .send_modify(|until| *until = after(pause.min(LONGEST_PAUSE)).max(*until));
    }

    fn pause_left(&self) -> Duration {
        self.paused_until
            .borrow()
            .saturating_duration_since(Instant::now())
    }
}

/// The instant that is `span` from now.
fn after(span: Duration) -> Instant {
    Instant::now()
        .checked_add(span)
        .unwrap_or_else(Instant::now)
}
