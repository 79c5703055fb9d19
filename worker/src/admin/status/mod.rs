//! The checks behind `status`: what is wrong with a deployment, and the fix for each problem. They
//! only read.
//!
//! | File | Job |
//! |---|---|
//! | `run` | Runs every check |
//! | `diagnostic` | Defines what a check reports |
//! | `chain_state` | Reads a chain at a recent block |
//! | `setup` | Checks the lists and the choice of providers |
//! | `providers` | Checks each provider on its own |
//! | `accounts` | Checks our DVN's pause, roles, gas balances and fees |
//! | `oapps` | Checks for unlisted pathways and missing inspectors |
//! | `pathway` | Checks that both ends of a pathway are open, and runs the next three files' checks |
//! | `verifiers` | Checks that a pathway pays and requires our DVN |
//! | `pathway_end` | Checks for DVNs that will never attest |
//! | `delivery` | Checks that a withheld packet blocks no others |

mod accounts;
mod chain_state;
mod delivery;
mod diagnostic;
mod oapps;
mod pathway;
mod pathway_end;
mod providers;
mod run;
mod setup;
mod verifiers;

use self::{
    chain_state::InspectedChain,
    diagnostic::{DEPLOY, Diagnostics, WIRE},
    pathway::InspectedPathway,
};
pub use self::{
    chain_state::accrued_fees,
    diagnostic::{Code, Diagnostic, Severity},
    run::examine,
};
