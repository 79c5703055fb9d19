//! Asking less of the providers while no packet is under way.
//!
//! A packet is not acted on before it has its confirmations, so its block can stay unread almost until then.

use std::time::{Duration, Instant};

use crate::{chain::responses::Block, domain::block::BlockRef};

/// Polls with no work after which a chain is idle. A packet that waits for something is looked at more often than this.
const IDLE_AFTER_POLLS: u32 = 40;
/// The longest that a block stays unread, in polls, and so how late an idle worker can be for a review or a reorg.
const LONGEST_SKIP: u32 = 4;

pub struct IdlePolling {
    /// The fewest that any pathway from the chain asks for.
    confirmations: u64,
    poll: Duration,
    /// The last head that was read, and when.
    read: Option<(BlockRef, Instant)>,
    /// The newest head, if every block since that one has been seen to name the one before as its parent.
    heir: Option<BlockRef>,
}

impl IdlePolling {
    pub fn new(confirmations: u64, poll: Duration) -> Self {
        Self {
            confirmations,
            poll,
            read: None,
            heir: None,
        }
    }

    /// Must be shown every head. `idle` is how long no stage has needed the chain.
    pub fn can_skip(&mut self, head: &Block, idle: Duration) -> bool {
        self.heir = self
            .heir
            .filter(|heir| [head.hash, head.parent_hash].contains(&heir.hash))
            .and(Some(head.pin()));
        let Some((read, at)) = self.read else {
            return false;
        };
        idle >= self.poll.saturating_mul(IDLE_AFTER_POLLS)
            && at.elapsed() < self.poll.saturating_mul(LONGEST_SKIP)
            && (1..self.confirmations).contains(&head.number.saturating_sub(read.number))
    }

    pub fn has_read(&mut self, head: &Block) {
        self.read = Some((head.pin(), Instant::now()));
        self.heir = Some(head.pin());
    }

    /// Whether the heads alone show that one block descends from another.
    pub fn links(&self, older: BlockRef, newer: BlockRef) -> bool {
        self.read.is_some_and(|(read, _)| read == older) && self.heir == Some(newer)
    }
}

#[cfg(test)]
mod tests {
    use alloy::primitives::B256;

    use super::*;

    const POLL: Duration = Duration::from_secs(3600);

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
        }
    }

    fn after_reading_10(poll: Duration) -> IdlePolling {
        let mut lull = IdlePolling::new(3, poll);
        lull.has_read(&block(10, 9));
        lull
    }

    #[test]
    fn blocks_wait_only_while_idle_and_are_read_before_they_are_confirmed() {
        let skips = |number: u8, idle| after_reading_10(POLL).can_skip(&block(number, 0), idle);
        assert_eq!(
            [9, 10, 11, 12, 13].map(|number| skips(number, Duration::MAX)),
            [false, false, true, true, false]
        );
        assert!(!skips(11, POLL));
        assert!(!after_reading_10(Duration::ZERO).can_skip(&block(11, 10), Duration::MAX));
    }

    #[test]
    fn only_an_unbroken_line_of_parents_spares_the_check_for_a_reorg() {
        let links = |older: Block, heads: &[Block]| {
            let mut lull = after_reading_10(POLL);
            heads
                .iter()
                .for_each(|head| _ = lull.can_skip(head, Duration::MAX));
            lull.links(older.pin(), block(12, 11).pin())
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
