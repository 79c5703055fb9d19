//! `status` reports each mistake in the wiring, the config and the lists.

use alloy::primitives::{Address, B256, U256};
use compliance_dvn::chain::bindings::{ComplianceDVN, Endpoint, Oft};
use serde_json::json;

use super::harness::{apply_fix, expect_diagnostics, set_dvns};
use crate::{
    sources::{Publisher, text},
    wiring::{edit_deployment, other_dvn},
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn each_mistake_in_the_wiring_is_found() {
    let world = World::mining_on_demand().await;
    let alpha = &world.alpha;
    let beta = &world.beta;
    let a = &world.alpha.spec;
    let b = &world.beta.spec;
    expect_diagnostics(
        &world,
        &["warning sole_dvn beta", "warning single_provider alpha"],
    );

    let other = Address::random();
    beta.node.fund(other).await.unwrap();
    world.require(&[other], 2).await;
    expect_diagnostics(
        &world,
        &["error veto_not_enforced beta", "error sides_disagree alpha"],
    );
    set_dvns(
        &world,
        alpha,
        a.send_uln,
        other_dvn(&world, alpha).await,
        None,
    )
    .await;
    expect_diagnostics(&world, &["error dvn_missing beta"]);
    set_dvns(&world, beta, b.receive_uln, other, Some(b.dvn)).await;
    expect_diagnostics(&world, &["error dvn_optional beta"]);
    world.require(&[a.dvn], 2).await;
    assert!(
        expect_diagnostics(
            &world,
            &["error foreign_dvn beta", "error dvn_missing beta"]
        )
        .contains(&format!("{:#x}", b.dvn))
    );
    world.require(&[b.dvn], 2).await;
    expect_diagnostics(&world, &["error sides_disagree alpha"]);
    set_dvns(&world, alpha, a.send_uln, a.dvn, None).await;
    world.require(&[b.dvn], 3).await;
    expect_diagnostics(&world, &["error sides_disagree alpha"]);
    world.require(&[b.dvn], 0).await;
    expect_diagnostics(
        &world,
        &[
            "error zero_confirmations beta",
            "warning sides_disagree alpha",
        ],
    );

    world.require(&[other], 2).await;
    let lib = world.devnet.add_receive_library(beta, a.eid).await.unwrap();
    set_dvns(&world, beta, lib, b.dvn, None).await;
    let switch = Endpoint::setReceiveLibraryCall {
        oapp: b.oft,
        eid: a.eid.0,
        lib,
        gracePeriod: U256::from(100),
    };
    world.through_guard(beta, &switch).await;
    apply_fix(
        &world,
        &expect_diagnostics(&world, &["error old_library beta"]),
    )
    .await;
    expect_diagnostics(&world, &[]);

    let accounts = world.devnet.accounts;
    let halt = ComplianceDVN::haltCall {
        srcEid: a.eid.0,
        revision: 0,
        evidence: B256::ZERO,
    };
    beta.node
        .send(accounts.operator, b.dvn, &halt)
        .await
        .unwrap();
    world
        .as_owner(
            alpha,
            a.oft,
            &Oft::setPeerCall {
                eid: b.eid.0,
                peer: B256::ZERO,
            },
        )
        .await;
    world
        .as_owner(
            alpha,
            a.dvn,
            &ComplianceDVN::setPausedCall { paused_: true },
        )
        .await;
    world
        .as_owner(
            alpha,
            a.dvn,
            &ComplianceDVN::setOAppCall {
                oapp: a.oft,
                enabled: false,
            },
        )
        .await;
    world
        .as_owner(
            alpha,
            a.dvn,
            &ComplianceDVN::setDestinationCall {
                dstEid: b.eid.0,
                enabled: false,
                fee: 0,
            },
        )
        .await;
    world
        .as_owner(
            alpha,
            a.dvn,
            &ComplianceDVN::setSendLibraryCall {
                sendLibrary: a.send_uln,
                allowed: false,
            },
        )
        .await;
    world
        .as_owner(
            alpha,
            a.dvn,
            &ComplianceDVN::setRoleCall {
                account: accounts.reviewer,
                role: 1,
            },
        )
        .await;
    world
        .as_owner(
            beta,
            b.dvn,
            &ComplianceDVN::setRoleCall {
                account: other,
                role: 2,
            },
        )
        .await;
    alpha
        .node
        .control("anvil_setBalance", json!([accounts.operator, "0x1"]))
        .await
        .unwrap();
    // This code answers every call with 1, which is what an ordered OApp's `nextNonce` returns
    // before its first packet.
    beta.node
        .control("anvil_setCode", json!([b.oft, "0x600160005260206000f3"]))
        .await
        .unwrap();
    beta.node.mine(1).await.unwrap();
    alpha.node.mine(1).await.unwrap();
    std::fs::remove_file(world.path("denylist.txt")).unwrap();
    let errors = [
        "error halted beta",
        "error peer_missing alpha",
        "error peer_missing beta",
        "error paused alpha",
        "error oapp_not_enabled alpha",
        "error destination_not_enabled alpha",
        "error library_not_enabled alpha",
        "error wrong_role alpha",
        "error wrong_role beta",
        "error low_balance alpha",
        "error ordered_delivery beta",
        "error stale_list -",
    ];
    expect_diagnostics(&world, &errors);
}

#[tokio::test(flavor = "multi_thread")]
async fn too_little_gas_and_a_missing_inspector_are_found() {
    let world = World::mining_on_demand().await;
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["pathways"][0]["receive_gas"] = 1000.into()
    });
    world.run("wire --yes").exits(0);
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["inspector"] = true.into()
    });
    assert!(
        expect_diagnostics(
            &world,
            &["warning no_inspector beta", "warning low_gas alpha"]
        )
        .contains("deploy")
    );
    world.run("deploy").exits(0);
    expect_diagnostics(&world, &["warning no_inspector beta"]);
    world.run("wire --yes").exits(0);
    assert!(!world.run("status").exits(0).stdout.contains("no_inspector"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_that_shrinks_is_found() {
    let world = World::mining_on_demand().await;
    let web = Publisher::start().await;
    world.configure(|config| config + &web.table(""));
    web.put("/list", text(1..=10));
    world.run("lists sync").exits(0);
    web.put("/list", text([1]));
    world.run("lists sync").exits(1);
    assert!(expect_diagnostics(&world, &["warning shrunk_list -"]).contains("--accept-shrink"));
}
