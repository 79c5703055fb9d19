//! The `compliance-dvn` binary. This library exists for its tests and benchmarks, and is not a
//! stable API.
//!
//! Each module is a layer, and imports only the layers below it. From the top down:
//!
//! | Layer | Holds |
//! |---|---|
//! | [`cli`] | A file for each command |
//! | [`api`], [`devnet`] | The HTTP routes and the console; local chains |
//! | [`pipeline`] | The worker: watch, screen, settle |
//! | [`compliance`] | Review, tracing and audit |
//! | [`admin`] | Deploying, wiring and checking the contracts |
//! | [`screening`] | The engine that gathers facts and asks for a verdict |
//! | [`lists`] | Sanctions lists and look-ups |
//! | [`chain`] | Reading chains by quorum, and sending to them |
//! | [`store`] | The SQLite database |
//! | [`config`], [`telemetry`] | Both config files as plain values; logs and metrics |
//! | [`domain`] | Packets, policies and a packet's states, with no I/O |
//!
//! To follow a packet from `JobAssigned` to its commit, start at [`pipeline`].
#![doc(hidden)]
#![cfg_attr(not(test), warn(unused_crate_dependencies))]

// These two are dependencies only to switch on features. `Cargo.toml` says why.
use num_traits as _;
use regex_syntax as _;

pub mod admin;
pub mod api;
pub mod chain;
pub mod cli;
pub mod compliance;
pub mod config;
pub mod devnet;
pub mod domain;
pub mod lists;
pub mod pipeline;
pub mod screening;
pub mod store;
pub mod telemetry;
