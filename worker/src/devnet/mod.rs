//! The devnet: two or more local anvil chains with LayerZero's published contracts, ours wired to them, and
//! an executor. The `demo` and `devnet` commands, the scenario tests and the benchmarks run on it.
//!
//! | File | Holds |
//! |---|---|
//! | `network` | [`Devnet`], which starts everything else |
//! | `packages` | The installation of anvil and LayerZero's bytecode from npm |
//! | `process` | A child process that cannot outlive this one |
//! | `node_process` | The process of one node |
//! | `node` | Reads and transactions on one node |
//! | `protocol` | The deployment of LayerZero's contracts |
//! | `chain` | One chain's addresses, and the deployment and wiring of our contracts |
//! | [`wiring`] | Wiring by hand, for tests |
//! | `inspector` | A sanctions registry as the OFT's message inspector |
//! | `executor` | The delivery of committed packets |
//! | `transfer` | Sending tokens, and reading what became of them |
//! | `folder` | The config files and `devnet.json` |
//! | `worker` | The real worker as a child process |

mod chain;
mod executor;
mod folder;
mod inspector;
mod network;
mod node;
mod node_process;
mod packages;
mod process;
mod protocol;
mod transfer;
pub mod wiring;
mod worker;

pub use self::{
    chain::{ChainSpec, LocalChain},
    executor::start as start_executors,
    folder::UnusableFolder,
    network::{Accounts, Devnet, EIDS, MOST_CHAINS, Manifest, Options, POLL},
    node::{LocalNode, Transaction, TransactionBatch},
    node_process::NodeProcess,
    process::Process,
    transfer::{DeliveryStatus, DemoTransfer, SentDemoTransfer, TransferOutcome, tokens},
    worker::WorkerProcess,
};
use self::{
    network::{Identity, Keys},
    packages::Packages,
};
