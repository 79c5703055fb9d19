//! Scenarios that drive the real binary.
#![cfg(test)]
#![allow(
    clippy::arithmetic_side_effects,
    clippy::cast_possible_truncation,
    reason = "a test may panic"
)]

mod api;
mod artifacts;
mod assess;
mod attest_last;
mod audit;
mod block_rates;
mod breadth;
mod chaos;
mod desk;
mod devnet;
mod enforcement;
mod exposure;
mod facts;
mod first_steps;
mod flood;
mod formats;
mod freezes;
mod front;
mod gasolina;
mod guarantees;
mod hiding;
mod history;
mod init;
mod lagging;
mod layers;
mod listening;
mod lookups;
mod messages;
mod nodes;
mod observe;
mod openapi;
mod outcome;
mod policies;
mod profiles;
mod proxy;
mod refusal;
mod released;
mod reorgs;
mod replanning;
mod reports;
mod restoring;
mod review;
mod role_based;
mod scan;
mod sending;
mod signals;
mod sources;
mod status;
mod staying_up;
mod trace;
mod transfers;
mod walkthrough;
mod webhooks;
mod wiring;
mod worker;
mod world;
