//! What has been read of one DVN's past. Each fact carries its block, so that a reorg can undo it.

use std::collections::{BTreeMap, BTreeSet};

use alloy::{
    primitives::{Address, B256, keccak256},
    sol_types::{SolEvent, SolEventInterface},
};
use serde::{Deserialize, Serialize};

use super::coverage::Coverage;
use crate::{
    chain::{
        RangeLimits,
        bindings::{
            ComplianceDVN::{ComplianceDVNEvents as Event, JobAssigned, RoleSet, Withheld},
            Uln::PayloadVerified,
        },
        responses::Log,
    },
    domain::packet::{Header, Pathway},
};

/// The events that a record is built from.
pub const EVENTS: [B256; 3] = [
    RoleSet::SIGNATURE_HASH,
    JobAssigned::SIGNATURE_HASH,
    Withheld::SIGNATURE_HASH,
];
/// The most jobs that are kept, and the most withheld packets. The oldest are forgotten first.
const MAX_PACKETS: usize = 50_000;
/// The length of the version and the nonce, which come before the pathway in a packet's header.
const PATHWAY_OFFSET: usize = 9;

/// A packet's job, from the source DVN's `JobAssigned` event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    pub block: u64,
    pub payload_hash: B256,
    pub confirmations: u64,
}

/// The destination DVN's latest `Withheld` event for a packet.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Withholding {
    pub block: u64,
    pub payload_hash: B256,
}

/// How far a pathway's nonces have been inspected on its destination. A nonce that has been
/// delivered, skipped or burned can never be committed again, so it is inspected only once.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct NonceSweep {
    /// Every nonce up to this one has been inspected.
    pub through: u64,
    /// The inspected nonces that were not yet delivered, skipped or burned, in ascending order.
    pub unsettled: Vec<u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    /// The hashes of some blocks, by number. While the chain has one of them, everything that was
    /// read up to that block still holds.
    pub checkpoints: BTreeMap<u64, B256>,
    pub coverage: Coverage,
    pub range_limits: RangeLimits,
    /// The accounts that may have a role. Only the DVN's state says whether they do, so an account
    /// from a block that a reorg has replaced does no harm.
    pub accounts: BTreeSet<Address>,
    /// The jobs, by [`pathway_key`] and nonce.
    pub jobs: BTreeMap<B256, BTreeMap<u64, Job>>,
    /// The newest block of which jobs have been dropped to bound the record's size.
    pub jobs_forgotten: Option<u64>,
    /// The packets that have been withheld, by guid.
    pub withheld: BTreeMap<B256, Withholding>,
    /// The newest block of which withheld packets have been dropped to bound the record's size.
    pub withheld_forgotten: Option<u64>,
    /// Each pathway's sweep, by [`pathway_key`], with the block at which it was made.
    pub sweeps: BTreeMap<B256, (u64, NonceSweep)>,
    /// The block of the latest log of each attestation, by [`pathway_key`], nonce and payload hash.
    /// Only a library's state says whether one stands, so a reorg need not undo any.
    #[serde(default)]
    pub attestations: BTreeMap<B256, BTreeMap<u64, BTreeMap<B256, u64>>>,
}

/// Returns the [`pathway_key`] and the nonce of an encoded header.
fn split_header(header: &[u8]) -> Option<(B256, u64)> {
    let ([_version, nonce @ ..], pathway) = header.split_first_chunk::<PATHWAY_OFFSET>()?;
    Some((keccak256(pathway), u64::from_be_bytes(*nonce)))
}

/// Returns the hash of the part of a packet's header that names its pathway.
pub fn pathway_key(pathway: Pathway) -> B256 {
    let header = Header { nonce: 0, pathway }.encode();
    keccak256(header.get(PATHWAY_OFFSET..).unwrap_or_default())
}

