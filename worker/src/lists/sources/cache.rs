//! The last good copy of one remote list, on disk. The worker and the other commands share it.

use std::{
    fs::{self, File},
    io::{self, BufReader, BufWriter, Write},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use crate::{domain::clock::Timestamp, lists::entries::Entries};

const STAMP: &str = "copy.json";
const ENTRIES: &str = "entries";

/// What is known about a copy, apart from its entries.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheMetadata {
    pub version: String,
    pub confirmed: Timestamp,
    pub changed: Timestamp,
    /// The most preferred mirror that any of it came from.
    pub mirror: usize,
    /// Beside the mirror that gave it.
    pub etag: Option<(usize, String)>,
    /// Addresses that the source has dropped, and that stay until somebody accepts that.
    pub kept: usize,
}

#[derive(Clone)]
pub struct ListCache {
    folder: PathBuf,
}

impl ListCache {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn stamp(&self) -> Option<CacheMetadata> {
        serde_json::from_slice(&fs::read(self.folder.join(STAMP)).ok()?).ok()
    }

    pub fn entries(&self, stamp: &CacheMetadata) -> io::Result<Entries> {
        let entries = Entries::load(BufReader::new(File::open(self.path(stamp))?))?;
        if entries.version() == stamp.version {
            Ok(entries)
        } else {
            Err(io::Error::other("it has been altered"))
        }
    }

    /// The stamp is written last and names its entries, so a crash or a reader never sees half of a change.
    pub fn save(&self, stamp: &CacheMetadata, entries: &Entries, is_new: bool) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        let turn = File::open(&self.folder)?;
        turn.lock()?;
        if is_new || !self.path(stamp).exists() {
            self.replace(&self.path(stamp), |file| entries.write(file))?;
        }
        self.replace(&self.folder.join(STAMP), |file| {
            Ok(serde_json::to_writer(file, stamp)?)
        })?;
        let files = fs::read_dir(&self.folder)?
            .flatten()
            .map(|file| file.path());
        files
            .filter(|path| *path != self.path(stamp) && !path.ends_with(STAMP))
            .try_for_each(fs::remove_file)
    }

    fn path(&self, stamp: &CacheMetadata) -> PathBuf {
        self.folder.join(format!("{ENTRIES}-{}", stamp.version))
    }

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
