//! The tools of a contract owner.
//!
//! - [`discovery`] reads an existing OApp from its chains, and describes it for a deployment file.
//! - [`wiring`] plans the transactions that deploy our contracts and configure each pathway.
//! - [`status`] checks a deployment, and gives a fix for each problem.
//! - [`enforcement`] judges whether a veto still stops a packet, for `status` and for the worker.
//! - [`revocation`] takes back the attestations of a stolen key.
//! - [`history`] keeps what `wire` and `status` need from our DVN's past.
//! - [`transfer`] sends an OFT's tokens across a pathway.

pub mod discovery;
pub mod enforcement;
pub mod history;
pub mod revocation;
pub mod status;
pub mod transfer;
pub mod wiring;
