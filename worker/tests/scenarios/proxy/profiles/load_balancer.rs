//! One URL that sends each request to one of three geth nodes, of which two lag. A lagging node
//! answers with geth's messages. All three know the same pending transactions.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::atomic::{AtomicU64, Ordering},
};

use serde_json::Value;

use super::{
    Imitation, Quirk,
    request::{Request, SERVER_ERROR, hex, quantity},
};

/// The number of blocks by which each back end lags.
const LAGS: [u64; 3] = [0, 1, 2];

/// Chooses back ends in a fixed order that has no pattern.
#[derive(Default)]
pub struct Balancer {
    requests: AtomicU64,
}

impl Balancer {
    fn next_lag(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.requests
            .fetch_add(1, Ordering::Relaxed)
            .hash(&mut hasher);
        LAGS[hasher.finish() as usize % LAGS.len()]
    }
}

pub async fn answer(provider: &Imitation, mut request: Request) -> Option<Value> {
    let lag = provider.balancer.next_lag();
    if lag == 0 {
        return provider.forward(&request).await;
    }
    let head = provider.height().await?.saturating_sub(lag);
    if request.heights().iter().any(|height| *height > head) {
        return if request.reads_block() {
            provider.show(Quirk::MissingBlock, request.result(Value::Null))
        } else if request.reads_state() {
            let refusal = request.error(SERVER_ERROR, "header not found");
            provider.show(Quirk::MissingState, refusal)
        } else {
            let refusal = request.error(-32602, "block range extends beyond current head block");
            provider.show(Quirk::MissingLogs, refusal)
        };
    }
    let names_latest = request.blocks().iter().any(|block| **block == "latest");
    request.resolve("latest", head);
    match request.method() {
        "eth_blockNumber" => return provider.show(Quirk::StaleHead, request.result(hex(head))),
        "eth_getBlockByNumber" if names_latest => provider.note(Quirk::StaleHead),
        "eth_estimateGas" if names_latest => provider.note(Quirk::StaleEstimate),
        _ => {}
    }
    let reply = provider.forward(&request).await?;
    if request.method() == "eth_getTransactionReceipt"
        && quantity(&reply["result"]["blockNumber"]) > Some(head)
    {
        return provider.show(Quirk::MissingReceipt, request.result(Value::Null));
    }
    Some(reply)
}
