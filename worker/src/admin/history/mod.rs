//! What `wire` and `status` need from our DVN's past on one chain, at a cost that does not grow
//! with the deployment's age.
//!
//! Each run searches a bounded number of the blocks that no earlier run has, and keeps the result
//! in the cache folder. Every answer says whether it rests on blocks that are still unread.
//!
//! | File | Job |
//! |---|---|
//! | `search` | Reads unread blocks within a budget, and answers questions from the result |
//! | `attestations` | Reads our DVN's attestations in the same way, for `status` and `revoke` |
//! | `record` | Holds what has been read, and undoes what a reorg has replaced |
//! | `checkpoints` | Finds how much of a saved record the chain still has |
//! | `coverage` | Tracks which blocks have been read |
//! | `file` | Loads and saves a record |

mod attestations;
mod checkpoints;
mod coverage;
mod file;
mod record;
mod search;

pub use self::{
    attestations::AttestationHistory,
    record::{Job, NonceSweep},
    search::{DEFAULT_REQUESTS, History, HistoryOptions, JobLookup, Shortfall},
};
