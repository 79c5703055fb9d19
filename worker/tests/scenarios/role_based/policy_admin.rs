//! `policy publish` for an OApp that is governed by `DEFAULT_ADMIN_ROLE`.

use alloy::primitives::Address;
use compliance_dvn::devnet::{DemoTransfer, TransferOutcome, tokens};
use serde_json::json;

use super::harness::{Kind, RoleBasedOApp};
use crate::{wiring::edit_deployment, world::World};

const RELEASED_REGISTRY: &str =
    include_str!("../../fixtures/ea36e5f/contracts/PolicyRegistry.json");
const CAP: &str = "template = 'volume'\noapp = 'nexus'\ntoken_id = 2\nfrom = 'alpha'\nmax = 4";

alloy::sol! {
    function beginDefaultAdminTransfer(address newAdmin) external;
    function acceptDefaultAdminTransfer() external;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_default_admin_publishes_a_cap_for_one_token() {
    let mut world = World::new().await;
    let nexus = RoleBasedOApp::wired(&world, Kind::Nexus).await;
    let bare = std::fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    world.add_policy("cap", CAP);
    world.run("policy publish --deploy").exits(0);
    world.configure(|_| bare);
    world.start();

    for (token, outcome) in [(1, TransferOutcome::Delivered), (2, TransferOutcome::Held)] {
        let order = DemoTransfer {
            amount: tokens(5),
            ..world.transfer_to(Address::random())
        };
        world
            .expect(&nexus.send_token(token, order).await, outcome)
            .await;
    }

    let (oapp, issuer) = (nexus.alpha.chain.spec.oft, Address::random());
    let begin = beginDefaultAdminTransferCall { newAdmin: issuer };
    world.as_owner(&world.alpha, oapp, &begin).await;
    let node = &world.alpha.node;
    node.fund(issuer).await.unwrap();
    node.send(issuer, oapp, &acceptDefaultAdminTransferCall {})
        .await
        .unwrap();
    let changes = world.run("policy publish --json").exits(0).column("change");
    assert_eq!(changes[2], "not_ours");
    world.add_policy("other cap", CAP);
    world
        .run("policy publish")
        .exits(2)
        .warns("lacks its DEFAULT_ADMIN_ROLE");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_released_registry_is_too_old_only_for_the_role_based_oapps_set() {
    let world = World::new().await;
    RoleBasedOApp::unwired(&world, Kind::Nexus).await;
    let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
    let registry = batch.deploy(RELEASED_REGISTRY, &(world.owner,)).unwrap();
    batch.run().await.unwrap();
    edit_deployment(&world, |deployment| {
        deployment["chains"][0]["policy_registry"] = json!(registry);
    });

    world.add_policy("toy", "template = 'volume'\noapp = 'toy'\nmax = 4");
    let changes = world.run("policy publish --json").exits(0).column("change");
    assert_eq!(changes, json!(["unchanged", "published", "unchanged"]));
    world.add_policy("cap", CAP);
    world
        .run("policy publish")
        .exits(2)
        .warns("too old for a role-based OApp");
}
