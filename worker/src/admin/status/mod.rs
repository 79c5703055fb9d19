//! The checks behind `status`: what is wrong with a deployment, and the fix for each problem. They
//! only read.
//!
//! | File | Job |
//! |---|---|
//! | `run` | Runs every check |
//! | `concurrency` | Bounds how many checks run at once |
//! | `diagnostic` | Defines what a check reports |
//! | `chain_state` | Reads a chain at a recent block |
//! | `setup` | Checks the lists and the choice of providers |
//! | `providers` | Checks each provider on its own |
//! | `accounts` | Checks our DVN's pause, roles, gas balances and fees |
//! | `desk` | Checks the review desk's role, rule and reviewers |
//! | `oapps` | Checks for unlisted pathways and missing inspectors |
//! | `pathway` | Checks that both ends of a pathway are open, and runs the next five files' checks |
//! | `verifiers` | Checks that a pathway pays and requires our DVN |
//! | `pathway_end` | Checks for DVNs that will never attest |
//! | `delivery` | Checks that a withheld packet blocks no others |
//! | `backlog` | Checks how near the run since the last delivery is to its cap |
//! | `bypasses` | Checks for packets that have got past screening |
//! | `attestations` | Finds attestations of ours that match no packet which we have passed |
//! | `worker_verdicts` | Looks a verdict up in the worker's database, if that is here |

mod accounts;
mod attestations;
mod backlog;
mod bypasses;
mod chain_state;
mod concurrency;
mod delivery;
mod desk;
mod diagnostic;
mod oapps;
mod pathway;
mod pathway_end;
mod providers;
mod run;
mod setup;
mod verifiers;
mod worker_verdicts;

pub use self::{
    attestations::{StrayAttestation, StrayCause},
    chain_state::accrued_fees,
    diagnostic::{Code, Diagnostic, Severity},
    run::{StraySurvey, examine, stray_attestations},
};
use self::{
    chain_state::InspectedChain,
    diagnostic::{DEPLOY, Diagnostics, WIRE},
    pathway::InspectedPathway,
    worker_verdicts::WorkerVerdicts,
};
