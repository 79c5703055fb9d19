//! Checking the trail against itself and against the chains, and exporting it.

mod discrepancy;
mod entry;
pub mod export;
mod on_chain;
mod verify;

pub use self::{
    discrepancy::{Discrepancy, Summary},
    on_chain::OnChainRecords,
    verify::verify,
};
