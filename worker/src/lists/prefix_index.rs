//! An index that finds a key among sorted, evenly spread keys, in a time that does not grow with
//! their number.

use std::ops::Range;

/// An index into a sorted array, which groups the keys into buckets by their leading bits. A bucket
/// has about four keys, so the index costs 2 bytes a key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PrefixIndex {
    /// How many leading bits of a key select its bucket.
    bits: u32,
    /// The position of each bucket's first key, followed by the number of keys.
    starts: Box<[usize]>,
}

impl PrefixIndex {
    pub fn new<'a>(sorted: impl ExactSizeIterator<Item = &'a [u8]>) -> Self {
        let count = sorted.len();
        let mut index = Self {
            bits: (count / 4).checked_ilog2().unwrap_or(0).min(u32::BITS),
            starts: Box::default(),
        };
        let mut starts = Vec::new();
        for (position, key) in sorted.enumerate() {
            starts.resize(index.bucket(key).saturating_add(1), position);
        }
        starts.push(count);
        index.starts = starts.into();
        index
    }

    /// The range of positions in the sorted array at which the key could be.
    pub fn range(&self, key: &[u8]) -> Range<usize> {
        match self.starts.get(self.bucket(key)..) {
            Some(&[start, end, ..]) => start..end,
            _ => 0..0,
        }
    }

    /// The number of the bucket that a key belongs to.
    fn bucket(&self, key: &[u8]) -> usize {
        let leading = key
            .first_chunk()
            .map_or(0, |bytes| u32::from_be_bytes(*bytes));
        leading
            .checked_shr(u32::BITS.saturating_sub(self.bits))
            .unwrap_or(0) as usize
    }
}

#[cfg(test)]
mod tests {
    use alloy::primitives::{B256, keccak256};

    use super::*;

    #[test]
    fn every_key_is_in_its_range_and_ranges_stay_short() {
        for count in [0, 1, 7, 8, 5000_u32] {
            let mut keys: Vec<_> = (0..count).map(|n| keccak256(n.to_be_bytes())).collect();
            keys.extend(
                [B256::ZERO, B256::repeat_byte(0xff)]
                    .into_iter()
                    .take(count as usize),
            );
            keys.sort();
            let index = PrefixIndex::new(keys.iter().map(|key| &key[..]));
            for (position, key) in keys.iter().enumerate() {
                let range = index.range(&key[..]);
                assert!(
                    range.contains(&position) && range.len() < 32,
                    "{count}: {position} and {range:?}"
                );
            }
        }
    }
}
