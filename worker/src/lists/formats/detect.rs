//! Recognises a document's format by its content, and hands the document to that format's parser.

use std::io::{BufRead, Read};

use super::{
    Cause, Error, FieldChoice, Notice, ParsedItem, Sink, encoding::Decoded, json, ofac, plain,
    sheet::Sheet, unpack, yaml,
};
use crate::domain::account;

/// Recognises the format of a document that has already been decompressed, and parses it.
pub fn read_document(
    content: &mut dyn Read,
    comments: Option<&str>,
    setting: &FieldChoice,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let mut document = Decoded::new(content)?;
    if unpack::compression(document.signature()).is_some() {
        return Err(Error::Nested);
    }
    if document.signature() == unpack::OLD_OFFICE_MAGIC {
        return Err(Error::OtherWorkbook);
    }
    require_a_list(sink, |sink| {
        let preface = preface_of_json(document.fill_buf()?);
        document.consume(preface);
        let head = document.fill_buf()?;
        match head.trim_ascii_start() {
            [b'<', ..] => ofac::read(document, sink),
            [b'{', next, ..] if *next != b'{' => json::read(document, false, setting, sink),
            [b'{'] => json::read(document, false, setting, sink),
            [b'[', rest @ ..] if continues_json_array(rest) => {
                json::read(document, true, setting, sink)
            }
            _ => match (yaml::recognise(head), Sheet::recognise(head, setting)) {
                (Some(certainty), _) => yaml::read(document, certainty, setting, sink),
                (None, Some(sheet)) => sheet.read(document, comments, setting, sink),
                (None, None) => plain::read(document, sink),
            },
        }
    })
}

/// The length of the comments or Markdown fence before JSON that has objects, or else 0. Read as
/// text, such a file would lose what its keys say about its addresses.
fn preface_of_json(head: &[u8]) -> usize {
    let is_preface = |line: &&[u8]| {
        let line = line.trim_ascii();
        line.is_empty()
            || [&b"//"[..], b"#", b"```"]
                .iter()
                .any(|it| line.starts_with(it))
    };
    let lines = head.split_inclusive(|byte| *byte == b'\n');
    let (preface, rest) = head.split_at(lines.take_while(is_preface).map(<[u8]>::len).sum());
    let mut marks = rest.iter().filter(|byte| !byte.is_ascii_whitespace());
    match (marks.next(), marks.next(), marks.next()) {
        _ if preface.trim_ascii().is_empty() => 0,
        (Some(b'{'), Some(b'"'), _) | (Some(b'['), Some(b'{'), Some(b'"')) => preface.len(),
        _ => 0,
    }
}

/// Whether the text after a `[` looks like JSON. A title, a Markdown link or a table of TOML may also start with a
/// bracket.
fn continues_json_array(rest: &[u8]) -> bool {
    match rest.trim_ascii_start() {
        [b'[', next, ..] => !next.is_ascii_alphabetic(),
        other => other.first().is_none_or(|byte| b"\"'{[]".contains(byte)),
    }
}

/// Runs a parser, and fails if the document has no valid entry and looks like something other than
/// an empty list.
pub fn require_a_list(
    sink: &mut Sink<'_>,
    parse: impl FnOnce(&mut Sink<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut has_entries = false;
    let mut has_prose = false;
    let mut first_malformed = None;
    let mut has_more_malformed = false;
    parse(&mut |found: ParsedItem<'_>| {
        match &found {
            ParsedItem::Entry(..) => has_entries = true,
            ParsedItem::Hashes(_, hashes) => has_entries |= !hashes.is_empty(),
            ParsedItem::Notice(notice @ Notice { cause, .. }) => match cause {
                Cause::Removed => has_entries = true,
                Cause::Form(account::Error::Unknown) => has_prose = true,
                Cause::Form(_) | Cause::OtherColumn | Cause::Mentioned => {
                    has_prose |= !matches!(cause, Cause::Form(_));
                    has_more_malformed = first_malformed.is_some();
                    first_malformed.get_or_insert_with(|| Box::new(notice.clone()));
                }
                _ => {}
            },
            ParsedItem::Published(_) | ParsedItem::Format(_) | ParsedItem::Field(_) => {}
        }
        sink(found);
    })?;
    // A list whose only entry is mistyped is still a list. Several bad entries and no good one mean
    // that we have misread the layout.
    match first_malformed {
        _ if has_entries => Ok(()),
        None if has_prose => Err(Error::Unrecognised),
        Some(first) if has_prose || has_more_malformed => Err(Error::NoValidEntry(first)),
        _ => Ok(()),
    }
}
