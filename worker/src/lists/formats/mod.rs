//! Parsers that turn a document into its addresses. The format is recognised by content and read as
//! a stream. Nothing here opens a file or a connection.
//!
//! A document passes through `unpack` (gzip, bzip2, zip), `encoding` (to UTF-8) and `detect`, which
//! picks a parser. A new format needs a parser, and a case in `detect`.
//!
//! - `ofac` parses OFAC's XML files, with the reader in `xml`.
//! - `json` parses JSON, and `sheet` parses CSV. They call `opensanctions`, `nitro` and `sdn_csv`
//!   for those publishers' layouts.
//! - `plain` parses any other text.
//! - `lines` splits text into lines and rows, and `entry_fields` interprets one of a hand-made
//!   list.
//! - `hashes` matches addresses against salted hashes.
//! - `item` is what a parser passes on, and `error` is why it refuses a document.

mod detect;
mod encoding;
mod entry_fields;
mod error;
mod hashes;
mod item;
mod json;
mod lines;
pub mod nitro;
mod ofac;
mod opensanctions;
mod plain;
#[cfg(test)]
mod published_tests;
mod sdn_csv;
mod sheet;
#[cfg(test)]
mod tests;
mod unpack;
mod xml;

use self::{
    detect::read_document,
    item::{MAX_PIECE_BYTES, Sink, emit, words},
};
pub use self::{
    error::Error,
    hashes::{Hashes, Salting},
    item::{EntryLocation, EntryNote, MalformedCause, MalformedEntry, ParsedItem, Skipped},
    sdn_csv::comments_beside,
    unpack::{read, read_file},
};
