//! The settle stage, which makes each packet's state on its destination match its verdict.
//!
//! No receipt and no log is taken as proof. After every transaction the state is read again, so
//! work that somebody else has done counts as success, and work that a reorg has undone is done
//! again.
//!
//! | File | Purpose |
//! |---|---|
//! | `settler.rs` | The loop that reads the destination and plans each packet's next step |
//! | `pending_batch.rs` | Sends one transaction for a batch of packets |
//! | `gas.rs` | Chooses batch sizes and gas limits |
//! | `flood.rs` | Keeps a long run of nilified nonces from blocking a pathway |
//! | `halt.rs` | Sends a halt to the destination's DVN |

mod flood;
mod gas;
mod halt;
mod pending_batch;
mod settler;

pub(super) use self::settler::run;
