//! Checking the trail against itself and against the chains, and exporting it.

mod discrepancy;
mod entry;
pub mod export;
mod on_chain;
mod verify;

pub use self::{
    discrepancy::{Finding, Summary},
    on_chain::Public,
    verify::verify,
};
