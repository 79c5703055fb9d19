//! The loop that reads one chain's logs into the store, and rewinds the store after a reorg.

use std::{sync::Arc, time::Instant};

use futures_util::future::try_join_all;

use super::{events, idle_polling::IdlePolling, jobs};
use crate::{
    chain,
    chain::{
        Head,
        responses::{Block, Log},
    },
    domain::{block::BlockRef, clock::Timestamp},
    pipeline::{Error, WorkerChain, log},
    store::{ScannedRange, Store},
    telemetry::ErrorThrottle,
};

/// The number of blocks in the first request for logs. It is small so that a backlog of full blocks
/// does not arrive in one response.
const FIRST_RANGE: u64 = 8;
/// The most blocks in a request for logs. The reader splits a range further to fit each provider's
/// own limit.
const WIDEST_RANGE: u64 = 10_000;
/// The number of logs to aim for in a response. The range doubles while a response has fewer, and
/// halves when it has more.
const LOGS_AT_ONCE: usize = 1000;
/// The number of blocks whose receipts are fetched together and stored in one transaction. A
/// failure loses no more work than this.
const BLOCKS_AT_ONCE: usize = 16;
/// The number of polls between nonce checks. A packet that a provider left out is found this late,
/// and each check costs one call for each pathway.
const NONCE_CHECK_POLLS: u32 = 20;

/// Reads one chain's logs, from the store's cursor (the last block read) up to the head.
pub(super) struct Watcher<'a> {
    pub chain: &'a WorkerChain,
    pub store: &'a Store,
    /// The number of blocks in the next request for logs.
    range_blocks: u64,
    idle_polling: IdlePolling,
}

/// Watches `chain` until a fatal error occurs, and returns that error. The nonce check needs `all`
/// the worker's chains, in order to ask each pathway's destination.
pub async fn run(chain: &WorkerChain, all: &[Arc<WorkerChain>], store: &Store) -> Error {
    let listed = chain
        .deployment
        .oapps
        .iter()
        .flat_map(|oapp| &oapp.pathways);
    let confirmations = listed
        .filter(|pathway| pathway.from == chain.reader.name())
        .map(|pathway| pathway.confirmations)
        .min();
    let idle_polling = IdlePolling::new(confirmations.unwrap_or(0), chain.polls(1));
    let mut watcher = Watcher {
        chain,
        store,
        range_blocks: FIRST_RANGE,
        idle_polling,
    };
    let mut head_updates = chain.reader.head_changes();
    let mut errors = ErrorThrottle::new("watching", chain.reader.name());
    let pathways = chain
        .deployment
        .pathways()
        .map(|(_, pathway)| pathway)
        .filter(|pathway| pathway.src == chain.eid());
    let mut pathways: Vec<_> = pathways
        .map(|pathway| {
            (
                pathway,
                ErrorThrottle::new("counting", &pathway.to_string()),
            )
        })
        .collect();
    let mut nonces_checked_at = Instant::now();
    let mut stalls = ErrorThrottle::new("waiting for blocks", chain.reader.name());
    loop {
        head_updates.mark_unchanged();
        chain.watcher_heartbeat.beat();
        let outcome = watcher.catch_up().await;
        chain
            .watcher_error
            .send_replace(outcome.as_ref().err().map(Error::to_string));
        let is_current = match errors.log_unless_fatal(outcome) {
            Ok(outcome) => outcome.is_some(),
            Err(fatal) => return fatal,
        };
        let is_check_due = nonces_checked_at.elapsed() >= chain.polls(NONCE_CHECK_POLLS);
        if is_current
            && is_check_due
            && let Some(indexed) = chain.indexed_head()
        {
            for (pathway, errors) in &mut pathways {
                let checked = watcher.check_nonces(*pathway, &indexed.block, all).await;
                if let Err(fatal) = errors.log_unless_fatal(checked) {
                    return fatal;
                }
            }
            nonces_checked_at = Instant::now();
        }
        stalls.report(chain.stall());
        let _ = tokio::time::timeout(chain.polls(1), head_updates.changed()).await;
    }
}

