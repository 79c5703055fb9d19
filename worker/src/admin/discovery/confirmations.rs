//! Our default confirmations, which stand for a length of time.

use std::time::Duration;

use crate::{config::Stage, domain::packet::Eid};

/// The block time that is assumed where none is known. It is Base's, which few chains beat, so the
/// wait errs towards being too long.
pub(super) const ASSUMED_BLOCK_TIME: Duration = Duration::from_millis(200);

/// Returns the default confirmations for packets from a chain. On a mainnet they are LayerZero V1's
/// 15 blocks on Ethereum, or the 40 seconds of its 20 blocks on Optimism, whichever is longer.
pub(super) fn default(source: Eid, block_time: Duration) -> u64 {
    let (fewest, wait) = match Stage::of(source) {
        Stage::Mainnet => (15, Duration::from_secs(40)),
        Stage::Testnet | Stage::Local => (2, Duration::from_secs(4)),
    };
    let blocks = wait.as_millis().div_ceil(block_time.as_millis().max(1));
    u64::try_from(blocks).unwrap_or(u64::MAX).max(fewest)
}
