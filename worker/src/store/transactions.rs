//! The source transactions of packets, and the parties that all the packets of one transaction
//! share.

use alloy::{
    primitives::{Address, B256, Log},
    rlp::Decodable,
};
use rusqlite::params;

use super::{
    Error, Problem, Store,
    columns::{Json, Sql},
};
use crate::domain::{
    job::SourceLocation,
    packet::{FetchedParties, Party, Transaction},
};

impl Store {
    /// Returns a packet's source transaction, and the parties in its call trace if that has been
    /// fetched.
    pub fn transaction(
        &self,
        source: &SourceLocation,
    ) -> Result<Option<(Transaction, Option<FetchedParties>)>, Error> {
        self.read(|db| {
            let sql =
                "SELECT origin, target, logs, callees FROM receipts WHERE tx_hash = ? AND block_hash = ?";
            let key = [source.transaction.0, source.block.hash.0];
            let found = db.first(sql, key, |row| {
                Ok((
                    row.address()?,
                    row.take::<Option<[u8; 20]>>()?.map(Address::from),
                    row.take::<Vec<u8>>()?,
                    row.json_or_default()?,
                ))
            })?;
            let Some((origin, target, logs, callees)) = found else {
                return Ok(None);
            };
            let logs = Vec::<Log>::decode(&mut &*logs)
                .map_err(|cause| Problem::Corrupt(cause.to_string()))?;
            Ok(Some((Transaction::new(origin, logs).with_target(target), callees)))
        })
    }

    /// Keeps a call trace's parties, since nodes prune the state that a trace needs.
    pub fn save_callees(
        &self,
        transaction: B256,
        block: B256,
        callees: &FetchedParties,
    ) -> Result<(), Error> {
        let sql = "UPDATE receipts SET callees = ? WHERE tx_hash = ? AND block_hash = ?";
        self.write(|db| {
            Ok(db
                .run(sql, params![Json(callees), transaction.0, block.0])
                .map(drop)?)
        })
    }

    /// Stores the parties that a transaction's decisions leave out, so that searches still find
    /// them.
    pub fn save_transaction_parties(
        &self,
        transaction: B256,
        block: B256,
        parties: &[Party],
    ) -> Result<(), Error> {
        let count = "SELECT count(*) FROM transaction_parties WHERE tx_hash = ? AND block_hash = ?";
        let insert = "INSERT OR IGNORE INTO transaction_parties VALUES (?, ?, ?, ?)";
        self.write(|db| {
            if db.first(count, [transaction.0, block.0], |row| row.take())? >= Some(parties.len()) {
                return Ok(());
            }
            for Party { role, address } in parties {
                db.run(
                    insert,
                    params![
                        transaction.0,
                        block.0,
                        role.to_string(),
                        address.to_string()
                    ],
                )?;
            }
            Ok(())
        })
    }
}
