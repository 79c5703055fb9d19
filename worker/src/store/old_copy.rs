//! The copy of a database that is kept before a migration, so that an operator can go back to the
//! release that wrote it.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader},
    path::{Path, PathBuf},
};

use rusqlite::Connection;
use tempfile::NamedTempFile;

use super::{Problem, database};
use crate::domain::text::Printable;

/// Copies the database at `path` to a file beside it, such as `compliance-dvn.db.schema-1`, and logs
/// where that is. The caller must hold the database's lock.
pub(super) fn keep(source: &Connection, path: &Path, version: u32) -> Result<(), Problem> {
    let name = path.with_added_extension(format!("schema-{version}"));
    let copy = write(source, path, &name).map_err(|cause| Problem::NoCopy {
        copy: name,
        cause: match cause {
            // These errors end with advice about the database, which would not fit its copy.
            Problem::Full(cause) | Problem::Corrupt(cause) | Problem::NoAccess(cause) => cause,
            other => other.to_string(),
        },
    })?;
    tracing::info!(
        copy = %Printable(copy.display()), schema = version,
        "upgrading the database; keep this copy for as long as you may go back to the earlier release"
    );
    Ok(())
}

/// Writes and checks the copy under a temporary name, so that the final name never holds a part of
/// one. Returns the final name.
fn write(source: &Connection, path: &Path, name: &Path) -> Result<PathBuf, Problem> {
    let partial = std::path::absolute(name.with_added_extension("partial"))?;
    let folder = partial.with_file_name("");
    // A worker that was killed may have left one. If it cannot be removed, the next step fails.
    let _ = fs::remove_file(&partial);
    let staged = tempfile::Builder::new()
        .prefix(partial.file_name().unwrap_or_default())
        .rand_bytes(0)
        .permissions(fs::metadata(path)?.permissions())
        .tempfile_in(&folder)?;
    drop(database::copy(source, staged.path())?);
    staged.as_file().sync_all()?;
    let name = publish(staged, name)?;
    File::open(folder)?.sync_all()?;
    Ok(name)
}

/// Renames the copy to `name`, or to `name.2` and so on if earlier copies are in the way. An equal
/// copy is not kept twice, or a worker whose migration keeps failing would fill the disk.
fn publish(staged: NamedTempFile, name: &Path) -> io::Result<PathBuf> {
    let mut candidate = name.to_owned();
    let mut number = 1_u64;
    while candidate.symlink_metadata().is_ok() {
        if are_equal(staged.path(), &candidate).unwrap_or(false) {
            return Ok(candidate);
        }
        number = number.saturating_add(1);
        candidate = name.with_added_extension(number.to_string());
    }
    staged.persist_noclobber(&candidate)?;
    Ok(candidate)
}

/// Whether two files have the same bytes.
fn are_equal(first: &Path, second: &Path) -> io::Result<bool> {
    let mut first = BufReader::new(File::open(first)?);
    let mut second = BufReader::new(File::open(second)?);
    loop {
        let (ours, theirs) = (first.fill_buf()?, second.fill_buf()?);
        let length = ours.len().min(theirs.len());
        if length == 0 {
            return Ok(ours == theirs);
        }
        if ours.get(..length) != theirs.get(..length) {
            return Ok(false);
        }
        first.consume(length);
        second.consume(length);
    }
}
