//! Reads one chain's freeze events by quorum, and keeps that chain's ledger current.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy::primitives::{Address, B256, Bytes, U64, keccak256};
use serde_json::json;
use tokio::{sync::watch, task::spawn_blocking, time::sleep};

use super::{
    event::Change,
    ledger::{Failure, Ledger, TokenContracts},
    plan::{ChainPlan, TokenSource},
    saved::LedgerFile,
    union::ChainReport,
};
use crate::{
    chain,
    chain::{Head, LogFilter, PageSize, Reader},
    config::Network,
    domain::{block::BlockRef, clock::Timestamp, text::Printable},
};

/// The default `refresh`. With the time that the requests take, a freeze applies within seconds.
const DEFAULT_REFRESH: Duration = Duration::from_secs(2);
/// How often newly settled blocks are read. Only unfreezes wait for this.
const SETTLE_INTERVAL: Duration = Duration::from_secs(20);
/// The longest time for which progress is left unsaved. A new freeze is saved at once.
const SAVE_INTERVAL: Duration = Duration::from_secs(10);
/// The number of failed rounds in a row after which a chain counts as down.
const TRIES: u32 = 3;
/// The pause between those rounds.
const RETRY_PAUSE: Duration = Duration::from_millis(250);
/// A round that takes longer than this ends well behind the head, so another follows before the
/// ledger is relied on.
const SLOW_ROUND: Duration = Duration::from_secs(10);
/// The blocks in the first page of logs, which even a free plan serves within a few seconds.
const FIRST_PAGE: u64 = 1000;
/// The fewest further blocks in a page. A provider that is slow or failing makes pages shrink, and
/// with pages of one block the reading would never catch up with a fast chain.
const SMALLEST_SPAN: u64 = 100;
/// How many of the newest blocks are read again with each new one. A provider's back end that lags
/// may answer with no logs and no error, and would otherwise hide a freeze until it is settled.
const BLOCKS_READ_AGAIN: u64 = 8;

/// Why a round of reading ended early.
#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Chain(#[from] chain::Error),
    /// The chain is not as the config describes it.
    #[error("{0}")]
    Mismatch(String),
}

impl Error {
    /// Whether another try at once might succeed.
    fn may_pass(&self) -> bool {
        matches!(self, Self::Chain(error) if !error.is_unreachable() && !error.is_pruned())
    }

    fn into_failure(self) -> Failure {
        match self {
            Self::Chain(error) if error.is_pruned() => Failure::Outage(format!(
                "its providers have dropped old blocks; give a `seed` and a later `from_block` \
                 ({error})"
            )),
            Self::Chain(error) => Failure::Outage(error.to_string()),
            Self::Mismatch(problem) => Failure::Mismatch(problem),
        }
    }
}

/// Follows one chain, and reports what it has read.
pub struct Follower {
    plan: Arc<ChainPlan>,
    reader: Reader,
    ledger: Ledger,
    file: Option<LedgerFile>,
    report: watch::Sender<ChainReport>,
    refresh: Duration,
    save_interval: Duration,
    page: PageSize,
    /// The token's contracts, once this process has found and checked them.
    checked: Option<TokenContracts>,
    settled_at: Option<Instant>,
    saved_at: Option<Instant>,
    /// Whether the last attempt to save failed, so that the failure is logged only once.
    is_unsaved: bool,
}

/// How often a follower reads, and for how long its results are relied on.
#[derive(Clone, Copy)]
pub struct Timing {
    pub refresh: Option<Duration>,
    pub max_age: Duration,
}

impl Follower {
    /// Prepares to go on from `ledger`, without connecting.
    pub fn new(
        plan: Arc<ChainPlan>,
        network: Network,
        ledger: Ledger,
        file: Option<LedgerFile>,
        report: watch::Sender<ChainReport>,
        timing: Timing,
    ) -> Result<Self, String> {
        // Several reads and saves fit into `max_age`, so that a healthy list never looks stale.
        let often = timing.max_age.checked_div(4).unwrap_or_default();
        let default_refresh = network.wait(DEFAULT_REFRESH).min(often);
        let save_interval = network.wait(SAVE_INTERVAL).min(often);
        let reader = Reader::new(Network {
            finality: network.irreversible,
            ..network
        });
        Ok(Self {
            plan,
            reader: reader.map_err(|error| error.to_string())?.for_worker(),
            ledger,
            file,
            report,
            refresh: timing.refresh.unwrap_or(default_refresh),
            save_interval,
            page: PageSize::starting_at(FIRST_PAGE),
            checked: None,
            settled_at: None,
            saved_at: None,
            is_unsaved: false,
        })
    }

    /// Reads the chain again and again, for as long as the future is polled.
    pub async fn run(mut self) {
        loop {
            if let Err(error) = self.catch_up().await {
                self.ledger.fail(error.into_failure());
            }
            self.publish(true).await;
            sleep(self.refresh).await;
        }
    }