impl Record {
    /// Adds the events of some logs. Blocks may come in any order.
    pub fn add(&mut self, logs: &[Log]) {
        for log in logs {
            let block = log.block_number;
            match Event::decode_log(&log.event).map(|log| log.data) {
                Ok(Event::RoleSet(event)) => {
                    self.accounts.insert(event.account);
                }
                Ok(Event::JobAssigned(event)) => self.add_job(block, &event),
                Ok(Event::Withheld(event)) => {
                    let new = Withholding {
                        block,
                        payload_hash: event.payloadHash,
                    };
                    let known = self.withheld.entry(event.guid).or_insert(new);
                    if known.block <= block {
                        *known = new;
                    }
                }
                _ => {}
            }
        }
        self.forget_oldest(MAX_PACKETS);
    }

    /// Adds the attestations that some logs show `dvn` to have made on the pathways with these keys.
    pub fn add_attestations(&mut self, logs: &[Log], dvn: Address, pathways: &BTreeSet<B256>) {
        for log in logs {
            if let Ok(event) = PayloadVerified::decode_log(&log.event)
                && event.dvn == dvn
                && let Some((pathway, nonce)) = split_header(&event.header)
                && pathways.contains(&pathway)
            {
                let nonces = self.attestations.entry(pathway).or_default();
                let payloads = nonces.entry(nonce).or_default();
                let block = payloads.entry(event.payloadHash).or_default();
                *block = log.block_number.max(*block);
            }
        }
    }

    /// Drops what was learned from the blocks above `block`.
    pub fn truncate(&mut self, block: u64) {
        self.checkpoints.retain(|number, _| *number <= block);
        self.coverage.truncate(block);
        for jobs in self.jobs.values_mut() {
            jobs.retain(|_, job| job.block <= block);
        }
        self.withheld.retain(|_, event| event.block <= block);
        self.sweeps.retain(|_, (made_at, _)| *made_at <= block);
    }

    fn add_job(&mut self, block: u64, event: &JobAssigned) {
        let Some((pathway, nonce)) = split_header(&event.packetHeader) else {
            return;
        };
        let job = Job {
            block,
            payload_hash: event.payloadHash,
            confirmations: event.confirmations,
        };
        self.jobs.entry(pathway).or_default().insert(nonce, job);
    }

    /// Keeps at most `limit` jobs, and as many withheld packets.
    fn forget_oldest(&mut self, limit: usize) {
        let jobs = self.jobs.values().flat_map(BTreeMap::values);
        if let Some(cutoff) = newest_excess(jobs.map(|job| job.block), limit) {
            for jobs in self.jobs.values_mut() {
                jobs.retain(|_, job| job.block > cutoff);
            }
            self.jobs_forgotten = self.jobs_forgotten.max(Some(cutoff));
        }
        let withheld = self.withheld.values();
        if let Some(cutoff) = newest_excess(withheld.map(|event| event.block), limit) {
            self.withheld.retain(|_, event| event.block > cutoff);
            self.withheld_forgotten = self.withheld_forgotten.max(Some(cutoff));
        }
    }
}

/// Returns the newest of the blocks that are left when the newest `limit` are set aside.
fn newest_excess(blocks: impl Iterator<Item = u64>, limit: usize) -> Option<u64> {
    let mut blocks: Vec<_> = blocks.collect();
    let place = blocks.len().checked_sub(limit)?.checked_sub(1)?;
    Some(*blocks.select_nth_unstable(place).1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_jobs_are_forgotten_and_the_record_says_so() {
        let mut record = Record::default();
        let job = |block| Job {
            block,
            payload_hash: B256::ZERO,
            confirmations: 1,
        };
        let jobs = (1..=5).map(|nonce| (nonce, job(nonce))).collect();
        record.jobs.insert(B256::ZERO, jobs);
        record.forget_oldest(5);
        assert_eq!(record.jobs_forgotten, None);
        record.forget_oldest(2);
        assert_eq!(record.jobs_forgotten, Some(3));
        assert!(record.jobs[&B256::ZERO].keys().eq(&[4, 5]));
    }
}
