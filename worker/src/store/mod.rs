//! The SQLite database that stands between the stages. Each method is one transaction.

mod anchors;
mod chains;
mod columns;
mod decisions;

mod alerts;
mod jobs;
mod ledger;
mod lists;
mod nonces;
mod queues;
mod search;
mod signed_transactions;
mod tallies;
#[cfg(test)]
mod tests;
mod trail;
mod transactions;

use std::{
    fs::{File, TryLockError},
    io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rusqlite::{Connection, OpenFlags, Transaction, TransactionBehavior, backup::Backup};
use tempfile::TempDir;

use self::ledger::WindowCache;
pub use self::{
    alerts::Alert,
    anchors::Anchoring,
    chains::{Halt, ScannedRange},
    jobs::{JobBatch, RouteKey},
    ledger::LedgerQuery,
    lists::ListVersion,
    nonces::NonceCheckpoint,
    queues::SweepGroup,
    search::{LateListing, PacketQuery, TrailMention},
    signed_transactions::SignedTransaction,
    tallies::Tally,
    trail::TrailRow,
};

/// The schema's version is the number of these that have run. A released one is never edited.
const MIGRATIONS: [&str; 2] = [
    include_str!("migrations/1.sql"),
    include_str!("migrations/2.sql"),
];
/// "CDVN", which tells our files from other SQLite databases.
const APPLICATION_ID: u32 = 0x4344_564e;
/// The write-ahead log is written back at this size, and shrinks to it after a long reader has made it grow. A backlog
/// changes the same pages many times, and each is written back once.
const WAL_BYTES: u32 = 64 << 20;
/// Guids, hashes and addresses land all over their indexes, which SQLite's 2 MiB do not hold for long.
const CACHE_KIB: u32 = 16 << 10;
/// Only recovery after a crash, or somebody's SQLite shell, holds a lock for long.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct Error {
    path: PathBuf,
    pub problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("another worker is using it; each worker needs its own database")]
    InUse,
    #[error("it does not exist; `run` creates it")]
    Absent,
    #[error("it is another program's database")]
    Foreign,
    #[error("it has schema version {0}, from a newer release; upgrade compliance-dvn")]
    Newer(u32),
    #[error("it follows another DVN on {0}; give this deployment a database of its own")]
    OtherDeployment(String),
    #[error(
        "it is corrupt ({0}); restore a backup, or move it away and the worker rebuilds it from the chains"
    )]
    Corrupt(String),
    #[error("the disk is full or cannot be written ({0}); free some space and start again")]
    Full(String),
    #[error("{0}")]
    Sqlite(rusqlite::Error),
    #[error("{0}")]
    Io(#[from] io::Error),
}

impl From<rusqlite::Error> for Problem {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::{DatabaseCorrupt, DiskFull, NotADatabase, SystemIoFailure};

        match (error.sqlite_error_code(), &error) {
            (Some(DatabaseCorrupt | NotADatabase), _)
            | (_, rusqlite::Error::FromSqlConversionFailure(..)) => {
                Self::Corrupt(error.to_string())
            }
            (Some(DiskFull | SystemIoFailure), _) => Self::Full(error.to_string()),
            _ => Self::Sqlite(error),
        }
    }
}

/// Clones share one connection.
#[derive(Clone)]
pub struct Store(Arc<Inner>);

struct Inner {
    path: PathBuf,
    connection: Mutex<Connection>,
    /// Locked only while `connection` is.
    windows: Mutex<WindowCache>,
    access: Access,
}

enum Access {
    /// The lock keeps every other writer out. A database in memory needs none.
    Writer { _lock: Option<File> },
    /// The connection is to an upgraded copy in this folder, if the file has an older schema.
    Reader { upgraded_copy: Option<TempDir> },
}

