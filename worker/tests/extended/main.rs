//! Tests that need more than Rust and Node: other programs, or the real files in the folder
//! `$SHARED_DATA`.
#![cfg(test)]
#![allow(
    clippy::arithmetic_side_effects,
    clippy::cast_possible_truncation,
    reason = "a test may panic"
)]

mod console;
mod kms;
#[allow(dead_code, reason = "each test uses a part")]
mod moto;
#[allow(dead_code, reason = "shared with the scenarios")]
#[path = "../scenarios/outcome.rs"]
mod outcome;
mod real_lists;
mod real_traces;
mod s3;
#[path = "../scenarios/scan.rs"]
mod scan;
