//! The proxy's profiles enforce the limits that a sound worker seldom runs into, so a run that
//! passes behind them has kept to those limits.

use alloy::{
    consensus::{SignableTransaction, TxEip1559, TxEnvelope},
    eips::Encodable2718,
    primitives::{Address, Bytes, U64},
    signers::{SignerSync, local::PrivateKeySigner},
};
use compliance_dvn::{chain::rpc::Provider, devnet::Options};
use serde_json::{Value, json};

use crate::{
    proxy::{Imitation, Profile, Proxy},
    world::World,
};

const GWEI: u128 = 1_000_000_000;

/// A funded account that reaches a chain through a profile. The chain mines only when told to.
struct Client {
    world: World,
    rpc: Provider,
    key: PrivateKeySigner,
}

impl Client {
    async fn of(profile: Profile) -> Self {
        let world = World::with(Options {
            block_time: Default::default(),
            bare: true,
            executor: false,
            ..Options::default()
        })
        .await;
        let key = PrivateKeySigner::random();
        let node = &world.alpha.node;
        node.fund(key.address()).await.unwrap();
        node.control("evm_setAutomine", json!([false]))
            .await
            .unwrap();
        let proxy = Proxy::imitating(Imitation::of(&world.alpha.spec.rpc, Some(profile))).await;
        let rpc = Provider::new("proxy", proxy.url.parse().unwrap()).unwrap();
        Self { world, rpc, key }
    }

    /// Returns the result or the error, as text.
    async fn ask(&self, method: &'static str, params: Value) -> String {
        match self.rpc.request::<Value>(method, params).await {
            Ok(result) => format!("result {result}"),
            Err(error) => error.cause.to_string(),
        }
    }

    async fn send(&self, nonce: u64, gas_limit: u64, max_fee_gwei: u128, tip_gwei: u128) -> String {
        let transaction = TxEip1559 {
            chain_id: self.world.alpha.spec.chain_id,
            nonce,
            gas_limit,
            max_fee_per_gas: max_fee_gwei * GWEI,
            max_priority_fee_per_gas: tip_gwei * GWEI,
            to: Address::ZERO.into(),
            ..TxEip1559::default()
        };
        let signature = self.key.sign_hash_sync(&transaction.signature_hash());
        let signed = TxEnvelope::from(transaction.into_signed(signature.unwrap()));
        let raw = Bytes::from(signed.encoded_2718());
        self.ask("eth_sendRawTransaction", json!([raw])).await
    }
}

#[track_caller]
fn expect(answer: String, start: &str) {
    assert!(answer.starts_with(start), "{answer}");
}

#[tokio::test(flavor = "multi_thread")]
async fn geth_keeps_its_default_limits() {
    let geth = Client::of(Profile::Geth).await;
    expect(
        geth.send(0, 10_000_000, 101, 1).await,
        "tx fee (1.01 ether) exceeds",
    );
    expect(geth.send(0, 21_000, 100, 10).await, "result");
    expect(geth.send(0, 21_000, 100, 10).await, "already known");
    expect(
        geth.send(0, 21_000, 109, 20).await,
        "replacement transaction underpriced",
    );
    expect(
        geth.send(0, 21_000, 200, 10).await,
        "replacement transaction underpriced",
    );
    expect(geth.send(0, 21_000, 110, 11).await, "result");

    let trace = geth.ask("debug_traceTransaction", json!([])).await;
    expect(trace, "the method debug_traceTransaction does not exist");

    // This creation code returns the gas that it has left.
    let call = json!([{"data": "0x5a60005260206000f3", "gas": U64::from(59_000_000)}]);
    let gas: alloy::primitives::U256 = geth.rpc.request("eth_call", call).await.unwrap();
    assert!((49_000_000..50_000_000).contains(&gas.to::<u64>()), "{gas}");

    let balance_at = |height: &str| geth.ask("eth_getBalance", json!([Address::ZERO, height]));
    expect(balance_at("0x1").await, "result");
    geth.world.alpha.node.mine(130).await.unwrap();
    expect(balance_at("0x1").await, "historical state");
}

#[tokio::test(flavor = "multi_thread")]
async fn arbitrum_has_no_pool_and_takes_its_l1_share_from_the_limit() {
    let arbitrum = Client::of(Profile::Arbitrum).await;
    expect(arbitrum.send(1, 100_000, 10, 1).await, "nonce too high");
    expect(
        arbitrum.send(0, 21_000, 10, 1).await,
        "intrinsic gas too low",
    );
    expect(arbitrum.send(0, 100_000, 10, 1).await, "result");
    expect(arbitrum.send(0, 100_000, 20, 2).await, "nonce too low");
}
