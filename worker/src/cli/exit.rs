//! How a command ends: its exit code, the report of an error, and the signals that stop it.

use super::advice;
use crate::{config, domain::text::Printable};

/// A command's exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    /// The command succeeded, or what it screened is clear.
    Done = 0,
    /// What was screened is blocked, or a check failed.
    Blocked = 1,
    /// The arguments, or a file that they name, hold a mistake.
    BadInput = 2,
    /// No answer could be reached, for instance because a list or a chain could not be read.
    Undetermined = 3,
}

/// A mistake in the arguments, or in a file that they name.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct BadInput(pub(super) String);

/// Arguments that could mean several things.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub(super) struct Ambiguous {
    pub(super) problem: String,
    /// A table of what could be meant, which is already safe to print.
    pub(super) candidates: String,
}

/// A check that forbids what was asked for.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct CheckFailed(pub(super) String);

impl Exit {
    /// Prints an error and returns its exit code. Only the user's own mistakes are `BadInput`. Any
    /// other error but a failed check leaves the result undetermined.
    pub(super) fn report(error: &anyhow::Error) -> Self {
        let message = match advice::next_step(error) {
            Some(step) => format!("{error:#}; {step}"),
            None => format!("{error:#}"),
        };
        eprintln!("error: {}", Printable(message));
        if let Some(Ambiguous { candidates, .. }) = error.downcast_ref() {
            anstream::eprint!("{candidates}");
            return Self::BadInput;
        }
        let is_mistake = |error: &config::Error| !error.is_outage;
        let is_user_mistake = error
            .chain()
            .any(|cause| cause.is::<BadInput>() || cause.downcast_ref().is_some_and(is_mistake));
        if error.is::<CheckFailed>() {
            Self::Blocked
        } else if is_user_mistake {
            Self::BadInput
        } else {
            Self::Undetermined
        }
    }
}

/// Returns a future that resolves on Ctrl-C or SIGTERM. The signal handlers are in place as soon as
/// this function returns.
pub(super) fn interrupted() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
