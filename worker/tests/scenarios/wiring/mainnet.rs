//! Scenarios for what `wire` refuses to do on chains that have mainnet eids.

use std::time::Duration;

use compliance_dvn::{devnet::Options, domain::packet::Eid};
use serde_json::json;

use super::{
    both_ways, edit_deployment, interrupter::owner_transaction_count, name_oft, name_toy,
    other_dvn, required_dvns, use_deployed_contracts,
};
use crate::world::World;

/// Starts two local chains with the eids of Ethereum and Base, and without our contracts.
async fn mainnets() -> World {
    let options = Options {
        block_time: Duration::ZERO,
        bare: true,
        ..Options::default()
    };
    World::with_eids(options, [Eid(30101), Eid(30184)]).await
}

#[tokio::test(flavor = "multi_thread")]
async fn ours_is_left_as_the_only_dvn_only_with_the_flag() {
    let mut world = mainnets().await;
    name_toy(&world);
    world.run("deploy").exits(0);
    use_deployed_contracts(&mut world);
    let alpha = &world.alpha;
    let beta = &world.beta;
    let other = other_dvn(&world, beta).await;
    let before = owner_transaction_count(&world, "pending").await;

    for command in ["wire --yes", "wire --dry-run", "wire --safe batch.json"] {
        world
            .run(command)
            .exits(1)
            .warns("toy from alpha to beta: ours would be the only")
            .warns("--allow-sole-dvn");
    }
    assert!(!world.path("batch.alpha.json").exists());

    // A second DVN on one chain leaves the other unprotected.
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["contracts"]["beta"]["other_dvns"] = json!([other])
    });
    world
        .run("wire --yes")
        .exits(1)
        .warns("toy from beta to alpha: ours would be the only");
    assert_eq!(owner_transaction_count(&world, "pending").await, before);

    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["contracts"]["beta"]["other_dvns"] = json!([])
    });
    world.run("wire --yes --allow-sole-dvn").exits(0);
    assert_eq!(
        required_dvns(beta, beta.spec.receive_uln, alpha).await,
        [beta.spec.dvn]
    );
    assert_eq!(
        world.run("wire").exits(0).stdout,
        "The chains match the config.\n"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn beside_the_dvn_that_an_oft_has_ours_needs_no_flag() {
    let mut world = mainnets().await;
    [world.alpha, world.beta] = world.another_oft([None, None]).await;
    let theirs = world.beta.spec.dvn;
    name_oft(&world, both_ways());
    world.run("deploy").exits(0);
    world.run("wire --yes").exits(0);

    use_deployed_contracts(&mut world);
    let mut both = [theirs, world.beta.spec.dvn];
    both.sort();
    assert_eq!(
        required_dvns(&world.beta, world.beta.spec.receive_uln, &world.alpha).await,
        both
    );
}
