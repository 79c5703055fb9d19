//! The error for a mistake in a config file, and the rewording of parsers' messages.

use std::path::{Path, PathBuf};

use super::letter_case::ParseError;

/// A mistake in a config file. The message never quotes a string value, which may be a key.
#[derive(Debug, thiserror::Error)]
#[error("{}{problem}", .file.as_ref().map(|file| format!("{}: ", file.display())).unwrap_or_default())]
pub struct Error {
    file: Option<PathBuf>,
    problem: String,
    /// Whether a service that the file names is down, so that the file may well be right.
    pub(crate) is_outage: bool,
}

impl Error {
    pub fn new(file: &Path, problem: impl ToString) -> Self {
        Self {
            file: Some(file.to_owned()),
            problem: problem.to_string(),
            is_outage: false,
        }
    }

    /// Builds the error for a service that the file names and that cannot be reached.
    pub fn outage(file: &Path, problem: impl ToString) -> Self {
        Self {
            is_outage: true,
            ..Self::new(file, problem)
        }
    }

    /// Builds the error for a passing obstacle that no file is to blame for, such as a busy port.
    pub fn obstacle(problem: impl ToString) -> Self {
        Self {
            file: None,
            problem: problem.to_string(),
            is_outage: true,
        }
    }

    /// Builds an error from a parser's message, with the line number, and with a suggestion for an
    /// unknown name.
    pub(super) fn parsing(
        file: &Path,
        text: &str,
        ParseError { span, message }: &ParseError,
    ) -> Self {
        let line = text.get(..span.start).unwrap_or(text).split('\n').count();
        let message = suggest(message)
            .or_else(|| without_value(message))
            .unwrap_or_else(|| message.to_owned());
        Self::new(file, format!("line {line}: {message}"))
    }
}

/// Rewords a message about an unknown name so that it suggests the nearest known one. Serde words
/// that message as "unknown field `a`, expected one of `b`, `c`".
fn suggest(message: &str) -> Option<String> {
    let (kind, names) = message.strip_prefix("unknown ")?.split_once(' ')?;
    let mut names = names.split('`').skip(1).step_by(2);
    let unknown = names.next()?;
    let kind = if kind == "field" { "key" } else { "value" };
    Some(format!(
        "unknown {kind} `{unknown}`; the nearest known one is `{}`",
        nearest(unknown, names)?
    ))
}

/// Rewords a message that quotes a string value so that it leaves the value out.
fn without_value(message: &str) -> Option<String> {
    let (_, expected) = message
        .strip_prefix("invalid ")?
        .rsplit_once("\", expected ")?;
    Some(format!("found a string, expected {expected}"))
}

/// Returns the known name that is most like a misspelt one.
pub(super) fn nearest<'a>(unknown: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    known.max_by(|a, b| {
        strsim::jaro_winkler(unknown, a).total_cmp(&strsim::jaro_winkler(unknown, b))
    })
}
