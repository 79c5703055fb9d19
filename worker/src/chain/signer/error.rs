//! The error that every kind of signer returns.

/// A failure to open a key or to sign. The message never holds a key, a password or a URL.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct Error {
    problem: String,
    /// Whether a service is down, so that the settings may be right and a later attempt may
    /// succeed.
    pub(crate) is_outage: bool,
}

impl Error {
    pub(super) fn outage(problem: impl ToString) -> Self {
        Self {
            problem: problem.to_string(),
            is_outage: true,
        }
    }

    /// Prefixes the message with the name of the setting that it is about.
    pub(crate) fn at(self, key: &str) -> Self {
        Self {
            problem: format!("{key}: {}", self.problem),
            ..self
        }
    }
}

impl From<String> for Error {
    fn from(problem: String) -> Self {
        Self {
            problem,
            is_outage: false,
        }
    }
}

impl From<&str> for Error {
    fn from(problem: &str) -> Self {
        problem.to_owned().into()
    }
}
