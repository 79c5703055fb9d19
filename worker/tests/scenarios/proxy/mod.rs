//! Stand-ins for RPC providers, in front of a local node.
//!
//! | File | Holds |
//! |---|---|
//! | `server` | [`Proxy`], which misbehaves in whatever way a scenario chooses |
//! | `profiles` | [`Profile`]: the standing behaviour of a kind of real node or provider |
//! | `socket` | [`SocketRelay`], which cuts WebSockets or leads them to another node |
//! | `tls` | [`Authority`], which puts TLS in front of a proxy or a node |

mod profiles;
mod server;
mod socket;
mod tls;

pub use self::{
    profiles::{Imitation, Profile, Quirk},
    server::{Call, Fault, Proxy},
    socket::SocketRelay,
    tls::Authority,
};
