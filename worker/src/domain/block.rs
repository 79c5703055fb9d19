//! A reference to one block of a chain.

use alloy::primitives::B256;

/// A block's number and hash. The hash ensures that a reorg cannot put another block in its place
/// unnoticed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockRef {
    pub number: u64,
    pub hash: B256,
}
