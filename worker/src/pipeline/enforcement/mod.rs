//! The worker's watch on its own enforcement: whether every pathway still pays our DVN and waits
//! for it, and whether any packet has got past. What it finds fails readiness and raises alerts,
//! and holds up no packet.
//!
//! | File | Purpose |
//! |---|---|
//! | `changes.rs` | Picks the changes of config out of the watcher's logs |
//! | `monitor.rs` | Reads the sides that have changed, and opens and closes lapses |
//! | `report.rs` | What readiness, metrics and the console are told |

mod changes;
mod monitor;
mod report;

pub use self::report::ReportedLapse;
pub(super) use self::{
    changes::ConfigChanges,
    monitor::{note_packet_without_job, run},
    report::Report,
};
