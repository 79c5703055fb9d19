//! Finds a key among sorted, evenly spread ones in a time that does not grow with their number.

use std::ops::Range;

/// Where each run of keys with the same leading bits starts. A run has about four keys, so this costs 2 bytes a key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Directory {
    bits: u32,
    starts: Box<[usize]>,
}

impl Directory {
    pub fn new<'a>(sorted: impl ExactSizeIterator<Item = &'a [u8]>) -> Self {
        let count = sorted.len();
        let mut directory = Self {
            bits: (count / 4).checked_ilog2().unwrap_or(0).min(u32::BITS),
            starts: Box::default(),
        };
        let mut starts = Vec::new();
        for (place, key) in sorted.enumerate() {
            starts.resize(directory.run(key).saturating_add(1), place);
        }
        starts.push(count);
        directory.starts = starts.into();
        directory
    }

    /// The places at which the key could be.
    pub fn range(&self, key: &[u8]) -> Range<usize> {
        match self.starts.get(self.run(key)..) {
            Some(&[start, end, ..]) => start..end,
            _ => 0..0,
        }
    }

    fn run(&self, key: &[u8]) -> usize {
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
            let directory = Directory::new(keys.iter().map(|key| &key[..]));
            for (place, key) in keys.iter().enumerate() {
                let range = directory.range(&key[..]);
                assert!(
                    range.contains(&place) && range.len() < 32,
                    "{count}: {place} and {range:?}"
                );
            }
        }
    }
}
