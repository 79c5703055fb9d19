//! `wire` never weakens an OFT because of a value that `init` may have written.

use alloy::{primitives::Bytes, sol_types::SolValue};
use compliance_dvn::{
    chain::bindings::{Oft, Uln},
    devnet::{LocalChain, wiring},
    domain::packet::options,
};
use serde_json::{Value, json};

use crate::{proxy::Fault, wiring::edit_deployment, world::World};

fn set_on_both_pathways(world: &World, key: &str, value: Value) {
    edit_deployment(world, |deployment| {
        for way in deployment["oapps"][0]["pathways"].as_array_mut().unwrap() {
            way[key] = value.clone();
        }
    });
}

/// Returns the confirmations of the send side and of the receive side, from alpha to beta.
async fn confirmations(world: &World) -> [u64; 2] {
    let read = async |chain: &LocalChain, library, remote: &LocalChain| {
        let call = Uln::getUlnConfigCall::from((chain.spec.oft, remote.spec.eid.0));
        chain.node.read(library, &call).await.unwrap().confirmations
    };
    [
        read(&world.alpha, world.alpha.spec.send_uln, &world.beta).await,
        read(&world.beta, world.beta.spec.receive_uln, &world.alpha).await,
    ]
}

async fn enforced_gas(chain: &LocalChain, remote: &LocalChain) -> u128 {
    let call = Oft::enforcedOptionsCall::from((remote.spec.eid.0, 1));
    let enforced = chain.node.read(chain.spec.oft, &call).await.unwrap();
    options::decode(&enforced).unwrap().gas
}

#[tokio::test(flavor = "multi_thread")]
async fn confirmations_are_lowered_only_where_the_pathway_says_so() {
    let world = World::mining_on_demand().await;
    let alpha = &world.alpha.spec;
    world.require(&[world.beta.spec.dvn], 7).await;
    world
        .run("wire --yes")
        .exits(0)
        .warns("keeps its 7 confirmations");
    assert_eq!(confirmations(&world).await, [7, 7]);

    let send_side = wiring::require(alpha.oft, alpha.send_uln, &world.beta.spec, &[alpha.dvn], 9);
    world.through_guard(&world.alpha, &send_side.unwrap()).await;
    world.run("wire --yes").exits(0);
    assert_eq!(confirmations(&world).await, [9, 9]);

    set_on_both_pathways(&world, "lower_confirmations", json!(true));
    world
        .run("wire --yes")
        .exits(0)
        .warns("lowers the confirmations from 9 to 2");
    assert_eq!(confirmations(&world).await, [2, 2]);
}

#[tokio::test(flavor = "multi_thread")]
async fn automatic_gas_follows_the_destinations_prices_and_lowers_nothing() {
    let world = World::mining_on_demand().await;
    // Beta answers the measurement of its prices, the only call without a contract, with a new slot
    // that costs 100,000 gas more than under Osaka.
    let [beta] = world.proxies(&world.beta).await;
    beta.on("eth_call", |call| match call.params[0].get("to") {
        None => Fault::Answer(json!(Bytes::from((122_108u64, 2107u64).abi_encode()))),
        Some(_) => Fault::None,
    });
    set_on_both_pathways(&world, "receive_gas", json!("Auto"));
    world.run("wire --yes").exits(0);
    assert_eq!(enforced_gas(&world.alpha, &world.beta).await, 500_000);
    assert_eq!(enforced_gas(&world.beta, &world.alpha).await, 200_000);
    assert!(world.run("wire --json").exits(0).rows().is_empty());

    set_on_both_pathways(&world, "receive_gas", json!("plenty"));
    world
        .run("wire")
        .exits(2)
        .warns("a whole number or \"auto\"");
}
