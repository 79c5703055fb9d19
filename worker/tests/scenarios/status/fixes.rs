//! The calls that `status` gives as fixes repair what it reports.

use alloy::primitives::{Address, B256, U256};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, Oft},
    devnet::TransferOutcome,
};
use serde_json::{Value, json};

use super::harness::{finds, follow, set_dvns, take_out_former_dvns, veto};
use crate::{
    wiring::{adopt, edit_deployment, other_dvn},
    world::World,
};

alloy::sol! {
    function blockedLibrary() external view returns (address);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_blocked_pathway_is_freed_by_the_call_that_status_gives() {
    let world = World::still().await;
    let beta = &world.beta;
    let b = &world.beta.site;
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    let third = world.send_clean().await;
    finds(&world, &[]);
    veto(&world, &second).await;
    finds(&world, &["warning packets_waiting beta"]);

    world
        .as_owner(
            beta,
            b.oft,
            &Oft::setDelegateCall {
                delegate: world.owner,
            },
        )
        .await;
    veto(&world, &first).await;
    follow(
        &world,
        &finds(
            &world,
            &["error pathway_blocked beta", "error no_guard beta"],
        ),
    )
    .await;
    assert!(world.standing(&first).await.nilified);
    finds(&world, &["error no_guard beta"]);

    veto(&world, &third).await;
    world
        .as_owner(beta, b.oft, &Oft::setDelegateCall { delegate: b.guard })
        .await;
    world.configure(|config| format!("max_nilified_run = 2\n{config}"));
    let fix = finds(&world, &["error pathway_blocked beta"]);
    assert!(fix.contains("skip it for good"), "{fix}");
    follow(&world, &fix).await;

    let _proxies = world.proxies::<2>(beta).await;
    world.configure(|config| config.replace("[chains.beta]", "[chains.beta]\nquorum = 1"));
    finds(&world, &["warning weak_quorum beta"]);
    world.configure(|config| config.replace(&world.alpha.site.rpc, &b.rpc));
    finds(&world, &["error unreadable alpha"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn wire_leaves_a_blocked_library_to_the_call_that_status_gives() {
    let world = World::still().await;
    let beta = &world.beta;
    let b = &world.beta.site;
    let eid = world.alpha.site.eid.0;
    let lib = beta
        .node
        .read(b.endpoint, &blockedLibraryCall {})
        .await
        .unwrap();
    world
        .through_guard(
            beta,
            &Endpoint::setSendLibraryCall {
                oapp: b.oft,
                eid,
                lib,
            },
        )
        .await;
    follow(&world, &finds(&world, &["error unusable_library beta"])).await;
    finds(&world, &[]);

    let block = Endpoint::setReceiveLibraryCall {
        oapp: b.oft,
        eid,
        lib,
        gracePeriod: U256::ZERO,
    };
    world.through_guard(beta, &block).await;
    world
        .as_owner(
            beta,
            b.oft,
            &Oft::setPeerCall {
                eid,
                peer: B256::ZERO,
            },
        )
        .await;
    world
        .as_owner(
            beta,
            b.dvn,
            &ComplianceDVN::setOAppCall {
                oapp: b.oft,
                enabled: false,
            },
        )
        .await;
    world.run("wire --yes").exits(1).warns("no longer blocked");
    world
        .run("wire --remove --yes")
        .exits(1)
        .warns("no longer blocked");
    follow(
        &world,
        &finds(
            &world,
            &["error unusable_library beta", "error peer_missing beta"],
        ),
    )
    .await;
    world.run("wire --yes").exits(0);
    finds(&world, &[]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dvn_that_was_replaced_is_taken_out_by_the_calls_that_status_gives() {
    let mut world = World::new().await;
    for chain in 0..2 {
        edit_deployment(&world, |deployment| {
            deployment["chains"][chain]["dvn"] = Value::Null
        });
    }
    assert!(
        finds(
            &world,
            &["error not_deployed alpha", "error not_deployed beta"]
        )
        .contains("deploy")
    );
    world.run("deploy").exits(0);
    world.run("wire --yes").exits(0);
    adopt(&mut world);
    world.start();
    let waiting = world.send_clean().await;

    finds(&world, &["error former_dvn alpha", "error former_dvn beta"]);
    take_out_former_dvns(&world).await;
    world.expect(&waiting, TransferOutcome::Delivered).await;
    finds(&world, &[]);
    assert!(world.run("wire --json").exits(0).rows().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dvn_that_can_never_attest_is_taken_out_by_its_fix() {
    let world = World::still().await;
    let ours = world.beta.site.dvn;
    let typo = Address::random();
    world.require(&[ours, typo], 2).await;
    follow(
        &world,
        &finds(
            &world,
            &["error dead_dvn beta", "error sides_disagree alpha"],
        ),
    )
    .await;
    finds(&world, &[]);

    set_dvns(
        &world,
        &world.beta,
        world.beta.site.receive_uln,
        world.alpha.site.dvn,
        None,
    )
    .await;
    assert!(
        finds(
            &world,
            &[
                "error foreign_dvn beta",
                "error veto_not_enforced beta",
                "error sides_disagree alpha"
            ]
        )
        .contains("wire")
    );
    world.run("wire --yes").exits(0);
    finds(&world, &[]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_that_a_mended_mistake_has_left_behind_is_found() {
    let world = World::still().await;
    let alpha = &world.alpha;
    let a = &world.alpha.site;
    set_dvns(
        &world,
        alpha,
        a.send_uln,
        other_dvn(&world, alpha).await,
        None,
    )
    .await;
    world.send_clean().await;
    set_dvns(&world, alpha, a.send_uln, a.dvn, None).await;
    follow(&world, &finds(&world, &["error pathway_blocked beta"])).await;

    world.send_clean().await;
    assert!(
        !world
            .run("status")
            .exits(0)
            .stdout
            .contains("packets_waiting")
    );
    alpha
        .node
        .control("evm_increaseTime", json!([3700]))
        .await
        .unwrap();
    alpha.node.mine(1).await.unwrap();
    finds(&world, &["warning packets_waiting beta"]);
}
