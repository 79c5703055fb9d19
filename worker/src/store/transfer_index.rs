//! The index of token transfers behind `exposure` policies.
//!
//! The index is a database of its own. All of it can be read again from the chains, so it stays out
//! of backups, and its heavy writes never hold up a verdict.

use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use alloy::primitives::{Address, B256, U256};
use rusqlite::{Connection, OptionalExtension, Row, Transaction, params, types::FromSqlError};
use tempfile::TempDir;

use super::{
    Error, Problem,
    columns::clamped,
    database::{BUSY_TIMEOUT, commit, lock},
};
use crate::domain::{
    block::BlockRef,
    exposure::TransferDetails,
    packet::{Eid, Guid, Movement},
    policy::TokenAmount,
};

/// The SQLite application id, "CDVX" in ASCII.
const APPLICATION_ID: u32 = 0x4344_5658;
/// The version of [`SCHEMA`]. An index of any other version is emptied and read again.
const VERSION: u32 = 1;
/// How many of a token's latest checkpoints are kept. A deeper reorg makes the index start again.
const CHECKPOINTS: u32 = 4096;

const SCHEMA: &str = "
    DROP TABLE IF EXISTS tokens;
    DROP TABLE IF EXISTS checkpoints;
    DROP TABLE IF EXISTS transfers;
    -- An asset's token on one chain. Every transfer from `first_block` up to the last checkpoint is
    -- stored, and so is every transfer since the time `since`.
    CREATE TABLE tokens (
        id INTEGER PRIMARY KEY, asset TEXT NOT NULL, eid INTEGER NOT NULL, contracts TEXT NOT NULL,
        first_block INTEGER, since INTEGER, UNIQUE (asset, eid)
    ) STRICT;
    CREATE TABLE checkpoints (
        token INTEGER, number INTEGER, hash BLOB NOT NULL, time INTEGER NOT NULL,
        PRIMARY KEY (token, number)
    ) STRICT, WITHOUT ROWID;
    -- For a half of a bridged transfer, `payer` or `payee` is the packet's guid.
    CREATE TABLE transfers (
        token INTEGER, block INTEGER, position INTEGER, time INTEGER NOT NULL,
        payer BLOB NOT NULL, payee BLOB NOT NULL, amount BLOB NOT NULL, tx_hash BLOB NOT NULL,
        PRIMARY KEY (token, block, position)
    ) STRICT, WITHOUT ROWID;
";

/// A handle on the index, which one process uses at a time.
pub struct TransferIndex {
    path: PathBuf,
    writer: Mutex<Connection>,
    /// Screening reads through this connection, and so never waits for a write.
    reader: Mutex<Connection>,
    _lock: File,
    /// The folder of a copy, which is deleted with the handle.
    _copy: Option<TempDir>,
}

/// Identifies an asset's token on one chain in the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenId(i64);

/// A block up to which a token's transfers have been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    pub block: BlockRef,
    /// The block's time, in Unix seconds.
    pub time: u64,
}

/// How much of one token's history the index holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    /// The oldest block that has been read.
    pub first_block: Option<u64>,
    /// A time since which every transfer is stored.
    pub since: Option<u64>,
    /// The newest block that has been read.
    pub last: Option<Checkpoint>,
}

/// A transfer as the index stores it.
#[derive(Clone, Copy, Debug)]
pub struct IndexedTransfer {
    pub block: u64,
    /// The block's time in Unix seconds, or a little later.
    pub time: u64,
    pub movement: Movement,
    pub details: TransferDetails,
}

