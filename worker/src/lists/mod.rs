//! Sanctions and other lists: where they come from, how they are read, and who is on them.
//!
//! A source gets a list's bytes and knows how current they are. A format turns the bytes into
//! addresses, which are packed into `Entries`. A [`Snapshot`] is every list at one moment, and is
//! all that screening sees of them. A doubt is a sentence that says why a list or look-up cannot be
//! relied on.
//!
//! - `list_set` holds [`Lists`], which keeps every list current. Start there.
//! - `settings` works out which lists apply.
//! - `sources` reads files and fetches remote lists.
//! - `formats` parses documents.
//! - `entries` stores one version of a list, and `prefix_index` makes it fast to search.
//! - `list` and `snapshot` give the hits, doubts and concerns of one list, and of all of them.
//! - `exemptions` reads the sheets that exempt accounts from policies. A snapshot holds them too.
//! - `lookup` asks services that answer about one address at a time.
//! - `fetch` has the cache and queue that look-ups share with chain reads.
//! - `assessment` combines the lists and look-ups for a single address.
//! - `sanctions_registry` works out the transactions that publish the lists on chain.

mod assessment;
pub mod entries;
mod exemptions;
pub mod fetch;
pub mod formats;
mod list;
mod list_set;
pub mod lookup;
mod prefix_index;
pub mod sanctions_registry;
mod settings;
mod snapshot;
mod sources;
#[cfg(test)]
mod tests;

pub use self::{
    assessment::Assessment,
    exemptions::{ExemptionRows, ExemptionSheet},
    list::{Concern, ConcernKind, List, ListCondition, ListHealth, OwnContracts},
    list_set::Lists,
    snapshot::Snapshot,
    sources::{FetchMode, comments_beside},
};
