//! The tools of a compliance officer.
//!
//! - [`review`] searches the worker's packets, and prepares the release or rejection of a withheld
//!   one.
//! - [`cases`] groups the withheld packets, and takes the notes that reviewers sign.
//! - [`trace`] screens the packets of any transaction, and shows how far each has got.
//! - [`audit`] verifies and exports the audit trail.
//! - [`report`] makes the reports that a regulator or a board asks for.
//! - [`summary`] sums up what screening would have done to the packets of a period.
//! - [`html`] builds self-contained pages, and [`table`] lays out a table for a page or a terminal.
//! - `sheet` writes CSV, and `transfer` describes a packet as a payment.
//! - [`colours`] holds the terminal colours of the tools' output, and [`named`] gives that output
//!   the names of chains and tokens.

pub mod audit;
pub mod cases;
pub mod colours;
pub mod html;
pub mod named;
pub mod report;
pub mod review;
mod sheet;
pub mod summary;
pub mod table;
pub mod trace;
mod transfer;
