//! Keeps a [`Record`] in the cache folder, as a checksum on one line and then JSON.
//!
//! A file is replaced whole, so of two commands that run at once the later one's record stays.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use alloy::primitives::{B256, keccak256};
use tempfile::NamedTempFile;

use super::record::Record;
use crate::config::deployment::Dvn;

/// The largest file that is read or written. A record with its most jobs and withheld packets takes
/// about half of this.
const MAX_BYTES: usize = 32 << 20;

/// Returns the file for one DVN on one chain.
pub fn path(cache: &Path, chain_id: u64, dvn: Dvn) -> PathBuf {
    let name = format!("{chain_id}-{:#x}", dvn.address);
    cache.join("dvn-history").join(name)
}

/// Returns the file for one DVN's attestations on one chain. `scope` is a hash of the libraries and
/// the pathways that are searched.
pub fn attestations_path(cache: &Path, chain_id: u64, dvn: Dvn, scope: B256) -> PathBuf {
    path(cache, chain_id, dvn).with_extension(format!("attestations-{scope:x}"))
}

/// Returns `None` for a file that is missing, damaged or of another layout.
pub fn load(path: &Path) -> Option<Record> {
    let mut text = String::new();
    let mut file = File::open(path).ok()?.take(MAX_BYTES as u64);
    file.read_to_string(&mut text).ok()?;
    let (checksum, json) = text.split_once('\n')?;
    if checksum != keccak256(json).to_string() {
        return None;
    }
    serde_json::from_str(json).ok()
}

pub fn save(path: &Path, record: &Record) -> io::Result<()> {
    let json = serde_json::to_string(record)?;
    let text = format!("{}\n{json}", keccak256(&json));
    if text.len() > MAX_BYTES {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    let folder = path.parent().ok_or(io::ErrorKind::NotFound)?;
    fs::create_dir_all(folder)?;
    let mut file = NamedTempFile::new_in(folder)?;
    file.write_all(text.as_bytes())?;
    file.persist(path)?;
    Ok(())
}
