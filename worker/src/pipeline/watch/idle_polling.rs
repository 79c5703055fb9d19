//! Saves RPC calls by reading several blocks at a time while no packet is under way.
//!
//! No packet is acted on before it has its confirmations, so its block can stay unread almost until
//! then without delaying it.

use std::time::{Duration, Instant};

use crate::{chain::responses::Block, domain::block::BlockRef};

/// The time without work after which a chain is idle. A packet that is waiting for something is
/// checked more often than this, and so keeps its chains busy.
const IDLE_AFTER: Duration = Duration::from_secs(40);
/// The longest that a block stays unread, and so the latest that an idle worker notices a review or
/// a reorg.
const LONGEST_SKIP: Duration = Duration::from_secs(4);

/// Decides when the watcher of an idle chain may put off reading new blocks.
pub struct IdlePolling {
    /// The fewest confirmations that any pathway from the chain requires.
    confirmations: u64,
    idle_after: Duration,
    longest_skip: Duration,
    /// The last head up to which the logs were read, and when.
    read: Option<(BlockRef, Instant)>,
    /// The newest head, provided that every block since `read` has been seen to name the one before
    /// it as its parent.
    descendant: Option<BlockRef>,
}

impl IdlePolling {
    /// `wait` gives the length of a fixed wait on the chain.
    pub fn new(confirmations: u64, wait: impl Fn(Duration) -> Duration) -> Self {
        Self {
            confirmations,
            idle_after: wait(IDLE_AFTER),
            longest_skip: wait(LONGEST_SKIP),
            read: None,
            descendant: None,
        }
    }

    /// Whether the blocks up to `head` can stay unread for now. Call this with every head, since it
    /// also follows their parent hashes. `idle` is how long no stage has needed the chain.
    pub fn can_skip(&mut self, head: &Block, idle: Duration) -> bool {
        self.descendant = self
            .descendant
            .filter(|descendant| [head.hash, head.parent_hash].contains(&descendant.hash))
            .and(Some(head.block_ref()));
        let Some((read, at)) = self.read else {
            return false;
        };
        idle >= self.idle_after
            && at.elapsed() < self.longest_skip
            && (1..self.confirmations).contains(&head.number.saturating_sub(read.number))
    }

    /// Records that the logs have been read up to `head`.
    pub fn has_read(&mut self, head: &Block) {
        self.read = Some((head.block_ref(), Instant::now()));
        self.descendant = Some(head.block_ref());
    }

    /// Whether the heads seen so far prove that `newer` descends from `older`, which saves the
    /// request that checks for a reorg.
    pub fn links(&self, older: BlockRef, newer: BlockRef) -> bool {
        self.read.is_some_and(|(read, _)| read == older) && self.descendant == Some(newer)
    }
}

#[cfg(test)]
mod tests {
    use alloy::primitives::B256;

    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn block(number: u8, parent: u8) -> Block {
        let hash = B256::repeat_byte(number);
        let parent_hash = B256::repeat_byte(parent);
        Block {
            number: number.into(),
            hash,
            parent_hash,
            timestamp: 0,
            gas_limit: 0,
            base_fee_per_gas: None,
            l1_block_number: None,
        }
    }

    fn after_reading_10(every_wait: Duration) -> IdlePolling {
        let mut idle_polling = IdlePolling::new(3, |_| every_wait);
        idle_polling.has_read(&block(10, 9));
        idle_polling
    }

    #[test]
    fn blocks_wait_only_while_idle_and_are_read_before_they_are_confirmed() {
        let skips = |number: u8, idle| after_reading_10(HOUR).can_skip(&block(number, 0), idle);
        assert_eq!(
            [9, 10, 11, 12, 13].map(|number| skips(number, Duration::MAX)),
            [false, false, true, true, false]
        );
        assert!(!skips(11, HOUR / 2));
        assert!(!after_reading_10(Duration::ZERO).can_skip(&block(11, 10), Duration::MAX));
    }

    #[test]
    fn only_an_unbroken_line_of_parents_spares_the_check_for_a_reorg() {
        let links = |older: Block, heads: &[Block]| {
            let mut idle_polling = after_reading_10(HOUR);
            heads
                .iter()
                .for_each(|head| _ = idle_polling.can_skip(head, Duration::MAX));
            idle_polling.links(older.block_ref(), block(12, 11).block_ref())
        };
        assert!(links(
            block(10, 9),
            &[block(11, 10), block(11, 10), block(12, 11)]
        ));
        assert!(!links(block(10, 9), &[block(11, 99), block(12, 11)]));
        assert!(!links(block(10, 9), &[block(12, 11)]));
        assert!(!links(block(9, 8), &[block(11, 10), block(12, 11)]));
    }
}
