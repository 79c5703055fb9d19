//! A reference to one block of a chain.

use alloy::primitives::B256;

/// A block, named so that a reorg cannot put another in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockRef {
    pub number: u64,
    pub hash: B256,
}