impl TransferIndex {
    /// Opens or creates the index. Fails with [`Problem::InUse`] while another process has it.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::connect(path, None).map_err(|problem| Error {
            path: path.to_owned(),
            problem,
        })
    }

    /// Opens a temporary copy of an index that another process is using.
    pub fn open_copy(path: &Path) -> Result<Self, Error> {
        let copy = || {
            let folder = tempfile::tempdir()?;
            let copy = folder.path().join("transfers.db");
            let original = Connection::open(path)?;
            original.busy_timeout(BUSY_TIMEOUT)?;
            original.execute("VACUUM INTO ?", [copy.to_string_lossy()])?;
            Self::connect(&copy, Some(folder))
        };
        copy().map_err(|problem| Error {
            path: path.to_owned(),
            problem,
        })
    }

    fn connect(path: &Path, copy: Option<TempDir>) -> Result<Self, Problem> {
        let lock = lock(path)?;
        let mut writer = Connection::open(path)?;
        writer.busy_timeout(BUSY_TIMEOUT)?;
        let number = |query| writer.query_one(query, [], |row| row.get::<_, u32>(0));
        let is_empty = number("SELECT count(*) FROM sqlite_schema")? == 0;
        if !is_empty && number("PRAGMA application_id")? != APPLICATION_ID {
            return Err(Problem::Foreign);
        }
        let is_current = !is_empty && number("PRAGMA user_version")? == VERSION;
        writer.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")?;
        if !is_current {
            commit(&mut writer, |transaction| {
                transaction.execute_batch(SCHEMA)?;
                transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
                Ok(transaction.pragma_update(None, "user_version", VERSION)?)
            })?;
        }
        let reader = Connection::open(path)?;
        reader.busy_timeout(BUSY_TIMEOUT)?;
        Ok(Self {
            path: path.to_owned(),
            writer: Mutex::new(writer),
            reader: Mutex::new(reader),
            _lock: lock,
            _copy: copy,
        })
    }

    /// The chains for which the index has an asset's token.
    pub fn tokens(&self, asset: &str) -> Result<Vec<(Eid, TokenId)>, Error> {
        self.write(|transaction| {
            let mut select = transaction.prepare("SELECT eid, id FROM tokens WHERE asset = ?")?;
            let token = |row: &Row<'_>| Ok((Eid(row.get(0)?), TokenId(row.get(1)?)));
            Ok(select
                .query_map([asset], token)?
                .collect::<Result<_, _>>()?)
        })
    }

    /// Finds or adds an asset's token on one chain. `contracts` says what is read for it. The
    /// answer's flag is set if the stored transfers were read from other contracts, and so are gone.
    pub fn register(
        &self,
        asset: &str,
        eid: Eid,
        contracts: &str,
    ) -> Result<(TokenId, bool), Error> {
        self.write(|transaction| {
            let (id, stored): (i64, String) = transaction.query_one(
                "INSERT INTO tokens (asset, eid, contracts) VALUES (?, ?, ?)
                 ON CONFLICT DO UPDATE SET eid = eid RETURNING id, contracts",
                params![asset, eid.0, contracts],
                |row| Ok((row.get(0)?, row.get(1)?)),
            )?;
            if stored != contracts {
                clear(transaction, TokenId(id))?;
                let update = "UPDATE tokens SET contracts = ? WHERE id = ?";
                transaction.execute(update, params![contracts, id])?;
            }
            Ok((TokenId(id), stored != contracts))
        })
    }

    pub fn span(&self, token: TokenId) -> Result<Span, Error> {
        let last = self.latest_checkpoints(token, 1)?.pop();
        self.write(|transaction| {
            let select = "SELECT first_block, since FROM tokens WHERE id = ?";
            Ok(transaction.query_one(select, [token.0], |row| {
                Ok(Span {
                    first_block: row.get(0)?,
                    since: row.get(1)?,
                    last,
                })
            })?)
        })
    }

    /// A token's latest checkpoints, the newest first.
    pub fn checkpoints(&self, token: TokenId) -> Result<Vec<Checkpoint>, Error> {
        self.latest_checkpoints(token, CHECKPOINTS)
    }

    fn latest_checkpoints(&self, token: TokenId, limit: u32) -> Result<Vec<Checkpoint>, Error> {
        self.write(|transaction| {
            let mut select = transaction.prepare_cached(
                "SELECT number, hash, time FROM checkpoints WHERE token = ?
                 ORDER BY number DESC LIMIT ?",
            )?;
            let rows = select.query_map(params![token.0, limit], |row| {
                let block = BlockRef {
                    number: row.get(0)?,
                    hash: B256::new(row.get(1)?),
                };
                let time = row.get(2)?;
                Ok(Checkpoint { block, time })
            })?;
            Ok(rows.collect::<Result<_, _>>()?)
        })
    }

    /// Stores the transfers of some whole blocks, together with the span that the index has with
    /// them.
    pub fn extend(
        &self,
        token: TokenId,
        transfers: &[IndexedTransfer],
        span: Span,
    ) -> Result<(), Error> {
        self.write(|transaction| {
            let mut insert = transaction
                .prepare_cached("INSERT INTO transfers VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
            for block in transfers.chunk_by(|a, b| a.block == b.block) {
                for (transfer, position) in block.iter().zip(0_u32..) {
                    let (payer, payee) = ends(&transfer.movement);
                    insert.execute(params![
                        token.0,
                        transfer.block,
                        position,
                        transfer.time,
                        payer,
                        payee,
                        transfer.details.amount.0.to_be_bytes_trimmed_vec(),
                        transfer.details.tx_hash.as_slice(),
                    ])?;
                }
            }
            transaction
                .prepare_cached("UPDATE tokens SET first_block = ?, since = ? WHERE id = ?")?
                .execute(params![span.first_block, span.since, token.0])?;
            if let Some(Checkpoint { block, time }) = span.last {
                transaction
                    .prepare_cached("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)")?
                    .execute(params![token.0, block.number, block.hash.as_slice(), time])?;
            }
            Ok(())
        })
    }

    /// Undoes a reorg by dropping all that is after `survivor`. With no survivor, all of the token's
    /// history is dropped.
    pub fn rewind(&self, token: TokenId, survivor: Option<u64>) -> Result<(), Error> {
        self.write(|transaction| {
            let Some(block) = survivor else {
                return clear(transaction, token);
            };
            let after = params![token.0, block];
            transaction.execute("DELETE FROM transfers WHERE token = ? AND block > ?", after)?;
            transaction.execute(
                "DELETE FROM checkpoints WHERE token = ? AND number > ?",
                after,
            )?;
            Ok(())
        })
    }

    /// Drops a token's transfers from before the time `since`, and its old checkpoints.
    pub fn prune(&self, token: TokenId, since: u64) -> Result<(), Error> {
        self.write(|transaction| {
            let first_kept: Option<u64> = transaction
                .query_row(
                    "SELECT block FROM transfers WHERE token = ?1 AND time >= ?2
                     ORDER BY block LIMIT 1",
                    params![token.0, clamped(since)],
                    |row| row.get(0),
                )
                .optional()?;
            let first_block: u64 = transaction.query_one(
                "SELECT coalesce(?2, max(number) + 1) FROM checkpoints WHERE token = ?1",
                params![token.0, first_kept],
                |row| row.get(0),
            )?;
            transaction.execute(
                "DELETE FROM transfers WHERE token = ? AND block < ?",
                params![token.0, first_block],
            )?;
            // A checkpoint in the dropped blocks could not be rewound to without leaving a gap.
            transaction.execute(
                "DELETE FROM checkpoints WHERE token = ?1 AND (number + 1 < ?2 OR number < (
                     SELECT number FROM checkpoints WHERE token = ?1
                     ORDER BY number DESC LIMIT 1 OFFSET ?3))",
                params![token.0, first_block, CHECKPOINTS],
            )?;
            transaction.execute(
                "UPDATE tokens SET first_block = ?, since = ? WHERE id = ?",
                params![first_block, clamped(since), token.0],
            )?;
            Ok(())
        })
    }

    /// Gives `each` the block, the time and the movement of all a token's transfers, in order. Stops
    /// at the first error of `each`, and returns it.
    pub fn for_each<E>(
        &self,
        token: TokenId,
        mut each: impl FnMut(u64, u64, Movement) -> Result<(), E>,
    ) -> Result<Result<(), E>, Error> {
        self.write(|transaction| {
            let mut select = transaction.prepare(
                "SELECT block, time, payer, payee FROM transfers WHERE token = ?
                 ORDER BY block, position",
            )?;
            let mut rows = select.query([token.0])?;
            while let Some(row) = rows.next()? {
                if let Err(error) = each(row.get(0)?, row.get(1)?, movement(row)?) {
                    return Ok(Err(error));
                }
            }
            Ok(Ok(()))
        })
    }

    /// The amount and the transaction of one transfer.
    pub fn details(
        &self,
        token: TokenId,
        block: u64,
        position: u32,
    ) -> Result<TransferDetails, Error> {
        let reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        let read = || {
            let mut select = reader.prepare_cached(
                "SELECT amount, tx_hash FROM transfers
                 WHERE token = ? AND block = ? AND position = ?",
            )?;
            select.query_one(params![token.0, block, position], |row| {
                let amount = U256::try_from_be_slice(row.get_ref(0)?.as_blob()?);
                Ok(TransferDetails {
                    amount: TokenAmount(amount.ok_or(FromSqlError::InvalidType)?),
                    tx_hash: B256::new(row.get(1)?),
                })
            })
        };
        read().map_err(|cause| self.error(cause.into()))
    }

    fn write<T>(
        &self,
        change: impl FnOnce(&Transaction<'_>) -> Result<T, Problem>,
    ) -> Result<T, Error> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        commit(&mut writer, change).map_err(|problem| self.error(problem))
    }

    fn error(&self, problem: Problem) -> Error {
        Error {
            path: self.path.clone(),
            problem,
        }
    }
}

