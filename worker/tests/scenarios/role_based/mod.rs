//! LayerZero's role-based OApps, the Stablecoin OFT and Nexus, on stand-ins that `harness` deploys.

pub mod harness;
mod nexus;
mod policy_admin;
mod stablecoin;
