//! Databases of packets that are only observed, by `scan` or `run --observe`.
//!
//! A database is for enforcing or for observing, and never changes from one to the other. The mark
//! is a row, so every copy has it too.

use std::path::Path;

use alloy::primitives::B256;
use rusqlite::{Connection, params};

use super::{
    Error, Problem, Store,
    columns::{Sql, clamped},
    nonces::{ON_PATHWAY, on_pathway},
};
use crate::domain::{
    clock::Timestamp,
    job::JobId,
    packet::{Eid, Pathway},
};

/// Where the observing of a chain starts, and what it covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ObservedChain {
    pub first_block: u64,
    /// A hash of the settings that decide which packets are stored, and how they are read.
    pub scope: B256,
}

impl Store {
    /// Opens the database of a worker that attests. Fails if its packets were only observed.
    pub fn open_to_enforce(path: &Path) -> Result<Self, Error> {
        let store = Self::open(path)?;
        store.read(|db| match is_observation(db)? {
            true => Err(Problem::Observed),
            false => Ok(()),
        })?;
        Ok(store)
    }

    /// Opens a database for observed packets, and marks a new one as such. Fails if an enforcing
    /// worker has used it.
    pub fn open_to_observe(path: &Path) -> Result<Self, Error> {
        let store = Self::open(path)?;
        store.write_durably(|db| {
            if db.first("SELECT 1 FROM chains", [], |_| Ok(()))?.is_some() {
                return Err(Problem::Enforced);
            }
            if !is_observation(db)? {
                db.run("INSERT INTO observation VALUES (?)", [Timestamp::now()])?;
            }
            Ok(())
        })?;
        Ok(store)
    }

    /// Whether the database's packets were only observed.
    pub fn is_observation(&self) -> Result<bool, Error> {
        self.read(|db| Ok(is_observation(db)?))
    }

    /// Returns where the observing of a chain starts, if it has started.
    pub fn observed_chain(&self, eid: Eid) -> Result<Option<ObservedChain>, Error> {
        let sql = "SELECT first_block, scope FROM observed_chains WHERE eid = ?";
        self.read(|db| {
            Ok(db.first(sql, [eid], |row| {
                Ok(ObservedChain {
                    first_block: row.take()?,
                    scope: row.word()?,
                })
            })?)
        })
    }

    /// Starts the observing of a chain, and forgets whatever was read from it before.
    pub fn start_observing(&self, eid: Eid, start: ObservedChain) -> Result<(), Error> {
        self.write(|db| {
            self.forget_windows();
            forget_chain(db, eid)?;
            let row = params![eid, clamped(start.first_block), start.scope.0];
            db.run("INSERT INTO observed_chains VALUES (?, ?, ?)", row)?;
            Ok(())
        })
    }

    /// Forgets what was read from every observed chain but these.
    pub fn observe_only(&self, kept: &[Eid]) -> Result<(), Error> {
        self.write(|db| {
            self.forget_windows();
            for eid in db.all("SELECT eid FROM observed_chains", [], |row| row.take())? {
                if !kept.contains(&eid) {
                    forget_chain(db, eid)?;
                }
            }
            Ok(())
        })
    }

    /// Takes back the verdict on every observed packet. Those that were sent before `since` then
    /// count against no cap, and the others reserve their room as new packets do.
    pub fn reopen_observed(&self, since: Timestamp) -> Result<(), Error> {
        let verdicts = "UPDATE jobs SET version = version + 1, verdict = 'pending', reasons = '[]', evidence = NULL,
            basis = NULL, held_here = 0, pending_since = NULL, screen_at = 0 WHERE state = 'observed'";
        let room = "UPDATE ledger SET usage = iif(block_time * 1000 >= ?, 'reserved', 'none')
            WHERE job IN (SELECT id FROM jobs WHERE state = 'observed')";
        self.write(|db| {
            self.forget_windows();
            db.run(verdicts, [])?;
            db.run(room, [since])?;
            Ok(())
        })
    }

    /// Returns the packets that were sent from `since` on, in the order in which they were sent.
    pub fn in_chain_order_since(&self, since: Timestamp) -> Result<Vec<JobId>, Error> {
        let sql = "SELECT id FROM jobs WHERE block_time * 1000 >= ?
            ORDER BY block_time, src_eid, block_number, position, dst_eid, nonce";
        self.read(|db| Ok(db.all(sql, [since], |row| row.take())?))
    }

    /// Returns the lowest nonce that has a job on a pathway.
    pub fn lowest_nonce(&self, pathway: Pathway) -> Result<Option<u64>, Error> {
        let sql = format!("SELECT nonce FROM jobs WHERE {ON_PATHWAY} ORDER BY nonce LIMIT 1");
        self.read(|db| Ok(db.first(&sql, on_pathway!(pathway), |row| row.take())?))
    }
}

pub(super) fn is_observation(db: &Connection) -> rusqlite::Result<bool> {
    let mark = db.first("SELECT 1 FROM observation", [], |_| Ok(()))?;
    Ok(mark.is_some())
}

/// Deletes an observed chain's packets, and the record of how far it has been read.
fn forget_chain(db: &Connection, eid: Eid) -> rusqlite::Result<()> {
    let statements = [
        "DELETE FROM ledger WHERE job IN (SELECT id FROM jobs WHERE src_eid = ?)",
        "DELETE FROM parties WHERE job IN (SELECT id FROM jobs WHERE src_eid = ?)",
        "DELETE FROM jobs WHERE src_eid = ?",
        "DELETE FROM counts WHERE src_eid = ?",
        "DELETE FROM checkpoints WHERE eid = ?",
        "DELETE FROM observed_chains WHERE eid = ?",
    ];
    for sql in statements {
        db.run(sql, [eid])?;
    }
    Ok(())
}
