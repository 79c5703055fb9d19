//! A JSON-RPC request, the heights that it names, and the replies to it.

use alloy::{
    consensus::TxEnvelope,
    eips::Decodable2718,
    primitives::{Bytes, U64},
};
use serde_json::{Value, json};

/// The code of every error to which geth gives no code of its own.
pub const SERVER_ERROR: i64 = -32000;

/// A whole JSON-RPC request.
pub struct Request(pub Value);

impl Request {
    pub fn method(&self) -> &str {
        self.0["method"].as_str().unwrap()
    }

    /// Whether the request reads the state of accounts, at the block in its second parameter.
    pub fn reads_state(&self) -> bool {
        matches!(
            self.method(),
            "eth_call"
                | "eth_estimateGas"
                | "eth_getBalance"
                | "eth_getCode"
                | "eth_getTransactionCount"
        )
    }

    /// Whether the request reads the block in its first parameter, or that block's receipts.
    pub fn reads_block(&self) -> bool {
        matches!(
            self.method(),
            "eth_getBlockByNumber" | "eth_getBlockReceipts"
        )
    }

    /// The parameters that name a block by its height or by a tag, lowest first. One that was left
    /// out is first set to `latest`, which is what that means.
    pub fn blocks(&mut self) -> Vec<&mut Value> {
        let reads_state = self.reads_state();
        let reads_block = self.reads_block();
        let reads_logs = self.method() == "eth_getLogs";
        let Some(params) = self.0["params"].as_array_mut() else {
            return Vec::new();
        };
        if reads_state {
            params.resize(params.len().max(2), json!("latest"));
            vec![&mut params[1]]
        } else if reads_block {
            vec![&mut params[0]]
        } else if reads_logs && params[0].get("blockHash").is_none() {
            let filter = params[0].as_object_mut().unwrap();
            for end in ["fromBlock", "toBlock"] {
                filter.entry(end).or_insert(json!("latest"));
            }
            let mut ends: Vec<_> = filter
                .iter_mut()
                .filter(|(key, _)| key.ends_with("Block"))
                .collect();
            ends.sort_by_key(|(key, _)| *key == "toBlock");
            ends.into_iter().map(|(_, block)| block).collect()
        } else {
            Vec::new()
        }
    }

    /// The heights that the request names by number, lowest first.
    pub fn heights(&mut self) -> Vec<u64> {
        self.blocks()
            .into_iter()
            .filter_map(|block| quantity(block))
            .collect()
    }

    /// Replaces each use of a tag, such as `latest`, with a height.
    pub fn resolve(&mut self, tag: &str, height: u64) {
        for block in self.blocks().into_iter().filter(|block| **block == tag) {
            *block = hex(height);
        }
    }

    /// The transaction, if this is an `eth_sendRawTransaction`.
    pub fn transaction(&self) -> Option<TxEnvelope> {
        (self.method() == "eth_sendRawTransaction").then(|| {
            let raw: Bytes = serde_json::from_value(self.0["params"][0].clone()).unwrap();
            TxEnvelope::decode_2718_exact(&raw).unwrap()
        })
    }

    pub fn result(&self, result: Value) -> Value {
        json!({"jsonrpc": "2.0", "id": self.0["id"], "result": result})
    }

    pub fn error(&self, code: i64, message: &str) -> Value {
        json!({"jsonrpc": "2.0", "id": self.0["id"], "error": {"code": code, "message": message}})
    }
}

/// Reads a hex quantity. A tag or a hash gives `None`.
pub fn quantity(value: &Value) -> Option<u64> {
    let digits = value.as_str()?.strip_prefix("0x")?;
    u64::from_str_radix(digits, 16).ok()
}

pub fn hex(quantity: u64) -> Value {
    json!(U64::from(quantity))
}
