//! The difference between the lists and a chain's sanctions registry, and the transactions that
//! close it.

use std::{collections::BTreeSet, time::SystemTime};

use alloy::primitives::{Address, U256};

use super::Snapshot;
use crate::chain::{
    Call, Error, GasSchedule, Reader, bindings::SanctionsRegistry, responses::Block,
};

/// How many addresses are read in one call. A page takes about 2.5 million gas, far below what
/// providers allow a call.
const PAGE_SIZE: usize = 1000;
/// The block's gas limit is divided by this to size a batch, so that the batch finds room in a busy
/// block.
const BLOCK_SHARE: u64 = 4;
/// The most gas that a batch is planned for, on chains with very large blocks. It is a hundred
/// additions under Osaka, and well under the cap on one transaction.
const MAX_BATCH_GAS: u64 = 5_000_000;

/// The addresses that every chain's sanctions registry should hold.
pub struct RegistryContents {
    addresses: BTreeSet<Address>,
    /// Whether no list is in doubt. While one is, an address that is absent from `addresses` may
    /// still be listed.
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

/// The fewest changes that make one registry match the [`RegistryContents`].
pub struct RegistryChanges {
    registry: Address,
    batch_size: usize,
    pub add: Vec<Address>,
    pub remove: Vec<Address>,
    /// How many addresses stay in the registry only because a list is in doubt.
    pub kept: usize,
}

impl RegistryChanges {
    /// Reads a registry and compares it with `target`. Every page is read at the same block,
    /// because a removal reorders the registry.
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
                count: U256::from(PAGE_SIZE),
            };
            published.extend(reader.call(registry, &page, block.number).await?);
            if published.len().saturating_sub(start) < PAGE_SIZE {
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
        let schedule = GasSchedule::read(reader, block).await?;
        Ok(Self {
            registry,
            batch_size: batch_size(block.gas_limit, &schedule),
            add,
            remove,
            kept,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.add.is_empty() && self.remove.is_empty()
    }

    /// Splits the changes into `updateBlacklist` calls. Additions come first, so that a run which
    /// is interrupted errs towards refusing.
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

/// How many changes go into one transaction, given the block's gas limit. A removal takes less gas
/// than an addition.
fn batch_size(block_gas: u64, schedule: &GasSchedule) -> usize {
    let gas = (block_gas / BLOCK_SHARE).min(MAX_BATCH_GAS);
    let changes = gas.checked_div(schedule.registry_change()).unwrap_or(0);
    usize::try_from(changes.max(1)).unwrap_or(1)
}

/// Checks that the account may change the registry. The error tells the operator how to get that
/// right.
pub async fn require_updater(
    reader: &Reader,
    registry: Address,
    account: Address,
    block: u64,
) -> Result<(), Error> {
    let call = SanctionsRegistry::isUpdaterCall { account };
    let is_updater = reader.call(registry, &call, block).await?;
    if is_updater {
        return Ok(());
    }
    Err(reader.mismatch(format!(
        "the operator {account:#x} is not an updater of the sanctions registry {registry:#x}; \
         have its owner run `wire`, or call `setUpdater`"
    )))
}
