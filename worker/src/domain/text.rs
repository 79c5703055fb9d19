//! Decoding untrusted text, and printing it so that it cannot control a terminal.

use std::fmt::{self, Write};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes bytes of an unknown encoding. A byte-order mark decides if there is one. Otherwise the
/// bytes are read as UTF-16 if they look like it, then as UTF-8, and last as Windows-1252, which
/// editors fall back to.
pub fn decode(bytes: &[u8]) -> String {
    let fallback = if str::from_utf8(bytes).is_ok() {
        encoding_rs::UTF_8
    } else {
        WINDOWS_1252
    };
    unmarked_utf16(bytes)
        .unwrap_or(fallback)
        .decode(bytes)
        .0
        .trim_start_matches('\u{feff}')
        .to_owned()
}

/// Recognises UTF-16 that has no byte-order mark, by the zero bytes among its first two characters.
pub fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=0x7f, 0, 1..=0xff, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7f, 0, 1..=0xff, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Trims whitespace from both ends, along with the invisible characters that come with text copied
/// from a web page.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c))
}

/// Whether a character takes up no room: a soft hyphen, a zero-width space or a mark of direction.
pub fn is_invisible(character: char) -> bool {
    matches!(
        character,
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{2066}'..='\u{2069}' | '\u{feff}'
    )
}

/// Returns the message of an error's innermost cause, which is the one that says what happened.
pub fn root_cause(error: &dyn std::error::Error) -> String {
    std::iter::successors(Some(error), |error| (*error).source())
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}

/// Displays a value with its control and direction characters escaped, so that it cannot forge or
/// hide a line.
pub struct Printable<T>(pub T);

impl<T: fmt::Display> fmt::Display for Printable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for c in self.0.to_string().chars() {
            let changes_layout = matches!(
                c,
                '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
            );
            if c.is_control() || changes_layout {
                write!(f, "{}", c.escape_default())?;
            } else {
                f.write_char(c)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_encodings_give_the_same_text() {
        for bytes in [
            &b"caf\xc3\xa9"[..],
            b"\xef\xbb\xbfcaf\xc3\xa9",
            b"caf\xe9",
            b"\xff\xfec\0a\0f\0\xe9\0",
        ] {
            assert_eq!(decode(bytes), "café");
        }
    }

    #[test]
    fn escapes_and_line_ends_are_shown_and_not_obeyed() {
        assert_eq!(
            Printable("é\x1b[2J\n\u{202e}").to_string(),
            r"é\u{1b}[2J\n\u{202e}"
        );
    }
}
