//! Scenarios that run `wire` on an OFT that already has our DVN, after the deployment file has
//! changed.

use std::fs::File;

use alloy::{
    hex,
    primitives::{Address, Bytes},
};
use compliance_dvn::{
    chain::bindings::{Oft, Uln},
    devnet::TransferOutcome,
    domain::packet::options,
};
use serde_json::{Value, json};

use super::{
    both_ways, commit_call, edit_deployment, interrupter::owner_transaction_count, live_oft,
    name_oft, other_dvn, required_dvns, use_deployed_contracts,
};
use crate::{outcome::Outcome, status::take_out_former_dvns, world::World};

/// Names a working DVN on each chain in `other_dvns`, and returns beta's.
async fn name_other_dvns(world: &World) -> Address {
    let dvns = [
        other_dvn(world, &world.alpha).await,
        other_dvn(world, &world.beta).await,
    ];
    for (chain, dvn) in ["alpha", "beta"].into_iter().zip(dvns) {
        edit_deployment(world, |deployment| {
            deployment["oapps"][0]["contracts"][chain]["other_dvns"] = json!([dvn])
        });
    }
    dvns[1]
}

fn edit_pathways(world: &World, key: &str, value: impl Into<Value> + Copy) {
    edit_deployment(world, |deployment| {
        deployment["oapps"][0]["pathways"]
            .as_array_mut()
            .unwrap()
            .iter_mut()
            .for_each(|way| way[key] = value.into());
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_withheld_packet_stays_releasable_unless_the_owner_abandons_it() {
    let world = World::running().await;
    let early = world.send(world.listed()).await;
    let late = world.send(world.listed()).await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    let [early_guid, late_guid] = [&early, &late].map(|sent| sent.packet.guid().to_string());

    let theirs = name_other_dvns(&world).await;
    world
        .run("wire --yes")
        .exits(1)
        .warns("--abandon-withheld")
        .warns(&early_guid)
        .warns(&late_guid);
    assert_eq!(
        required_dvns(&world.alpha, world.alpha.spec.send_uln, &world.beta)
            .await
            .len(),
        1
    );

    // With the new DVN's attestation, a release still delivers it.
    world.attest_as(theirs, &late).await;
    assert!(
        !world
            .run("wire --yes")
            .exits(1)
            .warns(&early_guid)
            .stderr
            .contains(&late_guid)
    );
    world.run("wire --yes --abandon-withheld").exits(0);
    world.run("wire").exits(0);

    edit_pathways(&world, "confirmations", 3);
    world.run("wire --yes").exits(1).warns(&late_guid);
    world.row(&late, "withheld").await;
    world
        .run(&format!("release {late_guid} --force --reason licensed"))
        .exits(0);
    world.expect(&late, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn removal_is_refused_while_a_veto_of_an_earlier_dvn_stands() {
    let mut world = World::running().await;
    let theirs = name_other_dvns(&world).await;
    world.run("wire --yes").exits(0);
    let vetoed = world.send(world.listed()).await;
    let clean = world.send_clean().await;
    world.attest_as(theirs, &vetoed).await;
    world.attest_as(theirs, &clean).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    world.kill().await;

    for chain in 0..2 {
        edit_deployment(&world, |deployment| {
            deployment["chains"][chain]["dvn"] = Value::Null
        });
    }
    world.run("deploy").exits(0);
    world.run("wire --yes").exits(0);
    use_deployed_contracts(&mut world);
    take_out_former_dvns(&world).await;
    world
        .run("wire --remove --yes")
        .exits(1)
        .warns(&vetoed.packet.guid().to_string());
    assert!(
        world
            .beta
            .node
            .send(theirs, world.beta.spec.receive_uln, &commit_call(&vetoed))
            .await
            .is_err()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pathway_that_the_file_leaves_out_is_reported_and_still_left_on_removal() {
    let world = World::mining_on_demand().await;
    let theirs = name_other_dvns(&world).await;
    world.run("wire --yes").exits(0);
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["pathways"]
            .as_array_mut()
            .unwrap()
            .retain(|way| way["from"] == "alpha");
    });
    world
        .run("wire")
        .exits(0)
        .warns("toy from beta to alpha is open");
    assert!(
        world
            .run("status")
            .exits(1)
            .stdout
            .contains("pathway_unlisted on alpha")
    );

    world.run("wire --remove --yes").exits(0);
    assert_eq!(
        required_dvns(&world.beta, world.beta.spec.send_uln, &world.alpha).await,
        [theirs]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_address_that_is_no_dvn_is_refused() {
    let world = World::mining_on_demand().await;
    let typo = Address::random();
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["contracts"]["beta"]["other_dvns"] = json!([typo])
    });
    world
        .run("wire --yes")
        .exits(2)
        .warns(&format!("names {typo:#x} on beta, but no DVN there"));
    assert_eq!(
        required_dvns(&world.beta, world.beta.spec.receive_uln, &world.alpha).await,
        [world.beta.spec.dvn]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_yes_to_the_question_applies_the_difference() {
    let world = World::mining_on_demand().await;
    let answer = |text: &str| {
        world.edit("answer", |_| text.to_owned());
        Outcome::of(
            world
                .command("wire")
                .stdin(File::open(world.path("answer")).unwrap()),
        )
    };
    edit_pathways(&world, "receive_gas", 90_000);
    let before = owner_transaction_count(&world, "pending").await;

    answer("n\n")
        .exits(2)
        .warns("Send these 2 transactions?")
        .warns("nothing was sent");
    assert_eq!(owner_transaction_count(&world, "pending").await, before);
    assert!(
        answer("Y\n")
            .exits(0)
            .stdout
            .ends_with("The chains match the config.\n")
    );
    assert_eq!(owner_transaction_count(&world, "latest").await, before + 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn new_gas_keeps_the_other_enforced_options() {
    let world = World::mining_on_demand().await;
    let alpha = &world.alpha;
    let eid = world.beta.spec.eid.0;
    let compose = hex!("01 0013 03 0000 0000000000000000000000000007a120");
    let with_compose = |gas| Bytes::from([&options::receive_gas(gas)[..], &compose].concat());
    let options = vec![Oft::EnforcedOption {
        eid,
        msgType: 2,
        options: with_compose(80_000),
    }];
    world
        .as_owner(
            alpha,
            alpha.spec.oft,
            &Oft::setEnforcedOptionsCall { options },
        )
        .await;

    edit_pathways(&world, "receive_gas", 90_000);
    world.run("wire --yes").exits(0);
    let enforced = alpha
        .node
        .read(
            alpha.spec.oft,
            &Oft::enforcedOptionsCall { eid, msgType: 2 },
        )
        .await
        .unwrap();
    assert_eq!(enforced, with_compose(90_000));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dry_run_shows_a_cut_in_confirmations_that_comes_only_later() {
    let world = live_oft().await;
    name_oft(&world, both_ways());
    edit_pathways(&world, "confirmations", 1);
    edit_pathways(&world, "lower_confirmations", true);
    world.run("deploy").exits(0);
    world
        .run("wire --dry-run")
        .exits(0)
        .warns("lowers the confirmations from 2 to 1")
        .warns("-> 1 confirmations");
    world.run("wire --yes").exits(0);
    let alpha = &world.alpha;
    let config = Uln::getUlnConfigCall::from((world.alpha.spec.oft, world.beta.spec.eid.0));
    assert_eq!(
        alpha
            .node
            .read(alpha.spec.send_uln, &config)
            .await
            .unwrap()
            .confirmations,
        1
    );
}
