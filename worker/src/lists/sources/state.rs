//! What a source reports about its list after each check.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use crate::{domain::clock::Timestamp, lists::entries::Entries};

/// What a source reports about its list: our copy, how current that is, and any failure.
#[derive(Clone, Debug, Default)]
pub struct SourceState {
    /// The last good copy. Its entries go on producing hits, whatever fails later.
    pub entries: Option<Arc<Entries>>,
    pub confirmed: Confirmed,
    /// When the list's content last changed, as far as is known.
    pub changed: Timestamp,
    /// How many entries the source has dropped that stay listed until the operator accepts their
    /// removal.
    pub pending_removals: usize,
    /// Whether the copy came from the cache with its refresh overdue, and no attempt to fetch it
    /// has ended since.
    pub awaits_first_fetch: bool,
    /// Present if the latest good fetch came from a fallback.
    pub fallback: Option<FallbackUse>,
    /// The date that the list's document gives itself. It can change while the version does not.
    pub published: Option<Timestamp>,
    /// How old `published` may be before it is a concern.
    pub max_document_age: Option<Duration>,
    /// Why the latest check failed.
    pub failure: Option<SourceError>,
    /// Sentences for the operator that only this kind of source can give.
    pub remarks: Vec<String>,
}

/// A fallback that is standing in for a list's primary source.
#[derive(Clone, Debug)]
pub struct FallbackUse {
    /// The primary source's last good fetch, if one is known.
    pub primary_confirmed: Option<Timestamp>,
    /// The start of the time that `limit` bounds: the primary source's last good fetch, or else a
    /// fallback's first.
    pub since: Timestamp,
    /// The list's `max_fallback_age`.
    pub limit: Duration,
    /// Why the primary source failed. It holds no secret.
    pub cause: Option<String>,
}

impl FallbackUse {
    /// The moment after which the list is in doubt, however well the fallback answers.
    pub fn deadline(&self) -> Timestamp {
        self.since.plus(self.limit)
    }
}

/// When the copy was last known to match its source.
#[derive(Clone, Copy, Debug, Default)]
pub enum Confirmed {
    #[default]
    Never,
    At(SystemTime),
    /// The list is fixed, so the copy cannot go out of date.
    Always,
}

/// Why a check of a list's source failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceError {
    /// A description of the failure. It holds no secret, and nothing that differs from one try to
    /// the next.
    pub cause: String,
    /// Whether the failure puts the copy in doubt at once. Otherwise the copy is used until its
    /// `max_age`.
    pub puts_copy_in_doubt: bool,
}
