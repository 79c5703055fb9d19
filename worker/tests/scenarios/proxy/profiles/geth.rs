//! geth with its default settings. The limits and messages are those of go-ethereum's
//! `eth/ethconfig`, `internal/ethapi` and `core/txpool`.

use std::{collections::HashMap, sync::Mutex};

use alloy::{
    consensus::{Transaction, TxEnvelope, transaction::SignerRecoverable},
    primitives::{Address, B256},
};
use serde_json::{Value, json};

use super::{
    Imitation, Quirk,
    request::{Request, SERVER_ERROR, hex, quantity},
};

/// `--rpc.txfeecap`: the most that a transaction's gas limit times its maximum fee may be, in wei.
const FEE_CAP: u128 = 10u128.pow(18);
/// `--rpc.gascap`: the most gas that a call or an estimate gets, whatever it asks for.
const GAS_CAP: u64 = 50_000_000;
/// The number of blocks below the head whose state is kept.
const STATES_KEPT: u64 = 128;
/// `--txpool.pricebump`: the percentage by which a replacement must raise both fee fields.
const PRICE_BUMP: u128 = 10;

/// The last transaction that was accepted for each account and nonce.
#[derive(Default)]
pub struct Pool(Mutex<HashMap<(Address, u64), TxEnvelope>>);

pub async fn answer(provider: &Imitation, mut request: Request) -> Option<Value> {
    let method = request.method();
    if method.starts_with("debug_") {
        let message = format!("the method {method} does not exist/is not available");
        return provider.show(Quirk::NoDebugNamespace, request.error(-32601, &message));
    }
    if let Some(transaction) = request.transaction() {
        return submit(provider, &request, transaction).await;
    }
    if request.reads_state() {
        let oldest = provider.height().await?.saturating_sub(STATES_KEPT);
        if request.heights().iter().any(|height| *height < oldest) {
            let message = format!("historical state {:x} is not available", B256::random());
            return provider.show(Quirk::StateTooOld, request.error(SERVER_ERROR, &message));
        }
    }
    if matches!(request.method(), "eth_call" | "eth_estimateGas") {
        let gas = &mut request.0["params"][0]["gas"];
        if quantity(gas) > Some(GAS_CAP) {
            provider.note(Quirk::GasOverCap);
        }
        *gas = hex(quantity(gas).unwrap_or(GAS_CAP).min(GAS_CAP));
    }
    provider.forward(&request).await
}

async fn submit(provider: &Imitation, request: &Request, new: TxEnvelope) -> Option<Value> {
    let fee = new.max_fee_per_gas() * u128::from(new.gas_limit());
    if fee > FEE_CAP {
        let coins = fee as f64 / FEE_CAP as f64;
        let message = format!("tx fee ({coins:.2} ether) exceeds the configured cap (1.00 ether)");
        return provider.show(Quirk::FeeOverCap, request.error(SERVER_ERROR, &message));
    }
    let place = (new.recover_signer().unwrap(), new.nonce());
    let old = provider.pool.0.lock().unwrap().get(&place).cloned();
    if let Some(old) = old
        && is_pending(provider, &old).await?
    {
        if old.tx_hash() == new.tx_hash() {
            return Some(request.error(SERVER_ERROR, "already known"));
        }
        if !outbids(&new, &old) {
            let refusal = request.error(SERVER_ERROR, "replacement transaction underpriced");
            return provider.show(Quirk::ReplacementUnderpriced, refusal);
        }
    }
    let reply = provider.forward(request).await?;
    if reply.get("result").is_some() {
        provider.pool.0.lock().unwrap().insert(place, new);
    }
    Some(reply)
}

async fn is_pending(provider: &Imitation, transaction: &TxEnvelope) -> Option<bool> {
    let hash = json!([transaction.tx_hash()]);
    let known = provider.ask("eth_getTransactionByHash", hash).await?;
    Some(known.is_object() && known["blockNumber"].is_null())
}

fn outbids(new: &TxEnvelope, old: &TxEnvelope) -> bool {
    let is_raised = |field: fn(&TxEnvelope) -> u128| {
        field(new) > field(old) && field(new) >= field(old) * (100 + PRICE_BUMP) / 100
    };
    is_raised(TxEnvelope::max_fee_per_gas) && is_raised(TxEnvelope::priority_fee_or_price)
}
