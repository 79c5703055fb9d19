//! Parsers that turn a document into its addresses. The format is recognised by content. The rule is
//! to read a file rightly, or to say what is unclear and which setting decides it.
//!
//! A document passes through `unpack` (gzip, bzip2, zip), `encoding` (to UTF-8) and `detect`, which
//! picks a parser. A new format needs a parser, and a case in `detect`.
//!
//! | Module | Job |
//! |---|---|
//! | `ofac`, `xml`, `sdn_csv`, `opensanctions`, `nitro` | The layouts of those publishers |
//! | `sheet`, `workbook` | CSV and Excel, whose rows `table` reads |
//! | `json`, `yaml` | JSON and YAML, whose values `tree` walks |
//! | `plain` | Any other text |
//! | `lines`, `comments` | Split text into lines and rows, and comments from content |
//! | `scan`, `repair` | Find the addresses in a piece of text |
//! | `passage` | Tells the addresses that a line or cell lists from those that it mentions |
//! | `fields`, `names` | Choose the columns or keys that hold the list |
//! | `status` | Tells whether an entry is removed, and when its order ends |
//! | `party` | Finds the listed party's name, id and programmes |
//! | `hashes` | Matches addresses against salted hashes |
//! | `item`, `notice`, `error` | What a parser passes on, what it reports, and why it refuses a document |

mod comments;
mod detect;
mod encoding;
mod error;
mod fields;
mod hashes;
mod item;
mod json;
mod lines;
mod names;
pub mod nitro;
mod notice;
mod ofac;
mod opensanctions;
mod party;
mod passage;
mod plain;
mod repair;
mod scan;
mod sdn_csv;
mod sheet;
mod status;
mod table;
#[cfg(test)]
mod tests;
mod tree;
mod unpack;
mod workbook;
mod xml;
mod yaml;

use self::{
    detect::read_document,
    item::{MAX_PIECE_BYTES, Sink, emit, emit_date},
};
pub use self::{
    error::Error,
    fields::FieldChoice,
    hashes::{Hashes, Salting},
    item::{EntryLocation, EntryNote, ParsedItem},
    notice::{Cause, Notice, Notices, Repair, Treatment},
    party::PackedParty,
    sdn_csv::comments_beside,
    unpack::{read, read_file},
};
pub(super) use self::{
    lines::Rows,
    sheet::SEPARATORS,
    status::{NO, YES},
};
