//! What slow facts share while they are fetched in the background: a cache, and a fair queue.

mod cache;
mod queue;

pub use self::{
    cache::{Cached, Expired, FetchCache, FetchStatus, Lifetime},
    queue::{FairQueue, Priority, Requester},
};
