//! Where a list's bytes come from, and how current our copy of them is.
//!
//! - `source` holds [`ListSource`], the interface to every kind of source, and `state` is what a
//!   source reports.
//! - `file` watches a local file.
//! - `remote` schedules the refreshes of a fetched list, and holds back suspicious removals.
//! - `mirror` fetches a list from one place, through `http`, `s3` or a contract.
//! - `download` saves a document to a temporary file and checks that it is whole.
//! - `cache` keeps the last good copy on disk.
//! - `document` follows a small file or URL that is no list, such as a sheet of exemptions.
//! - `freezes` follows the accounts that a token freezes, on all of its chains.
//! - `builtin` defines the sources that are known by name, and `mixers` has the addresses of one.

mod builtin;
mod cache;
mod document;
mod download;
mod file;
mod freezes;
mod http;
mod mirror;
mod mixers;
mod remote;
mod s3;
mod source;
mod state;

use self::source::{field_choice, scheme};
pub use self::{
    builtin::notice,
    document::{DocumentCheck, DocumentSource},
    file::comments_beside,
    source::{FetchMode, ListSource, default_tags, label, unused_keys},
    state::{Confirmed, SourceError, SourceState},
};
