//! Brings a DVN's record up to date within a budget of requests, and answers questions from it.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
    path::PathBuf,
    sync::{
        Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use alloy::primitives::{Address, B256};

use super::{
    Job, NonceSweep,
    checkpoints::{CHECKPOINT_DEPTH, add_checkpoints, undo_reorgs},
    file,
    record::{EVENTS, Record, pathway_key},
};
use crate::{
    chain::{Error, LogFilter, Reader, responses::Block},
    config::{Deployment, deployment::Dvn},
    domain::{
        block::BlockRef,
        packet::{Header, Pathway},
    },
};

/// The default budget of requests to each provider. It takes 12 seconds of a free plan's rate.
pub const DEFAULT_REQUESTS: u64 = 300;
/// The budget for the blocks that were mined while the older ones were being read.
const CATCH_UP_REQUESTS: u64 = 60;
/// How long state is read at one block. A node keeps the state of 128 blocks, which on the fastest
/// chains is 25 seconds.
const BLOCK_USED_FOR: Duration = Duration::from_secs(10);

/// Where history is kept, and how much of it one run may read.
#[derive(Clone)]
pub struct HistoryOptions {
    /// The config's cache folder. Without one, nothing is kept.
    pub cache: Option<PathBuf>,
    /// The budget of requests for logs, to each provider of each chain.
    pub requests: u64,
}

impl Default for HistoryOptions {
    fn default() -> Self {
        Self {
            cache: None,
            requests: DEFAULT_REQUESTS,
        }
    }
}

/// Whether our DVN was assigned a packet's job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobLookup {
    Found(Job),
    Absent,
    /// The job may be in a block that is unread, or be so old that it is no longer kept.
    Unknown,
}

/// The part of a DVN's history that is unread, and what to do about it.
#[derive(Debug)]
pub struct Shortfall {
    pub problem: String,
    pub fix: String,
}

/// The end of the unread blocks from which a search proceeds.
#[derive(Clone, Copy)]
enum Order {
    NewestFirst,
    OldestFirst,
}

/// What a history's logs are read for.
pub(super) enum Subject {
    /// The DVN's own events.
    Events,
    /// The attestations of `dvn` on the pathways with these keys.
    Attestations {
        dvn: Address,
        pathways: BTreeSet<B256>,
    },
}

/// One DVN's past on one chain, as far as it has been read.
pub struct History {
    chain: String,
    subject: Subject,
    filter: LogFilter,
    /// The block that deployed the DVN.
    first_block: u64,
    /// The head when the record was loaded.
    first_head: BlockRef,
    /// The newest block that has been searched for, whether or not it could be read.
    last_block: AtomicU64,
    /// The block at which state is being read, and when it was the head.
    state_block: tokio::sync::Mutex<Option<(Block, Instant)>>,
    record: Mutex<Record>,
    path: Option<PathBuf>,
    /// The providers' failure that ended the search, if one did.
    failure: OnceLock<Error>,
    /// Why the record could not be saved, if it could not.
    save_failure: OnceLock<String>,
}

impl History {
    /// Loads what earlier runs have read, reads more, and saves the result. A provider's failure
    /// during the search is no error, but leaves a [`Shortfall`].
    pub async fn read(
        reader: &Reader,
        dvn: Dvn,
        deployment: &Deployment,
        options: &HistoryOptions,
    ) -> Result<Self, Error> {
        let chain_id = reader.network.chain.chain_id;
        let cache = options.cache.as_deref();
        let path = cache.map(|cache| file::path(cache, chain_id, dvn));
        let filter = LogFilter {
            addresses: vec![dvn.address],
            events: EVENTS.to_vec(),
        };
        let history = Self::load(reader, dvn, Subject::Events, filter, path).await?;
        // An account that is later taken out of the file is then found without any logs.
        let named = deployment.operators.iter().chain(&deployment.reviewers);
        history.record().accounts.extend(named);
        // Packets in flight are in the newest blocks, and most roles were given in the oldest.
        let for_oldest = options.requests / 4;
        let for_newest = options.requests.saturating_sub(for_oldest);
        history.read_more(reader, for_newest, for_oldest).await;
        history.save();
        Ok(history)
    }

    /// Loads what earlier runs have read, less what a reorg has replaced.
    pub(super) async fn load(
        reader: &Reader,
        dvn: Dvn,
        subject: Subject,
        filter: LogFilter,
        path: Option<PathBuf>,
    ) -> Result<Self, Error> {
        let head = reader.head_now().await?.block.block_ref();
        let saved = path.as_deref().and_then(file::load).unwrap_or_default();
        reader.restore_range_limits(&saved.range_limits);
        let mut record = undo_reorgs(saved, reader, head).await?;
        add_checkpoints(&mut record, reader, head).await?;
        Ok(Self {
            chain: reader.name().to_owned(),
            subject,
            filter,
            first_block: dvn.block,
            first_head: head,
            last_block: AtomicU64::new(head.number),
            state_block: tokio::sync::Mutex::new(None),
            record: Mutex::new(record),
            path,
            failure: OnceLock::new(),
            save_failure: OnceLock::new(),
        })
    }

