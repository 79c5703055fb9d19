//! Ties a record to its chain by the hashes of some blocks, so that a reorg is noticed and undone.

use super::record::Record;
use crate::{
    chain::{Error, Reader},
    domain::block::BlockRef,
};

/// How far below the head a second checkpoint is made, so that a reorg costs only recent blocks.
pub const CHECKPOINT_DEPTH: u64 = 256;
/// The most checkpoints that are kept.
const MAX_CHECKPOINTS: usize = 16;

/// Cuts a saved record back to its newest checkpoint that the chain still has. With none, as on a
/// devnet that was started anew, no block counts as read.
pub async fn undo_reorgs(
    mut record: Record,
    reader: &Reader,
    head: BlockRef,
) -> Result<Record, Error> {
    let checkpoints = record.checkpoints.clone();
    for (&number, &hash) in checkpoints.range(..=head.number).rev() {
        match reader.is_canonical(BlockRef { number, hash }).await {
            Ok(true) => {
                record.truncate(number);
                return Ok(record);
            }
            Ok(false) => {}
            Err(error) if error.is_pruned() => break,
            Err(error) => return Err(error),
        }
    }
    Ok(Record {
        accounts: record.accounts,
        range_limits: record.range_limits,
        ..Record::default()
    })
}

/// Makes checkpoints of the head and of a deeper block, and drops old ones beyond the limit.
pub async fn add_checkpoints(
    record: &mut Record,
    reader: &Reader,
    head: BlockRef,
) -> Result<(), Error> {
    if let Some(number) = head.number.checked_sub(CHECKPOINT_DEPTH) {
        match reader.block(number).await {
            Ok(block) => {
                record.checkpoints.insert(number, block.hash);
            }
            Err(error) if error.is_pruned() => {}
            Err(error) => return Err(error),
        }
    }
    record.checkpoints.insert(head.number, head.hash);
    while record.checkpoints.len() > MAX_CHECKPOINTS {
        // The oldest of all stays, as the last resort after a deep reorg.
        let second = record.checkpoints.keys().nth(1).copied();
        record
            .checkpoints
            .retain(|number, _| Some(*number) != second);
    }
    Ok(())
}
