//! Reading EVM chains by a quorum of RPC providers, and sending transactions to them.
//!
//! | Module | Job |
//! |---|---|
//! | [`rpc`] | JSON-RPC to one provider, over HTTP or a WebSocket |
//! | `node` | Typed requests to one provider, within that provider's limits |
//! | `log_range` | Learning how many blocks one provider allows in a request for logs |
//! | `log_search` | Searching old blocks for logs, in steps of bounded cost |
//! | `probe` | Calling a function that a contract may not have |
//! | `provider_check` | Testing each provider on its own, for `status` |
//! | [`responses`] | The blocks, logs and receipts that providers return |
//! | `reader` | [`Reader`], which accepts an answer only when a quorum of providers gives it |
//! | `answers` | Putting a question to every provider, and asking again those that lag |
//! | `heads` | Following each provider's head, and agreeing on the chain's [`Head`] |
//! | `block_time` | Finding the block at a given time, and recognising pruned history |
//! | `log_pages` | Reading the logs of a long range a page at a time |
//! | `sender` | [`TransactionSender`], which manages one account's nonces, fees and replacements |
//! | `gas_schedule` | [`GasSchedule`]: what storage costs on a chain |
//! | `signer` | [`Signer`]: a private key, a keystore or an AWS KMS key |
//! | `client` | [`Client`], a reader and a sender for short-lived commands |
//! | [`bindings`] | The ABIs of our contracts and of LayerZero's |
//! | [`delivery`] | Simulating a delivery, and telling a cleared packet from a delivered one |
//! | [`facts`] | Answering the fact queries of policies from chain state |
//! | [`transfers`] | Reading a token's transfers for the index behind `exposure` policies |
//! | [`parties`] | Finding the parties that a packet's own receipt does not show |
//! | [`policy_registry`] | Reading policy sets from a `PolicyRegistry` |
//! | [`aws`] | AWS credentials, for KMS and for lists in S3 |

mod answers;
pub mod aws;
pub mod bindings;
mod block_time;
mod client;
pub mod delivery;
pub mod facts;
mod gas_schedule;
mod heads;
mod log_pages;
mod log_range;
mod log_search;
mod node;
pub mod parties;
pub mod policy_registry;
mod probe;
mod provider_check;
mod reader;
pub mod responses;
pub mod rpc;
mod sender;
mod signer;
pub mod transfers;

pub use self::{
    block_time::{BlockTime, PeriodStart},
    client::{Client, ClientError},
    gas_schedule::{EXECUTION_GAS_CAP, GasSchedule},
    heads::Head,
    log_pages::{BackwardScan, PageSize},
    log_search::RangeLimits,
    node::LogFilter,
    provider_check::ProviderFault,
    reader::{Error, Reader},
    sender::{Call, Mined, NonceUse, SendError, SendRequest, TransactionSender},
    signer::{Error as SignerError, Signer},
};
