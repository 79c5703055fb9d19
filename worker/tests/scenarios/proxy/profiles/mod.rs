//! Imitations of real nodes and providers. Each file names the source of its limits and messages.
//!
//! | File | Holds |
//! |---|---|
//! | `imitation` | [`Profile`], [`Quirk`], and [`Imitation`], which answers as a profile says |
//! | `request` | A JSON-RPC request, and the heights that it names |
//! | `past` | A long past for a chain that has only just started |
//! | `geth`, `load_balancer`, `free_plan`, `pruned`, `arbitrum` | One profile each |

mod arbitrum;
mod free_plan;
mod geth;
mod imitation;
mod load_balancer;
mod past;
mod pruned;
mod request;

pub use self::imitation::{Imitation, Profile, Quirk};
