//! Reads one chain: the jobs that start on it, and news of the packets that end on it.

mod events;
mod idle_polling;
mod jobs;
mod nonce_check;

use std::{sync::Arc, time::Instant};

use futures_util::future::try_join_all;

use self::idle_polling::IdlePolling;
use super::{Error, WorkerChain, log};
use crate::{
    chain,
    chain::{
        Head,
        bindings::{ComplianceDVN, Endpoint},
        parties,
        responses::{Block, Log},
    },
    domain::{block::BlockRef, clock::Timestamp},
    store::{ScannedRange, Store},
    telemetry::ErrorThrottle,
};

/// Blocks in the first request for logs. A backlog of full blocks must not arrive in one answer.
const FIRST_WINDOW: u64 = 8;
/// Each provider cuts a window further to its own limit.
const WIDEST_WINDOW: u64 = 10_000;
/// The window doubles while an answer has fewer logs than this, and halves when it has more.
const LOGS_AT_ONCE: usize = 1000;
/// Blocks whose receipts are fetched together and stored in one transaction. A failure loses no more than these.
const BLOCKS_AT_ONCE: usize = 16;
/// Polls between counts of each pathway's nonces. A missed packet is this late, and each count is one call.
const CENSUS_POLLS: u32 = 20;

struct Watcher<'a> {
    chain: &'a WorkerChain,
    store: &'a Store,
    window: u64,
    lull: IdlePolling,
}

/// Waits until the chain answers, and says how its contracts differ from the config, if they do.
pub(super) async fn mismatch(chain: &WorkerChain) -> Option<chain::Error> {
    let reader = &chain.reader;
    let mut trouble = ErrorThrottle::new("checking the contracts", chain.reader.name());
    let endpoint = reader.network.chain.endpoint;
    let check = async || {
        let head = reader.head().await?.block.number;
        if head < chain.dvn.block {
            return Ok(false);
        }
        match reader.call(endpoint, &Endpoint::eidCall {}, head).await? {
            eid if eid == chain.eid().0 => {}
            eid => {
                return Err(reader.mismatch(format!(
                    "its eid is {}, but the endpoint's is {eid}",
                    chain.eid()
                )));
            }
        }
        if reader.network.call_trace
            && let Some(refusal) = parties::tracing_refusal(reader).await
        {
            return Err(reader.mismatch(format!(
                "`call_trace` is on, but its nodes cannot trace: {refusal}"
            )));
        }
        match reader
            .call(chain.dvn.address, &ComplianceDVN::ENDPOINTCall {}, head)
            .await?
        {
            served if served == endpoint => Ok(true),
            served => Err(reader.mismatch(format!("its DVN serves another endpoint, {served:#x}"))),
        }
    };
    loop {
        chain.watched.beat();
        match check().await {
            Ok(true) => return None,
            Ok(false) => trouble.report(Some(
                "the providers have not reached the block that deployed the DVN",
            )),
            Err(mismatch @ chain::Error::Mismatch { .. }) => return Some(mismatch),
            Err(failure) => trouble.report(Some(failure)),
        }
        tokio::time::sleep(chain.polls(1)).await;
    }
}

pub(super) async fn run(chain: &WorkerChain, all: &[Arc<WorkerChain>], store: &Store) -> Error {
    let listed = chain
        .deployment
        .oapps
        .iter()
        .flat_map(|oapp| &oapp.pathways);
    let confirmations = listed
        .filter(|way| way.from == chain.reader.name())
        .map(|way| way.confirmations)
        .min();
    let lull = IdlePolling::new(confirmations.unwrap_or(0), chain.polls(1));
    let mut watcher = Watcher {
        chain,
        store,
        window: FIRST_WINDOW,
        lull,
    };
    let mut news = chain.reader.news();
    let mut trouble = ErrorThrottle::new("watching", chain.reader.name());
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
    let mut counted = Instant::now();
    let mut stalls = ErrorThrottle::new("waiting for blocks", chain.reader.name());
    loop {
        news.mark_unchanged();
        chain.watched.beat();
        let outcome = watcher.catch_up().await;
        chain
            .fault
            .send_replace(outcome.as_ref().err().map(Error::to_string));
        let is_current = match trouble.absorb(outcome) {
            Ok(outcome) => outcome.is_some(),
            Err(fatal) => return fatal,
        };
        if let Some(tip) = chain
            .tip()
            .filter(|_| is_current && counted.elapsed() >= chain.polls(CENSUS_POLLS))
        {
            for (pathway, trouble) in &mut pathways {
                if let Err(fatal) = trouble.absorb(watcher.census(*pathway, &tip.block, all).await)
                {
                    return fatal;
                }
            }
            counted = Instant::now();
        }
        stalls.report(chain.stall());
        let _ = tokio::time::timeout(chain.polls(1), news.changed()).await;
    }
}

