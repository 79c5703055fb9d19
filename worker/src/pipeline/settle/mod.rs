//! The settle stage, which makes each packet's state on its destination match its verdict.
//!
//! No receipt and no log is taken as proof. After every transaction the state is read again, so
//! work that somebody else has done counts as success, and work that a reorg has undone is done
//! again.
//!
//! | File | Purpose |
//! |---|---|
//! | `settler.rs` | The loop that reads the destination and starts the batches |
//! | `pathway_setup.rs` | Reads a pathway's other DVNs and its guard |
//! | `planner.rs` | Chooses each packet's next step, with the next four files |
//! | `attest_last.rs` | Waits for the other DVNs before attesting |
//! | `dust.rs` | Skips the dust of a flood |
//! | `long_run.rs` | Stops nilifying before a delivery would need too much gas |
//! | `delivery.rs` | Delivers a packet that ends a run, and reports a delivery that reverts |
//! | `pending_batch.rs`, `batch_outcome.rs` | Send one transaction for a batch of packets, and record its end |
//! | `gas.rs` | Chooses batch sizes and gas limits |
//! | `halt.rs` | Sends a halt to the destination's DVN |

mod attest_last;
mod batch_outcome;
mod delivery;
mod dust;
mod gas;
mod halt;
mod long_run;
mod pathway_setup;
mod pending_batch;
mod planner;
mod settler;

pub(super) use self::settler::run;
