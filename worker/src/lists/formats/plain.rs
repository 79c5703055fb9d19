//! Parses plain text, as 0xB10C and people write it: addresses, with remarks beside them or after a
//! `#`.

use std::io::{BufRead, BufReader, Read};

use super::{
    EntryLocation, Error, Sink, entry_fields, entry_fields::EntryFields, lines::LineFeeds,
};

/// How many lines of prose may precede the first entry: room for a title, a date and a header.
/// Prose after that is reported as malformed.
const MAX_TITLE_LINES: usize = 10;

/// Parses a text line by line. A text that has only a title, and no entry or header, is refused.
pub fn read(document: impl Read, sink: &mut Sink<'_>) -> Result<(), Error> {
    let mut document = BufReader::new(LineFeeds::new(document));
    let mut line = String::new();
    let mut titles = 0..MAX_TITLE_LINES;
    let mut has_header = false;
    let mut has_begun = false;
    for place in (1..=u64::MAX).map(EntryLocation::Line) {
        line.clear();
        if document.read_line(&mut line)? == 0 {
            break;
        }
        let (content, comment) = line
            .split_once('#')
            .filter(|(_, rest)| is_comment(rest))
            .unwrap_or((&line, ""));
        let mut record = EntryFields::default();
        record.scan(content);
        if record.is_blank() {
            continue;
        }
        if !has_begun && record.is_title() && titles.next().is_some() {
            has_header = entry_fields::names_addresses(content);
            continue;
        }
        has_begun = true;
        record.remark(comment);
        record.emit(place, sink);
    }
    if has_begun || has_header || titles.start == 0 {
        Ok(())
    } else {
        Err(Error::Unrecognised)
    }
}

/// Whether `rest`, the text after a `#`, is a comment and not part of a cell.
fn is_comment(rest: &str) -> bool {
    let mut cells = rest.split([',', ';', '\t', '|']);
    !entry_fields::is_cell(cells.next().unwrap_or_default(), cells)
}