impl Watcher<'_> {
    /// Brings the store up to the chain's head, and then announces that head to the other stages.
    async fn catch_up(&mut self) -> Result<(), Error> {
        let head = self.chain.reader.head().await?;
        let idle_for = self.chain.needed_at.borrow().elapsed();
        if self.idle_polling.can_skip(&head.block, idle_for) {
            return Ok(());
        }
        loop {
            self.chain.watcher_heartbeat.beat();
            let cursor = self.store.checkpoints(self.chain.eid(), u64::MAX, 1)?.pop();
            let is_intact = match cursor {
                Some(cursor) if cursor == head.block.block_ref() => break,
                // Either the providers lag, or a reorg has left the chain no longer than it was.
                // Only a reorg needs anything done.
                Some(cursor) if cursor.number >= head.block.number => {
                    let mut below_head =
                        self.store
                            .checkpoints(self.chain.eid(), head.block.number, 1)?;
                    match below_head.pop() {
                        Some(shared) if !self.chain.reader.is_canonical(shared).await? => false,
                        _ => return Ok(()),
                    }
                }
                None if head.block.number < self.chain.dvn.block => return Ok(()),
                // After a failure the range is halved, since its size may be what a provider
                // refused.
                _ => self
                    .scan(cursor, &head)
                    .await
                    .inspect_err(|_| self.range_blocks = (self.range_blocks / 2).max(1))?,
            };
            if !is_intact {
                self.rewind(&head).await?;
            }
        }
        if self
            .chain
            .indexed_head()
            .is_none_or(|indexed| indexed.final_number < head.final_number)
        {
            self.chain
                .finality_advanced_at
                .send_replace(Timestamp::now());
        }
        self.idle_polling.has_read(&head.block);
        for signal in [&self.chain.head, &self.chain.indexed_head] {
            signal.send_if_modified(|known| known.replace(head) != Some(head));
        }
        Ok(())
    }

    /// Reads one range of blocks into the store. Stores nothing and returns `false` if those
    /// blocks do not descend from the cursor, which means that there has been a reorg.
    async fn scan(&mut self, cursor: Option<BlockRef>, head: &Head) -> Result<bool, Error> {
        let reader = &self.chain.reader;
        let from = cursor.map_or(self.chain.dvn.block, |cursor| {
            cursor.number.saturating_add(1)
        });
        let end = match from.saturating_add(self.range_blocks.saturating_sub(1)) {
            last if last < head.block.number => reader.block(last).await?,
            _ => head.block,
        };
        let descends = async {
            match cursor {
                Some(cursor) if !self.idle_polling.links(cursor, end.block_ref()) => {
                    reader.is_canonical(cursor).await
                }
                _ => Ok(true),
            }
        };
        let filter = events::filter(self.chain);
        let (logs, descends) =
            tokio::try_join!(reader.logs(&filter, from, end.block_ref()), descends)?;
        if !descends {
            return Ok(false);
        }
        if logs.len() > LOGS_AT_ONCE {
            self.range_blocks = (self.range_blocks / 2).max(1);
        } else if end != head.block {
            self.range_blocks = self.range_blocks.saturating_mul(2).min(WIDEST_RANGE);
        }

        let blocks: Vec<_> = logs
            .chunk_by(|a, b| a.block_number == b.block_number)
            .collect();
        let mut parts = blocks.chunks(BLOCKS_AT_ONCE).peekable();
        if parts.peek().is_none() {
            self.save(ScannedRange::default(), Some(end.block_ref()))?;
        }
        while let Some(part) = parts.next() {
            let last = part.last().and_then(|logs| logs.first()).map(Log::block);
            let cursor = if parts.peek().is_none() {
                Some(end.block_ref())
            } else {
                last
            };
            self.save(self.collect_range(part, &end).await?, cursor)?;
            if cursor != Some(head.block.block_ref()) {
                // The head is read again, since a rollback may have dropped the one that this scan
                // began with.
                self.chain.head.send_replace(Some(reader.head().await?));
            }
        }
        Ok(true)
    }

    /// Collects the jobs and the destination events in the logs of some blocks.
    async fn collect_range(
        &self,
        blocks: &[&[Log]],
        end: &Block,
    ) -> Result<ScannedRange, chain::Error> {
        let each = blocks
            .iter()
            .map(|logs| jobs::in_block(self.chain, logs, end));
        let mut scan = ScannedRange::default();
        for (found, logs) in try_join_all(each).await?.into_iter().zip(blocks) {
            scan.packets.extend(found.packets);
            scan.transactions.extend(found.transactions);
            scan.events.extend(events::in_block(self.chain, logs));
        }
        Ok(scan)
    }

    /// Stores what a scan found, moves the cursor, and logs each new packet.
    fn save(&self, scan: ScannedRange, cursor: Option<BlockRef>) -> Result<(), Error> {
        let new = self.store.advance(self.chain.eid(), scan, cursor)?;
        new.iter()
            .for_each(|arrival| log::seen(&arrival.sent.packet, arrival.sent.source.transaction));
        Ok(())
    }

    /// Undoes a reorg: rewinds the store to a checkpoint that is still canonical, and tells the
    /// other stages. It tries the newest checkpoint, then the 2nd, 4th, 8th and so on.
    async fn rewind(&self, head: &Head) -> Result<(), Error> {
        let eid = self.chain.eid();
        let reader = &self.chain.reader;
        let checkpoints = self.store.checkpoints(eid, head.block.number, u32::MAX)?;
        let mut from = self.chain.dvn.block;
        for (checkpoint, _) in checkpoints
            .into_iter()
            .zip(1_u32..)
            .filter(|(_, place)| place.is_power_of_two())
        {
            if reader.is_canonical(checkpoint).await? {
                from = checkpoint.number.saturating_add(1);
                break;
            }
        }
        let source_blocks = self.store.source_blocks(eid, from)?;
        let dropped = self
            .chain
            .dropped_blocks(source_blocks, head.block.number)
            .await?;

        self.chain.head.send_replace(None);
        self.chain.indexed_head.send_replace(None);
        let orphans = self.store.rewind(eid, from, &dropped)?;
        log::reorg(reader.name(), from, &orphans);
        self.chain
            .reorgs
            .send_modify(|count| *count = count.wrapping_add(1));
        Ok(())
    }
}
