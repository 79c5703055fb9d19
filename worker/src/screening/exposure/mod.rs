//! The index of token transfers, which answers `exposure` policies without asking a node.
//!
//! ```text
//! each chain's logs -> follower -> store and graph -> search -> exposure with its paths
//! ```
//!
//! The index follows only what is asked of it. Each question notes how far back it reaches, and the
//! followers read that history and drop what nobody has needed for a while.
//!
//! | File | Holds |
//! |---|---|
//! | `index` | [`ExposureIndex`], which takes the questions and starts the followers |
//! | `asset` | One token on all its chains: its graph, and keeping that in step with the store |
//! | `coverage` | How much of each chain has been read, and whether that answers a question |
//! | `demand` | How much history the recent questions need |
//! | `follower` | The task that reads one chain's transfers, and undoes its reorgs |
//! | `stops` | The addresses at which paths end |
//! | `threads` | Where slow work on the store and the graph runs |
//! | `fact` | Answering a policy's question about a packet |
//! | `lookup` | What the policies ask of the index, and an address's exposure on request |

mod asset;
mod coverage;
mod demand;
mod fact;
mod follower;
mod index;
mod lookup;
mod stops;
mod threads;

pub use self::{
    index::{ExposureIndex, IndexUser, Question},
    lookup::{AddressExposure, BusyAddress, ExposureScope},
};
