//! Pure: a document in, its addresses out. The format is recognised by content, and read as a stream.

mod encoding;
mod error;
mod hashes;
mod json;
mod lines;
pub mod nitro;
mod ofac;
mod opensanctions;
mod plain;
#[cfg(test)]
mod published_tests;
mod record;
mod sdn_csv;
mod sheet;
#[cfg(test)]
mod tests;
mod unpack;
mod xml;

use std::{
    fmt,
    io::{BufRead, Read},
};

use alloy::primitives::B256;
use serde::{Deserialize, Serialize};

use self::{encoding::Decoded, sheet::Sheet};
pub use self::{
    error::Error,
    hashes::{Hashes, Salting},
    sdn_csv::comments_beside,
    unpack::{read, read_file},
};
use crate::domain::{account, account::Account};

/// Holds 390,000 addresses on one line, and stops a line or an XML text with no end from filling memory.
const MAX_PIECE_BYTES: u64 = 16 << 20;
/// Room for a name and its programs. A note is copied into every decision that cites it.
const NOTE_CHARS: usize = 300;
/// Enough to show what is wrong, without flooding the log.
const SKIPPED_SHOWN: usize = 20;

/// What a format passes on, in the document's order.
pub enum ParsedItem<'a> {
    Entry(Account, &'a EntryNote),
    Hashes(Salting, Vec<B256>),
    Malformed(MalformedEntry),
}

type Sink<'a> = dyn FnMut(ParsedItem<'_>) + 'a;

/// What a list says about an entry.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct EntryNote {
    pub text: String,
    pub tags: Vec<String>,
}

impl EntryNote {
    pub fn new(text: &str, tags: Vec<String>) -> Self {
        Self {
            text: text.trim().chars().take(NOTE_CHARS).collect(),
            tags,
        }
    }
}

/// An entry that is no address. It is never quoted: a path given by mistake may lead to a file of keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MalformedEntry {
    pub place: EntryLocation,
    pub cause: Cause,
}

impl MalformedEntry {
    fn form(place: EntryLocation, cause: account::Error) -> Self {
        Self {
            place,
            cause: Cause::Form(cause),
        }
    }
}

impl fmt::Display for MalformedEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is skipped: {}", self.place, self.cause)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Cause {
    #[error(transparent)]
    Form(account::Error),
    #[error(
        "only in part, for a second address in another column; to list that too, put `address` in its name"
    )]
    OtherColumn,
}

/// Counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum EntryLocation {
    Line(u64),
    Entry(u64),
    /// By OFAC's id.
    Party(u64),
}

impl fmt::Display for EntryLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Entry(number) => write!(f, "entry {number}"),
            Self::Party(id) => write!(f, "a wallet of party {id}"),
        }
    }
}

/// The first few malformed entries of a document, and a count of the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Skipped {
    first: Vec<MalformedEntry>,
    more: u64,
}

impl Skipped {
    pub fn push(&mut self, malformed: MalformedEntry) {
        if self.first.len() < SKIPPED_SHOWN {
            self.first.push(malformed);
        } else {
            self.more = self.more.saturating_add(1);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    pub fn lines(&self) -> impl Iterator<Item = String> {
        let first = self.first.iter().map(MalformedEntry::to_string);
        first.chain((self.more > 0).then(|| format!("{} more entries are skipped", self.more)))
    }
}

/// Reads what is no longer packed.
fn read_document(
    content: &mut dyn Read,
    comments: Option<&str>,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let mut document = Decoded::new(content)?;
    if unpack::packing(document.signature()).is_some() {
        return Err(Error::Nested);
    }
    let mut has_entries = false;
    let mut has_prose = false;
    let mut typos = Skipped::default();
    let sink = &mut |found: ParsedItem<'_>| {
        match &found {
            ParsedItem::Entry(..) => has_entries = true,
            ParsedItem::Hashes(_, hashes) => has_entries |= !hashes.is_empty(),
            ParsedItem::Malformed(MalformedEntry {
                cause: Cause::Form(account::Error::Unknown),
                ..
            }) => has_prose = true,
            ParsedItem::Malformed(typo) => typos.push(typo.clone()),
        }
        sink(found);
    };
    let head = document.fill_buf()?;
    match head.trim_ascii_start() {
        [b'<', ..] => ofac::read(document, sink)?,
        [b'{', ..] => json::read(document, false, sink)?,
        // A title may stand in brackets too.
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
    // One mistyped entry leaves an empty list a list. More, and nothing good, is a layout that we misread.
    match typos.first.as_slice() {
        _ if has_entries => Ok(()),
        [] if has_prose => Err(Error::Unrecognised),
        [first, more @ ..] if has_prose || !more.is_empty() => {
            Err(Error::NothingGood(first.clone()))
        }
        _ => Ok(()),
    }
}

/// Splits a value that may hold several addresses, and drops what copying from a page leaves around them.
fn words(value: &str) -> impl Iterator<Item = &str> {
    let separates = |c: char| {
        c.is_whitespace()
            || matches!(
                c,
                ',' | ';' | '|' | '"' | '\'' | '`' | '‘' | '’' | '“' | '”'
            )
    };
    value
        .split(separates)
        .map(crate::domain::text::trim)
        .filter(|word| !word.is_empty())
}

/// Passes on each address of a value that should hold nothing else.
fn emit(value: &str, note: &EntryNote, place: EntryLocation, sink: &mut Sink<'_>) {
    for word in words(value) {
        sink(match word.parse() {
            Ok(account) => ParsedItem::Entry(account, note),
            Err(cause) => ParsedItem::Malformed(MalformedEntry::form(place, cause)),
        });
    }
}
