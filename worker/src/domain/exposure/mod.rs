//! Exposure: how much of what an account has received comes from listed addresses, and by which
//! paths.
//!
//! A *hop* is one transfer, on one chain or bridged to another. A *path* is a series of hops from a
//! listed address, each made after the one before. Tainted funds are traced along paths so that no
//! transfer carries more than its own amount. So dust stays dust however it is passed around, and
//! funds that are split and joined again add up to what they were.
//!
//! | File | Holds |
//! |---|---|
//! | `graph` | A token's transfers on all its chains, with a mark on each that a path can reach |
//! | `search` | Tracing one account's funds back through the marked transfers |

mod graph;
mod search;
#[cfg(test)]
mod tests;

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

pub use self::{
    graph::{Graph, OutOfRange, Standing, TransferKey},
    search::{Query, TransferDetails},
};
use super::{packet::Eid, token_amount::TokenAmount};

/// The most hops that a policy may follow. Ten reach 98% of the addresses of five traced thefts.
pub const MAX_HOPS: u8 = 10;

/// What an account has received of tainted funds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exposure {
    /// The length of the shortest path, or `None` if there is no path.
    pub hops: Option<u8>,
    /// The total over all paths.
    pub amount: TokenAmount,
    /// The part of the total that came straight from listed addresses.
    pub direct: TokenAmount,
    /// Whether the search stopped early, so that there may be more than it found.
    pub at_least: bool,
    /// A shortest path, and then those that carry the most.
    pub paths: Vec<Path>,
}

/// One way by which tainted funds reached an account.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Path {
    /// What the path carries from end to end.
    pub amount: TokenAmount,
    /// The hops, from the listed address to the account.
    pub links: Vec<Link>,
}

/// One hop of a path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub from: Address,
    pub to: Address,
    pub src_eid: Eid,
    /// The recipient's chain, which differs from the payer's if the transfer was bridged.
    pub dst_eid: Eid,
    /// The whole amount of the transfer.
    pub amount: TokenAmount,
    /// The transaction on the payer's chain.
    pub tx_hash: B256,
}

impl Path {
    /// The listed address at which the path starts.
    pub fn source(&self) -> Option<Address> {
        self.links.first().map(|link| link.from)
    }
}
