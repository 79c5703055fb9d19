//! The worker's signed transactions, kept from before they are sent until their nonce is used.

use alloy::primitives::{Address, Bytes};
use rusqlite::params;

use super::{
    Error, Store,
    columns::{Json, Sql, clamped},
};
use crate::domain::packet::Eid;

/// The last transaction that the worker signed for one account nonce.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedTransaction {
    pub nonce: u64,
    /// The encoded transaction, as it is sent to a node.
    pub raw: Bytes,
    /// The highest price per gas that the transaction offers.
    pub max_fee: u128,
    /// The priority fee per gas, or `None` for a legacy transaction.
    pub tip: Option<u128>,
}

impl Store {
    /// Saves transactions before they are sent, in place of any with the same nonce. The write is
    /// durable, so it also puts on the disk the decisions that the transactions act on.
    pub fn save_signed_transactions(
        &self,
        eid: Eid,
        account: Address,
        transactions: &[SignedTransaction],
    ) -> Result<(), Error> {
        self.write_durably(|db| {
            for SignedTransaction {
                nonce,
                raw,
                max_fee,
                tip,
            } in transactions
            {
                let row = params![
                    eid,
                    account.0.0,
                    clamped(*nonce),
                    &raw[..],
                    Json((max_fee, tip))
                ];
                db.run(
                    "INSERT OR REPLACE INTO transactions VALUES (?, ?, ?, ?, ?)",
                    row,
                )?;
            }
            Ok(())
        })
    }

    /// Forgets an account's transactions whose nonce is below `used`.
    pub fn forget_signed_transactions(
        &self,
        eid: Eid,
        account: Address,
        used: u64,
    ) -> Result<(), Error> {
        let sql = "DELETE FROM transactions WHERE eid = ? AND account = ? AND nonce < ?";
        self.write(|db| {
            Ok(db
                .run(sql, params![eid, account.0.0, clamped(used)])
                .map(drop)?)
        })
    }

    /// Returns an account's saved transactions, whose nonces were unused when last checked.
    pub fn signed_transactions(
        &self,
        eid: Eid,
        account: Address,
    ) -> Result<Vec<SignedTransaction>, Error> {
        let sql = "SELECT nonce, raw, fees FROM transactions WHERE eid = ? AND account = ?";
        self.read(|db| {
            Ok(db.all(sql, params![eid, account.0.0], |row| {
                let nonce = row.take()?;
                let raw = row.take::<Vec<u8>>()?.into();
                let (max_fee, tip) = row.json()?;
                Ok(SignedTransaction {
                    nonce,
                    raw,
                    max_fee,
                    tip,
                })
            })?)
        })
    }
}
