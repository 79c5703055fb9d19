//! Keeps one chain's ledger in the cache folder, which the worker and the other commands share.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use alloy::primitives::B256;

use super::ledger::Ledger;

/// The file in which a ledger is kept.
#[derive(Clone)]
pub struct LedgerFile {
    path: PathBuf,
}

impl LedgerFile {
    /// The file for the settings whose hash is `identity`.
    pub fn new(cache: &Path, identity: B256) -> Self {
        Self {
            path: cache.join("freezes").join(format!("{identity:x}.json")),
        }
    }

    /// Reads the ledger. Returns `None` if it is missing or damaged, and the chain is then read anew.
    pub fn load(&self) -> Option<Ledger> {
        serde_json::from_slice(&fs::read(&self.path).ok()?).ok()
    }

    /// Replaces the file atomically. A ledger is true of the blocks that it names, so it does not
    /// matter which of two processes writes last.
    pub fn save(&self, ledger: &Ledger) -> io::Result<()> {
        let folder = self.path.parent().unwrap_or(&self.path);
        fs::create_dir_all(folder)?;
        let lock = fs::File::open(folder)?;
        lock.lock()?;
        let staged = self.path.with_extension("partial");
        let mut file = fs::File::create(&staged)?;
        file.write_all(&serde_json::to_vec(ledger)?)?;
        file.sync_all()?;
        fs::rename(staged, &self.path)
    }
}
