//! Recognises a document's format by its content, and hands the document to that format's parser.

use std::io::{BufRead, Read};

use super::{
    Error, MalformedCause, MalformedEntry, ParsedItem, Sink, Skipped, encoding::Decoded, json,
    ofac, plain, sheet::Sheet, unpack,
};
use crate::domain::account;

/// Recognises the format of a document that has already been decompressed, and parses it. Fails if
/// the document has no valid entry and looks like something other than an empty list.
pub fn read_document(
    content: &mut dyn Read,
    comments: Option<&str>,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let mut document = Decoded::new(content)?;
    if unpack::compression(document.signature()).is_some() {
        return Err(Error::Nested);
    }
    let mut has_entries = false;
    let mut has_prose = false;
    let mut malformed = Skipped::default();
    let sink = &mut |found: ParsedItem<'_>| {
        match &found {
            ParsedItem::Entry(..) => has_entries = true,
            ParsedItem::Hashes(_, hashes) => has_entries |= !hashes.is_empty(),
            ParsedItem::Malformed(MalformedEntry {
                cause: MalformedCause::Form(account::Error::Unknown),
                ..
            }) => has_prose = true,
            ParsedItem::Malformed(entry) => malformed.push(entry.clone()),
        }
        sink(found);
    };
    let head = document.fill_buf()?;
    match head.trim_ascii_start() {
        [b'<', ..] => ofac::read(document, sink)?,
        [b'{', ..] => json::read(document, false, sink)?,
        // A plain text's title may also start with a bracket, so the next character must look like
        // JSON.
        [b'[', rest @ ..]
            if rest
                .trim_ascii_start()
                .first()
                .is_none_or(|byte| b"\"'{[]".contains(byte))
                || rest.starts_with(b"0x") =>
        {
            json::read(document, true, sink)?
        }
        _ => match Sheet::recognise(head) {
            Some(sheet) => sheet.read(document, comments, sink)?,
            None => plain::read(document, sink)?,
        },
    }
    // A list whose only entry is mistyped is still a list. Several bad entries and no good one mean
    // that we have misread the layout.
    match malformed.first.as_slice() {
        _ if has_entries => Ok(()),
        [] if has_prose => Err(Error::Unrecognised),
        [first, more @ ..] if has_prose || !more.is_empty() => {
            Err(Error::NoValidEntry(first.clone()))
        }
        _ => Ok(()),
    }
}
