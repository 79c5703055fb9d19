//! The old end of a token's index: reading the history that is needed, and dropping what is not.

use std::{sync::atomic::Ordering::Relaxed, time::Instant};

use super::{Follower, LONG_PAUSE, blocking};
use crate::{
    chain::{BlockTime, responses::Block, transfers::TransferPage},
    domain::text::Printable,
    screening::exposure::{coverage::Failure, demand::Need},
    store::{Checkpoint, Span},
};

/// How much more history is read than is asked for, in seconds. A packet that was sent a little
/// earlier than the one that asked then needs no further reading.
const SPARE_HISTORY: u64 = 600;
/// Old transfers are dropped once they span this many seconds, or an eighth of the window if that is
/// more. Dropping them pauses the index while its graph is built anew.
const LEAST_TO_PRUNE: u64 = 3600;
/// How often in a row reading history may fail before those who wait for it are told.
const HISTORY_ATTEMPTS: u32 = 5;

/// A stretch of history that is being read, from its newest block back.
#[derive(Clone, Copy)]
pub(super) struct Backfill {
    first_block: u64,
    /// The time since which the index has every transfer, once it has `first_block`.
    since: u64,
    /// Whether the providers have pruned older blocks that are needed too.
    is_cut_short: bool,
}

impl Follower<'_> {
    /// Reads one page of older blocks, unless that has just failed. Returns whether there are more.
    pub(super) async fn extend_history(&mut self, need: Need) -> bool {
        if self.backfill_paused_until > Some(Instant::now()) {
            return false;
        }
        let outcome = self.read_older(need).await;
        let is_cut_short = self.backfill.is_some_and(|it| it.is_cut_short);
        self.history_failures = match outcome {
            Ok(_) => 0,
            Err(_) => self.history_failures.saturating_add(1),
        };
        if outcome.is_err() && !is_cut_short && self.history_failures < HISTORY_ATTEMPTS {
            return false;
        }
        let failure = outcome.as_ref().err().cloned();
        if let Some(failure) = &failure {
            let (on, cause) = (Printable(self.reader().name()), Printable(failure));
            tracing::warn!(%on, %cause, "cannot read old transfers");
            self.backfill = None;
            let poll = self.reader().network.poll_interval;
            let pause = if is_cut_short {
                LONG_PAUSE
            } else {
                poll.saturating_mul(10)
            };
            self.backfill_paused_until = Instant::now().checked_add(pause);
        }
        self.asset
            .update(self.chain, |coverage| coverage.history_failure = failure);
        outcome.unwrap_or(false)
    }

    /// Reads one page of the history that is needed and missing. Returns whether there is more.
    async fn read_older(&mut self, need: Need) -> Result<bool, Failure> {
        let (Some(last), Some(first_block)) = (self.span.last, self.span.first_block) else {
            return Ok(false);
        };
        let needed = need.start(last.time);
        if self.span.since.is_some_and(|since| since <= needed) {
            return Ok(false);
        }
        let backfill = match self.backfill {
            Some(backfill) => backfill,
            None => *self
                .backfill
                .insert(self.plan_backfill(last, needed).await?),
        };
        if first_block <= backfill.first_block {
            self.finish_backfill(backfill).await?;
            return Ok(true);
        }

        let to = first_block.saturating_sub(1);
        let from = to
            .saturating_sub(self.page_size.span())
            .max(backfill.first_block);
        let reader = self.reader();
        let (start, end) = tokio::try_join!(reader.block(from), reader.block(to))?;
        let page = self.read_page(from, &end, start.timestamp, need).await?;
        // The page must be of the fork that the newer blocks were read from.
        if !reader.is_canonical(last.block).await? {
            return Ok(false);
        }
        let span = Span {
            first_block: Some(from),
            ..self.span
        };
        let (store, token, count) = (self.store.clone(), self.token, page.transfers.len());
        blocking(move || Ok(store.extend(token, &page.transfers, span)?)).await?;
        self.asset.stored.fetch_add(count, Relaxed);
        self.has_unloaded_history |= count > 0;
        self.publish(span, page.blocks);
        Ok(true)
    }

    /// Finds the block back to which history must be read, in order to cover the time `needed`.
    async fn plan_backfill(&self, last: Checkpoint, needed: u64) -> Result<Backfill, Failure> {
        let reader = self.reader();
        let known = BlockTime {
            number: last.block.number,
            time: last.time,
        };
        let mut since = needed.saturating_sub(SPARE_HISTORY);
        let start = reader.first_block_since(since, known).await?;
        if start.is_cut_short {
            // A pruned block can have the same time as the first one that is kept.
            since = reader.block(start.block).await?.timestamp.saturating_add(1);
        }
        let blocks = last.block.number.saturating_sub(start.block);
        let (on, asset) = (Printable(reader.name()), Printable(&self.asset.key));
        tracing::info!(%on, %asset, blocks, "reading past transfers");
        Ok(Backfill {
            first_block: start.block,
            since,
            is_cut_short: since > needed,
        })
    }

    /// Takes the history that has been read into the graph.
    async fn finish_backfill(&mut self, backfill: Backfill) -> Result<(), Failure> {
        if self.span.since.is_none_or(|since| backfill.since < since) {
            let span = Span {
                since: Some(backfill.since),
                ..self.span
            };
            if self.has_unloaded_history {
                self.reload(move |store, token| store.extend(token, &[], span))
                    .await?;
            } else {
                self.append(TransferPage::default(), span).await?;
            }
            let (on, asset) = (Printable(self.reader().name()), Printable(&self.asset.key));
            tracing::info!(%on, %asset, "past transfers are read");
        }
        if backfill.is_cut_short {
            let pruned = self.reader().pruned_window(backfill.first_block);
            return Err(pruned.into());
        }
        self.backfill = None;
        Ok(())
    }

    /// Drops the transfers that no question has needed for a while, once there are enough of them or
    /// the index is full.
    pub(super) async fn prune(&mut self, need: Need, head: &Block) -> Result<(), Failure> {
        let (Some(last), Some(first_block)) = (self.span.last, self.span.first_block) else {
            return Ok(());
        };
        let kept = need.start(head.timestamp).saturating_sub(SPARE_HISTORY);
        let since = match self.span.since {
            Some(since) => since,
            // The index filled up before it had read a whole window.
            None if self.is_full() && first_block <= last.block.number => {
                self.reader().block(first_block).await?.timestamp
            }
            None => return Ok(()),
        };
        let least = if self.is_full() {
            SPARE_HISTORY
        } else {
            (need.window / 8).max(LEAST_TO_PRUNE)
        };
        let may_drop = self.is_full() || self.asset.demand().is_complete();
        if kept.saturating_sub(since) < least || !may_drop {
            return Ok(());
        }
        self.backfill = None;
        let span = Span {
            since: Some(kept),
            ..self.span
        };
        self.publish(span, Vec::new());
        self.reload(move |store, token| store.prune(token, kept))
            .await
    }
}
