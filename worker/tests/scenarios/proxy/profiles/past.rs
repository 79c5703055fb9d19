//! Gives a chain that has only just started a long past of empty blocks, so that its heights are
//! those of a public chain.

use alloy::primitives::{B256, keccak256};
use serde_json::{Value, json};

use super::{
    Imitation,
    request::{Request, hex, quantity},
};

/// The empty blocks that come before the node's first.
pub struct Past {
    pub blocks: u64,
    pub block_time_ms: u64,
}

impl Past {
    /// Answers a request whose heights count the past, and gives the reply's heights likewise.
    pub async fn answer(&self, provider: &Imitation, mut request: Request) -> Option<Value> {
        request.resolve("earliest", 0);
        if let [height] = request.heights()[..]
            && height < self.blocks
            && request.method() == "eth_getBlockByNumber"
        {
            return Some(request.result(self.block(provider, height).await?));
        }
        // The node's first block is as empty as the past, so it stands in for its state and logs.
        for block in request.blocks() {
            if let Some(height) = quantity(block) {
                *block = hex(height.saturating_sub(self.blocks));
            }
        }
        let mut reply = provider.forward(&request).await?;
        if let Some(result) = reply.get_mut("result") {
            if request.method() == "eth_blockNumber" {
                self.raise(result);
            } else if request.method() == "eth_getBlockByNumber" && result["number"] == "0x0" {
                result["parentHash"] = json!(hash_of(self.blocks - 1));
            }
            self.raise_fields(result);
        }
        Some(reply)
    }

    /// Makes up a block of the past, from the node's first.
    async fn block(&self, provider: &Imitation, height: u64) -> Option<Value> {
        let first = json!(["0x0", false]);
        let mut block = provider.ask("eth_getBlockByNumber", first).await?;
        let age = (self.blocks - height) * self.block_time_ms / 1000;
        block["timestamp"] = hex(quantity(&block["timestamp"])? - age);
        block["number"] = hex(height);
        block["hash"] = json!(hash_of(height));
        block["parentHash"] = json!(height.checked_sub(1).map_or(B256::ZERO, hash_of));
        Some(block)
    }

    fn raise(&self, height: &mut Value) {
        if let Some(own) = quantity(height) {
            *height = hex(own + self.blocks);
        }
    }

    /// Raises the height in every block, log and receipt within `value`.
    fn raise_fields(&self, value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| self.raise_fields(item)),
            Value::Object(fields) => {
                for (name, field) in fields {
                    match name.as_str() {
                        "number" | "blockNumber" => self.raise(field),
                        _ => self.raise_fields(field),
                    }
                }
            }
            _ => {}
        }
    }
}

fn hash_of(height: u64) -> B256 {
    keccak256(height.to_be_bytes())
}
