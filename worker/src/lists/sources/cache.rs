//! The last good copy of one list, on disk. The worker and the other commands share it.

use std::{
    fs::{self, File},
    io::{self, BufReader, BufWriter, Write},
    path::{Path, PathBuf},
};

use alloy::{hex, primitives::keccak256};
use serde::{Deserialize, Serialize};

use crate::{domain::clock::Timestamp, lists::entries::Entries};

/// The name of the file that holds the [`CacheMetadata`].
const METADATA: &str = "copy.json";
/// The start of the name of the file that holds the entries. Their version follows.
const ENTRIES: &str = "entries";

/// What is known about a copy, apart from its entries.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheMetadata {
    pub version: String,
    /// When the copy was last known to match its source.
    pub confirmed: Timestamp,
    /// When a fetch last brought different content.
    pub changed: Timestamp,
    /// The index of the most preferred mirror that any of the entries came from.
    pub mirror: usize,
    /// The index of the mirror that gave the latest document, and that document's ETag.
    pub etag: Option<(usize, String)>,
    /// How many entries the source has dropped that stay listed until the operator accepts their
    /// removal.
    pub kept: usize,
    /// The primary source's last good fetch, if one is known.
    pub primary_confirmed: Option<Timestamp>,
    /// The first of the good fetches that have come from fallbacks since the primary source's last.
    pub fallback_since: Option<Timestamp>,
    /// Why the primary source failed when a fallback last stood in.
    pub primary_failure: Option<String>,
    /// The date that the document gives itself.
    pub published: Option<Timestamp>,
    /// For a local file, when the operator last accepted its removals.
    pub accepted: Option<Timestamp>,
}

impl CacheMetadata {
    /// Fills in what an earlier release did not record about a remote list's primary source.
    pub fn upgraded(mut self) -> Self {
        if self.primary_confirmed.is_some() || self.fallback_since.is_some() {
            return self;
        }
        // The ETag is dropped, so that the next fetch brings the document and with it the date.
        let latest_mirror = self.etag.take().map_or(self.mirror, |(mirror, _)| mirror);
        if latest_mirror == 0 {
            self.primary_confirmed = Some(self.confirmed);
        } else {
            self.fallback_since = Some(self.confirmed);
        }
        self
    }
}

/// The folder in which one list is cached.
#[derive(Clone)]
pub struct ListCache {
    folder: PathBuf,
}

impl ListCache {
    /// The folder under `root` for the list that `identity` describes. The folder is named by a
    /// hash, since the description may hold a secret.
    pub fn of(root: &Path, identity: &str) -> Self {
        let key = hex::encode(keccak256(identity).into_iter().take(8).collect::<Vec<_>>());
        Self {
            folder: root.join(key),
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Reads the cached copy's metadata. Returns `None` if it is missing or unreadable.
    pub fn metadata(&self) -> Option<CacheMetadata> {
        serde_json::from_slice(&fs::read(self.folder.join(METADATA)).ok()?).ok()
    }

    /// Reads the whole copy, while no other process can replace it. Returns `None` if no copy has
    /// been saved, and an error if the saved one is damaged.
    pub fn load(&self) -> io::Result<Option<(CacheMetadata, Entries)>> {
        let path = self.folder.join(METADATA);
        if !path.exists() {
            return Ok(None);
        }
        let lock = File::open(&self.folder)?;
        lock.lock_shared()?;
        let metadata = serde_json::from_slice(&fs::read(path)?)?;
        let entries = self.entries(&metadata)?;
        Ok(Some((metadata, entries)))
    }

    /// Reads the entries that the metadata names, and checks their version.
    pub fn entries(&self, metadata: &CacheMetadata) -> io::Result<Entries> {
        let entries = Entries::load(BufReader::new(File::open(self.path(metadata))?))?;
        if entries.version() == metadata.version {
            Ok(entries)
        } else {
            Err(io::Error::other("it has been altered"))
        }
    }

    /// Saves a copy and deletes older ones, under a lock on the folder. Entries that are already on
    /// disk are rewritten only if `is_new`.
    ///
    /// The metadata is written last and names its entries, so neither a crash nor a reader ever
    /// sees half of a change.
    pub fn save(
        &self,
        metadata: &CacheMetadata,
        entries: &Entries,
        is_new: bool,
    ) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        let lock = File::open(&self.folder)?;
        lock.lock()?;
        if is_new || !self.path(metadata).exists() {
            self.replace(&self.path(metadata), |file| entries.write(file))?;
        }
        self.replace(&self.folder.join(METADATA), |file| {
            Ok(serde_json::to_writer(file, metadata)?)
        })?;
        let files = fs::read_dir(&self.folder)?
            .flatten()
            .map(|file| file.path());
        files
            .filter(|path| *path != self.path(metadata) && !path.ends_with(METADATA))
            .try_for_each(fs::remove_file)
    }

    /// The path of the entries that the metadata names.
    fn path(&self, metadata: &CacheMetadata) -> PathBuf {
        self.folder.join(format!("{ENTRIES}-{}", metadata.version))
    }

    /// Replaces a file atomically, by writing and syncing a temporary file and renaming it.
    fn replace(
        &self,
        path: &Path,
        write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
    ) -> io::Result<()> {
        let staged = self.folder.join("partial");
        let file = File::create(&staged)?;
        let mut writer = BufWriter::new(&file);
        write(&mut writer)
            .and_then(|()| writer.flush())
            .and_then(|()| file.sync_all())?;
        fs::rename(staged, path)
    }
}
