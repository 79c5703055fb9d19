//! The `compliance-dvn` binary. This library exists for its tests and benchmarks, and is not a stable API.
#![doc(hidden)]

pub mod account;
pub mod api;
pub mod audit;
mod aws;
pub mod chain;
pub mod cli;
pub mod clock;
pub mod config;
pub mod devnet;
pub mod fetch;
pub mod lists;
mod observe;
pub mod packet;
mod paint;
pub mod pipeline;
pub mod policy;
mod registry;
pub mod review;
pub mod screening;
mod signals;
pub mod status;
pub mod store;
pub mod text;
pub mod trace;
pub mod transfer;
pub mod wiring;
