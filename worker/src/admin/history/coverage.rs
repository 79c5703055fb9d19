//! The set of blocks whose logs have been read.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// Ranges of blocks in ascending order, of which no two touch.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Coverage(Vec<RangeInclusive<u64>>);

impl Coverage {
    pub fn add(&mut self, blocks: RangeInclusive<u64>) {
        let mut ranges = std::mem::take(&mut self.0);
        ranges.push(blocks);
        ranges.sort_unstable_by_key(|range| *range.start());
        for range in ranges {
            match self.0.last_mut() {
                Some(last) if *range.start() <= last.end().saturating_add(1) => {
                    *last = *last.start()..=*last.end().max(range.end());
                }
                _ => self.0.push(range),
            }
        }
    }

    /// Marks every block above `block` as unread.
    pub fn truncate(&mut self, block: u64) {
        self.0.retain(|range| *range.start() <= block);
        if let Some(last) = self.0.last_mut() {
            *last = *last.start()..=block.min(*last.end());
        }
    }

    /// Returns the unread parts of `blocks`, in ascending order.
    pub fn gaps(&self, blocks: &RangeInclusive<u64>) -> Vec<RangeInclusive<u64>> {
        let mut gaps = Vec::new();
        let mut next = *blocks.start();
        for range in &self.0 {
            if *range.start() > next {
                gaps.push(next..=range.start().saturating_sub(1).min(*blocks.end()));
            }
            next = next.max(range.end().saturating_add(1));
        }
        gaps.push(next..=*blocks.end());
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_gaps_are_exactly_the_unread_blocks(
            reads in prop::collection::vec((0..60u64, 0..9u64), 0..9),
            kept in 0..70u64,
        ) {
            let mut coverage = Coverage::default();
            let mut read = BTreeSet::new();
            for (from, length) in reads {
                let blocks = from..=from.saturating_add(length);
                read.extend(blocks.clone().filter(|block| *block <= kept));
                coverage.add(blocks);
            }
            coverage.truncate(kept);
            let gaps: Vec<_> = coverage.gaps(&(5..=50)).into_iter().flatten().collect();
            let unread: Vec<_> = (5..=50).filter(|block| !read.contains(block)).collect();
            prop_assert_eq!(gaps, unread);
        }
    }
}