    /// Reads up to the head. A failure that may pass is tried again, and so is any number of them
    /// while the reading of the earlier freezes gets further.
    async fn catch_up(&mut self) -> Result<(), Error> {
        let mut tries = 0_u32;
        let mut previous_round = Duration::MAX;
        loop {
            let started = Instant::now();
            let as_of = Timestamp::now();
            let settled = self.ledger.settled;
            let outcome = self.round().await;
            let took = started.elapsed();
            let has_advanced = self.ledger.confirmed.is_none() && self.ledger.settled > settled;
            match outcome {
                Ok(()) if took > SLOW_ROUND && took < previous_round => previous_round = took,
                Ok(()) => {
                    self.ledger.confirm(as_of);
                    return Ok(());
                }
                Err(error) => {
                    tries = if has_advanced { 0 } else { tries }.saturating_add(1);
                    if tries >= TRIES || !error.may_pass() {
                        return Err(error);
                    }
                    sleep(RETRY_PAUSE).await;
                }
            }
            self.publish(false).await;
        }
    }

    /// Reads every block up to the present head.
    async fn round(&mut self) -> Result<(), Error> {
        let head = self.reader.head_now().await?;
        let newest = head.block.block_ref();
        if self.plan.from_block > newest.number.saturating_add(1) {
            let problem = "`from_block` is beyond the chain's head";
            return Err(Error::Mismatch(problem.to_owned()));
        }
        let list = self.find_list(newest.number).await?;
        self.undo_reorg(&head).await?;

        let settled = head.confirmed(self.plan.confirmations);
        let interval = self.reader.network.wait(SETTLE_INTERVAL);
        let is_due = self.settled_at.is_none_or(|at| at.elapsed() >= interval)
            || self.ledger.tip.map(|tip| tip.number) < settled;
        if let Some(settled) = settled.filter(|_| is_due) {
            while let Some(from) = self.next_block(self.ledger.settled, settled) {
                let (changes, last) = self.read_page(list, from, settled, newest).await?;
                self.ledger.settle(&changes, last);
                if last.number < settled {
                    self.save_progress(last.number, settled).await;
                }
            }
            self.settled_at = Some(Instant::now());
        }
        while let Some(from) = self.next_block(self.ledger.tip, newest.number) {
            let unsettled = self.next_block(self.ledger.settled, from).unwrap_or(from);
            let from = from.saturating_sub(BLOCKS_READ_AGAIN).max(unsettled);
            let (changes, last) = self.read_page(list, from, newest.number, newest).await?;
            self.ledger.extend_tip(&changes, last);
        }
        Ok(())
    }

    /// The first block after `read`, unless that is beyond `last`.
    fn next_block(&self, read: Option<BlockRef>, last: u64) -> Option<u64> {
        let next = match read {
            Some(block) => block.number.checked_add(1)?,
            None => self.plan.from_block,
        };
        (next <= last).then_some(next)
    }

    /// Moves the ledger back if the chain no longer has the blocks that were read.
    async fn undo_reorg(&mut self, head: &Head) -> Result<(), Error> {
        let Some(tip) = self.ledger.tip else {
            return Ok(());
        };
        if [head.block.hash, head.block.parent_hash].contains(&tip.hash)
            || self.reader.is_canonical(tip).await?
        {
            return Ok(());
        }
        match self.ledger.settled {
            Some(settled) if !self.reader.is_canonical(settled).await? => {
                self.start_over("a reorg has replaced a settled block", head.block.number)
                    .await;
            }
            settled => self.ledger.tip = settled,
        }
        Ok(())
    }

    /// Discards what has been read, and puts the list in doubt before the long reading begins.
    async fn start_over(&mut self, cause: &str, head: u64) {
        let chain = Printable(&self.plan.name);
        tracing::warn!(%chain, "{cause}; the token's freezes are read anew");
        self.ledger.start_over(&self.plan.seed.accounts, head);
        self.publish(false).await;
    }

    /// Reads one page of blocks, from `from` to at most `limit`. Returns their changes in order, each
    /// with its block's number, and the page's last block.
    async fn read_page(
        &mut self,
        list: Address,
        from: u64,
        limit: u64,
        head: BlockRef,
    ) -> Result<(Vec<(u64, Change)>, BlockRef), Error> {
        let to = from
            .saturating_add(self.page.span().max(SMALLEST_SPAN))
            .min(limit);
        let last = if to == head.number {
            head
        } else {
            self.reader.block(to).await?.block_ref()
        };
        let topics: BTreeSet<_> = self.plan.events.iter().map(|event| event.topic).collect();
        let filter = LogFilter {
            addresses: vec![list],
            events: topics.into_iter().collect(),
        };
        let started = Instant::now();
        let logs = self.reader.logs(&filter, from, last).await;
        let logs = logs.inspect_err(|_| self.page.halve())?;
        self.page
            .adapt(to.saturating_sub(from), logs.len(), started.elapsed());

        let mut changes = Vec::new();
        for log in &logs {
            for event in &self.plan.events {
                let found = event.changes(&log.event.data).map_err(|problem| {
                    Error::Mismatch(format!("transaction {}: {problem}", log.transaction_hash))
                })?;
                changes.extend(found.into_iter().map(|change| (log.block_number, change)));
            }
        }
        changes.sort_by_key(|(block, _)| *block);
        Ok((changes, last))
    }

