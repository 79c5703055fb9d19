//! Tests that need more than Rust and Node: other programs, the real files in the folder
//! `$SHARED_DATA`, or a long time.
#![cfg(test)]
#![allow(
    clippy::arithmetic_side_effects,
    clippy::cast_possible_truncation,
    reason = "a test may panic"
)]

mod console;
mod devtools;
mod erc3643;
mod hardhat;
mod kms;
mod load;
#[allow(dead_code, reason = "each test uses a part")]
mod moto;
#[allow(dead_code, reason = "shared with the scenarios")]
#[path = "../scenarios/outcome.rs"]
mod outcome;
mod providers;
#[allow(dead_code, unused_imports, reason = "shared with the scenarios")]
#[path = "../scenarios/proxy/mod.rs"]
mod proxy;
mod real_lists;
mod real_thefts;
mod real_traces;
mod s3;
#[path = "../scenarios/scan.rs"]
mod scan;
#[path = "../scenarios/walkthrough.rs"]
mod walkthrough;
#[allow(dead_code, reason = "shared with the scenarios")]
#[path = "../scenarios/world.rs"]
mod world;
