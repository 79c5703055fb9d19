//! The watch stage, which reads one chain into the store: the jobs that start on it, and the events
//! of packets that end on it.
//!
//! | File | Purpose |
//! |---|---|
//! | `contract_check.rs` | Checks first that the chain is the one in the config |
//! | `watcher.rs` | The loop that reads logs and handles reorgs |
//! | `jobs.rs` | Turns `JobAssigned` logs into jobs |
//! | `events.rs` | Decodes the destination's events, such as commits, deliveries and reviews |
//! | `desk.rs` | Decodes the review desk's events, and names the people behind its decisions |
//! | `clearings.rs` | Tells a cleared packet from a delivered one |
//! | `nonce_check.rs` | Finds packets that a provider left out of its logs |
//! | `nonce_schedule.rs` | Chooses when each pathway gets that check |
//! | `idle_polling.rs` | Saves requests while no packet is under way |
//! | `observed.rs` | Which packets an observer stores, and where it starts |
//! | `quiet_blocks.rs` | Lets an observer skip the blocks in which our OApps sent nothing |
//! | `past.rs` | Reads a past period once, for `scan` |

mod clearings;
mod contract_check;
mod desk;
mod events;
mod idle_polling;
mod jobs;
mod nonce_check;
mod nonce_schedule;
mod observed;
mod past;
mod quiet_blocks;
mod watcher;

pub(super) use self::{contract_check::find_mismatch, past::read_past, watcher::run};