    /// Finds the contract that keeps the freeze list, and checks that it fits the preset. A token
    /// that names such a contract is asked in every round, since its owner can name another.
    async fn find_list(&mut self, head: u64) -> Result<Address, Error> {
        let token = match (self.checked, self.plan.token) {
            (Some(known), _) => known.token,
            (None, TokenSource::At(token)) => token,
            (None, TokenSource::OfOApp(oapp)) => {
                Address::from_word(self.ask(oapp, "token()", head).await?)
            }
        };
        let list = match self.plan.preset.list_getter {
            Some(getter) => Address::from_word(self.ask(token, getter, head).await?),
            None => token,
        };
        let found = Some(TokenContracts { token, list });
        if self.checked != found {
            self.check_interface(list, head).await?;
            self.checked = found;
        }
        let earlier = std::mem::replace(&mut self.ledger.contracts, found);
        if earlier.is_some() && earlier != found {
            self.start_over("the freeze list has moved to another contract", head)
                .await;
        }
        Ok(list)
    }

    /// Checks that a contract has the preset's view function or, failing one, that it exists.
    async fn check_interface(&self, list: Address, head: u64) -> Result<(), Error> {
        if let Some(function) = self.plan.preset.probe {
            return self.ask(list, function, head).await.map(drop);
        }
        let params = json!([list, U64::from(head)]);
        let code: Bytes = self.reader.request("eth_getCode", params).await?;
        if code.is_empty() {
            return Err(Error::Mismatch(format!(
                "there is no contract at {list:#x}; check `token`"
            )));
        }
        Ok(())
    }

    /// Calls a view function that returns one word, with 1 for each of its arguments.
    async fn ask(&self, contract: Address, function: &str, head: u64) -> Result<B256, Error> {
        let arguments = function.split(',').filter(|part| !part.ends_with("()"));
        let selector = keccak256(function).into_iter().take(4);
        let data: Bytes = selector
            .chain(arguments.flat_map(|_| B256::with_last_byte(1)))
            .collect();
        let output = self.reader.probe_raw(contract, data, head).await?;
        let word = output.and_then(|output| B256::try_from(&output[..]).ok());
        word.ok_or_else(|| {
            Error::Mismatch(format!(
                "{contract:#x} does not answer `{function}`; check `token` and the preset"
            ))
        })
    }

    /// Saves and logs how far a long reading has got, if it is time to.
    async fn save_progress(&mut self, block: u64, of: u64) {
        if self.is_save_due() {
            let chain = Printable(&self.plan.name);
            tracing::info!(%chain, block, of, "reading the token's earlier freezes");
            self.save().await;
        }
    }

    /// Reports the ledger. Whatever is new in the report is saved first, so that a restart never
    /// knows less than was screened against. `has_tried` says that an attempt to reach the head has
    /// ended.
    async fn publish(&mut self, has_tried: bool) {
        let before = self.report.borrow().clone();
        let mut listed = Arc::new(self.ledger.listed());
        let has_changed = listed != before.listed;
        if has_changed {
            self.ledger.changed = Timestamp::now();
        } else {
            listed = before.listed;
        }
        let is_news = has_changed
            || has_tried && !before.has_tried
            || self.ledger.failure != before.failure
            || self.ledger.confirmed.is_some() != before.confirmed.is_some();
        if is_news || self.is_save_due() {
            self.save().await;
        }
        self.report.send_replace(ChainReport {
            has_tried: has_tried || before.has_tried,
            ..ChainReport::new(self.plan.clone(), &self.ledger, listed)
        });
    }

    fn is_save_due(&self) -> bool {
        self.saved_at
            .is_none_or(|at| at.elapsed() >= self.save_interval)
    }

    /// Saves the ledger. A failure only costs progress at the next start, so it is logged and no
    /// more.
    async fn save(&mut self) {
        self.saved_at = Some(Instant::now());
        let Some(file) = self.file.clone() else {
            return;
        };
        let ledger = self.ledger.clone();
        let saved = spawn_blocking(move || file.save(&ledger)).await;
        let failure = saved.ok().and_then(Result::err);
        if let Some(cause) = failure.as_ref().filter(|_| !self.is_unsaved) {
            let chain = Printable(&self.plan.name);
            tracing::warn!(%chain, %cause, "the token's freezes cannot be saved in the cache folder");
        }
        self.is_unsaved = failure.is_some();
    }
}
