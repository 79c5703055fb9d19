//! The tools of a compliance officer.
//!
//! - [`review`] searches the worker's packets, and prepares the release or rejection of a withheld
//!   one.
//! - [`trace`] screens the packets of any transaction, and shows how far each has got.
//! - [`audit`] verifies and exports the audit trail.
//! - [`colours`] holds the terminal colours of their output.

pub mod audit;
pub mod colours;
pub mod review;
pub mod trace;
