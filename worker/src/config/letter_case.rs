//! Keys and fixed words in any letter case. Names, paths and other values keep theirs.

use std::ops::Range;

/// More than any real config has keys. It bounds the work, since each correction parses the file again.
const MAX_CORRECTIONS: usize = 1000;

/// A parser's complaint, and the bytes that it is about.
pub struct ParseError {
    pub span: Range<usize>,
    pub message: String,
}

impl ParseError {
    /// This parser tells only where it stopped, so the span starts with the line.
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

/// Parses the text, respelling each word that the parser would know in another case. No line moves.
pub fn parse<T>(
    text: &str,
    parser: impl Fn(&str) -> Result<T, ParseError>,
) -> Result<T, ParseError> {
    let mut text = text.to_owned();
    for _ in 0..MAX_CORRECTIONS {
        match parser(&text) {
            Err(refusal) => text = respelled(&text, &refusal).ok_or(refusal)?,
            parsed => return parsed,
        }
    }
    parser(&text)
}

/// Serde words an unknown name as "unknown field `a`, expected one of `b`, `c`".
fn respelled(text: &str, ParseError { span, message }: &ParseError) -> Option<String> {
    let mut names = message
        .strip_prefix("unknown ")?
        .split('`')
        .skip(1)
        .step_by(2);
    let written = names.next()?;
    let known = names.find(|known| known.eq_ignore_ascii_case(written))?;
    let (before, after) = text.get(span.clone())?.rsplit_once(written)?;
    // Where the span is wider than the word, the word could be any of several.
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
