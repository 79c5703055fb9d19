//! Opening, locking and copying the database, and running transactions on it.

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rusqlite::{Connection, OpenFlags, Transaction, TransactionBehavior, backup::Backup};
use tempfile::TempDir;

use super::{
    Error, Problem,
    ledger::WindowCache,
    old_copy,
    schema::{MIGRATIONS, check_integrity, migrate, schema_version},
};

/// The size at which the write-ahead log is written back, and to which it shrinks after a long read
/// has made it grow. It is large because a backlog changes the same pages many times, and each is
/// then written back only once.
const WAL_BYTES: u32 = 64 << 20;
/// The size of SQLite's page cache. Guids, hashes and addresses are scattered all over their
/// indexes, which soon outgrow the default of 2 MiB.
const CACHE_KIB: u32 = 16 << 10;
/// How long to wait for a lock on the database. Only recovery after a crash, or somebody's SQLite
/// shell, holds one for long.
pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// A handle on the database. Clones share one connection.
#[derive(Clone)]
pub struct Store(Arc<Inner>);

struct Inner {
    path: PathBuf,
    connection: Mutex<Connection>,
    /// The `periodic_volume` windows in memory. This is locked only while `connection` is.
    windows: Mutex<WindowCache>,
    access: Access,
}

/// How the database was opened, and what must be kept alive for as long as it is open.
enum Access {
    /// The lock keeps every other writer out. A database in memory needs none.
    Writer { _lock: Option<File> },
    /// If the file has an older schema, the connection is to an upgraded copy in this folder.
    Reader { upgraded_copy: Option<TempDir> },
}

impl Store {
    /// Opens the database for the one worker that writes to it, and creates or upgrades the file.
    /// Before an upgrade, a copy of the file is kept beside it.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::open_to_write(path, true)
    }

    /// Opens a copy that will be thrown away, and so is upgraded without keeping another.
    pub fn open_scratch(path: &Path) -> Result<Self, Error> {
        Self::open_to_write(path, false)
    }

    fn open_to_write(path: &Path, keeps_old_copy: bool) -> Result<Self, Error> {
        Self::open_with(path, || {
            let lock = lock(path)?;
            let mut connection = Connection::open(path)?;
            connection.busy_timeout(BUSY_TIMEOUT)?;
            let version = schema_version(&connection)?;
            check_integrity(&connection)?;
            if keeps_old_copy && (1..MIGRATIONS.len()).contains(&(version as usize)) {
                old_copy::keep(&connection, path, version)?;
            }
            // A commit survives a crash of the process. `write_durably` makes it survive a crash of
            // the machine as well.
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

    /// Opens the database for reading, which works beside a running worker. A file with an older
    /// schema is left as it is, since an older worker may still be using it, and an upgraded copy
    /// is read in its place.
    pub fn open_read_only(path: &Path) -> Result<Self, Error> {
        Self::open_with(path, || {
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
            // A worker that is starting may have migrated the file further before it was copied.
            let copied_version = schema_version(&upgraded)?;
            migrate(&mut upgraded, copied_version)?;
            Ok((
                upgraded,
                Access::Reader {
                    upgraded_copy: Some(folder),
                },
            ))
        })
    }

    /// Creates an empty database in memory, for a command that keeps nothing.
    pub fn in_memory() -> Result<Self, Error> {
        Self::open_with(Path::new(":memory:"), || {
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

    /// Builds a store from the connection that `open` returns, or adds the path to its error.
    fn open_with(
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

    /// Adds the database's path to an error of SQLite.
    pub(super) fn error(&self, cause: rusqlite::Error) -> Error {
        Error {
            path: self.0.path.clone(),
            problem: cause.into(),
        }
    }

    pub(super) fn is_writer(&self) -> bool {
        matches!(self.0.access, Access::Writer { .. })
    }

    /// Locks the `periodic_volume` windows in memory. The caller must hold the connection.
    pub(super) fn windows(&self) -> MutexGuard<'_, WindowCache> {
        self.0
            .windows
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Drops the windows in memory, for when the ledger has changed in a way that they did not
    /// follow.
    pub(super) fn forget_windows(&self) {
        *self.windows() = WindowCache::default();
    }

    /// Runs `query` with the connection locked.
    pub(super) fn read<T>(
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

    /// Runs `change` in one transaction. A failure also drops the windows in memory, which may have
    /// followed changes that were rolled back.
    pub(super) fn write<T>(
        &self,
        change: impl FnOnce(&Transaction<'_>) -> Result<T, Problem>,
    ) -> Result<T, Error> {
        self.read(|connection| commit(connection, change).inspect_err(|_| self.forget_windows()))
    }

    /// Writes as [`Self::write`] does, but returns only once this write, and so every earlier one,
    /// is on the disk.
    pub(super) fn write_durably<T>(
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

/// Opens an existing database for reading, and returns the connection and the version of its
/// schema.
fn connect_read_only(path: &Path) -> Result<(Connection, u32), Problem> {
    if !path.exists() {
        return Err(Problem::Absent);
    }
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    match schema_version(&connection)? {
        0 => Err(Problem::Absent),
        version => Ok((connection, version)),
    }
}

/// Copies a database to `path`, and checks the copy. The copy is made in one read transaction, so
/// it is a consistent snapshot.
pub(super) fn copy(source: &Connection, path: &Path) -> Result<Connection, Problem> {
    let mut copy = Connection::open(path)?;
    Backup::new(source, &mut copy)?.run_to_completion(i32::MAX, BUSY_TIMEOUT, None)?;
    // Without a write-ahead log the copy is a single file, whoever opens it.
    copy.pragma_update(None, "journal_mode", "DELETE")?;
    check_integrity(&copy)?;
    Ok(copy)
}

/// Runs `change` in a transaction that takes the write lock at once, and commits if it succeeds.
pub(super) fn commit<T>(
    connection: &mut Connection,
    change: impl FnOnce(&Transaction<'_>) -> Result<T, Problem>,
) -> Result<T, Problem> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let outcome = change(&transaction)?;
    transaction.commit()?;
    Ok(outcome)
}

/// Takes the lock that keeps other workers out. The system frees the lock when its holder dies. The
/// lock is on a file of its own, because closing a second handle on the database would drop
/// SQLite's locks.
pub(super) fn lock(database: &Path) -> Result<File, Problem> {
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
