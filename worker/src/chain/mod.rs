//! Talking to chains: contract bindings, reading by quorum, and sending.

pub mod aws;
pub mod bindings;
mod client;
pub mod facts;
mod heads;
mod node;
pub mod parties;
pub mod policy_registry;
mod reader;
pub mod responses;
pub mod rpc;
mod sender;
mod signer;

pub use self::{
    client::{Client, ClientError},
    heads::Head,
    node::LogFilter,
    reader::{Error, Reader},
    sender::{Call, GAS_CAP, Mined, Sender},
    signer::{Error as SignerError, Signer},
};
