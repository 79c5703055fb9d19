//! The verdicts in the worker's database, where there is one. No chain shows that a packet has
//! passed, or that it is withheld while the DVN has no record of it.

use std::{path::PathBuf, sync::OnceLock};

use alloy::primitives::B256;

use crate::{
    domain::{job::Job, packet::Header, text::Printable},
    store::{PacketQuery, Store},
};

/// The most payloads that are looked at under one nonce. Only reorgs give it more than one.
const PAYLOADS_OF_A_NONCE: u32 = 16;

/// The worker's database, which is opened only if a check needs a verdict.
pub struct WorkerVerdicts {
    path: PathBuf,
    store: OnceLock<Option<Store>>,
}

impl WorkerVerdicts {
    pub fn at(path: PathBuf) -> Self {
        Self {
            path,
            store: OnceLock::new(),
        }
    }

    /// Returns the worker's job for a packet, or `None` if it has none or its database cannot be
    /// read from here.
    pub fn job(&self, header: Header, payload_hash: B256) -> Option<Job> {
        let warn = |cause: &_| tracing::warn!("no verdict is known: {}", Printable(cause));
        let open = || Store::open_read_only(&self.path).inspect_err(warn).ok();
        let store = self
            .store
            .get_or_init(|| self.path.exists().then(open).flatten());
        let query = PacketQuery {
            guid: Some(header.guid()),
            ..PacketQuery::default()
        };
        let jobs = store.as_ref()?.jobs(&query, PAYLOADS_OF_A_NONCE);
        let mut jobs = jobs.inspect_err(warn).ok()?.into_iter();
        jobs.find(|job| job.sent.packet.payload_hash().0 == payload_hash)
    }
}