    /// Spends one budget of requests on the newest unread blocks, and another on the oldest.
    pub(super) async fn read_more(&self, reader: &Reader, for_newest: u64, for_oldest: u64) {
        for (order, budget) in [
            (Order::NewestFirst, for_newest),
            (Order::OldestFirst, for_oldest),
        ] {
            if let Err(failure) = self.search(reader, 0, self.first_head, order, budget).await {
                self.failure.get_or_init(|| failure);
                break;
            }
        }
        self.record().range_limits = reader.range_limits();
    }

    /// Has the next read of state use the chain's head as it is then.
    pub async fn refresh(&self) {
        *self.state_block.lock().await = None;
    }

    /// Returns the block at which to read state, and brings the history up to it. This is a head of
    /// the last few seconds, since a command can run for longer than nodes keep a block's state.
    pub async fn state_block(&self, reader: &Reader) -> Result<Block, Error> {
        let mut current = self.state_block.lock().await;
        if let Some((block, since)) = *current
            && since.elapsed() < reader.network.wait(BLOCK_USED_FOR)
        {
            return Ok(block);
        }
        let block = self.catch_up(reader).await?;
        *current = Some((block, Instant::now()));
        Ok(block)
    }

    /// Moves the history to the chain's present head, and returns that block.
    async fn catch_up(&self, reader: &Reader) -> Result<Block, Error> {
        let block = reader.head_now().await?.block;
        let head = block.block_ref();
        if self.record().checkpoints.last_key_value() == Some((&head.number, &head.hash)) {
            return Ok(block);
        }
        let known = self.record().clone();
        let mut record = undo_reorgs(known, reader, head).await?;
        add_checkpoints(&mut record, reader, head).await?;
        *self.record() = record;
        let previous_head = self.last_block.swap(head.number, Relaxed);
        let floor = previous_head.saturating_sub(CHECKPOINT_DEPTH);
        let search = self.search(reader, floor, head, Order::NewestFirst, CATCH_UP_REQUESTS);
        if let Err(failure) = search.await {
            self.failure.get_or_init(|| failure);
        }
        self.save();
        Ok(block)
    }

    /// Says which blocks are unread and why, or returns `None` if all have been read.
    pub fn shortfall(&self) -> Option<Shortfall> {
        let gaps = self.gaps();
        let first = gaps.first()?.start();
        let last = gaps.last()?.end();
        let count = gaps.iter().map(length).fold(0, u64::saturating_add);
        let (cause, fix) = match (self.failure.get(), self.save_failure.get()) {
            (Some(failure), _) if failure.is_pruned() => (
                format!("the providers have pruned them ({failure})"),
                "run the command once with providers that keep old blocks",
            ),
            (Some(failure), _) => (
                format!("the providers failed ({failure})"),
                "repair the providers if that lasts, and run the command again",
            ),
            (None, Some(failure)) => (
                format!("one run reads only so many, and its progress cannot be saved ({failure})"),
                "make the `cache` folder writable or raise --history-requests, and run the command again",
            ),
            (None, None) => (
                "one run reads only so many".to_owned(),
                "run the command again, which goes on from here; a higher --history-requests, or providers that allow wider ranges of logs, get further",
            ),
        };
        let what = match self.subject {
            Subject::Events => "events",
            Subject::Attestations { .. } => "attestations",
        };
        Some(Shortfall {
            problem: format!(
                "our DVN's {what} on {} are unread in {count} blocks between {first} and {last}, because {cause}",
                self.chain
            ),
            fix: fix.to_owned(),
        })
    }

    /// Returns the accounts that have had a role in the blocks that have been read, and those that
    /// the deployment file has named in any run.
    pub fn accounts(&self) -> BTreeSet<Address> {
        self.record().accounts.clone()
    }

    /// Looks up the job of a packet that was sent from this chain.
    pub fn job(&self, header: Header) -> JobLookup {
        let last_unread = self.gaps().last().map(|gap| *gap.end());
        let record = self.record();
        let jobs = record.jobs.get(&pathway_key(header.pathway));
        if let Some(job) = jobs.and_then(|jobs| jobs.get(&header.nonce)) {
            return JobLookup::Found(*job);
        }
        // Nonces rise with blocks, so the job cannot be older than that of an earlier nonce.
        let earlier = jobs.and_then(|jobs| jobs.range(..header.nonce).next_back());
        match last_unread.max(record.jobs_forgotten) {
            None => JobLookup::Absent,
            Some(doubtful) if earlier.is_some_and(|(_, job)| job.block > doubtful) => {
                JobLookup::Absent
            }
            Some(_) => JobLookup::Unknown,
        }
    }

