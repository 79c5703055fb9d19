//! The `[lists.freezes]` table of a list that follows a token's freezes, as it is written.

use std::{collections::BTreeMap, path::PathBuf};

use alloy::primitives::Address;
use serde::{Deserialize, Serialize};

/// Which token a `freezes:` list follows, and by which events.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct FreezesTable {
    /// The OApp whose token is followed on each of its chains. It need not be named if the
    /// deployment has only one.
    pub oapp: Option<String>,
    /// The events that are followed beside those of the preset.
    pub events: Vec<FreezeEventTable>,
    /// The settings of single chains, by name or eid.
    pub chains: BTreeMap<String, FreezeChainTable>,
}

/// The settings of a `freezes:` list for one chain.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct FreezeChainTable {
    /// The token's address, in place of the OApp's token.
    pub token: Option<Address>,
    /// The preset for this chain, in place of the one in `source`.
    pub preset: Option<String>,
    /// The first block whose events are read.
    pub from_block: Option<u64>,
    /// A list file of the accounts that were frozen before `from_block`.
    pub seed: Option<PathBuf>,
    /// Whether the chain is left out, because its token has no freeze list.
    pub skip: bool,
}

/// An event by which a token freezes or unfreezes accounts.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FreezeEventTable {
    /// The event as Solidity declares it, such as `Blocked(address indexed account)`.
    pub signature: String,
    pub means: FreezeMeaning,
    /// The name of the argument that holds the accounts. It is needed if several could.
    pub account: Option<String>,
    /// A role's name or hash. The event counts only if its `bytes32` argument is this role.
    pub role: Option<String>,
}

/// What an event says about the accounts that it names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FreezeMeaning {
    Frozen,
    Unfrozen,
    /// The event's `bool` argument is true for a freeze, and false for an unfreeze.
    FrozenIfTrue,
    /// The event's `bool` argument is false for a freeze, and true for an unfreeze.
    FrozenIfFalse,
    /// The event's `uint` argument is the amount that is now frozen.
    FrozenIfNonzero,
}
