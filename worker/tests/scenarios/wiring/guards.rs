//! Scenarios for replacing a guard, setting its `dust`, and restoring the delegate that it replaced.

use std::time::Duration;

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::{Endpoint, FloodGuard, Oft},
    devnet::{LocalChain, Options, TransferOutcome},
};
use serde_json::{Value, json};

use super::{both_ways, deployment, edit_deployment, name_oft, send_row, use_deployed_contracts};
use crate::{walkthrough::add_live_oft, world::World};

const RELEASED_GUARD: &str = include_str!("../../fixtures/ea36e5f/contracts/VetoGuard.json");

/// Puts a released `VetoGuard` in the deployment file for the OFT on `chain`, and returns it.
async fn name_released_guard(world: &World, chain: &LocalChain) -> Address {
    let spec = &chain.spec;
    let mut batch = chain.node.batch(world.owner).await.unwrap();
    let arguments = (spec.endpoint, spec.oft, spec.dvn);
    let guard = batch.deploy(RELEASED_GUARD, &arguments).unwrap();
    batch.run().await.unwrap();
    edit_deployment(world, |deployment| {
        deployment["oapps"][0]["contracts"][&spec.name]["guard"] = json!(guard)
    });
    guard
}

fn set_key(world: &World, key: &str, value: Value) {
    edit_deployment(world, |deployment| deployment["oapps"][0][key] = value);
}

async fn delegate(chain: &LocalChain) -> Address {
    let spec = &chain.spec;
    let call = Endpoint::delegatesCall { oapp: spec.oft };
    chain.node.read(spec.endpoint, &call).await.unwrap()
}

async fn dust(chain: &LocalChain) -> u64 {
    let call = FloodGuard::dustCall {};
    chain.node.read(chain.spec.guard, &call).await.unwrap()
}

/// Returns a world whose OFT is in use beside another DVN, with released guards wired in. Before
/// that its delegate was the owner on alpha, and on beta the account that is returned. The nodes
/// keep the state of `states_kept` blocks.
async fn guarded_in_place_of_a_delegate(states_kept: u32) -> (World, Address) {
    let mut world = World::with(Options {
        block_time: Duration::ZERO,
        bare: true,
        states_kept,
        ..Options::default()
    })
    .await;
    add_live_oft(&mut world).await;
    let delegate = Address::random();
    let call = Oft::setDelegateCall { delegate };
    world
        .as_owner(&world.beta, world.beta.spec.oft, &call)
        .await;
    name_oft(&world, both_ways());
    world.run("deploy").exits(0);
    use_deployed_contracts(&mut world);
    for chain in [&world.alpha, &world.beta] {
        name_released_guard(&world, chain).await;
    }
    world.run("wire --yes").exits(0);
    (world, delegate)
}

