//! The work behind `audit`: checks the audit trail against itself and against the chains, and
//! exports it.
//!
//! | File | Job |
//! |---|---|
//! | `entry` | Parses a trail entry's JSON |
//! | `on_chain` | Reads the anchors and evidence hashes that our DVNs have logged |
//! | `verify` | Checks the hash chain, the verdicts, the anchors and the evidence |
//! | `discrepancy` | Defines what the check reports |
//! | `export` | Writes the trail as JSON Lines or CSV |

mod discrepancy;
mod entry;
pub mod export;
mod on_chain;
mod verify;

pub use self::{
    discrepancy::{Discrepancy, Summary},
    on_chain::OnChainRecords,
    verify::verify,
};
