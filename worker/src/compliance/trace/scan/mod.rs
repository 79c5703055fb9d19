//! Reads messages from LayerZero Scan's API. Scan has listed forged packets, so its answers are
//! only ever shown, and never acted on.
//!
//! `client` makes the requests, `message` reads one message of a reply, and `tx_hash` parses the
//! hashes that Scan is searched by.

mod client;
mod message;
mod tx_hash;

pub use self::{
    client::{Error, MAINNET, Scan, TESTNET},
    message::ScanMessage,
    tx_hash::{NotAHash, TxHash},
};