/// Leaves the deployment file as a release that recorded no delegates would have.
fn forget_earlier_delegate(world: &World) {
    edit_deployment(world, |deployment| {
        deployment["oapps"][0]["contracts"]["beta"]["earlier_delegate"] = Value::Null
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_guard_is_replaced_only_on_request_and_its_vetoes_stay_releasable() {
    let mut world = World::new().await;
    let old = name_released_guard(&world, &world.beta).await;
    world.run("wire --yes").exits(0);
    assert!(world.run("deploy --json").exits(0).rows().is_empty());
    assert!(world.run("wire --json").exits(0).rows().is_empty());
    let listed = world.listed();
    world.start();
    let before = world.send(listed).await;
    world.expect(&before, TransferOutcome::Vetoed).await;

    set_key(&world, "dust", json!("0.25"));
    world
        .run("wire --yes")
        .exits(2)
        .warns("toy on beta cannot skip `dust`; run `deploy --replace-guard`");
    let file = deployment(&world);
    let dry_run = world.run("deploy --replace-guard --dry-run --json");
    assert_eq!(dry_run.exits(0).column("chain"), json!(["beta"]));
    assert_eq!(deployment(&world), file);
    world.run("deploy --replace-guard").exits(0);
    let again = world.run("deploy --replace-guard --json");
    assert!(again.exits(0).rows().is_empty());
    assert_eq!(delegate(&world.beta).await, old);

    world.run("wire --yes").exits(0);
    use_deployed_contracts(&mut world);
    assert_eq!(delegate(&world.beta).await, world.beta.spec.guard);
    assert_eq!(dust(&world.beta).await, 250_000);
    let after = world.send(listed).await;
    let clean = world.send_clean().await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    world.expect(&after, TransferOutcome::Vetoed).await;
    let guid = before.packet.guid();
    world
        .run(&format!("release {guid} --force --reason licensed"))
        .exits(0);
    world.expect(&before, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guard_that_reads_oft_messages_is_refused_for_another_format() {
    let mut world = World::mining_on_demand().await;
    set_key(&world, "format", json!("opaque"));
    world
        .run("wire --yes")
        .exits(1)
        .warns("could skip a real transfer as dust");
    world.run("deploy --replace-guard").exits(0);
    world.run("wire --yes").exits(0);
    use_deployed_contracts(&mut world);
    let beta = &world.beta;
    let is_oft = FloodGuard::IS_OFTCall {};
    assert!(!beta.node.read(delegate(beta).await, &is_oft).await.unwrap());

    set_key(&world, "format", json!("oft"));
    set_key(&world, "dust", json!(1));
    world.run("wire --yes").exits(2).warns("cannot skip `dust`");
}

#[tokio::test(flavor = "multi_thread")]
async fn dust_is_set_exactly_or_not_at_all() {
    let world = World::mining_on_demand().await;
    for (amount, problem) in [
        ("0.0000001", "finer than its 6 shared decimals"),
        ("18446744073709.551616", "more than a message can carry"),
    ] {
        set_key(&world, "dust", json!(amount));
        world.run("wire --yes").exits(2).warns(problem);
    }

    // The contract has 6 shared decimals, whatever the file says.
    set_key(&world, "shared_decimals", json!(8));
    set_key(&world, "dust", json!("0.000001"));
    world.run("wire --safe batch.json").exits(0);
    let batch = std::fs::read_to_string(world.path("batch.beta.json")).unwrap();
    let batch: Value = batch.parse().unwrap();
    let call = &batch["transactions"][0];
    assert_eq!(call["to"], world.beta.spec.guard.to_string());
    assert_eq!(dust(&world.beta).await, 0);
    world.run("wire --yes").exits(0);
    assert_eq!([dust(&world.alpha).await, dust(&world.beta).await], [1, 1]);

    set_key(&world, "format", json!("onft"));
    world.run("wire --yes").exits(2).warns("only in `oft`");
    set_key(&world, "dust", Value::Null);
    set_key(&world, "format", json!("oft"));
    assert!(world.run("wire --json").exits(0).rows().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn removal_restores_the_delegate_from_before_the_first_guard() {
    let (world, earlier) = guarded_in_place_of_a_delegate(8).await;
    world.run("deploy --replace-guard").exits(0);
    world.run("wire --yes").exits(0);
    world.beta.node.mine(20).await.unwrap();
    world.run("wire --remove --yes").exits(0);
    assert_eq!(delegate(&world.alpha).await, world.owner);
    assert_eq!(delegate(&world.beta).await, earlier);
    assert!(world.run("wire --remove --json").exits(0).rows().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn removal_goes_through_an_old_guard_and_finds_an_unrecorded_delegate() {
    let (world, earlier) = guarded_in_place_of_a_delegate(512).await;
    forget_earlier_delegate(&world);
    world.run("deploy --replace-guard").exits(0);
    world.run("wire --remove --yes").exits(0);
    assert_eq!(delegate(&world.alpha).await, world.owner);
    assert_eq!(delegate(&world.beta).await, earlier);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_owner_is_made_the_delegate_with_a_warning_if_the_earlier_one_is_unknown() {
    let (world, _) = guarded_in_place_of_a_delegate(8).await;
    forget_earlier_delegate(&world);
    world.beta.node.mine(20).await.unwrap();
    world
        .run("wire --remove --yes")
        .exits(0)
        .warns("the owner of coin on beta becomes its delegate");
    assert_eq!(delegate(&world.beta).await, world.owner);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_former_owner_is_not_restored_as_the_delegate() {
    alloy::sol!(function transferOwnership(address owner) external;);

    let (world, _) = guarded_in_place_of_a_delegate(512).await;
    let alpha = &world.alpha;
    // The receive sides change in a first round, and the delegates only in the second.
    let plan = || world.run("wire --remove --dry-run --json").exits(0);
    for row in plan().rows() {
        send_row(&world, &row).await;
    }
    let owner = Address::random();
    let call = transferOwnershipCall { owner };
    world.as_owner(alpha, alpha.spec.oft, &call).await;
    for row in plan().rows() {
        send_row(&world, &row).await;
    }
    assert_eq!(delegate(alpha).await, owner);
}
