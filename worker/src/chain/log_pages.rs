//! Reading the logs of a long range of blocks a page at a time.
//!
//! A page that takes one request on a paid plan takes a thousand on a free one. So pages are sized
//! by how long they take, and none runs into the deadline of a vote.

use std::time::{Duration, Instant};

use alloy::primitives::Address;

use super::{Error, LogFilter, Reader, responses::Log};
use crate::domain::block::BlockRef;

/// The number of logs to aim for in a page.
const LOGS_AT_ONCE: usize = 1000;
/// The time to aim for in reading a page.
const PAGE_TIME: Duration = Duration::from_secs(4);
/// The most blocks in a page, which is ten requests to a large provider.
const WIDEST_PAGE: u64 = 100_000;

/// The number of blocks in the next page of logs.
#[derive(Clone, Copy, Debug)]
pub struct PageSize {
    blocks: u64,
    widest: u64,
}

impl PageSize {
    pub fn starting_at(blocks: u64) -> Self {
        Self {
            blocks,
            widest: WIDEST_PAGE,
        }
    }

    /// Keeps the size from growing beyond `widest` blocks.
    pub fn up_to(self, widest: u64) -> Self {
        Self { widest, ..self }
    }

    /// The distance from a page's first block to its last.
    pub fn span(self) -> u64 {
        self.blocks.saturating_sub(1)
    }

    pub fn halve(&mut self) {
        self.blocks = (self.blocks / 2).max(1);
    }

    /// Halves the size after a page that was crowded or slow, and doubles it after a full page that
    /// was quick. `span` is the distance from that page's first block to its last.
    pub fn adapt(&mut self, span: u64, logs: usize, took: Duration) {
        if logs > LOGS_AT_ONCE || took > PAGE_TIME {
            self.halve();
        } else if span >= self.span() && took.saturating_mul(2) < PAGE_TIME {
            self.blocks = self.blocks.saturating_mul(2).min(self.widest);
        }
    }
}

/// Reads a range's logs from its last block back to its first, so that a search for something
/// recent can stop early.
pub struct BackwardScan {
    filter: LogFilter,
    payee: Option<Address>,
    first: u64,
    last: BlockRef,
    /// The last block of the next page, or `None` once block 0 has been read.
    next: Option<u64>,
    size: PageSize,
    reached_time: Option<u64>,
}

impl BackwardScan {
    pub fn new(filter: LogFilter, first: u64, last: BlockRef, size: PageSize) -> Self {
        Self {
            filter,
            payee: None,
            first,
            last,
            next: Some(last.number),
            size,
            reached_time: None,
        }
    }

    /// Keeps only the logs whose second indexed field is `payee`, as in a `Transfer` to it.
    pub fn paid_to(self, payee: Address) -> Self {
        Self {
            payee: Some(payee),
            ..self
        }
    }

    /// A time since which every block has been read. It is known from the second page on.
    pub fn reached_time(&self) -> Option<u64> {
        self.reached_time
    }

    /// Reads the next older page, or returns `None` if the whole range has been read.
    pub async fn next_page(&mut self, reader: &Reader) -> Result<Option<Vec<Log>>, Error> {
        let Some(to) = self.next.filter(|next| *next >= self.first) else {
            return Ok(None);
        };
        let mut end = self.last;
        if to != end.number {
            let block = reader.block(to).await?;
            self.reached_time = Some(block.timestamp);
            end = block.block_ref();
        }
        let from = to.saturating_sub(self.size.span()).max(self.first);
        let started = Instant::now();
        let logs = reader.logs_to(&self.filter, self.payee, from, end).await?;
        self.size
            .adapt(to.saturating_sub(from), logs.len(), started.elapsed());
        self.next = from.checked_sub(1);
        Ok(Some(logs))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The size that pages settle at, if reading a block takes this long and gives this many logs.
    fn settled(block_time: Duration, logs_in_a_block: usize) -> u64 {
        let mut size = PageSize::starting_at(8);
        for _ in 0..30 {
            let blocks = u32::try_from(size.blocks).unwrap();
            let logs = logs_in_a_block.saturating_mul(blocks as usize);
            size.adapt(size.span(), logs, block_time.saturating_mul(blocks));
        }
        size.blocks
    }

    #[test]
    fn pages_grow_until_they_are_slow_or_crowded() {
        assert_eq!(settled(Duration::ZERO, 0), WIDEST_PAGE);
        // A free plan gives ten blocks in each of 25 requests a second.
        assert_eq!(settled(Duration::from_millis(4), 0), 512);
        assert_eq!(settled(Duration::from_secs(5), 0), 1);
        assert!(settled(Duration::ZERO, 100) <= 16);
    }
}
