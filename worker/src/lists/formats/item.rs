//! The items that every parser passes on, and the helpers that the parsers share.

use std::{
    fmt,
    hash::{Hash, Hasher},
};

use alloy::primitives::B256;
use serde::{Deserialize, Serialize};

use super::{Notice, PackedParty, Salting, scan, scan::Token, status::EntryStatus};
use crate::domain::{account, account::Account, clock::Timestamp, hit::ListedParty};

/// The limit on one line or one XML text, which stops one that has no end from filling memory. It
/// allows 390,000 addresses on a line.
pub const MAX_PIECE_BYTES: u64 = 16 << 20;
/// The deepest nesting of XML or YAML, which is the same as the JSON parser's. OFAC's files go 11
/// deep.
pub const MAX_DEPTH: usize = 127;
/// The longest note, with room for a name and its sanctions programs. It is limited because a note
/// is copied into every decision that cites it.
const NOTE_CHARS: usize = 300;
/// The most bytes that a note can have.
pub(super) const NOTE_BYTES: usize = 4 * NOTE_CHARS;

/// One item that a parser has found. Entries are passed on in the document's order.
pub enum ParsedItem<'a> {
    /// A listed account, and what the list says about it.
    Entry(Account, &'a EntryNote),
    /// Salted hashes of listed addresses.
    Hashes(Salting, Vec<B256>),
    Notice(Notice),
    /// The date that the document gives itself.
    Published(Timestamp),
    /// The name of the document's format.
    Format(&'static str),
    /// The name of a column or key whose addresses are listed.
    Field(&'a str),
}

impl From<Notice> for ParsedItem<'_> {
    fn from(notice: Notice) -> Self {
        Self::Notice(notice)
    }
}

/// The callback to which a parser passes each item.
pub type Sink<'a> = dyn FnMut(ParsedItem<'_>) + 'a;

/// What a list says about an entry.
///
/// Two notes are equal if their text and tags are. A list's version is made from its distinct notes,
/// and must not depend on `party`, which earlier releases did not read.
#[derive(Clone, Debug, Default, Eq, Serialize, Deserialize)]
pub struct EntryNote {
    pub text: Box<str>,
    pub tags: Box<[String]>,
    #[serde(default, skip_serializing_if = "PackedParty::is_empty")]
    pub party: PackedParty,
}

impl PartialEq for EntryNote {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Hash for EntryNote {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.key().hash(hasher);
    }
}

impl EntryNote {
    /// Makes a note, trimming the text and cutting it to `NOTE_CHARS` characters.
    pub fn new(text: &str, tags: Vec<String>) -> Self {
        Self {
            text: text.trim().chars().take(NOTE_CHARS).collect(),
            tags: tags.into(),
            party: PackedParty::default(),
        }
    }

    /// Adds who the entry belongs to.
    pub fn about(self, party: &ListedParty) -> Self {
        Self {
            party: PackedParty::new(party),
            ..self
        }
    }

    /// The parts of the note by which notes are compared and sorted.
    pub fn key(&self) -> (&str, &[String]) {
        (&self.text, &self.tags)
    }
}

/// Where an entry is in its document. Everything is counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum EntryLocation {
    Line(u64),
    Entry(u64),
    /// A party in OFAC's XML, by OFAC's id.
    Party(u64),
    /// A row of a workbook.
    Row {
        sheet: u32,
        row: u32,
    },
}

impl fmt::Display for EntryLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Entry(number) => write!(f, "entry {number}"),
            Self::Party(id) => write!(f, "a wallet of party {id}"),
            Self::Row { sheet, row } => write!(f, "row {row} of sheet {sheet}"),
        }
    }
}

/// Reads a value that its publisher calls a wallet. Passes on each address in it, and reports a
/// value that has none.
pub fn emit(
    value: &str,
    note: &EntryNote,
    status: &EntryStatus,
    place: EntryLocation,
    sink: &mut Sink<'_>,
) {
    let mut has_address = false;
    let mut has_word = false;
    for token in scan::tokens(value) {
        match token {
            Token::Address(found) => status.emit(found, note, place, sink),
            Token::Damaged(cause) => sink(Notice::malformed(place, cause).into()),
            Token::Word(_) | Token::Link(_) => {
                has_word = true;
                continue;
            }
            Token::Prefix(_) | Token::Separator => continue,
        }
        has_address = true;
    }
    if has_word && !has_address {
        sink(Notice::malformed(place, account::Error::Unknown).into());
    }
}

/// Passes on the document's own date, if the text starts with one as `YYYY-MM-DD`.
pub fn emit_date(date: &str, sink: &mut Sink<'_>) {
    let midnight = format!("{}T00:00:00Z", date.get(..10).unwrap_or_default());
    if let Ok(time) = humantime::parse_rfc3339(&midnight) {
        sink(ParsedItem::Published(time.into()));
    }
}
