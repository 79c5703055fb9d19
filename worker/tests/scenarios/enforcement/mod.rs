//! The running worker notices when screening ceases to be enforced.
//!
//! - `config`: each change of a pathway's config that lets packets past.
//! - `packets`: packets that have got past, and the history that must not count as such.
//! - `role_based`: the nilifier of a role-based OApp, in the worker and in `status`.
//! - `harness`: reads the lapses from readiness, metrics and webhooks.

mod config;
mod harness;
mod packets;
mod role_based;
