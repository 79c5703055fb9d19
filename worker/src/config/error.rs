use std::path::{Path, PathBuf};

use super::letter_case::ParseError;

/// A mistake in a config file. It never quotes a string value, which may be a key.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", file.display())]
pub struct Error {
    file: PathBuf,
    problem: String,
    /// Whether a service that the file names is down, so that the file may well be right.
    pub(crate) is_outage: bool,
}

impl Error {
    pub fn new(file: &Path, problem: impl ToString) -> Self {
        Self {
            file: file.to_owned(),
            problem: problem.to_string(),
            is_outage: false,
        }
    }

    /// A service that the file names cannot be reached.
    pub fn outage(file: &Path, problem: impl ToString) -> Self {
        Self {
            is_outage: true,
            ..Self::new(file, problem)
        }
    }

    /// Rewords a parser's message.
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

/// Serde words an unknown name as "unknown field `a`, expected one of `b`, `c`".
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

fn without_value(message: &str) -> Option<String> {
    let (_, expected) = message
        .strip_prefix("invalid ")?
        .rsplit_once("\", expected ")?;
    Some(format!("found a string, expected {expected}"))
}

pub(super) fn nearest<'a>(unknown: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    known.max_by(|a, b| {
        strsim::jaro_winkler(unknown, a).total_cmp(&strsim::jaro_winkler(unknown, b))
    })
}
