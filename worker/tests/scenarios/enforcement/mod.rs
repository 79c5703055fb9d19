//! The running worker notices when screening ceases to be enforced.
//!
//! - `config`: each change of a pathway's config that lets packets past.
//! - `packets`: packets that have got past, and the history that must not count as such.
//! - `harness`: reads the lapses from readiness, metrics and webhooks.

mod config;
mod harness;
mod packets;
