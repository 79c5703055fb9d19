//! Holds back the removals of a local list that has become empty, or has lost more than its
//! `max_shrink_percent`.
//!
//! Each whole version of the file is compared with the last good copy. That copy is also in the
//! cache folder, where it outlasts a restart and where `lists sync --accept-shrink` replaces it.

use std::{io, sync::Arc};

use serde_json::json;

use crate::{
    config::{Config, ListTable},
    domain::{clock::Timestamp, text::Printable},
    lists::{
        entries::Entries,
        sources::{
            cache::{CacheMetadata, ListCache},
            remote::has_shrunk,
        },
    },
};

/// The fewest entries that a file cannot lose all at once. People do empty a shorter list by hand,
/// while a longer one is more often emptied by a failed export.
const FEWEST_GUARDED: usize = 10;

/// The entries that are in force for a file.
#[derive(Clone)]
pub struct GuardedCopy {
    pub entries: Arc<Entries>,
    /// How many of the entries the file no longer has.
    pub kept: usize,
}

/// Decides which entries are in force for each whole version of one file.
#[derive(Default)]
pub struct ShrinkGuard {
    /// The list's `max_shrink_percent`. Without it, only a list that becomes empty is guarded.
    max_shrink: Option<u8>,
    cache: Option<ListCache>,
    /// The last good copy. `None` until this process has seen the file whole.
    copy: Option<GuardedCopy>,
    /// The version of the file that `copy` was made from.
    file_version: Option<String>,
    /// The time of the operator's latest acceptance that `copy` takes into account.
    accepted: Option<Timestamp>,
}

impl ShrinkGuard {
    /// A list that is given on the command line has no copy on disk.
    pub fn new(table: &ListTable, config: &Config) -> Self {
        let source = table.source.expose().trim();
        let identity = json!(["file", table.name, source, table.column, table.key]).to_string();
        let cache = config.cache().filter(|_| !table.is_ad_hoc);
        Self {
            max_shrink: table.max_shrink_percent,
            cache: cache.map(|folder| ListCache::of(&folder, &identity)),
            ..Self::default()
        }
    }

    /// Returns the entries that are in force now that the whole file holds `fresh`. Once removals
    /// are held back, all of them wait until they are accepted or the file has the entries again.
    ///
    /// Fails if the file is empty and the copy that would show what it has lost is damaged.
    pub fn review(&mut self, fresh: Arc<Entries>) -> Result<GuardedCopy, String> {
        let is_same_file = self.file_version.as_deref() == Some(fresh.version());
        if is_same_file && self.copy.as_ref().is_some_and(|copy| copy.kept == 0) {
            return Ok(self.adopt(fresh.clone(), whole(fresh)));
        }
        let saved = self.cache.as_ref().and_then(ListCache::metadata);
        let accepted = saved.as_ref().and_then(|saved| saved.accepted);
        // A process that has a copy gives it up only for an acceptance. Any other copy on disk may
        // come from a process that knew less.
        let older = match &self.copy {
            Some(copy) if accepted <= self.accepted && is_same_file => return Ok(copy.clone()),
            Some(copy) if accepted <= self.accepted => Some(copy.clone()),
            _ => self.load(saved.as_ref(), &fresh)?,
        };
        self.accepted = self.accepted.max(accepted);
        let copy = match older {
            Some(older) if older.kept > 0 || self.is_suspicious(&older.entries, &fresh) => {
                GuardedCopy {
                    kept: older.entries.missing_from(&fresh),
                    entries: Arc::new(fresh.with_dropped_from(&older.entries)),
                }
            }
            _ => whole(fresh.clone()),
        };
        let needs_saving = match saved {
            Some(saved) => (&*saved.version, saved.kept) != (copy.entries.version(), copy.kept),
            None => self.max_shrink.is_some() || copy.entries.len() >= FEWEST_GUARDED,
        };
        if needs_saving && let Err(cause) = self.save(&copy, self.accepted) {
            tracing::warn!(cause = %Printable(cause), "cannot cache a list, so a restart will forget what it held");
        }
        Ok(self.adopt(fresh, copy))
    }

    /// Makes `fresh` the last good copy, whatever it lacks. Fails if the acceptance cannot be
    /// saved, since a running worker would then never learn of it.
    pub fn accept(&mut self, fresh: Arc<Entries>) -> Result<(), String> {
        let copy = whole(fresh.clone());
        let saved = self.cache.as_ref().and_then(ListCache::metadata);
        let accepted = Some(Timestamp::now());
        // A short list with no copy on disk was never guarded, and needs no cache folder.
        if saved.is_some() || fresh.is_empty() || self.max_shrink.is_some() {
            self.save(&copy, accepted)
                .map_err(|cause| format!("the acceptance cannot be saved: {cause}"))?;
            self.accepted = accepted;
        }
        self.adopt(fresh, copy);
        Ok(())
    }

    fn adopt(&mut self, file: Arc<Entries>, copy: GuardedCopy) -> GuardedCopy {
        self.file_version = Some(file.version().to_owned());
        self.copy.insert(copy).clone()
    }

    fn is_suspicious(&self, older: &Entries, fresh: &Entries) -> bool {
        match self.max_shrink {
            Some(percent) => has_shrunk(older, fresh, percent),
            None => fresh.is_empty() && older.len() >= FEWEST_GUARDED,
        }
    }

    /// Reads the copy on disk, unless its metadata shows that it cannot hold anything back.
    fn load(
        &self,
        saved: Option<&CacheMetadata>,
        fresh: &Entries,
    ) -> Result<Option<GuardedCopy>, String> {
        let Some(cache) = &self.cache else {
            return Ok(None);
        };
        let must_be_compared = fresh.is_empty() || saved.is_some_and(|saved| saved.kept > 0);
        let is_same = saved.is_some_and(|saved| saved.version == fresh.version());
        if is_same || !(must_be_compared || self.max_shrink.is_some()) {
            return Ok(None);
        }
        match cache.load() {
            Ok(copy) => Ok(copy.map(|(metadata, entries)| GuardedCopy {
                entries: Arc::new(entries),
                kept: metadata.kept,
            })),
            Err(cause) if must_be_compared => Err(format!(
                "it may have lost entries, and its last good copy cannot be read ({cause}); if the file is right, run `lists sync --accept-shrink`"
            )),
            Err(cause) => {
                tracing::warn!(folder = %Printable(cache.folder().display()), %cause, "a cached list cannot be read");
                Ok(None)
            }
        }
    }

    /// Saves a copy. The error names the cache's folder.
    fn save(&self, copy: &GuardedCopy, accepted: Option<Timestamp>) -> Result<(), String> {
        let Some(cache) = &self.cache else {
            return Ok(());
        };
        let metadata = CacheMetadata {
            version: copy.entries.version().to_owned(),
            confirmed: Timestamp::now(),
            kept: copy.kept,
            accepted,
            ..CacheMetadata::default()
        };
        cache
            .save(&metadata, &copy.entries, true)
            .map_err(|cause: io::Error| format!("{}: {cause}", cache.folder().display()))
    }
}

/// A copy that holds nothing back.
fn whole(entries: Arc<Entries>) -> GuardedCopy {
    GuardedCopy { entries, kept: 0 }
}
