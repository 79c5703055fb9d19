//! `status` on a devnet that is miswired in one way after another, and `fees`.
//!
//! - `diagnostics`: each mistake gets its diagnostic.
//! - `fixes`: the call that a diagnostic gives repairs the mistake.
//! - `providers`: each provider's faults are reported under its label.
//! - `fees`: the DVN's fees are reported and collected.
//! - `harness`: runs `status`, carries out its fixes, and miswires the devnet.

mod diagnostics;
mod fees;
mod fixes;
mod harness;
mod providers;

pub use harness::{expect_diagnostics, take_out_former_dvns, veto};
