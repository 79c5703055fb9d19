//! What one chain's freeze events add up to, and how far they have been read.
//!
//! Each block is read twice. As soon as it appears, its freezes apply and its unfreezes are
//! ignored. Once it is settled, so that no reorg is expected to replace it, both apply in order. A
//! reorg can therefore never leave a frozen account unlisted.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

use super::event::{Change, Mechanism};
use crate::domain::{block::BlockRef, clock::Timestamp};

/// The frozen accounts of one chain.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    /// The contracts that the ledger describes, once they are known.
    pub contracts: Option<TokenContracts>,
    /// The last settled block that has been read.
    #[serde(with = "saved_block")]
    pub settled: Option<BlockRef>,
    /// The newest block that has been read, settled or not.
    #[serde(with = "saved_block")]
    pub tip: Option<BlockRef>,
    /// The accounts that were frozen at `settled`.
    frozen: BTreeSet<(Address, Mechanism)>,
    /// The accounts that were seen frozen in unsettled blocks, each with the highest such block.
    /// They stay until that height is settled, even if a reorg drops the block, since the issuer's
    /// transaction is likely to be mined again.
    unsettled: BTreeMap<Address, u64>,
    /// When the ledger last reached the chain's head. `None` until the earlier freezes are read.
    pub confirmed: Option<Timestamp>,
    /// When the listed accounts last changed.
    pub changed: Timestamp,
    /// Why the chain could not be read, unless it has been read since.
    pub failure: Option<Failure>,
}

/// A token, and the contract that keeps its freeze list. The two are usually the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenContracts {
    pub token: Address,
    pub list: Address,
}

/// Why a chain's freezes could not be read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Failure {
    /// The providers gave no agreed answer. What was read before holds until `max_age`.
    Outage(String),
    /// The chain is not as the config describes it, so freezes may be going unseen.
    Mismatch(String),
}

impl Ledger {
    /// A ledger in which no block has been read.
    pub fn seeded(seed: &BTreeSet<Address>) -> Self {
        Self {
            frozen: seed.iter().map(|it| (*it, Mechanism::Seed)).collect(),
            ..Self::default()
        }
    }

    /// Forgets every block that has been read. The accounts that are listed now stay listed until
    /// the height `head` is settled.
    pub fn start_over(&mut self, seed: &BTreeSet<Address>, head: u64) {
        *self = Self {
            contracts: self.contracts,
            unsettled: self.listed().into_iter().map(|it| (it, head)).collect(),
            changed: self.changed,
            ..Self::seeded(seed)
        };
    }

    /// Applies the changes of the settled blocks up to `last`, which must be in the chain's order.
    pub fn settle(&mut self, changes: &[(u64, Change)], last: BlockRef) {
        for (_, change) in changes {
            if change.is_frozen {
                self.frozen.insert((change.account, change.mechanism));
            } else {
                self.frozen.remove(&(change.account, change.mechanism));
                self.frozen.remove(&(change.account, Mechanism::Seed));
            }
        }
        self.settled = Some(last);
        if self.tip.is_none_or(|tip| tip.number <= last.number) {
            self.tip = Some(last);
        }
    }

    /// Applies the freezes of the unsettled blocks up to `last`. Each change comes with the number
    /// of its block.
    pub fn extend_tip(&mut self, changes: &[(u64, Change)], last: BlockRef) {
        for (block, change) in changes.iter().filter(|(_, change)| change.is_frozen) {
            let highest = self.unsettled.entry(change.account).or_default();
            *highest = (*highest).max(*block);
        }
        self.tip = Some(last);
    }

    /// Notes that every block which existed at the time `as_of` has been read. Only now are settled
    /// heights dropped from `unsettled`, because a reorg may have moved a freeze to a later block.
    pub fn confirm(&mut self, as_of: Timestamp) {
        if let Some(settled) = self.settled {
            self.unsettled.retain(|_, block| *block > settled.number);
        }
        self.confirmed = Some(as_of);
        self.failure = None;
    }

    /// The accounts that count as frozen. A half-read history counts for nothing, since the rest of
    /// it may unfreeze an account, and a veto would outlast that.
    pub fn listed(&self) -> BTreeSet<Address> {
        let settled = self.frozen.iter().filter(|_| self.confirmed.is_some());
        settled
            .map(|(account, _)| *account)
            .chain(self.unsettled.keys().copied())
            .collect()
    }

    /// Records a failure. The first wording of an outage is kept, so that the list's doubt does not
    /// change with every try, and an outage never hides a mismatch.
    pub fn fail(&mut self, failure: Failure) {
        if self.failure.is_none() || matches!(failure, Failure::Mismatch(_)) {
            self.failure = Some(failure);
        }
    }
}

/// Saves a block as its number and its hash.
mod saved_block {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::domain::block::BlockRef;

    pub fn serialize<S: Serializer>(block: &Option<BlockRef>, to: S) -> Result<S::Ok, S::Error> {
        block.map(|block| (block.number, block.hash)).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<BlockRef>, D::Error> {
        let pair = Option::deserialize(from)?;
        Ok(pair.map(|(number, hash)| BlockRef { number, hash }))
    }
}
