//! `backup`: writes a consistent copy of the database, even while the worker runs.

use std::{fmt, path::PathBuf};

use serde::Serialize;

use super::{BadInput, Database, Exit, Global};
use crate::{domain::text::Printable, store::Store};

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the copy; it must not exist yet
    file: PathBuf,
    #[command(flatten)]
    database: Database,
}

/// The copy that was written, and its size.
#[derive(Serialize)]
struct Row {
    file: String,
    bytes: u64,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Wrote {} bytes to {}", self.bytes, Printable(&self.file))
    }
}

pub async fn run(Args { file, database }: Args, global: &Global) -> anyhow::Result<Exit> {
    let database = database.path(&global.config()?);
    let unwritable = |cause: std::io::Error| {
        BadInput(format!(
            "{}: {cause}; give a new file's name, in a folder that exists and can be written",
            file.display()
        ))
    };
    let folder = std::path::absolute(&file)
        .map_err(unwritable)?
        .with_file_name("");
    let staged = tempfile::NamedTempFile::new_in(folder).map_err(unwritable)?;
    Store::copy(&database, staged.path())?;
    let bytes = staged
        .persist_noclobber(&file)
        .map_err(|failure| unwritable(failure.error))?
        .metadata()?
        .len();

    let mut output = global.output();
    output.row(&Row {
        file: file.display().to_string(),
        bytes,
    })?;
    output.flush()?;
    Ok(Exit::Done)
}