impl Store {
    /// For the one worker that writes to it. Creates or upgrades the file.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::with(path, || {
            let lock = lock(path)?;
            let mut connection = Connection::open(path)?;
            connection.busy_timeout(BUSY_TIMEOUT)?;
            let version = version(&connection)?;
            check(&connection)?;
            // A commit survives a crash of the process. `durably` makes it survive the machine's as well.
            connection.execute_batch(&format!(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = {WAL_BYTES}"
            ))?;
            let page: u32 = connection.query_one("PRAGMA page_size", [], |row| row.get(0))?;
            connection.pragma_update(None, "wal_autocheckpoint", WAL_BYTES.checked_div(page))?;
            connection.execute_batch(&format!(
                "PRAGMA cache_size = -{CACHE_KIB}; PRAGMA temp_store = MEMORY"
            ))?;
            migrate(&mut connection, version)?;
            Ok((connection, Access::Writer { _lock: Some(lock) }))
        })
    }

    /// Works beside a running worker. A file with an older schema is left as it is, since an older worker may still be
    /// using it, and an upgraded copy is read in its place.
    pub fn open_read_only(path: &Path) -> Result<Self, Error> {
        Self::with(path, || {
            let (connection, version) = connect_read_only(path)?;
            if version as usize == MIGRATIONS.len() {
                return Ok((
                    connection,
                    Access::Reader {
                        upgraded_copy: None,
                    },
                ));
            }
            let folder = tempfile::tempdir()?;
            let mut upgraded = copy(&connection, &folder.path().join("upgraded.db"))?;
            migrate(&mut upgraded, version)?;
            Ok((
                upgraded,
                Access::Reader {
                    upgraded_copy: Some(folder),
                },
            ))
        })
    }

    /// For a command that keeps nothing.
    pub fn in_memory() -> Result<Self, Error> {
        Self::with(Path::new(":memory:"), || {
            let mut connection = Connection::open_in_memory()?;
            migrate(&mut connection, 0)?;
            Ok((connection, Access::Writer { _lock: None }))
        })
    }

    /// Copies a database as it is, whatever its schema, without holding up the worker that uses it.
    pub fn copy(from: &Path, to: &Path) -> Result<(), Error> {
        let copied = connect_read_only(from).and_then(|(source, _)| copy(&source, to));
        copied.map(drop).map_err(|problem| Error {
            path: from.to_owned(),
            problem,
        })
    }

    fn with(
        path: &Path,
        open: impl FnOnce() -> Result<(Connection, Access), Problem>,
    ) -> Result<Self, Error> {
        let (connection, access) = open().map_err(|problem| Error {
            path: path.to_owned(),
            problem,
        })?;
        connection.set_prepared_statement_cache_capacity(64);
        Ok(Self(Arc::new(Inner {
            path: path.to_owned(),
            connection: Mutex::new(connection),
            windows: Mutex::default(),
            access,
        })))
    }

    /// Whether the file is still as an older release left it.
    pub fn has_older_schema(&self) -> bool {
        matches!(
            self.0.access,
            Access::Reader {
                upgraded_copy: Some(_)
            }
        )
    }

    fn is_writer(&self) -> bool {
        matches!(self.0.access, Access::Writer { .. })
    }

    fn windows(&self) -> MutexGuard<'_, WindowCache> {
        self.0
            .windows
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// For when the ledger has changed in a way that the windows in memory did not follow.
    fn forget_windows(&self) {
        *self.windows() = WindowCache::default();
    }

    fn read<T>(
        &self,
        query: impl FnOnce(&mut Connection) -> Result<T, Problem>,
    ) -> Result<T, Error> {
        let mut connection = self
            .0
            .connection
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        query(&mut connection).map_err(|problem| Error {
            path: self.0.path.clone(),
            problem,
        })
    }

    fn write<T>(
        &self,
        change: impl FnOnce(&Transaction<'_>) -> Result<T, Problem>,
    ) -> Result<T, Error> {
        self.read(|connection| commit(connection, change).inspect_err(|_| self.forget_windows()))
    }

    /// Returns once this write, and so every earlier one, is on the disk.
    fn durably<T>(
        &self,
        change: impl FnOnce(&Transaction<'_>) -> Result<T, Problem>,
    ) -> Result<T, Error> {
        self.read(|connection| {
            connection.pragma_update(None, "synchronous", "FULL")?;
            let outcome = commit(connection, change).inspect_err(|_| self.forget_windows());
            connection.pragma_update(None, "synchronous", "NORMAL")?;
            outcome
        })
    }
}

/// Returns the connection and the version of the file's schema.
fn connect_read_only(path: &Path) -> Result<(Connection, u32), Problem> {
    if !path.exists() {
        return Err(Problem::Absent);
    }
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    match version(&connection)? {
        0 => Err(Problem::Absent),
        version => Ok((connection, version)),
    }
}

/// The copy is made in one read transaction, so it is of one moment.
fn copy(source: &Connection, path: &Path) -> Result<Connection, Problem> {
    let mut copy = Connection::open(path)?;
    Backup::new(source, &mut copy)?.run_to_completion(i32::MAX, BUSY_TIMEOUT, None)?;
    // Without a write-ahead log the copy is a single file, whoever opens it.
    copy.pragma_update(None, "journal_mode", "DELETE")?;
    check(&copy)?;
    Ok(copy)
}

fn commit<T>(
    connection: &mut Connection,
    change: impl FnOnce(&Transaction<'_>) -> Result<T, Problem>,
) -> Result<T, Problem> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let outcome = change(&transaction)?;
    transaction.commit()?;
    Ok(outcome)
}

/// The system frees this lock when its holder dies. It is on a file of its own, because closing a second handle on
/// the database would drop SQLite's locks.
fn lock(database: &Path) -> Result<File, Problem> {
    let real = database
        .canonicalize()
        .unwrap_or_else(|_| database.to_owned());
    let file = File::create(real.with_added_extension("lock"))?;
    file.try_lock().map_err(|cause| match cause {
        TryLockError::WouldBlock => Problem::InUse,
        TryLockError::Error(cause) => cause.into(),
    })?;
    Ok(file)
}

fn check(connection: &Connection) -> Result<(), Problem> {
    let finding: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if finding == "ok" {
        Ok(())
    } else {
        Err(Problem::Corrupt(finding.replace('\n', " ")))
    }
}

fn version(connection: &Connection) -> Result<u32, Problem> {
    let number = |query| connection.query_one(query, [], |row| row.get::<_, u32>(0));
    if number("SELECT count(*) FROM sqlite_schema")? == 0 {
        return Ok(0);
    }
    match (
        number("PRAGMA application_id")?,
        number("PRAGMA user_version")?,
    ) {
        (APPLICATION_ID, version) if version as usize <= MIGRATIONS.len() => Ok(version),
        (APPLICATION_ID, version) => Err(Problem::Newer(version)),
        _ => Err(Problem::Foreign),
    }
}

fn migrate(connection: &mut Connection, from: u32) -> Result<(), Problem> {
    MIGRATIONS
        .iter()
        .zip(1_u32..)
        .skip(from as usize)
        .try_for_each(|(migration, version)| {
            commit(connection, |transaction| {
                transaction.execute_batch(migration)?;
                transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
                Ok(transaction.pragma_update(None, "user_version", version)?)
            })
        })
}
