//! Scenarios for what a packet pays: our fee, and the gas that an OApp enforces.

use compliance_dvn::{chain::bindings::Oft, domain::packet::options};
use serde_json::json;

use super::edit_deployment;
use crate::world::World;

const LOW_FEE: &str = "our fee from alpha to beta is below the cost of a veto";

fn edit_first_pathway(world: &World, key: &str, value: u64) {
    edit_deployment(world, |deployment| {
        deployment["oapps"][0]["pathways"][0][key] = json!(value)
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fee_below_the_cost_of_a_veto_is_warned_of_until_the_advice_is_taken() {
    let world = World::mining_on_demand().await;
    // Only the destination's price counts, and at 100 gwei a veto's 200,000 gas is 0.02 coins.
    let beta = &world.beta.node;
    let base_fee = json!([format!("{:#x}", 100_000_000_000u64)]);
    beta.control("anvil_setNextBlockBaseFeePerGas", base_fee)
        .await
        .unwrap();
    let outcome = world.run("wire").exits(0).warns(LOW_FEE);
    let warning = outcome.stderr.lines().find(|line| line.contains(LOW_FEE));
    let advice = warning.unwrap().split("at least ").nth(1).unwrap();
    let gwei: u64 = advice.split(';').next().unwrap().parse().unwrap();
    assert!((20_000_000..21_000_000).contains(&gwei), "{gwei}");

    edit_first_pathway(&world, "fee_gwei", gwei - 1);
    world.run("wire --dry-run").exits(0).warns(LOW_FEE);
    edit_first_pathway(&world, "fee_gwei", gwei);
    assert!(!world.run("wire --yes").exits(0).stderr.contains(LOW_FEE));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_legacy_mesh_has_its_gas_enforced_and_checked_under_its_own_message_types() {
    let world = World::mining_on_demand().await;
    let alpha = &world.alpha;
    let enforced = async |kind: u16| {
        let call = Oft::enforcedOptionsCall::from((world.beta.spec.eid.0, kind));
        let enforced = alpha.node.read(alpha.spec.oft, &call).await.unwrap();
        options::decode(&enforced).map_or(0, |paid| paid.gas)
    };
    let before = enforced(1).await;
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["format"] = json!("usdt0-legacy")
    });
    edit_first_pathway(&world, "receive_gas", 50_000);
    world.run("deploy --replace-guard").exits(0);
    world.run("wire --yes").exits(0);
    for (kind, gas) in [(1, before), (2, 50_000), (3, 0), (4, 50_000)] {
        assert_eq!(enforced(kind).await, gas, "type {kind}");
    }
    let status = world.run("status").stdout;
    assert!(status.contains("enforces 50000 gas"), "{status}");
}
