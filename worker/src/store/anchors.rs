//! The worker's own record of its anchors, the transactions that put the trail's hash on chain. The
//! record only sets their pace: an audit takes the anchors from the chain.

use alloy::primitives::{Address, B256};
use rusqlite::params;

use super::{
    Error, Store,
    columns::{Sql, clamped},
};
use crate::domain::clock::Timestamp;

/// An operator's last anchor, and the start of the wait for its next one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anchoring {
    /// When the current interval between anchors began.
    pub since: Timestamp,
    /// The number of trail entries that the last anchor covers.
    pub length: u64,
    /// The hash of the last anchor's transaction, if there has been one.
    pub transaction: Option<B256>,
}

impl Store {
    /// Returns an operator's anchoring. The first call for an operator records its address and
    /// begins its first interval, which no restart begins again.
    pub fn anchoring(&self, operator: Address) -> Result<Anchoring, Error> {
        let fresh = Anchoring {
            since: Timestamp::now(),
            length: 0,
            transaction: None,
        };
        self.write(|db| {
            db.run(
                "INSERT OR IGNORE INTO anchoring (operator, since) VALUES (?, ?)",
                params![operator.0.0, fresh.since],
            )?;
            let sql = "SELECT since, length, tx_hash FROM anchoring WHERE operator = ?";
            let found = db.first(sql, [operator.0.0], |row| {
                Ok(Anchoring {
                    since: row.take()?,
                    length: row.take()?,
                    transaction: row.optional_word()?,
                })
            })?;
            Ok(found.unwrap_or(fresh))
        })
    }

    pub fn save_anchoring(&self, operator: Address, anchoring: Anchoring) -> Result<(), Error> {
        let Anchoring {
            since,
            length,
            transaction,
        } = anchoring;
        let row = params![
            operator.0.0,
            since,
            clamped(length),
            transaction.map(|hash| hash.0)
        ];
        self.write(|db| {
            Ok(db
                .run("INSERT OR REPLACE INTO anchoring VALUES (?, ?, ?, ?)", row)
                .map(drop)?)
        })
    }

    /// Every account that a worker has signed with on this database.
    pub fn operators(&self) -> Result<Vec<Address>, Error> {
        self.read(|db| Ok(db.all("SELECT operator FROM anchoring", [], |row| row.address())?))
    }
}
