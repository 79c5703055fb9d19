//! The parts of a node's answers that the worker relies on.
//!
//! Each chain and provider adds fields of its own. Leaving those out lets the answers of different
//! providers be compared.

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Deserializer, de::Error};

use crate::domain::block::BlockRef;

/// A block's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Block {
    #[serde(with = "alloy::serde::quantity")]
    pub number: u64,
    pub hash: B256,
    pub parent_hash: B256,
    #[serde(with = "alloy::serde::quantity")]
    pub timestamp: u64,
    #[serde(with = "alloy::serde::quantity")]
    pub gas_limit: u64,
    /// The base fee in wei, which is absent on a chain without EIP-1559.
    #[serde(default, with = "alloy::serde::quantity::opt")]
    pub base_fee_per_gas: Option<u128>,
    /// On Arbitrum, the height of Ethereum, which is what contracts see as `block.number`.
    #[serde(default, with = "alloy::serde::quantity::opt")]
    pub l1_block_number: Option<u64>,
}

/// A log from `eth_getLogs`, with the block and transaction that emitted it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Log {
    #[serde(flatten)]
    pub event: alloy::primitives::Log,
    #[serde(with = "alloy::serde::quantity")]
    pub block_number: u64,
    pub block_hash: B256,
    pub transaction_hash: B256,
}

/// A transaction's receipt, with the logs from which packets and parties are read.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Receipt {
    pub transaction_hash: B256,
    #[serde(with = "alloy::serde::quantity")]
    pub block_number: u64,
    pub block_hash: B256,
    #[serde(with = "alloy::serde::quantity")]
    pub transaction_index: u32,
    pub from: Address,
    /// The account that the transaction was sent to, unless it created a contract.
    #[serde(default, deserialize_with = "target")]
    pub to: Option<Address>,
    #[serde(rename = "status", with = "alloy::serde::quantity")]
    pub succeeded: bool,
    pub logs: Vec<alloy::primitives::Log>,
}

/// Reads a receipt's `to`. Null, empty text and the zero address all mean that there is no target,
/// so that providers which spell that differently still agree.
fn target<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Address>, D::Error> {
    match Option::<String>::deserialize(deserializer)?.as_deref() {
        None | Some("" | "0x") => Ok(None),
        Some(text) => {
            let address: Address = text.parse().map_err(D::Error::custom)?;
            Ok((!address.is_zero()).then_some(address))
        }
    }
}

/// How one of our own transactions ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TransactionOutcome {
    pub transaction_hash: B256,
    #[serde(with = "alloy::serde::quantity")]
    pub block_number: u64,
    #[serde(rename = "status", with = "alloy::serde::quantity")]
    pub succeeded: bool,
    #[serde(with = "alloy::serde::quantity")]
    pub gas_used: u64,
    /// The contract that the transaction created, if it created one.
    pub contract_address: Option<Address>,
}

impl Block {
    /// The value of `block.number` for a contract that runs in this block. Compare a height that a
    /// contract has stored with this, never with `number`.
    pub fn number_in_contracts(&self) -> u64 {
        self.l1_block_number.unwrap_or(self.number)
    }

    pub fn block_ref(&self) -> BlockRef {
        BlockRef {
            number: self.number,
            hash: self.hash,
        }
    }
}

impl Log {
    pub fn block(&self) -> BlockRef {
        BlockRef {
            number: self.block_number,
            hash: self.block_hash,
        }
    }
}
