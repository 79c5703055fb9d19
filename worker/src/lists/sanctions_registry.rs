//! The difference between the lists and a chain's sanctions registry, and the transactions that close it.

use std::{collections::BTreeSet, time::SystemTime};

use alloy::primitives::{Address, U256};

use super::Snapshot;
use crate::chain::{Call, Error, Reader, bindings::SanctionsRegistry, responses::Block};

/// About 2.5 million gas to read, far below what providers allow a call.
const PAGE: usize = 1000;
/// Two new storage slots, an event and calldata, rounded up. A removal takes less.
const GAS_PER_CHANGE: u64 = 50_000;
/// A batch takes at most a quarter of a block, so that it finds room in a busy one.
const BLOCK_SHARE: u64 = 4;
/// Five million gas, for chains whose blocks are vast: well under the cap on one transaction.
const MOST_CHANGES: u64 = 100;

/// What every registry should hold.
pub struct RegistryContents {
    addresses: BTreeSet<Address>,
    /// While a list is in doubt, an address that is absent may still be listed.
    is_complete: bool,
}

impl RegistryContents {
    pub fn new(snapshot: &Snapshot, now: SystemTime) -> Self {
        Self {
            addresses: snapshot.publishable(),
            is_complete: snapshot.doubts(now).is_empty(),
        }
    }
}

/// The fewest changes that bring one registry level with the target.
pub struct RegistryChanges {
    registry: Address,
    batch_size: usize,
    pub add: Vec<Address>,
    pub remove: Vec<Address>,
    /// How many would be removed too, if no list were in doubt.
    pub kept: usize,
}

impl RegistryChanges {
    /// Reads every page at one block, because a removal reorders the registry.
    pub async fn read(
        reader: &Reader,
        registry: Address,
        block: &Block,
        target: &RegistryContents,
    ) -> Result<Self, Error> {
        let mut published = BTreeSet::new();
        loop {
            let start = published.len();
            let page = SanctionsRegistry::blacklistPageCall {
                start: U256::from(start),
                count: U256::from(PAGE),
            };
            published.extend(reader.call(registry, &page, block.number).await?);
            if published.len().saturating_sub(start) < PAGE {
                break;
            }
        }
        let add = target.addresses.difference(&published).copied().collect();
        let surplus = published.difference(&target.addresses).copied();
        let (remove, kept) = if target.is_complete {
            (surplus.collect(), 0)
        } else {
            (Vec::new(), surplus.count())
        };
        Ok(Self {
            registry,
            batch_size: batch_size(block.gas_limit),
            add,
            remove,
            kept,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.add.is_empty() && self.remove.is_empty()
    }

    /// Additions come first, so that a run which is cut short errs towards refusing.
    pub fn batches(&self) -> Vec<Call> {
        let mut add = self.add.iter().copied();
        let mut remove = self.remove.iter().copied();
        let next = || {
            let add: Vec<_> = add.by_ref().take(self.batch_size).collect();
            let remove: Vec<_> = remove
                .by_ref()
                .take(self.batch_size.saturating_sub(add.len()))
                .collect();
            let has_changes = !add.is_empty() || !remove.is_empty();
            has_changes.then(|| {
                Call::new(
                    self.registry,
                    &SanctionsRegistry::updateBlacklistCall { add, remove },
                )
            })
        };
        std::iter::from_fn(next).collect()
    }
}

fn batch_size(block_gas: u64) -> usize {
    usize::try_from((block_gas / BLOCK_SHARE / GAS_PER_CHANGE).clamp(1, MOST_CHANGES)).unwrap_or(1)
}

/// Fails, saying what to do, unless the account may change the registry.
pub async fn require_updater(
    reader: &Reader,
    registry: Address,
    account: Address,
    block: u64,
) -> Result<(), Error> {
    if reader
        .call(
            registry,
            &SanctionsRegistry::isUpdaterCall { account },
            block,
        )
        .await?
    {
        return Ok(());
    }
    Err(reader.mismatch(format!(
        "the operator {account:#x} is not an updater of the sanctions registry {registry:#x}; \
         have its owner run `wire`, or call `setUpdater`"
    )))
}
