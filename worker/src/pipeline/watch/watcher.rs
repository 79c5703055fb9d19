//! The loop that reads one chain's logs into the store, and rewinds the store after a reorg.

use std::{
    cmp::Reverse,
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;

use super::{
    events,
    idle_polling::IdlePolling,
    jobs,
    nonce_check::Source,
    nonce_schedule::{self, Gaps},
    observed,
    quiet_blocks::{QuietBlocks, Stretch},
};
use crate::{
    chain,
    chain::{
        Head, PageSize,
        responses::{Block, Log},
    },
    domain::{block::BlockRef, clock::Timestamp, packet::Pathway},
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
/// The number of blocks whose receipts are fetched together and stored in one transaction. A
/// failure loses no more work than this.
const BLOCKS_AT_ONCE: usize = 16;
/// No chain makes enough blocks in this time for a head to grow stale while its logs are read.
const QUICK_READ: Duration = Duration::from_secs(1);
/// How many blocks a head may lag and still be announced to the other stages, which read state at
/// it. A node that is no archive keeps the state of 128 blocks, whatever time they span.
const FRESH_BLOCKS: u64 = 32;
/// How often the store's old attestations are deleted.
const PRUNE_EVERY: Duration = Duration::from_hours(1);

/// Reads one chain's logs, from the store's cursor (the last block read) up to the head.
pub(super) struct Watcher<'a> {
    pub chain: &'a WorkerChain,
    pub store: &'a Store,
    /// The block at which a new database starts: the DVN's deployment, or where observing began.
    pub first_block: u64,
    page_size: PageSize,
    /// The highest block that has met the operator's `finality` since the last reorg.
    highest_final: Option<u64>,
    idle_polling: IdlePolling,
    quiet_blocks: QuietBlocks,
    /// The pathways outside the deployment file on which an observer has seen our OApps send.
    unlisted: BTreeSet<Pathway>,
    gaps: Gaps,
}

/// Watches `chain` until a fatal error occurs, and returns that error. The nonce check needs `all`
/// the worker's chains, in order to ask each pathway's destination.
pub async fn run(chain: &WorkerChain, all: &[Arc<WorkerChain>], store: &Store) -> Error {
    let first_block = match chain.watched_dvn {
        Some(dvn) => dvn.block,
        None => match observed::first_block(chain, store).await {
            Ok(block) => block,
            Err(fatal) => return fatal,
        },
    };
    let watcher = Watcher::new(chain, store, first_block);
    // The nonce check runs beside the watcher, since it may wait for another chain that is down.
    let checking = nonce_schedule::run(watcher.source(all), watcher.gaps.clone());
    tokio::select! {
        fatal = follow(watcher) => fatal,
        fatal = checking => fatal,
    }
}

/// Catches up at every new head, until a fatal error occurs.
async fn follow(mut watcher: Watcher<'_>) -> Error {
    let (chain, store) = (watcher.chain, watcher.store);
    let mut head_updates = chain.reader.head_changes();
    let mut errors = ErrorThrottle::new("watching", chain.reader.name());
    let mut stalls = ErrorThrottle::new("waiting for blocks", chain.reader.name());
    let mut pruned_at = Instant::now();
    loop {
        head_updates.mark_unchanged();
        chain.watcher_heartbeat.beat();
        let outcome = watcher.catch_up().await;
        chain
            .watcher_error
            .send_replace(outcome.as_ref().err().map(Error::to_string));
        if let Err(fatal) = errors.log_unless_fatal(outcome) {
            return fatal;
        }
        if pruned_at.elapsed() >= PRUNE_EVERY {
            pruned_at = Instant::now();
            if let Err(fatal) = store.prune_attestations() {
                return fatal.into();
            }
        }
        stalls.report(chain.stall());
        let _ = tokio::time::timeout(chain.polls(1), head_updates.changed()).await;
    }
}

impl<'a> Watcher<'a> {
    pub fn new(chain: &'a WorkerChain, store: &'a Store, first_block: u64) -> Self {
        let oapps = chain.deployment.oapps.iter();
        let confirmations = oapps
            .flat_map(|oapp| &oapp.pathways)
            .filter(|pathway| pathway.from == chain.reader.name())
            .map(|pathway| pathway.confirmations)
            .min();
        Self {
            chain,
            store,
            first_block,
            page_size: PageSize::starting_at(FIRST_RANGE).up_to(WIDEST_RANGE),
            highest_final: None,
            idle_polling: IdlePolling::new(confirmations.unwrap_or(0), |wait| chain.wait(wait)),
            quiet_blocks: QuietBlocks::new(chain.outbound_pathways()),
            unlisted: BTreeSet::new(),
            gaps: Gaps::default(),
        }
    }

    /// The watched chain as a nonce check sees it, among `all` the worker's chains.
    pub fn source(&self, all: &'a [Arc<WorkerChain>]) -> Source<'a> {
        Source {
            chain: self.chain,
            store: self.store,
            first_block: self.first_block,
            all,
            lacks_old_state: false.into(),
        }
    }

    /// Brings the store up to the chain's head, and then announces that head to the other stages.
    pub async fn catch_up(&mut self) -> Result<(), Error> {
        let mut head = self.read_head().await?;
        let idle_for = self.chain.needed_at.borrow().elapsed();
        if self.idle_polling.can_skip(&head.block, idle_for) {
            return Ok(());
        }
        // The chain moves on while a backlog is read. The watcher follows for as long as it gains,
        // so as not to announce a head whose state the nodes have dropped.
        let mut last_lag = u64::MAX;
        loop {
            let started = Instant::now();
            if !self.read_up_to(&head).await? {
                return Ok(());
            }
            if started.elapsed() < self.chain.wait(QUICK_READ) {
                break;
            }
            let newest = self.read_head().await?;
            let lag = newest.block.number.saturating_sub(head.block.number);
            if lag <= FRESH_BLOCKS || lag >= last_lag {
                break;
            }
            last_lag = lag;
            head = newest;
        }
        self.idle_polling.has_read(&head.block);
        self.chain.first_indexed.get_or_init(|| head.block.number);
        for signal in [&self.chain.head, &self.chain.indexed_head] {
            signal.send_if_modified(|known| known.replace(head) != Some(head));
        }
        Ok(())
    }

    /// Returns the chain's head, and notes whether more blocks have become final.
    async fn read_head(&mut self) -> Result<Head, Error> {
        let head = self.chain.reader.head().await?;
        if self.highest_final < Some(head.final_number) {
            self.highest_final = Some(head.final_number);
            self.chain
                .finality_advanced_at
                .send_replace(Timestamp::now());
        }
        Ok(head)
    }

    /// Brings the store up to `head`. Returns `false` if the providers are behind the store, or
    /// have not reached the first block.
    async fn read_up_to(&mut self, head: &Head) -> Result<bool, Error> {
        loop {
            self.chain.watcher_heartbeat.beat();
            let cursor = self.store.checkpoints(self.chain.eid(), u64::MAX, 1)?.pop();
            let is_intact = match cursor {
                Some(cursor) if cursor == head.block.block_ref() => return Ok(true),
                // Either the providers lag, or a reorg has left the chain no longer than it was.
                // Only a reorg needs anything done.
                Some(cursor) if cursor.number >= head.block.number => {
                    let mut below_head =
                        self.store
                            .checkpoints(self.chain.eid(), head.block.number, 1)?;
                    match below_head.pop() {
                        Some(shared) if !self.chain.reader.is_canonical(shared).await? => false,
                        _ => return Ok(false),
                    }
                }
                None if head.block.number < self.first_block => return Ok(false),
                // After a failure the range is halved, since its size may be what a provider
                // refused.
                _ => match self.scan(cursor, head).await {
                    Ok(is_intact) => is_intact,
                    Err(error) => {
                        self.page_size.halve();
                        return Err(self.explain_pruning(error, cursor));
                    }
                },
            };
            if !is_intact {
                self.rewind(head).await?;
                self.highest_final = None;
                self.quiet_blocks.forget();
            } else if cursor.is_some_and(|cursor| {
                cursor.number < head.block.number.saturating_sub(FRESH_BLOCKS)
            }) {
                // A long backlog must not look like a chain that stands still.
                self.read_head().await?;
            }
        }
    }

    /// Adds the way out to an error that is due to pruned history, which no retry will mend.
    /// Skipping the lost blocks is no way out, since a packet in them would block its pathway.
    fn explain_pruning(&self, error: Error, cursor: Option<BlockRef>) -> Error {
        if !matches!(&error, Error::Chain(cause) if cause.is_pruned()) {
            return error;
        }
        if self.chain.watched_dvn.is_none() {
            let block = cursor.map_or(self.first_block, |cursor| cursor.number);
            let problem = format!(
                "its providers have pruned the logs or receipts after block {block}; put providers \
                 with a longer history in `rpc`, or start later: `scan` with a shorter `--since`, \
                 `run --observe` with its database moved away"
            );
            return self.chain.reader.mismatch(problem).into();
        }
        let (block, why) = match cursor {
            Some(cursor) => (cursor.number, "where the database ends"),
            None => (self.first_block, "which deployed the DVN"),
        };
        let problem = format!(
            "its providers have pruned block {block}, {why}, so no packet can be read; put \
             providers with the full history in `rpc` until the worker has caught up, or restore \
             a recent backup of the database"
        );
        self.chain.reader.mismatch(problem).into()
    }

    /// Reads one range of blocks into the store. Stores nothing and returns `false` if those
    /// blocks do not descend from the cursor, which means that there has been a reorg.
    async fn scan(&mut self, cursor: Option<BlockRef>, head: &Head) -> Result<bool, Error> {
        let reader = &self.chain.reader;
        let from = cursor.map_or(self.first_block, |cursor| cursor.number.saturating_add(1));
        let stretch = match self.chain.watched_dvn {
            // A worker needs the logs of its destinations' events too, which no nonce tells of.
            Some(_) => Stretch::Unknown(head.block.number),
            None => {
                let width = reader.log_width().min(WIDEST_RANGE);
                self.quiet_blocks
                    .next(reader, from, head.block.number, width)
                    .await
            }
        };
        let last = match stretch {
            Stretch::Quiet(last) => last,
            Stretch::Unknown(last) => last.min(from.saturating_add(self.page_size.span())),
        };
        let end = match last {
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
        if let Stretch::Quiet(_) = stretch {
            let descends = descends.await?;
            if descends {
                self.save(ScannedRange::default(), Some(end.block_ref()))?;
            }
            return Ok(descends);
        }
        let filter = match self.chain.watched_dvn {
            Some(dvn) => self
                .chain
                .config_changes
                .widen(events::filter(self.chain, dvn.address)),
            None => observed::filter(self.chain),
        };
        let started = Instant::now();
        let (mut logs, descends) =
            tokio::try_join!(reader.logs(&filter, from, end.block_ref()), descends)?;
        if !descends {
            return Ok(false);
        }
        self.page_size.adapt(
            end.number.saturating_sub(from),
            logs.len(),
            started.elapsed(),
        );
        match self.chain.watched_dvn {
            Some(_) => self.chain.config_changes.note(&logs),
            None => observed::keep_ours(self.chain, &mut logs, &mut self.unlisted),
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
            if let Some(dvn) = self.chain.watched_dvn {
                events::in_block(self.chain, dvn.address, logs, &mut scan).await?;
            }
        }
        Ok(scan)
    }

    /// Stores what a scan found, moves the cursor, and logs each new packet.
    fn save(&self, scan: ScannedRange, cursor: Option<BlockRef>) -> Result<(), Error> {
        let new = self.store.advance(self.chain.eid(), scan, cursor)?;
        new.iter()
            .for_each(|arrival| log::seen(&arrival.sent.packet, arrival.sent.source.transaction));
        Ok(self.gaps.note(self.store, &new)?)
    }

    /// Finds a block that a reorg has left in place, and up to which the chain has been read.
    async fn surviving_block(&self, height: u64) -> Result<Option<BlockRef>, Error> {
        let eid = self.chain.eid();
        let checkpoints = self.store.checkpoints(eid, height, u32::MAX)?;
        if let Some(checkpoint) = self.chain.reader.first_canonical(checkpoints).await? {
            return Ok(Some(checkpoint));
        }
        // On a fast chain the checkpoints span only minutes. The blocks of stored packets reach
        // further back, and spare a reading of the DVN's whole history.
        let mut blocks = self.store.source_blocks(eid, self.first_block)?;
        blocks.retain(|block| block.number <= height);
        blocks.sort_unstable_by_key(|block| Reverse(block.number));
        Ok(self.chain.reader.first_canonical(blocks).await?)
    }

    /// Undoes a reorg: rewinds the store to a block that is still canonical, and tells the other
    /// stages.
    async fn rewind(&self, head: &Head) -> Result<(), Error> {
        let eid = self.chain.eid();
        let reader = &self.chain.reader;
        let _rewinding = self.chain.rewinding.lock().await;
        let survivor = self.surviving_block(head.block.number).await?;
        let from = survivor.map_or(self.first_block, |block| block.number.saturating_add(1));
        let source_blocks = self.store.source_blocks(eid, from)?;
        let dropped = self
            .chain
            .dropped_blocks(source_blocks, head.block.number)
            .await?;

        self.chain.head.send_replace(None);
        self.chain.indexed_head.send_replace(None);
        let orphans = self.store.rewind(eid, from, &dropped)?;
        self.save(ScannedRange::default(), survivor)?;
        self.chain
            .last_halt_log
            .send_modify(|block| *block = from.saturating_sub(1).min(*block));
        log::reorg(reader.name(), from, &orphans);
        self.chain
            .reorgs
            .send_modify(|count| *count = count.wrapping_add(1));
        Ok(())
    }
}
