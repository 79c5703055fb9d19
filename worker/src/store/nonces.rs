//! Queries about the sequence of nonces on a pathway.

use super::{
    Error, Store,
    columns::{Sql, clamped},
};
use crate::domain::{job::Job, packet::Pathway};

/// The SQL condition that selects one pathway, which it takes from the first four parameters.
pub(super) const ON_PATHWAY: &str =
    "src_eid = ?1 AND sender = ?2 AND dst_eid = ?3 AND receiver = ?4";
/// The number of nonce checkpoints kept for each pathway, so that one is left below a reorg.
const NONCE_CHECKPOINTS_KEPT: u32 = 64;

/// The parameters that name a pathway as [`ON_PATHWAY`] expects, and then any others.
macro_rules! on_pathway {
    ($pathway:expr $(, $more:expr)*) => {
        rusqlite::params![$pathway.src, $pathway.sender.0, $pathway.dst, $pathway.receiver.0 $(, $more)*]
    };
}
pub(super) use on_pathway;

/// A record that a pathway had sent the packets up to `nonce` by `block`, and that each of them is
/// accounted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NonceCheckpoint {
    pub block: u64,
    pub nonce: u64,
}

impl Store {
    /// Whether a later packet on the pathway has passed, and cannot be delivered before this one is
    /// settled.
    pub fn keeps_others_waiting(&self, job: &Job) -> Result<bool, Error> {
        let pathway = job.pathway();
        let sql = format!(
            "SELECT 1 FROM jobs WHERE {ON_PATHWAY} AND nonce > ?5 AND verdict = 'pass' AND NOT orphaned
             ORDER BY nonce DESC LIMIT 1"
        );
        let params = on_pathway!(pathway, clamped(job.nonce()));
        self.read(|db| Ok(db.first(&sql, params, |_| Ok(()))?.is_some()))
    }

    /// Returns how many of the nonces above `after`, up to and including `last`, have a job.
    pub fn nonces_between(&self, pathway: Pathway, after: u64, last: u64) -> Result<u64, Error> {
        let sql = format!(
            "SELECT count(DISTINCT nonce) FROM jobs WHERE {ON_PATHWAY} AND nonce > ?5 AND nonce <= ?6 AND NOT orphaned"
        );
        let params = on_pathway!(pathway, clamped(after), clamped(last));
        self.read(|db| Ok(db.first(&sql, params, |row| row.take())?.unwrap_or(0)))
    }

    /// Returns the highest nonce that has a job, or that the watch stage has found not to be
    /// assigned to our DVN.
    pub fn highest_nonce(&self, pathway: Pathway) -> Result<u64, Error> {
        let sql = format!(
            "SELECT max(coalesce((SELECT max(nonce) FROM jobs WHERE {ON_PATHWAY} AND NOT orphaned), 0),
                coalesce((SELECT max(nonce) FROM counts WHERE {ON_PATHWAY}), 0))"
        );
        self.read(|db| {
            Ok(db
                .first(&sql, on_pathway!(pathway), |row| row.take())?
                .unwrap_or(0))
        })
    }

    /// Returns a pathway's latest nonce checkpoint.
    pub fn nonce_checkpoint(&self, pathway: Pathway) -> Result<Option<NonceCheckpoint>, Error> {
        let sql = format!(
            "SELECT block_number, nonce FROM counts WHERE {ON_PATHWAY} ORDER BY block_number DESC LIMIT 1"
        );
        let params = on_pathway!(pathway);
        self.read(|db| {
            Ok(db.first(&sql, params, |row| {
                Ok(NonceCheckpoint {
                    block: row.take()?,
                    nonce: row.take()?,
                })
            })?)
        })
    }

    /// Saves a pathway's nonce checkpoint, and deletes those that are too old to keep.
    pub fn save_nonce_checkpoint(
        &self,
        pathway: Pathway,
        checkpoint: NonceCheckpoint,
    ) -> Result<(), Error> {
        let prune = format!(
            "DELETE FROM counts WHERE {ON_PATHWAY} AND block_number <=
             (SELECT block_number FROM counts WHERE {ON_PATHWAY} ORDER BY block_number DESC LIMIT 1 OFFSET ?5)"
        );
        let row = on_pathway!(
            pathway,
            clamped(checkpoint.block),
            clamped(checkpoint.nonce)
        );
        self.write(|db| {
            db.run(
                "INSERT OR REPLACE INTO counts VALUES (?, ?, ?, ?, ?, ?)",
                row,
            )?;
            Ok(db
                .run(&prune, on_pathway!(pathway, NONCE_CHECKPOINTS_KEPT))
                .map(drop)?)
        })
    }
}
