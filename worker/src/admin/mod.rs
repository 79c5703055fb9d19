//! The tools of a contract owner.
//!
//! - [`discovery`] reads an existing OApp from its chains, and describes it for a deployment file.
//! - [`wiring`] plans the transactions that deploy our contracts and configure each pathway.
//! - [`status`] checks a deployment, and gives a fix for each problem.
//! - [`transfer`] sends an OFT's tokens across a pathway.

pub mod discovery;
pub mod status;
pub mod transfer;
pub mod wiring;