impl Watcher<'_> {
    async fn catch_up(&mut self) -> Result<(), Error> {
        let head = self.chain.reader.head().await?;
        if self
            .lull
            .can_skip(&head.block, self.chain.needed_at.borrow().elapsed())
        {
            return Ok(());
        }
        loop {
            self.chain.watched.beat();
            let cursor = self.store.checkpoints(self.chain.eid(), u64::MAX, 1)?.pop();
            let is_intact = match cursor {
                Some(cursor) if cursor == head.block.pin() => break,
                // The providers lag, or a reorg has made the chain no longer. Only the second needs anything done.
                Some(cursor) if cursor.number >= head.block.number => {
                    match self
                        .store
                        .checkpoints(self.chain.eid(), head.block.number, 1)?
                        .pop()
                    {
                        Some(shared) if !self.chain.reader.is_canonical(shared).await? => false,
                        _ => return Ok(()),
                    }
                }
                None if head.block.number < self.chain.dvn.block => return Ok(()),
                // The window may be what was too much for a provider.
                _ => self
                    .scan(cursor, &head)
                    .await
                    .inspect_err(|_| self.window = (self.window / 2).max(1))?,
            };
            if !is_intact {
                self.rewind(&head).await?;
            }
        }
        if self
            .chain
            .tip()
            .is_none_or(|tip| tip.settled < head.settled)
        {
            self.chain.settled_at.send_replace(Timestamp::now());
        }
        self.lull.has_read(&head.block);
        for signal in [&self.chain.head, &self.chain.tip] {
            signal.send_if_modified(|known| known.replace(head) != Some(head));
        }
        Ok(())
    }

    /// Reads one window of blocks. Reads nothing, and says so, if they do not descend from the cursor.
    async fn scan(&mut self, cursor: Option<BlockRef>, head: &Head) -> Result<bool, Error> {
        let reader = &self.chain.reader;
        let from = cursor.map_or(self.chain.dvn.block, |cursor| {
            cursor.number.saturating_add(1)
        });
        let end = match from.saturating_add(self.window.saturating_sub(1)) {
            last if last < head.block.number => reader.block(last).await?,
            _ => head.block,
        };
        let descends = async {
            match cursor {
                Some(cursor) if !self.lull.links(cursor, end.pin()) => {
                    reader.is_canonical(cursor).await
                }
                _ => Ok(true),
            }
        };
        let filter = events::filter(self.chain);
        let (logs, descends) = tokio::try_join!(reader.logs(&filter, from, end.pin()), descends)?;
        if !descends {
            return Ok(false);
        }
        if logs.len() > LOGS_AT_ONCE {
            self.window = (self.window / 2).max(1);
        } else if end != head.block {
            self.window = self.window.saturating_mul(2).min(WIDEST_WINDOW);
        }

        let blocks: Vec<_> = logs
            .chunk_by(|a, b| a.block_number == b.block_number)
            .collect();
        let mut parts = blocks.chunks(BLOCKS_AT_ONCE).peekable();
        if parts.peek().is_none() {
            self.keep(ScannedRange::default(), Some(end.pin()))?;
        }
        while let Some(part) = parts.next() {
            let last = part.last().and_then(|logs| logs.first()).map(Log::block);
            let cursor = if parts.peek().is_none() {
                Some(end.pin())
            } else {
                last
            };
            self.keep(self.gather(part, &end).await?, cursor)?;
            if cursor != Some(head.block.pin()) {
                // Not the head that this began with, which a rollback may have taken since.
                self.chain.head.send_replace(Some(reader.head().await?));
            }
        }
        Ok(true)
    }

    async fn gather(&self, blocks: &[&[Log]], end: &Block) -> Result<ScannedRange, chain::Error> {
        let each = blocks
            .iter()
            .map(|logs| jobs::in_block(self.chain, logs, end));
        let mut scan = ScannedRange::default();
        for (found, logs) in try_join_all(each).await?.into_iter().zip(blocks) {
            scan.arrivals.extend(found.arrivals);
            scan.transactions.extend(found.transactions);
            scan.events.extend(events::in_block(self.chain, logs));
        }
        Ok(scan)
    }

    fn keep(&self, scan: ScannedRange, cursor: Option<BlockRef>) -> Result<(), Error> {
        let new = self.store.advance(self.chain.eid(), scan, cursor)?;
        new.iter()
            .for_each(|arrival| log::seen(&arrival.sent.packet, arrival.sent.source.transaction));
        Ok(())
    }

    /// Goes back to a checkpoint that the chain still has, looking ever further back.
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
        let dropped = self
            .chain
            .dropped(self.store.source_blocks(eid, from)?, head.block.number)
            .await?;

        self.chain.head.send_replace(None);
        self.chain.tip.send_replace(None);
        log::reorg(
            reader.name(),
            from,
            &self.store.rewind(eid, from, &dropped)?,
        );
        self.chain
            .reorgs
            .send_modify(|count| *count = count.wrapping_add(1));
        Ok(())
    }
}
