//! Drafting a deployment for `init`, from the known chains and from what an existing OApp's chains
//! say about it. Only view functions are called, so no key and no contract of ours is needed.
//!
//! | File | Job |
//! |---|---|
//! | `request` | Checks what the user named, and follows the OApp's peers from chain to chain |
//! | `node` | Asks one chain's node about the OApp, at a pace that a free plan allows |
//! | `eids` | Says which eids to ask an OApp about |
//! | `draft` | Turns what was found into a deployment |
//! | `confirmations` | Converts our default waiting time into blocks |

mod confirmations;
mod draft;
mod eids;
mod node;
mod request;

pub use self::{
    draft::Draft,
    node::rpc_variable,
    request::{Error, Request},
};
