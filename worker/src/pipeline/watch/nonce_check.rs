//! Checks each pathway's stored packets against the endpoint's `outboundNonce`, since a node can
//! silently leave logs out.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use tokio::sync::MutexGuard;

use super::{jobs, observed, quiet_blocks};
use crate::{
    chain::{
        BackwardScan, PageSize,
        bindings::Endpoint,
        responses::{Block, Log},
    },
    domain::packet::{Header, Pathway, events},
    pipeline::{Error, WorkerChain, enforcement, log},
    store::{NonceCheckpoint, Store},
};

/// The number of blocks in the first page of `PacketSent` logs, which are those of every OApp on
/// the chain.
const FIRST_PAGE: u64 = 256;

/// The chain on which the checked pathways start.
pub(super) struct Source<'a> {
    pub chain: &'a WorkerChain,
    pub store: &'a Store,
    /// The first block that is watched.
    pub first_block: u64,
    /// All the worker's chains, among which are the pathways' destinations.
    pub all: &'a [Arc<WorkerChain>],
    /// Whether the providers have failed to give the state from before the first block.
    pub lacks_old_state: AtomicBool,
}

/// Checks that the store has a packet for every nonce that was sent on one pathway.
pub(super) struct NonceCheck {
    pub pathway: Pathway,
    search: Option<Search>,
}

/// A search of the logs for the nonces that the store lacks. It reads one page at each step, so that
/// a long search holds up no other pathway's check.
struct Search {
    /// The nonce up to which the pathway has been accounted for.
    checked: u64,
    /// The checkpoint to save once every nonce up to it is accounted for.
    target: NonceCheckpoint,
    scan: BackwardScan,
    /// The nonces that were assigned only to other DVNs.
    foreign: BTreeSet<u64>,
    /// The chain's count of reorgs when the search began. Another reorg voids the search.
    reorgs: u64,
}

impl NonceCheck {
    pub fn new(pathway: Pathway) -> Self {
        Self {
            pathway,
            search: None,
        }
    }

    /// Whether a check has begun, and has more logs to read.
    pub fn is_under_way(&self) -> bool {
        self.search.is_some()
    }

    /// Runs one whole check now, on an observed chain. Fails if the providers' logs lack a packet.
    pub async fn complete(mut self, source: &Source<'_>, indexed: &Block) -> Result<(), Error> {
        loop {
            self.step(source, indexed).await?;
            if !self.is_under_way() {
                return Ok(());
            }
        }
    }

    /// Checks that every nonce sent since the last check is accounted for, and stores any job that
    /// was missed. The store must have been brought up to `indexed`. The check stays under way if
    /// more logs must be read, and fails if the providers' logs lack a packet.
    pub async fn step(&mut self, source: &Source<'_>, indexed: &Block) -> Result<(), Error> {
        let Source {
            chain, store, all, ..
        } = source;
        let pathway = self.pathway;
        let reorgs = *chain.reorgs.borrow();
        let search = match self.search.take().filter(|search| search.reorgs == reorgs) {
            Some(search) => Some(search),
            None => source.begin_search(pathway, indexed, reorgs).await?,
        };
        let Some(mut search) = search else {
            return Ok(());
        };
        let sent = search.target.nonce;
        let missing_after = |after: u64, foreign: &BTreeSet<u64>| -> Result<u64, Error> {
            let stored = store.nonces_between(pathway, after, sent)?;
            let foreign = foreign
                .iter()
                .filter(|nonce| after < **nonce && **nonce <= sent);
            let accounted_for = stored.saturating_add(foreign.count() as u64);
            Ok(sent.saturating_sub(after).saturating_sub(accounted_for))
        };
        if missing_after(search.checked, &search.foreign)? > 0 {
            match search.scan.next_page(&chain.reader).await {
                Ok(Some(logs)) => {
                    let foreign = source.store_missed(pathway, logs, indexed, reorgs).await?;
                    search.foreign.extend(foreign);
                    self.search = Some(search);
                    return Ok(());
                }
                Err(error) if !error.is_pruned() => return Err(error.into()),
                Ok(None) | Err(_) => {}
            }
            // A nonce that the destination has already passed blocks nobody, and may be older than
            // our DVN.
            let passed = lazy_inbound_nonce(pathway, all).await.unwrap_or(0);
            let missing = missing_after(search.checked.max(passed), &search.foreign)?;
            if missing > 0 && *chain.reorgs.borrow() != reorgs {
                return Ok(());
            }
            if missing > 0 {
                let problem =
                    format!("the providers' logs lack {missing} of the packets sent on {pathway}");
                return Err(chain.reader.mismatch(problem).into());
            }
        }
        if let Some(_no_rewind) = source.lock_unless_reorged(reorgs).await {
            store.save_nonce_checkpoint(pathway, search.target)?;
        }
        Ok(())
    }
}

