//! The worker's error type, and which errors stop the worker.

use crate::{chain, config, store, telemetry::ErrorThrottle};

/// A failure in starting the worker, or in one of its tasks.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Config(#[from] config::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Chain(#[from] chain::Error),
    /// A task panicked or ended, which none should do.
    #[error("a task of the worker stopped: {0}; start the worker again")]
    Stopped(String),
}

impl Error {
    /// Whether the worker must stop. Any failure of a chain may be temporary, so the work is
    /// retried instead.
    fn is_fatal(&self) -> bool {
        !matches!(self, Self::Chain(_))
    }
}

impl ErrorThrottle {
    /// Returns a fatal error to the caller. Any other error is logged, and becomes `None`.
    pub(super) fn log_unless_fatal<T>(
        &mut self,
        outcome: Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        match outcome {
            Err(error) if error.is_fatal() => Err(error),
            outcome => {
                self.report(outcome.as_ref().err());
                Ok(outcome.ok())
            }
        }
    }
}
