//! The database's schema: recognising a file, checking it and migrating it.

use rusqlite::Connection;

use super::{Problem, database::commit};

/// The scripts that build the schema. The schema's version is the number of them that have run. A
/// released script is never edited.
pub(super) const MIGRATIONS: [&str; 10] = [
    include_str!("migrations/1.sql"),
    include_str!("migrations/2.sql"),
    include_str!("migrations/3.sql"),
    include_str!("migrations/4.sql"),
    include_str!("migrations/5.sql"),
    include_str!("migrations/6.sql"),
    include_str!("migrations/7.sql"),
    include_str!("migrations/8.sql"),
    include_str!("migrations/9.sql"),
    include_str!("migrations/10.sql"),
];
/// The SQLite application id, "CDVN" in ASCII, which tells our files from other SQLite databases.
const APPLICATION_ID: u32 = 0x4344_564e;

/// Runs SQLite's quick integrity check.
pub(super) fn check_integrity(connection: &Connection) -> Result<(), Problem> {
    let report: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if report == "ok" {
        Ok(())
    } else {
        Err(Problem::Corrupt(report.replace('\n', " ")))
    }
}

/// Returns the schema's version, which is 0 for an empty database. Fails for another program's
/// database, or a newer release's.
pub(super) fn schema_version(connection: &Connection) -> Result<u32, Problem> {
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

/// Runs the migrations after version `from`, each in a transaction of its own.
pub(super) fn migrate(connection: &mut Connection, from: u32) -> Result<(), Problem> {
    for (migration, version) in MIGRATIONS.iter().zip(1_u32..).skip(from as usize) {
        commit(connection, |transaction| {
            transaction.execute_batch(migration)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            Ok(transaction.pragma_update(None, "user_version", version)?)
        })?;
    }
    Ok(())
}
