//! The errors of the database.

use std::{io, path::PathBuf};

/// A failure of the database, with the path of its file.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct Error {
    pub(super) path: PathBuf,
    pub problem: Problem,
}

/// What is wrong with the database.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("another worker is using it; stop that worker, or give this one its own `database`")]
    InUse,
    #[error(
        "it does not exist; `run` creates it, so start the worker first, or check `database` in the config"
    )]
    Absent,
    #[error("it is another program's database; set `database` in the config to another file")]
    Foreign,
    #[error("it has schema version {0}, from a newer release; upgrade compliance-dvn")]
    Newer(u32),
    #[error("it follows another DVN on {0}; give this deployment a database of its own")]
    OtherDeployment(String),
    #[error(
        "it holds packets that were only observed, and none of those may be attested; move it away or set `database` to a new file, and the worker starts from the DVN's deployment"
    )]
    Observed,
    #[error(
        "it is an enforcing worker's database, which cannot hold observed packets; move it away, or set `database` to another name"
    )]
    Enforced,
    #[error(
        "it is corrupt ({0}); restore a backup, or move it away and the worker rebuilds it from the chains"
    )]
    Corrupt(String),
    #[error("the disk is full or cannot be written ({0}); free some space and start again")]
    Full(String),
    #[error(
        "it needs an upgrade, but the copy that is kept first cannot be written to {} ({cause}), so nothing was changed; make sure that the folder can be written and has room for a second database, and start again",
        copy.display()
    )]
    NoCopy { copy: PathBuf, cause: String },
    #[error(
        "it cannot be opened or written ({0}); check that this user may write to the file and to its folder"
    )]
    NoAccess(String),
    #[error("{0}")]
    Sqlite(rusqlite::Error),
    #[error("{0}")]
    Io(#[from] io::Error),
}

impl From<rusqlite::Error> for Problem {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::{
            CannotOpen, DatabaseCorrupt, DiskFull, NotADatabase, ReadOnly, SystemIoFailure,
        };

        match (error.sqlite_error_code(), &error) {
            (Some(DatabaseCorrupt | NotADatabase), _)
            | (_, rusqlite::Error::FromSqlConversionFailure(..)) => {
                Self::Corrupt(error.to_string())
            }
            (Some(DiskFull | SystemIoFailure), _) => Self::Full(error.to_string()),
            (Some(CannotOpen | ReadOnly), _) => Self::NoAccess(error.to_string()),
            _ => Self::Sqlite(error),
        }
    }
}
