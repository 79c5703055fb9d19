//! When a service may next be asked: our own rate limit, and its Retry-After.

use std::time::Duration;

use tokio::{
    sync::{Mutex, watch},
    time::{Instant, sleep_until},
};

use super::LookupError;

/// A question sits out a pause up to this long. During a longer one it fails at once, and the service hears nothing.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// The longest quota is a day's, so a longer Retry-After is a mistake.
const LONGEST_PAUSE: Duration = Duration::from_secs(24 * 3600);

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

    pub async fn turn(&self) -> Result<(), LookupError> {
        let mut next = self.next.lock().await;
        // A pause can begin while we sleep.
        loop {
            let pause = self.pause_left();
            if pause > LONGEST_WAIT {
                return Err(LookupError::PutOff(pause));
            }
            let due = (*next).max(*self.paused_until.borrow());
            if due <= Instant::now() {
                *next = after(self.interval);
                return Ok(());
            }
            sleep_until(due).await;
        }
    }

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

fn after(span: Duration) -> Instant {
    Instant::now()
        .checked_add(span)
        .unwrap_or_else(Instant::now)
}