    /// Returns the known jobs of a pathway that starts on this chain, by nonce.
    pub fn jobs(&self, pathway: Pathway) -> BTreeMap<u64, Job> {
        let record = self.record();
        let jobs = record.jobs.get(&pathway_key(pathway));
        jobs.cloned().unwrap_or_default()
    }

    /// Returns the payload hash that our DVN on this chain last withheld under a packet's nonce.
    pub fn withheld_payload(&self, header: Header) -> Option<B256> {
        let record = self.record();
        Some(record.withheld.get(&header.guid().0)?.payload_hash)
    }

    /// Whether a packet for which [`Self::withheld_payload`] gives nothing was never withheld.
    pub fn knows_all_withheld(&self) -> bool {
        self.gaps().is_empty() && self.record().withheld_forgotten.is_none()
    }

    /// Returns how far the nonces of a pathway that ends on this chain have been inspected.
    pub fn sweep(&self, pathway: Pathway) -> NonceSweep {
        let record = self.record();
        let known = record.sweeps.get(&pathway_key(pathway));
        known.map(|(_, sweep)| sweep.clone()).unwrap_or_default()
    }

    /// Saves a sweep that was made at this history's head.
    pub fn save_sweep(&self, pathway: Pathway, sweep: NonceSweep) {
        let entry = (self.last_block(), sweep);
        self.record().sweeps.insert(pathway_key(pathway), entry);
        self.save();
    }

    /// Reads unread blocks until none is left above `floor`, or `budget` requests have been made.
    async fn search(
        &self,
        reader: &Reader,
        floor: u64,
        head: BlockRef,
        order: Order,
        budget: u64,
    ) -> Result<(), Error> {
        let limit = reader.log_requests().saturating_add(budget);
        // A range that reaches into pruned blocks fails whole, so steps halve to find the edge.
        let mut widest = u64::MAX;
        // A wide step may time out where a narrower one would not, but a dead node is not waited
        // for more than twice.
        let mut has_timed_out = false;
        for _ in 0..budget {
            let width = reader.log_width().min(widest);
            let Some(step) = self
                .next_step(order, width)
                .filter(|step| *step.end() >= floor)
            else {
                break;
            };
            match reader.search_step(&self.filter, step.clone(), head).await {
                Ok(logs) => {
                    let mut record = self.record();
                    match &self.subject {
                        Subject::Events => record.add(&logs),
                        Subject::Attestations { dvn, pathways } => {
                            record.add_attestations(&logs, *dvn, pathways);
                        }
                    }
                    record.coverage.add(step);
                }
                Err(error) if error.is_pruned() && length(&step) > 1 => widest = length(&step) / 2,
                Err(error) if error.is_unreachable() => {
                    if has_timed_out {
                        return Err(error);
                    }
                    has_timed_out = true;
                }
                Err(_) if reader.log_width() < length(&step) => {}
                Err(error) => return Err(error),
            }
            if reader.log_requests() >= limit {
                break;
            }
        }
        Ok(())
    }

    /// Returns the next unread blocks, at most `width` of them.
    fn next_step(&self, order: Order, width: u64) -> Option<RangeInclusive<u64>> {
        let gaps = self.gaps();
        let reach = width.saturating_sub(1);
        Some(match order {
            Order::NewestFirst => {
                let gap = gaps.last()?;
                gap.end().saturating_sub(reach).max(*gap.start())..=*gap.end()
            }
            Order::OldestFirst => {
                let gap = gaps.first()?;
                *gap.start()..=gap.start().saturating_add(reach).min(*gap.end())
            }
        })
    }

    fn gaps(&self) -> Vec<RangeInclusive<u64>> {
        let blocks = self.first_block..=self.last_block();
        self.record().coverage.gaps(&blocks)
    }

    pub(super) fn last_block(&self) -> u64 {
        self.last_block.load(Relaxed)
    }

    pub(super) fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A record that cannot be saved still serves this run.
    pub(super) fn save(&self) {
        let Some(path) = &self.path else { return };
        if let Err(cause) = file::save(path, &self.record()) {
            let failure = format!("{}: {cause}", path.display());
            if self.save_failure.set(failure.clone()).is_ok() {
                tracing::warn!("the DVN's history cannot be kept for the next run: {failure}");
            }
        }
    }
}

fn length(blocks: &RangeInclusive<u64>) -> u64 {
    let span = blocks.end().saturating_sub(*blocks.start());
    span.saturating_add(1)
}
