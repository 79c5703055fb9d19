//! Logging a task's repeated failures without flooding the log.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

use tracing::{info, warn};

use crate::domain::text::Printable;

/// A task that fails only when it has work seems well in between, so it must stay well for this long.
const RECOVERY: Duration = Duration::from_secs(10);

/// A task's failures, logged when they start, change and end, and not each time that it tries again.
pub struct ErrorThrottle {
    task: &'static str,
    place: String,
    last: Option<(String, Instant)>,
}

impl ErrorThrottle {
    pub fn new(task: &'static str, place: &str) -> Self {
        Self {
            task,
            place: place.to_owned(),
            last: None,
        }
    }

    pub fn report(&mut self, failure: Option<impl Display>) {
        let task = self.task;
        let on = Printable(&self.place);
        let failure = failure.map(|failure| failure.to_string());
        match (failure, &self.last) {
            (Some(cause), last) => {
                if last.as_ref().is_none_or(|(known, _)| *known != cause) {
                    warn!(%on, cause = %Printable(&cause), "{task} failed, and will be tried again");
                }
                self.last = Some((cause, Instant::now()));
            }
            (None, Some((_, failed))) if failed.elapsed() >= RECOVERY => {
                info!(%on, "{task} works again");
                self.last = None;
            }
            (None, _) => {}
        }
    }
}
