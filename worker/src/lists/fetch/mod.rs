//! Building blocks for facts that are slow to get and are fetched in the background, such as
//! look-ups and chain reads.
//!
//! - `cache` keeps the latest outcome of each request, and prevents duplicate requests.
//! - `queue` decides whose request goes next, fairly between routes.

mod cache;
mod queue;

pub use self::{
    cache::{Cached, Expired, FetchCache, FetchStatus, Lifetime},
    queue::{FairQueue, Priority, Requester},
};