fn clear(transaction: &Transaction<'_>, token: TokenId) -> Result<(), Problem> {
    transaction.execute("DELETE FROM transfers WHERE token = ?", [token.0])?;
    transaction.execute("DELETE FROM checkpoints WHERE token = ?", [token.0])?;
    let update = "UPDATE tokens SET first_block = NULL, since = NULL WHERE id = ?";
    transaction.execute(update, [token.0])?;
    Ok(())
}

/// The values of the columns `payer` and `payee`.
fn ends(movement: &Movement) -> (&[u8], &[u8]) {
    match movement {
        Movement::Transfer { from, to } => (from.as_slice(), to.as_slice()),
        Movement::Departure { payer, guid } => (payer.as_slice(), guid.0.as_slice()),
        Movement::Arrival { guid, recipient } => (guid.0.as_slice(), recipient.as_slice()),
    }
}

/// Reads a movement from `payer` and `payee`, which are the row's third and fourth columns.
fn movement(row: &Row<'_>) -> rusqlite::Result<Movement> {
    let address = |column| row.get(column).map(Address::new).ok();
    let guid = |column| row.get(column).map(B256::new).map(Guid);
    Ok(match (address(2), address(3)) {
        (Some(from), Some(to)) => Movement::Transfer { from, to },
        (Some(payer), None) => Movement::Departure {
            payer,
            guid: guid(3)?,
        },
        (None, _) => Movement::Arrival {
            guid: guid(2)?,
            recipient: Address::new(row.get(3)?),
        },
    })
}
