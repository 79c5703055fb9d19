//! `status` on a devnet that is miswired in one way after another, and `fees`.
//!
//! - `diagnostics`: each mistake gets its diagnostic.
//! - `fixes`: the call that a diagnostic gives repairs the mistake.
//! - `floods`: a run at its cap, and committed packets that should not stay so.
//! - `theft`: a stolen key's attestations are found and revoked.
//! - `providers`: each provider's faults are reported under its label.
//! - `fees`: the DVN's fees are reported and collected.
//! - `harness`: runs `status`, carries out its fixes, and miswires the devnet.

mod diagnostics;
mod fees;
mod fixes;
mod floods;
mod harness;
mod providers;
mod theft;

pub use harness::{apply_fix, blocked_library, expect_diagnostics, take_out_former_dvns, veto};
