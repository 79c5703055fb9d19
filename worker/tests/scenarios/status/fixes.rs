//! The calls that `status` gives as fixes repair what it reports.

use alloy::primitives::{Address, B256, U256};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, Oft},
    devnet::TransferOutcome,
};
use serde_json::{Value, json};

use super::harness::{
    apply_fix, blocked_library, expect_diagnostics, set_dvns, take_out_former_dvns, veto,
};
use crate::{
    wiring::{edit_deployment, other_dvn, use_deployed_contracts},
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_blocked_pathway_is_freed_by_the_call_that_status_gives() {
    let world = World::mining_on_demand().await;
    let beta = &world.beta;
    let b = &world.beta.spec;
    let first = world.send_clean().await;
    let second = world.send_clean().await;
    let third = world.send_clean().await;
    expect_diagnostics(&world, &[]);
    veto(&world, &second).await;
    expect_diagnostics(&world, &["warning packets_waiting beta"]);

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
    apply_fix(
        &world,
        &expect_diagnostics(
            &world,
            &["error pathway_blocked beta", "error no_guard beta"],
        ),
    )
    .await;
    assert!(world.delivery_status(&first).await.nilified);
    expect_diagnostics(&world, &["error no_guard beta"]);

    veto(&world, &third).await;
    world
        .as_owner(beta, b.oft, &Oft::setDelegateCall { delegate: b.guard })
        .await;
    world.configure(|config| format!("max_nilified_run = 2\n{config}"));
    let fix = expect_diagnostics(&world, &["error pathway_blocked beta"]);
    assert!(fix.contains("skip it for good"), "{fix}");
    apply_fix(&world, &fix).await;

    let _proxies = world.proxies::<2>(beta).await;
    world.configure(|config| config.replace("[chains.beta]", "[chains.beta]\nquorum = 1"));
    expect_diagnostics(&world, &["warning weak_quorum beta"]);
    world.configure(|config| config.replace(&world.alpha.spec.rpc, &b.rpc));
    expect_diagnostics(&world, &["error unreadable alpha"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn wire_leaves_a_blocked_library_to_the_call_that_status_gives() {
    let world = World::mining_on_demand().await;
    let beta = &world.beta;
    let b = &world.beta.spec;
    let eid = world.alpha.spec.eid.0;
    let lib = blocked_library(beta).await;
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
    apply_fix(
        &world,
        &expect_diagnostics(&world, &["error unusable_library beta"]),
    )
    .await;
    expect_diagnostics(&world, &[]);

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
    apply_fix(
        &world,
        &expect_diagnostics(
            &world,
            &["error unusable_library beta", "error peer_missing beta"],
        ),
    )
    .await;
    world.run("wire --yes").exits(0);
    expect_diagnostics(&world, &[]);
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
        expect_diagnostics(
            &world,
            &["error not_deployed alpha", "error not_deployed beta"]
        )
        .contains("deploy")
    );
    world.run("deploy").exits(0);
    world.run("wire --yes").exits(0);
    use_deployed_contracts(&mut world);
    world.start();
    let waiting = world.send_clean().await;

    expect_diagnostics(&world, &["error former_dvn alpha", "error former_dvn beta"]);
    take_out_former_dvns(&world).await;
    world.expect(&waiting, TransferOutcome::Delivered).await;
    expect_diagnostics(&world, &[]);
    assert!(world.run("wire --json").exits(0).rows().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dvn_that_can_never_attest_is_taken_out_by_its_fix() {
    let world = World::mining_on_demand().await;
    let ours = world.beta.spec.dvn;
    let typo = Address::random();
    world.require(&[ours, typo], 2).await;
    apply_fix(
        &world,
        &expect_diagnostics(
            &world,
            &["error dead_dvn beta", "error sides_disagree alpha"],
        ),
    )
    .await;
    expect_diagnostics(&world, &[]);

    set_dvns(
        &world,
        &world.beta,
        world.beta.spec.receive_uln,
        world.alpha.spec.dvn,
        None,
    )
    .await;
    assert!(
        expect_diagnostics(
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
    expect_diagnostics(&world, &[]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_that_a_mended_mistake_has_left_behind_is_found() {
    let world = World::mining_on_demand().await;
    let alpha = &world.alpha;
    let a = &world.alpha.spec;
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
    apply_fix(
        &world,
        &expect_diagnostics(&world, &["error pathway_blocked beta"]),
    )
    .await;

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
    expect_diagnostics(&world, &["warning packets_waiting beta"]);
}
