//! Checks each pathway's stored packets against the endpoint's `outboundNonce`, since a node can
//! silently leave logs out.

use std::{collections::BTreeSet, sync::Arc};

use alloy::sol_types::SolEvent;

use super::{jobs, watcher::Watcher};
use crate::{
    chain::{
        LogFilter,
        bindings::Endpoint,
        responses::{Block, Log},
    },
    domain::packet::{Pathway, events, events::PacketSent},
    pipeline::{Error, WorkerChain, log},
    store::NonceCheckpoint,
};

/// The number of blocks in one request for `PacketSent` logs, which are those of every OApp on the
/// chain.
const RANGE: u64 = 2000;

impl Watcher<'_> {
    /// Checks that every nonce sent on `pathway` since the last check is accounted for, and stores
    /// any job that was missed. Fails if the providers' logs still lack a packet. The store must
    /// have been brought up to `indexed`.
    pub(super) async fn check_nonces(
        &self,
        pathway: Pathway,
        indexed: &Block,
        chains: &[Arc<WorkerChain>],
    ) -> Result<(), Error> {
        let last = match self.store.nonce_checkpoint(pathway)? {
            Some(last) if last.block >= indexed.number => return Ok(()),
            Some(last) => last,
            // The first check starts from the nonce before our DVN was deployed. A node that keeps
            // no old state cannot give it, and then the logs must account for the earlier nonces.
            None => {
                let block = self.chain.dvn.block.saturating_sub(1);
                let nonce = self.chain.reader.outbound_nonce(pathway, block).await;
                NonceCheckpoint {
                    block,
                    nonce: nonce.unwrap_or(0),
                }
            }
        };
        let now = NonceCheckpoint {
            block: indexed.number,
            nonce: self
                .chain
                .reader
                .outbound_nonce(pathway, indexed.number)
                .await?,
        };
        let missing_after = |after: u64| -> Result<u64, Error> {
            let sent = now.nonce.saturating_sub(after);
            let stored = self.store.nonces_between(pathway, after, now.nonce)?;
            Ok(sent.saturating_sub(stored))
        };
        if missing_after(last.nonce)? > 0 {
            let foreign = self
                .reread(pathway, last.block.saturating_add(1), indexed)
                .await?;
            // A nonce that the destination has already passed blocks nobody, and may be older than
            // our DVN.
            let floor = last
                .nonce
                .max(lazy_inbound_nonce(pathway, chains).await.unwrap_or(0));
            let foreign = foreign
                .into_iter()
                .filter(|nonce| (floor.saturating_add(1)..=now.nonce).contains(nonce));
            let missing = missing_after(floor)?.saturating_sub(foreign.count() as u64);
            if missing > 0 {
                let problem =
                    format!("the providers' logs lack {missing} of the packets sent on {pathway}");
                return Err(self.chain.reader.mismatch(problem).into());
            }
        }
        Ok(self.store.save_nonce_checkpoint(pathway, now)?)
    }

    /// Reads the endpoint's `PacketSent` logs from block `first` on, and stores the pathway's jobs
    /// that were missed. Returns the nonces that were assigned only to other DVNs.
    async fn reread(
        &self,
        pathway: Pathway,
        first: u64,
        indexed: &Block,
    ) -> Result<BTreeSet<u64>, Error> {
        let reader = &self.chain.reader;
        let filter = LogFilter {
            addresses: vec![reader.network.chain.endpoint],
            events: vec![PacketSent::SIGNATURE_HASH],
        };
        let is_stored = |nonce: u64| {
            self.store
                .nonces_between(pathway, nonce.saturating_sub(1), nonce)
                .map(|count| count > 0)
        };
        let mut foreign = BTreeSet::new();
        let mut from = first;
        while from <= indexed.number {
            let to = reader
                .block(from.saturating_add(RANGE).min(indexed.number))
                .await?;
            let mut unknown = Vec::<(u64, Log)>::new();
            for log in reader.logs(&filter, from, to.block_ref()).await? {
                let header = events::packets_sent(std::slice::from_ref(&log.event))
                    .next()
                    .map(|sent| sent.packet.header);
                if let Some(header) = header.filter(|header| header.pathway == pathway)
                    && !is_stored(header.nonce)?
                {
                    unknown.push((header.nonce, log));
                }
            }
            for in_block in unknown.chunk_by(|(_, a), (_, b)| a.block() == b.block()) {
                let Some((_, log)) = in_block.first() else {
                    continue;
                };
                let mut transactions: Vec<_> = in_block
                    .iter()
                    .map(|(_, log)| log.transaction_hash)
                    .collect();
                transactions.dedup();
                let scan =
                    jobs::in_transactions(self.chain, log.block(), &transactions, indexed).await?;
                let found = self.store.advance(self.chain.eid(), scan, None)?;
                found
                    .iter()
                    .for_each(|arrival| log::missed(&arrival.sent.packet));
            }
            for (nonce, _) in unknown {
                foreign.extend((!is_stored(nonce)?).then_some(nonce));
            }
            let Some(next) = to.number.checked_add(1).filter(|next| *next > from) else {
                break;
            };
            from = next;
        }
        Ok(foreign)
    }
}

/// The pathway's `lazyInboundNonce` on its destination, or `None` if it cannot be read.
async fn lazy_inbound_nonce(pathway: Pathway, chains: &[Arc<WorkerChain>]) -> Option<u64> {
    let dst = chains.iter().find(|chain| chain.eid() == pathway.dst)?;
    let receiver = pathway.receiver_address();
    let sender = pathway.sender;
    let call = Endpoint::lazyInboundNonceCall {
        receiver,
        srcEid: pathway.src.0,
        sender,
    };
    dst.reader
        .call(
            dst.reader.network.chain.endpoint,
            &call,
            dst.indexed_head()?.block.number,
        )
        .await
        .ok()
}
