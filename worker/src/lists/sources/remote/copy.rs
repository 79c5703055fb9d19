//! Our copy of a remote list, and how a fetch changes it.

use std::sync::Arc;

use crate::{
    domain::{clock::Timestamp, text::Printable},
    lists::{
        entries::Entries,
        sources::cache::{CacheMetadata, ListCache},
    },
};

/// Our copy of the list: its entries, and when and where they were fetched.
#[derive(Clone)]
pub struct ListCopy {
    pub metadata: CacheMetadata,
    pub entries: Arc<Entries>,
}

impl ListCopy {
    /// Records a good fetch that began at `moment`. `primary_failure` is `None` if the primary
    /// source answered, and otherwise says why a fallback had to.
    pub fn confirm(&mut self, moment: Timestamp, primary_failure: Option<String>) {
        let metadata = &mut self.metadata;
        metadata.confirmed = moment;
        if primary_failure.is_some() {
            metadata.fallback_since.get_or_insert(moment);
        } else {
            metadata.primary_confirmed = Some(moment);
            metadata.fallback_since = None;
        }
        metadata.primary_failure = primary_failure;
    }
}

/// Reads a copy from the disk cache, reusing the entries of `older` if the version is the same.
pub fn load(
    cache: &ListCache,
    metadata: CacheMetadata,
    older: Option<ListCopy>,
) -> Option<ListCopy> {
    let same = older
        .filter(|copy| copy.metadata.version == metadata.version)
        .map(|copy| copy.entries);
    match same.map_or_else(|| cache.entries(&metadata).map(Arc::new), Ok) {
        Ok(entries) => Some(ListCopy { metadata, entries }),
        Err(cause) => {
            tracing::warn!(folder = %Printable(cache.folder().display()), %cause, "a cached list cannot be read");
            None
        }
    }
}

/// Builds the copy that replaces `older` from freshly fetched entries.
///
/// Additions always apply. Removals wait if there are too many, or if they come from a less
/// preferred mirror than the older copy did. Such a mirror also leaves the notes of the older
/// entries as they are. A `max_shrink` of `None` accepts any number of removals.
pub fn next_copy(
    older: Option<&ListCopy>,
    fresh: Entries,
    mirror: usize,
    etag: Option<String>,
    max_shrink: Option<u8>,
) -> ListCopy {
    let mut metadata = CacheMetadata {
        mirror,
        etag: etag.map(|etag| (mirror, etag)),
        primary_confirmed: older.and_then(|older| older.metadata.primary_confirmed),
        fallback_since: older.and_then(|older| older.metadata.fallback_since),
        published: fresh.published(),
        ..CacheMetadata::default()
    };
    let entries = match (older, max_shrink) {
        (Some(older), _) if mirror > older.metadata.mirror => {
            metadata.mirror = older.metadata.mirror;
            metadata.kept = older.metadata.kept;
            metadata.published = metadata.published.max(older.metadata.published);
            // The merged copy has the notices of the older one, so these would go unseen.
            for warning in fresh.notices().warnings() {
                tracing::warn!("in a fallback: {warning}");
            }
            older.entries.with_dropped_from(&fresh)
        }
        (Some(older), Some(share))
            if older.metadata.kept > 0 || has_shrunk(&older.entries, &fresh, share) =>
        {
            metadata.kept = older.entries.missing_from(&fresh);
            fresh.with_dropped_from(&older.entries)
        }
        _ => fresh,
    };
    metadata.version = entries.version().to_owned();
    metadata.changed = match older {
        Some(older) if older.metadata.version != metadata.version => Timestamp::now(),
        _ => older
            .map(|older| older.metadata.changed)
            .unwrap_or_default(),
    };
    ListCopy {
        metadata,
        entries: Arc::new(entries),
    }
}

/// Whether more than `percent` of the older entries are gone. EVM addresses are also counted on
/// their own, because they are what is screened and are only an eighth of OFAC's wallets.
pub fn has_shrunk(older: &Entries, fresh: &Entries, percent: u8) -> bool {
    let is_over =
        |gone: usize, of: usize| gone.saturating_mul(100) > of.saturating_mul(percent.into());
    let evm = || older.accounts().filter(|account| account.evm().is_some());
    let evm_gone = || evm().filter(|account| fresh.find(account).is_empty());
    is_over(older.missing_from(fresh), older.len()) || is_over(evm_gone().count(), evm().count())
}