impl Source<'_> {
    /// Keeps the watcher from undoing a reorg while the guard lives. Returns `None` if it has undone
    /// one since its count was `reorgs`, in which case what was read meanwhile must not be stored.
    async fn lock_unless_reorged(&self, reorgs: u64) -> Option<MutexGuard<'_, ()>> {
        let guard = self.chain.rewinding.lock().await;
        (*self.chain.reorgs.borrow() == reorgs).then_some(guard)
    }

    /// Prepares the search of the blocks since the pathway's last check, if there are any.
    async fn begin_search(
        &self,
        pathway: Pathway,
        indexed: &Block,
        reorgs: u64,
    ) -> Result<Option<Search>, Error> {
        let reader = &self.chain.reader;
        let last = self.store.nonce_checkpoint(pathway)?;
        if last.is_some_and(|last| last.block >= indexed.number) {
            return Ok(None);
        }
        let target = NonceCheckpoint {
            block: indexed.number,
            nonce: reader.outbound_nonce(pathway, indexed.number).await?,
        };
        let last = match last {
            Some(last) => last,
            None => self.first_checkpoint(pathway, target.nonce).await?,
        };
        let filter = observed::filter(self.chain);
        let first = last.block.saturating_add(1);
        let size = PageSize::starting_at(FIRST_PAGE);
        Ok(Some(Search {
            checked: last.nonce,
            target,
            scan: BackwardScan::new(filter, first, indexed.block_ref(), size),
            foreign: BTreeSet::new(),
            reorgs,
        }))
    }

    /// Where a pathway's first check starts: at its nonce before the first block that is watched.
    ///
    /// A node that keeps no old state cannot give that. A worker then checks only the nonces that
    /// could still block the pathway, and an observer those from its first packet up to `sent`.
    async fn first_checkpoint(
        &self,
        pathway: Pathway,
        sent: u64,
    ) -> Result<NonceCheckpoint, Error> {
        let reader = &self.chain.reader;
        let block = self.first_block.saturating_sub(1);
        let nonce = match self.chain.watched_dvn {
            _ if sent == 0 => 0,
            Some(_) => match self.nonce_before_first_block(pathway).await {
                Some(nonce) => nonce,
                None => lazy_inbound_nonce(pathway, self.all).await.unwrap_or(0),
            },
            None => match quiet_blocks::nonce_at(reader, pathway, block).await {
                Ok(nonce) => nonce,
                Err(error) if error.is_transient() => return Err(error.into()),
                Err(_) => {
                    let lowest = self.store.lowest_nonce(pathway)?;
                    lowest.map_or(sent, |nonce| nonce.saturating_sub(1))
                }
            },
        };
        Ok(NonceCheckpoint { block, nonce })
    }

    /// Asks for a pathway's nonce before the first block, unless the providers have shown that they
    /// lack that state.
    async fn nonce_before_first_block(&self, pathway: Pathway) -> Option<u64> {
        if self.lacks_old_state.load(Relaxed) {
            return None;
        }
        let block = self.first_block.saturating_sub(1);
        let nonce = self.chain.reader.outbound_nonce(pathway, block).await;
        let is_lacking = nonce.as_ref().is_err_and(|error| !error.is_transient());
        self.lacks_old_state.store(is_lacking, Relaxed);
        nonce.ok()
    }

    /// Stores the pathway's jobs that these `PacketSent` logs show to have been missed. Returns the
    /// nonces that were assigned only to other DVNs, and reports the newest as a lapse.
    async fn store_missed(
        &self,
        pathway: Pathway,
        logs: Vec<Log>,
        indexed: &Block,
        reorgs: u64,
    ) -> Result<BTreeSet<u64>, Error> {
        let is_stored = |nonce: u64| {
            self.store
                .nonces_between(pathway, nonce.saturating_sub(1), nonce)
                .map(|count| count > 0)
        };
        let mut unknown = Vec::<(u64, Log)>::new();
        for log in logs {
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
            let Some(_no_rewind) = self.lock_unless_reorged(reorgs).await else {
                return Ok(BTreeSet::new());
            };
            let found = self.store.advance(self.chain.eid(), scan, None)?;
            found
                .iter()
                .for_each(|arrival| log::missed(&arrival.sent.packet));
        }
        let Some(_no_rewind) = self.lock_unless_reorged(reorgs).await else {
            return Ok(BTreeSet::new());
        };
        let mut foreign = BTreeSet::new();
        let mut newest = None;
        for (nonce, log) in unknown {
            if !is_stored(nonce)? {
                foreign.insert(nonce);
                newest = Some((Header { nonce, pathway }, log));
            }
        }
        if let Some((header, log)) = newest {
            enforcement::note_packet_without_job(self.chain, self.store, header, &log)?;
        }
        Ok(foreign)
    }
}

/// The pathway's `lazyInboundNonce` on its destination, or `None` if it cannot be read or the
/// destination is only observed.
async fn lazy_inbound_nonce(pathway: Pathway, chains: &[Arc<WorkerChain>]) -> Option<u64> {
    let dst = chains.iter().find(|chain| chain.eid() == pathway.dst)?;
    // A packet that blocks nobody is still one that an observer must not miss.
    dst.watched_dvn?;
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
            dst.reader.head().await.ok()?.block.number,
        )
        .await
        .ok()
}
