//! Scenarios for `policy publish`, and for a worker that follows the published policies.

use std::fs;

use alloy::primitives::{Address, Bytes};
use compliance_dvn::{
    chain::bindings::PolicyRegistry::{
        setGlobalPoliciesCall, setOAppPoliciesCall, transferOwnershipCall,
    },
    config::Deployment,
    devnet::TransferOutcome,
    domain::{
        hit::Action,
        policy::{Policy, Scope, Template, abi},
    },
};
use serde_json::json;

use crate::world::World;

const CAP: &str = "template = 'volume'\nfrom = 'alpha'\nmax = '10'";

/// Publishes a global cap of 10 on alpha, and takes it out of the config again. Returns alpha's
/// registry.
fn publish_cap(world: &World) -> Address {
    let bare = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    let registry = || {
        Deployment::load(&world.path("layerzero.config.json"))
            .unwrap()
            .chains[0]
            .policy_registry
    };
    let changes = |flags| {
        world
            .run(&format!("policy publish --json{flags}"))
            .exits(0)
            .column("change")
    };
    world.add_policy("cap", CAP);
    world.run("policy publish").exits(2).warns("add --deploy");
    assert_eq!(
        changes(" --deploy --dry-run"),
        json!(["differs", "unchanged", "unchanged", "unchanged"])
    );
    assert_eq!(registry(), None);
    assert_eq!(
        changes(" --deploy"),
        json!(["published", "unchanged", "unchanged", "unchanged"])
    );
    assert_eq!(
        changes(" --deploy"),
        json!(["unchanged", "unchanged", "unchanged", "unchanged"])
    );
    world.configure(|_| bare);
    registry().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_published_policy_binds_and_an_oapps_admin_can_only_tighten_it() {
    let mut world = World::new().await;
    let registry = publish_cap(&world);
    let issuer = Address::random();
    let oapp = world.alpha.spec.oft;
    let user = world.user;
    world.start();
    let large = world.send_tokens(user, 11).await;
    world.expect_held_for(&large, "policy `registry/cap`").await;

    // The owner mints no more once the token is the issuer's.
    let small = world.transfer_to(Address::random());
    world.alpha.node.fund(issuer).await.unwrap();
    world
        .as_owner(
            &world.alpha,
            oapp,
            &transferOwnershipCall { newOwner: issuer },
        )
        .await;
    let set = async |set| {
        world
            .alpha
            .node
            .send(issuer, registry, &setOAppPoliciesCall { oapp, set })
            .await
            .unwrap()
    };
    set(Bytes::from("junk")).await;
    world.row(&large, "unreadable set").await;
    let small = world.send_transfer(small).await;
    world.expect_held_for(&small, "unreadable set").await;

    let test = Template::Volume {
        min: None,
        max: "1000".parse().ok(),
    };
    let lax = Policy {
        name: "registry/cap".into(),
        action: Action::Flag,
        shadow: true,
        scope: Scope::default(),
        template: test,
    };
    set(abi::encode(&[lax]).unwrap()).await;
    world.expect(&small, TransferOutcome::Delivered).await;
    world.expect_held_for(&large, "policy `registry/cap`").await;

    let emptied = world.run("policy publish --json").exits(0).column("change");
    assert_eq!(
        emptied,
        json!(["published", "not_ours", "unchanged", "unchanged"])
    );
    world.expect(&large, TransferOutcome::Delivered).await;
    world.add_policy("theirs", &format!("{CAP}\noapp = 'toy'"));
    world
        .run("policy publish")
        .exits(2)
        .warns(&format!("its admin is {issuer:#x}"));
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_passes_while_the_global_set_cannot_be_decoded() {
    let mut world = World::new().await;
    let registry = publish_cap(&world);
    world
        .as_owner(
            &world.alpha,
            registry,
            &setGlobalPoliciesCall { set: "junk".into() },
        )
        .await;
    world.start();
    let sent = world.send_clean().await;
    assert_eq!(
        world.row(&sent, "not in the standard ABI encoding").await["verdict"],
        "pending"
    );
    world
        .as_owner(
            &world.alpha,
            registry,
            &setGlobalPoliciesCall { set: Bytes::new() },
        )
        .await;
    world.expect(&sent, TransferOutcome::Delivered).await;
}
