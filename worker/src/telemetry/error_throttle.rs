//! Logging a task's repeated failures without flooding the log.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

use tracing::{info, warn};

use crate::domain::text::Printable;

/// How long a task must go without failing before its recovery is logged. A task that fails only
/// when it has work seems healthy in between.
const RECOVERY: Duration = Duration::from_secs(10);

/// Logs a task's failures when they start, change and end, and not each time that the task tries
/// again.
pub struct ErrorThrottle {
    task: &'static str,
    /// What the task works on, such as a chain or a route.
    place: String,
    /// The cause and the time of the latest failure, until the task has recovered.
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

    /// Takes the outcome of one attempt, which is `None` for a success, and logs it if it is news.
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
