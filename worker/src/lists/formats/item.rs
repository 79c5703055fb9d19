//! The items that every parser passes on, and the helpers that the parsers share.

use std::fmt;

use alloy::primitives::B256;
use serde::{Deserialize, Serialize};

use super::Salting;
use crate::domain::{account, account::Account};

/// The limit on one line or one XML text, which stops one that has no end from filling memory. It
/// allows 390,000 addresses on a line.
pub const MAX_PIECE_BYTES: u64 = 16 << 20;
/// The longest note, with room for a name and its sanctions programs. It is limited because a note
/// is copied into every decision that cites it.
const NOTE_CHARS: usize = 300;
/// How many malformed entries are reported one by one: enough to show what is wrong, without
/// flooding the log.
const SKIPPED_SHOWN: usize = 20;

/// One item that a parser has found. Items are passed on in the document's order.
pub enum ParsedItem<'a> {
    /// A listed account, and what the list says about it.
    Entry(Account, &'a EntryNote),
    /// Salted hashes of listed addresses.
    Hashes(Salting, Vec<B256>),
    Malformed(MalformedEntry),
}

/// The callback to which a parser passes each item.
pub type Sink<'a> = dyn FnMut(ParsedItem<'_>) + 'a;

/// What a list says about an entry.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct EntryNote {
    pub text: String,
    pub tags: Vec<String>,
}

impl EntryNote {
    /// Makes a note, trimming the text and cutting it to `NOTE_CHARS` characters.
    pub fn new(text: &str, tags: Vec<String>) -> Self {
        Self {
            text: text.trim().chars().take(NOTE_CHARS).collect(),
            tags,
        }
    }
}

/// An entry that is skipped because it is not a valid address. Its text is never quoted, because a
/// path given by mistake may lead to a file of keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MalformedEntry {
    pub place: EntryLocation,
    pub cause: MalformedCause,
}

impl MalformedEntry {
    /// An entry whose text does not parse as an address.
    pub(super) fn form(place: EntryLocation, cause: account::Error) -> Self {
        Self {
            place,
            cause: MalformedCause::Form(cause),
        }
    }
}

impl fmt::Display for MalformedEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is skipped: {}", self.place, self.cause)
    }
}

/// Why an entry is reported as malformed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum MalformedCause {
    /// The text does not parse as an address.
    #[error(transparent)]
    Form(account::Error),
    /// The entry has a further address in a column or key that is not named for addresses, and that
    /// address is not listed.
    #[error(
        "only in part, for a second address in another column; to list that too, put `address` in its name"
    )]
    OtherColumn,
}

/// Where an entry is in its document. Lines and entries are counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum EntryLocation {
    Line(u64),
    Entry(u64),
    /// A party in OFAC's XML, by OFAC's id.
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
    pub(super) first: Vec<MalformedEntry>,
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

    /// A sentence for each of the first malformed entries, and one that counts the rest.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let first = self.first.iter().map(MalformedEntry::to_string);
        first.chain((self.more > 0).then(|| format!("{} more entries are skipped", self.more)))
    }
}

/// Splits a value that may hold several addresses, and drops what copying from a page leaves around
/// them.
pub fn words(value: &str) -> impl Iterator<Item = &str> {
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

/// Parses a value that should hold only addresses, and passes each word on as an entry or as
/// malformed.
pub fn emit(value: &str, note: &EntryNote, place: EntryLocation, sink: &mut Sink<'_>) {
    for word in words(value) {
        sink(match word.parse() {
            Ok(account) => ParsedItem::Entry(account, note),
            Err(cause) => ParsedItem::Malformed(MalformedEntry::form(place, cause)),
        });
    }
}
