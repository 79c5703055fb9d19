//! Accepting a config file's keys and fixed words in any letter case. Names, paths and other values
//! keep their case.

use std::ops::Range;

/// The most words that are respelled in one file, which is more than any real config has keys. The
/// limit bounds the work, since each correction parses the file again.
const MAX_CORRECTIONS: usize = 1000;

/// A parser's error message, and the range of bytes that it is about.
pub struct ParseError {
    pub span: Range<usize>,
    pub message: String,
}

impl ParseError {
    /// Converts an error of `serde_json`. That parser tells only where it stopped, so the span
    /// starts at the beginning of that line.
    pub fn of_json(text: &str, cause: &serde_json::Error) -> Self {
        let start: usize = text
            .split_inclusive('\n')
            .take(cause.line().saturating_sub(1))
            .map(str::len)
            .sum();
        let message = cause.to_string();
        let message = message
            .rsplit_once(" at line ")
            .map_or(&*message, |(start, _)| start)
            .to_owned();
        Self {
            span: start..start.saturating_add(cause.column()),
            message,
        }
    }
}

/// Parses the text, respelling each word that the parser would know in another case. No line moves,
/// so the line numbers in errors stay right.
pub fn parse<T>(
    text: &str,
    parser: impl Fn(&str) -> Result<T, ParseError>,
) -> Result<T, ParseError> {
    let mut text = text.to_owned();
    for _ in 0..MAX_CORRECTIONS {
        match parser(&text) {
            Err(error) => text = respelled(&text, &error).ok_or(error)?,
            parsed => return parsed,
        }
    }
    parser(&text)
}

/// Returns the text with the unknown word of an error respelled, if a known word differs from it
/// only in case. Serde words that error as "unknown field `a`, expected one of `b`, `c`".
fn respelled(text: &str, ParseError { span, message }: &ParseError) -> Option<String> {
    let mut names = message
        .strip_prefix("unknown ")?
        .split('`')
        .skip(1)
        .step_by(2);
    let written = names.next()?;
    let known = names.find(|known| known.eq_ignore_ascii_case(written))?;
    let (before, after) = text.get(span.clone())?.rsplit_once(written)?;
    // The word must end the span. In a span that runs past it, the match could be any of several
    // words.
    let is_exact = after.trim_matches(['"', '\'', ' ', ':']).is_empty();
    is_exact.then_some(
        [
            text.get(..span.start)?,
            before,
            known,
            after,
            text.get(span.end..)?,
        ]
        .concat(),
    )
}
