//! `fees` reports the fees that the DVN has earned, and `fees collect` pays them out.

use alloy::primitives::{Address, U256};
use compliance_dvn::chain::bindings::ComplianceDVN;
use serde_json::json;

use super::harness::expect_diagnostics;
use crate::world::World;

#[tokio::test(flavor = "multi_thread")]
async fn fees_reach_the_owner_or_whom_it_names() {
    let world = World::mining_on_demand().await;
    let balance = async |account: Address| -> U256 {
        world
            .alpha
            .node
            .rpc
            .request("eth_getBalance", json!([account, "latest"]))
            .await
            .unwrap()
    };
    let dvn = world.alpha.spec.dvn;
    let fee = 10u128.pow(17);
    let price = ComplianceDVN::setDestinationCall {
        dstEid: world.beta.spec.eid.0,
        enabled: true,
        fee,
    };
    world.as_owner(&world.alpha, dvn, &price).await;

    world.send_clean().await;
    assert_eq!(
        world.run("fees --json").exits(0).column("wei"),
        json!([fee.to_string(), "0"])
    );
    assert!(expect_diagnostics(&world, &["info accrued_fees alpha"]).contains("fees collect"));
    let before = balance(world.owner).await;
    assert_eq!(
        world.run("fees collect --json").exits(0).column("to"),
        json!([world.owner, null])
    );
    assert!(balance(world.owner).await > before + U256::from(fee / 100 * 99));

    world.send_clean().await;
    world
        .run(&format!("fees collect --to {}", Address::ZERO))
        .exits(2)
        .warns("zero address");
    let treasury = Address::random();
    world.run(&format!("fees collect --to {treasury}")).exits(0);
    assert_eq!(balance(treasury).await, U256::from(fee));
    assert_eq!(
        world.run("fees --json").exits(0).column("wei"),
        json!(["0", "0"])
    );
}
