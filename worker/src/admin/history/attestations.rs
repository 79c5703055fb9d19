//! Our DVN's attestations on one chain, from the receive libraries' `PayloadVerified` logs.
//!
//! The libraries index none of that event's fields, so every DVN's logs must be read. They have a
//! record and a budget of their own, so that `wire` never waits for them.

use std::collections::BTreeSet;

use alloy::{
    primitives::{Address, B256, keccak256},
    sol_types::SolEvent,
};

use super::{
    History, HistoryOptions, Shortfall, checkpoints::CHECKPOINT_DEPTH, file, record::pathway_key,
    search::Subject,
};
use crate::{
    chain::{Error, LogFilter, Reader, bindings::Uln},
    config::deployment::Dvn,
    domain::packet::Pathway,
};

/// The attestations that our DVN has made on some pathways, less those that are known to be over.
pub struct AttestationHistory(History);

impl AttestationHistory {
    /// Reads as [`History::read`] does. Another set of libraries or pathways starts a new record.
    pub async fn read(
        reader: &Reader,
        dvn: Dvn,
        libraries: BTreeSet<Address>,
        pathways: &[Pathway],
        options: &HistoryOptions,
    ) -> Result<Self, Error> {
        let pathways: BTreeSet<_> = pathways.iter().copied().map(pathway_key).collect();
        let words = libraries.iter().map(Address::into_word);
        let words = words.chain(pathways.iter().copied());
        let scope = keccak256(words.flat_map(|word| word.0).collect::<Vec<_>>());
        let chain_id = reader.network.chain.chain_id;
        let cache = options.cache.as_deref();
        let path = cache.map(|cache| file::attestations_path(cache, chain_id, dvn, scope));
        let filter = LogFilter {
            addresses: libraries.into_iter().collect(),
            events: vec![Uln::PayloadVerified::SIGNATURE_HASH],
        };
        let subject = Subject::Attestations {
            dvn: dvn.address,
            pathways,
        };
        let history = History::load(reader, dvn, subject, filter, path).await?;
        history.read_more(reader, options.requests, 0).await;
        Ok(Self(history))
    }

    /// Returns the nonce and the payload hash of each attestation on a pathway, by rising nonce.
    pub fn on(&self, pathway: Pathway) -> Vec<(u64, B256)> {
        let record = self.0.record();
        let nonces = record.attestations.get(&pathway_key(pathway));
        let each = nonces.into_iter().flatten();
        each.flat_map(|(nonce, payloads)| payloads.keys().map(|payload| (*nonce, *payload)))
            .collect()
    }

    /// Forgets attestations that can no longer lead to a delivery. One that was made or revoked
    /// lately is kept, since a reorg may bring it back.
    pub fn forget(&self, pathway: Pathway, over: &[(u64, B256)]) {
        let recent = self.0.last_block().saturating_sub(CHECKPOINT_DEPTH);
        let mut record = self.0.record();
        let nonces = record.attestations.entry(pathway_key(pathway)).or_default();
        for (nonce, payload_hash) in over {
            if let Some(payloads) = nonces.get_mut(nonce) {
                payloads.retain(|payload, block| payload != payload_hash || *block > recent);
            }
        }
        nonces.retain(|_, payloads| !payloads.is_empty());
    }

    /// Keeps what has been read for the next run.
    pub fn save(&self) {
        self.0.save();
    }

    pub fn shortfall(&self) -> Option<Shortfall> {
        self.0.shortfall()
    }
}
