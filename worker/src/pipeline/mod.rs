//! The worker, which takes each packet through three stages: watch, screen and settle.
//!
//! Each chain has a watcher and a transaction sender. Each route, from one chain to another, has a
//! screener and a settler. Their progress is all in the store, and apart from wake-up signals the
//! only call between them is the settler's request for a clearance. So a chain that is down holds
//! up only its own routes.
//!
//! # From `JobAssigned` to the commit
//!
//! Paths that start with `src/` are outside this folder.
//!
//! 1. An OApp sends a packet. The send library assigns it to our DVN contract, which emits
//!    `JobAssigned`.
//! 2. The source chain's watcher (`watch/watcher.rs`) finds that log. `watch/jobs.rs` reads the
//!    transaction's receipt and pairs the event with the endpoint's `PacketSent`. The watcher
//!    stores the packet as a *job*.
//! 3. Once the job's block has its confirmations, the route's screener (`screen/screener.rs`) takes
//!    it from the store.
//! 4. `screen/batch.rs` has the engine (`src/screening/engine.rs`) gather the facts and reach a
//!    verdict (`src/domain/policy/decide.rs`): pass, hold, veto or pending. It saves the verdict
//!    with its trail entry, and wakes the settler. If a fact is missing, `screen/fetches.rs`
//!    fetches it and the job is screened again.
//! 5. The route's settler (`settle/settler.rs`) reads the packet's state on the destination chain,
//!    and asks `src/domain/job/plan.rs` for the next step: attest a pass, withhold a hold or a
//!    veto, or wait. It groups the jobs that need the same call into batches.
//! 6. For an attestation, `settle/pending_batch.rs` needs a clearance from `screen/clearance.rs`,
//!    which screens the packets once more and checks that no reorg has dropped them. Only a
//!    clearance yields the calldata.
//! 7. The destination's sender (`src/chain/sender/`) signs the DVN's `attest` call and sees it
//!    mined. That call verifies each packet in the receive library, and commits it to the endpoint
//!    if the OApp's other required DVNs, and enough of its optional ones, have verified it too.
//! 8. The settler reads the destination again. If the packet has become committable since and
//!    nobody has committed it, steps 6 and 7 are repeated with a `commit` call. LayerZero's
//!    executor then delivers the packet.
//!
//! # Observing
//!
//! `run --observe` and `scan` take steps 2 to 4 alone, for every `PacketSent` on the deployment's
//! pathways. Steps 5 to 8 need a `SigningChain`, which cannot be made without a key. The packets
//! are stored in the state `observed`, in a database that an enforcing worker refuses.
//!
//! # The other files
//!
//! | File | Purpose |
//! |---|---|
//! | `worker.rs` | Starts every task, and notices when one ends |
//! | `worker_chain.rs`, `route.rs` | The state that the tasks of one chain, and of one route, share |
//! | `signing_chain.rs` | A chain with our DVN and the means to send to it |
//! | `dispatch.rs` | Wakes the routes that have work, so that idle ones cost nothing |
//! | `engine.rs` | Builds the screening engine |
//! | `scan.rs` | Screens a past period once |
//! | `list_updates.rs` | Refreshes the lists, and records each new version |
//! | `list_alerts.rs` | Raises an alert when a list needs a person's attention |
//! | `registry_updates.rs` | Follows the policies that are published on chain |
//! | `setting_warnings.rs` | Warns of settings that can have no effect |
//! | `publish_lists.rs` | Copies the lists to the on-chain sanctions registries |
//! | `anchor.rs` | Anchors the audit trail on chain |
//! | `enforcement/` | Notices when a pathway stops paying or requiring our DVN |
//! | `webhooks/` | Sends alerts to other programs |
//! | `health.rs`, `probes.rs` | Readiness and metrics, and the chain reads that they need |
//! | `log.rs`, `error.rs` | The worker's log lines, and its error type |

mod anchor;
mod dispatch;
mod enforcement;
mod engine;
mod error;
mod health;
mod list_alerts;
mod list_updates;
mod log;
mod probes;
mod publish_lists;
mod registry_updates;
mod route;
mod scan;
mod screen;
mod setting_warnings;
mod settle;
mod signing_chain;
mod watch;
mod webhooks;
mod worker;
mod worker_chain;

pub use self::{
    enforcement::ReportedLapse, error::Error, health::Health, scan::Scan, worker::Worker,
};
use self::{
    route::{EnforcedRoute, Route},
    signing_chain::SigningChain,
    worker_chain::WorkerChain,
};
