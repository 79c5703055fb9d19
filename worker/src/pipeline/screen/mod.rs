//! The screen stage, which screens each confirmed packet of one route and records the verdict on
//! it.
//!
//! New packets, and attestations that may have to be revoked, go first. Packets that await a
//! reviewer are screened again in the time that is left.
//!
//! | File | Purpose |
//! |---|---|
//! | `screener.rs` | The loop that chooses which packets to screen |
//! | `pacing.rs` | Limits the time that goes to work which is not urgent |
//! | `batch.rs` | Screens those packets and saves their verdicts |
//! | `fetches.rs` | Fetches missing facts in the background |
//! | `lift_order.rs` | Lifts holds in the source chain's order |
//! | `clearance.rs` | The last screening before a packet is signed |

mod batch;
mod clearance;
mod fetches;
mod lift_order;
mod pacing;
mod screener;

pub(super) use self::{clearance::Clearance, screener::Screener};
