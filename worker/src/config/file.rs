//! Reading the small text files that make up the config.

use std::{
    fs::File,
    io::{ErrorKind, Read},
    path::Path,
};

use super::Error;

/// The size limit of a file. It is far beyond any real config, and small enough that a wrong path
/// is refused at once.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// Whether there may be a file at a path. A link to nowhere counts, and so does a path that cannot be
/// looked up, so that reading it reports the cause and no default takes its place.
pub fn is_present(path: &Path) -> bool {
    !path
        .symlink_metadata()
        .is_err_and(|cause| cause.kind() == ErrorKind::NotFound)
}

/// Reads a small text file in any ordinary encoding, with its line ends made Unix ones.
pub fn read(path: &Path) -> Result<String, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|cause| Error::new(path, format!("cannot be read: {cause}")))?;
    if bytes.len() as u64 == MAX_FILE_BYTES {
        return Err(Error::new(
            path,
            "is over 4 MiB, the limit for a config file; check that it is the right file",
        ));
    }
    Ok(crate::domain::text::decode(&bytes)
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
