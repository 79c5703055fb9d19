//! Scenarios for parties that only the transaction's call trace shows.

use alloy::{
    hex,
    primitives::{Address, Bytes, U256},
};
use axum::{Json, Router, routing::post};
use compliance_dvn::devnet::TransferOutcome;
use serde_json::{Value, json};

use super::oapps::clean_send;
use crate::world::{Router::Step, World};

const STOP: [u8; 1] = hex!("00");
/// EVM bytecode that creates an empty contract.
const FACTORY: [u8; 7] = hex!("6000 6000 6000 f0");
const PUSH20: u8 = 0x73;
const SELFDESTRUCT: u8 = 0xff;

fn trace_calls(config: String) -> String {
    config.replace("[chains.alpha]\n", "[chains.alpha]\ncall_trace = true\n")
}

#[tokio::test(flavor = "multi_thread")]
async fn the_target_of_a_call_a_creation_or_a_self_destruct_holds() {
    let mut world = World::new().await;
    let router = world.router().await;
    let callee = world.listed();
    let heir = world.listed();
    let factory = Address::random();
    let created = factory.create(0);
    world.devnet.folder().add_to_denylist(created).unwrap();
    world.configure(trace_calls);
    world.start();
    let after_calling = async |to: Address, code: &[u8]| {
        world
            .alpha
            .node
            .control("anvil_setCode", json!([to, hex::encode_prefixed(code)]))
            .await
            .unwrap();
        let steps = vec![
            Step {
                to,
                value: U256::ONE,
                data: Bytes::new(),
            },
            clean_send(&world).await,
        ];
        world.call_router(world.user, router, steps).await.remove(0)
    };

    let bequest = [&[PUSH20], &heir[..], &[SELFDESTRUCT]].concat();
    let caught = [
        (after_calling(callee, &STOP).await, callee),
        (after_calling(factory, &FACTORY).await, created),
        (after_calling(Address::random(), &bequest).await, heir),
    ];
    let next = after_calling(Address::random(), &FACTORY).await;

    for (sent, listed) in &caught {
        world
            .expect_caught(sent, TransferOutcome::Held, "call", *listed)
            .await;
    }
    world.expect(&next, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_cannot_trace_is_named_at_the_start() {
    let world = World::new().await;
    let node = world.alpha.spec.rpc.clone();
    let without_debug = async move |Json(request): Json<Value>| {
        if request["method"]
            .as_str()
            .is_some_and(|method| method.starts_with("debug_"))
        {
            let error =
                json!({"code": -32601, "message": "the method does not exist/is not available"});
            return Json(json!({"jsonrpc": "2.0", "id": request["id"], "error": error}));
        }
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        Json(
            client
                .post(&node)
                .json(&request)
                .send()
                .await
                .unwrap()
                .json()
                .await
                .unwrap(),
        )
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().fallback(post(without_debug))).into_future());

    world.configure(|config| trace_calls(config).replace(&world.alpha.spec.rpc, &url));
    world.run("run").exits(2).warns("alpha").warns("call_trace");
}
