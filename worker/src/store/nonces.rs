//! Questions about a pathway's run of nonces.

use alloy::primitives::Bytes;
use rusqlite::params;

use super::{
    Error, Store,
    columns::{Sql, clamped},
};
use crate::domain::{job::Job, packet::Pathway, policy::Verdict};

pub(super) const ON_PATHWAY: &str =
    "src_eid = ?1 AND sender = ?2 AND dst_eid = ?3 AND receiver = ?4";
/// Counts that are kept for each pathway, so that one is left beneath a reorg.
const COUNTS_KEPT: u32 = 64;

/// Every packet of a pathway up to this nonce, which is all that it had sent by this block, is accounted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NonceCheckpoint {
    pub block: u64,
    pub nonce: u64,
}

impl Store {
    /// Whether a later packet on the pathway has passed, and cannot be delivered before this one is settled.
    pub fn keeps_others_waiting(&self, job: &Job) -> Result<bool, Error> {
        Ok(self
            .last_pass(job.pathway(), job.nonce(), u64::MAX)?
            .is_some())
    }

    /// The highest nonce that has passed, strictly between two.
    pub fn last_pass(
        &self,
        pathway: Pathway,
        after: u64,
        before: u64,
    ) -> Result<Option<u64>, Error> {
        let Pathway {
            src,
            sender,
            dst,
            receiver,
        } = pathway;
        let sql = format!(
            "SELECT nonce FROM jobs WHERE {ON_PATHWAY} AND nonce > ?5 AND nonce < ?6 AND verdict = 'pass'
             AND NOT orphaned ORDER BY nonce DESC LIMIT 1"
        );
        let params = params![
            src,
            sender.0,
            dst,
            receiver.0,
            clamped(after),
            clamped(before)
        ];
        self.read(|db| Ok(db.first(&sql, params, |row| row.take())?))
    }

    /// The verdict and the options of the packet at a nonce.
    pub fn at_nonce(
        &self,
        pathway: Pathway,
        nonce: u64,
    ) -> Result<Option<(Verdict, Bytes)>, Error> {
        let Pathway {
            src,
            sender,
            dst,
            receiver,
        } = pathway;
        let sql = format!(
            "SELECT verdict, options FROM jobs WHERE {ON_PATHWAY} AND nonce = ?5 AND NOT orphaned"
        );
        let params = params![src, sender.0, dst, receiver.0, clamped(nonce)];
        self.read(|db| {
            Ok(db.first(&sql, params, |row| {
                Ok((row.take()?, row.take::<Vec<u8>>()?.into()))
            })?)
        })
    }

    /// How many of the nonces above `after`, up to and with `last`, have a job.
    pub fn nonces_between(&self, pathway: Pathway, after: u64, last: u64) -> Result<u64, Error> {
        let Pathway {
            src,
            sender,
            dst,
            receiver,
        } = pathway;
        let sql = format!(
            "SELECT count(DISTINCT nonce) FROM jobs WHERE {ON_PATHWAY} AND nonce > ?5 AND nonce <= ?6 AND NOT orphaned"
        );
        let params = params![
            src,
            sender.0,
            dst,
            receiver.0,
            clamped(after),
            clamped(last)
        ];
        self.read(|db| Ok(db.first(&sql, params, |row| row.take())?.unwrap_or(0)))
    }

    /// The highest nonce that has a job, or that the watcher has found to be no packet of ours.
    pub fn highest_nonce(
        &self,
        Pathway {
            src,
            sender,
            dst,
            receiver,
        }: Pathway,
    ) -> Result<u64, Error> {
        let sql = format!(
            "SELECT max(coalesce((SELECT max(nonce) FROM jobs WHERE {ON_PATHWAY} AND NOT orphaned), 0),
                coalesce((SELECT max(nonce) FROM counts WHERE {ON_PATHWAY}), 0))"
        );
        self.read(|db| {
            Ok(db
                .first(&sql, params![src, sender.0, dst, receiver.0], |row| {
                    row.take()
                })?
                .unwrap_or(0))
        })
    }

    pub fn count(
        &self,
        Pathway {
            src,
            sender,
            dst,
            receiver,
        }: Pathway,
    ) -> Result<Option<NonceCheckpoint>, Error> {
        let sql = format!(
            "SELECT block_number, nonce FROM counts WHERE {ON_PATHWAY} ORDER BY block_number DESC LIMIT 1"
        );
        let params = params![src, sender.0, dst, receiver.0];
        self.read(|db| {
            Ok(db.first(&sql, params, |row| {
                Ok(NonceCheckpoint {
                    block: row.take()?,
                    nonce: row.take()?,
                })
            })?)
        })
    }

    pub fn save_count(
        &self,
        Pathway {
            src,
            sender,
            dst,
            receiver,
        }: Pathway,
        count: NonceCheckpoint,
    ) -> Result<(), Error> {
        let prune = format!(
            "DELETE FROM counts WHERE {ON_PATHWAY} AND block_number <=
             (SELECT block_number FROM counts WHERE {ON_PATHWAY} ORDER BY block_number DESC LIMIT 1 OFFSET ?5)"
        );
        let row = params![
            src,
            sender.0,
            dst,
            receiver.0,
            clamped(count.block),
            clamped(count.nonce)
        ];
        self.write(|db| {
            db.run(
                "INSERT OR REPLACE INTO counts VALUES (?, ?, ?, ?, ?, ?)",
                row,
            )?;
            Ok(db
                .run(&prune, params![src, sender.0, dst, receiver.0, COUNTS_KEPT])
                .map(drop)?)
        })
    }
}
