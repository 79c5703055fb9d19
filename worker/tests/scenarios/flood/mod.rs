//! Floods of withheld packets on one pathway, and the deliveries behind them.

mod deliveries;
mod dust;
mod long_runs;

use alloy::primitives::{Address, U256};
use compliance_dvn::{
    chain::bindings::Uln,
    devnet::{DemoTransfer, SentDemoTransfer},
};
use serde_json::Value;

use crate::world::{Router, World};

/// Sends `times` transactions of `each` transfers to `to`, and returns the transfers of the last
/// transaction. The transfers carry no tokens, so anyone could make them.
async fn flood(world: &World, to: Address, each: usize, times: usize) -> Vec<SentDemoTransfer> {
    flood_of(world, to, U256::ZERO, each, times).await
}

/// Sends transfers as [`flood`] does, each of the given amount.
async fn flood_of(
    world: &World,
    to: Address,
    amount: U256,
    each: usize,
    times: usize,
) -> Vec<SentDemoTransfer> {
    let send = world
        .alpha
        .quote(
            world.beta.spec.eid,
            DemoTransfer {
                amount,
                ..world.transfer_to(to)
            },
        )
        .await
        .unwrap();
    let steps = vec![
        Router::Step {
            to: world.alpha.spec.oft,
            value: send.value,
            data: send.data
        };
        each
    ];
    let router = world.router().await;
    let mut sent = Vec::new();
    for _ in 0..times {
        sent = world.call_router(world.user, router, steps.clone()).await;
    }
    sent
}

/// Attests packets on beta from the account `dvn`, with two confirmations.
async fn attest_all<'a>(
    world: &World,
    dvn: Address,
    packets: impl IntoIterator<Item = &'a SentDemoTransfer>,
) {
    let mut batch = world.beta.node.batch(dvn).await.unwrap();
    for SentDemoTransfer { packet, .. } in packets {
        let verify = Uln::verifyCall {
            header: packet.header.encode().into(),
            payloadHash: packet.payload_hash().0,
            confirmations: 2,
        };
        batch.call(world.beta.spec.receive_uln, &verify);
    }
    batch.run().await.unwrap();
}

/// Returns the state that the worker's database has for a packet, or null if it has none.
fn state_of(world: &World, sent: &SentDemoTransfer) -> Value {
    let rows = world
        .run(&format!("packets {} --json", sent.packet.guid()))
        .rows();
    rows.first().map_or(Value::Null, |row| row["state"].clone())
}
