//! Arbitrum One, after Nitro's `arbos/tx_processor.go` and its sequencer.
//!
//! A signed transaction cannot be altered, so one that is accepted runs with its whole gas limit.
//! On Arbitrum it would have only what the L1 share leaves.

use std::{sync::Mutex, time::Duration};

use alloy::{
    consensus::{Transaction, TxEnvelope, transaction::SignerRecoverable},
    primitives::Address,
};
use compliance_dvn::devnet::POLL;
use serde_json::{Value, json};

use super::{
    Imitation, Quirk,
    past::Past,
    request::{Request, SERVER_ERROR, hex, quantity},
};

/// The node's own heights, which its contracts see, play the part of Ethereum's.
pub const PAST: Past = Past {
    blocks: 400_000_000,
    block_time_ms: 250,
};
/// The gas limit that every block claims to have.
const BLOCK_GAS_LIMIT: u64 = 1 << 50;
/// The gas that pays for a transaction's data on Ethereum, while that is cheap.
const USUAL_L1_SHARE: u64 = 20_000;
/// The gas that pays for a transaction's data on Ethereum, while that is dear.
const HIGH_L1_SHARE: u64 = 3_000_000;
/// The number of transactions that are accepted between two rises of the L1 share.
const TRANSACTIONS_BETWEEN_RISES: u64 = 3;
/// The gas that every transaction needs before it runs.
const INTRINSIC_GAS: u64 = 21_000;
/// How long the sequencer keeps a transaction whose predecessor has not arrived.
const NONCE_GAP_WAIT: Duration = Duration::from_secs(1);

/// The L1 share. It rises at the worst moment, as a transaction arrives that was estimated before,
/// and it stays high until a transaction covers it.
#[derive(Default)]
pub struct Sequencer(Mutex<L1Price>);

#[derive(Default)]
struct L1Price {
    is_high: bool,
    accepted_while_low: u64,
}

impl L1Price {
    fn share(&self) -> u64 {
        if self.is_high {
            HIGH_L1_SHARE
        } else {
            USUAL_L1_SHARE
        }
    }

    /// Takes in a transaction, and returns whether its gas limit covers the L1 share.
    fn admit(&mut self, gas_limit: u64) -> bool {
        self.is_high = self.accepted_while_low >= TRANSACTIONS_BETWEEN_RISES;
        if gas_limit < self.share() + INTRINSIC_GAS {
            return false;
        }
        if self.is_high {
            *self = Self::default();
        } else {
            self.accepted_while_low += 1;
        }
        true
    }
}

pub async fn answer(provider: &Imitation, request: Request) -> Option<Value> {
    if let Some(transaction) = request.transaction() {
        return sequence(provider, &request, &transaction).await;
    }
    let method = request.method().to_owned();
    let mut reply = PAST.answer(provider, request).await?;
    match (method.as_str(), reply.get_mut("result")) {
        ("eth_estimateGas", Some(gas)) => {
            *gas = hex(quantity(gas)? + provider.sequencer.0.lock().unwrap().share());
        }
        ("eth_getBlockByNumber", Some(block)) if block.is_object() => {
            block["l1BlockNumber"] = hex(quantity(&block["number"])?.saturating_sub(PAST.blocks));
            block["gasLimit"] = hex(BLOCK_GAS_LIMIT);
            provider.note(Quirk::L1BlockNumber);
        }
        _ => {}
    }
    Some(reply)
}

/// There is no pool. A transaction is taken only with the next nonce, and is never replaced.
async fn sequence(provider: &Imitation, request: &Request, sent: &TxEnvelope) -> Option<Value> {
    let sender = sent.recover_signer().unwrap();
    let nonce = sent.nonce();
    let deadline = tokio::time::Instant::now() + NONCE_GAP_WAIT;
    let mut next = next_nonce(provider, sender).await?;
    while nonce > next && tokio::time::Instant::now() < deadline {
        tokio::time::sleep(POLL).await;
        next = next_nonce(provider, sender).await?;
    }
    let refusal = |fault| {
        let message = format!("nonce too {fault}: address {sender}, tx: {nonce} state: {next}");
        request.error(SERVER_ERROR, &message)
    };
    if nonce > next {
        return provider.show(Quirk::NonceGap, refusal("high"));
    }
    if nonce < next {
        return provider.show(Quirk::NonceTaken, refusal("low"));
    }
    if !provider.sequencer.0.lock().unwrap().admit(sent.gas_limit()) {
        let refusal = request.error(SERVER_ERROR, "intrinsic gas too low");
        return provider.show(Quirk::L1ShareNotCovered, refusal);
    }
    provider.forward(request).await
}

async fn next_nonce(provider: &Imitation, account: Address) -> Option<u64> {
    let params = json!([account, "pending"]);
    quantity(&provider.ask("eth_getTransactionCount", params).await?)
}
