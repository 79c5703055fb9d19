//! The screen stage, which screens each confirmed packet of one route and records the verdict on
//! it.
//!
//! New packets, and attestations that may have to be revoked, go first. Packets that await a
//! reviewer are screened again in the time that is left.
//!
//! | File | Purpose |
//! |---|---|
//! | `screener.rs` | The loop that chooses which packets to screen |
//! | `sweep.rs` | Goes through the open packets after a change of lists or policies |
//! | `pacing.rs` | Limits the time that goes to screening packets again |
//! | `batch.rs` | Screens those packets and saves their verdicts |
//! | `fetches.rs` | Fetches missing facts in the background |
//! | `history.rs` | Recognises a delivery from before the worker started |
//! | `lift_order.rs` | Gives out the room under a cap in an order that all workers share |
//! | `past.rs` | Takes the place of that loop in `scan`: screens past packets once, in order |
//! | `clearance.rs` | The last screening before a packet is signed |

mod batch;
mod clearance;
mod fetches;
mod history;
mod lift_order;
mod pacing;
mod past;
mod screener;
mod sweep;

pub(super) use self::{clearance::Clearance, past::screen_past, screener::Screener};
