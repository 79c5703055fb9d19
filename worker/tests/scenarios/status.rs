//! `status` on a devnet that is miswired in one way after another, and `fees`.

use alloy::{
    primitives::{Address, B256, Bytes, U256},
    sol_types::SolValue,
};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, IComplianceDVN, Oft, UlnConfig},
    devnet::{LocalChain, SentDemoTransfer, Transaction, TransferOutcome},
};
use serde_json::{Value, json};

use crate::{
    sources::{Publisher, text},
    wiring::{adopt, edit_deployment, other_dvn},
    world::World,
};

alloy::sol! {
    function blockedLibrary() external view returns (address);
}

/// Expects these findings, each as "severity code chain", and no other error. Returns the first one's fix.
#[track_caller]
fn finds(world: &World, expected: &[&str]) -> String {
    let outcome = world.run("status --json");
    let label = |row: &Value| {
        ["severity", "code", "chain"]
            .map(|key| row[key].as_str().unwrap_or("-"))
            .join(" ")
    };
    let rows = outcome.rows();
    for row in rows.iter().filter(|row| row["severity"] == "error") {
        assert!(expected.contains(&label(row).as_str()), "unexpected: {row}");
    }
    let fix = |wanted: &&str| {
        let row = rows.iter().find(|row| label(row) == *wanted);
        let row =
            row.unwrap_or_else(|| panic!("no {wanted} in {}{}", outcome.stdout, outcome.stderr));
        assert!(
            include_str!("../../../docs/runbook.md")
                .contains(&format!("`{}`", row["code"].as_str().unwrap()))
        );
        assert_ne!(row["fix"], "");
        row["fix"].as_str().unwrap().to_owned()
    };
    let fixes: Vec<_> = expected.iter().map(fix).collect();
    let any = |words| expected.iter().any(|label| label.contains(words));
    outcome.exits(if any("unreadable") {
        3
    } else {
        any("error").into()
    });
    fixes.into_iter().next().unwrap_or_default()
}

async fn follow(world: &World, fix: &str) {
    follow_on(world, &world.beta, fix).await;
}

/// Sends the `cast send` that a fix ends with.
async fn follow_on(world: &World, chain: &LocalChain, fix: &str) {
    let words: Vec<_> = fix.split_once("cast send ").unwrap().1.split(' ').collect();
    let (to, data): (Address, Bytes) = (
        words[0].parse().unwrap(),
        words.last().unwrap().parse().unwrap(),
    );
    let through_guard = Transaction::call(
        world.owner,
        to,
        &compliance_dvn::chain::bindings::Guard::executeCall { data: data.clone() },
    );
    let call = if words[1] == "'execute(bytes)'" {
        through_guard
    } else {
        Transaction {
            data,
            ..through_guard
        }
    };
    chain.node.execute(&call).await.unwrap();
}

pub async fn take_out_former_dvns(world: &World) {
    for row in world
        .run("status --json")
        .rows()
        .iter()
        .filter(|row| row["code"] == "former_dvn")
    {
        let chain = if row["chain"] == "alpha" {
            &world.alpha
        } else {
            &world.beta
        };
        follow_on(world, chain, row["fix"].as_str().unwrap()).await;
    }
}

async fn set_dvns(
    world: &World,
    chain: &LocalChain,
    lib: Address,
    required: Address,
    optional: Option<Address>,
) {
    let config = UlnConfig {
        confirmations: 2,
        requiredDVNCount: 1,
        optionalDVNCount: optional.map_or(u8::MAX, |_| 1),
        optionalDVNThreshold: optional.is_some().into(),
        requiredDVNs: vec![required],
        optionalDVNs: optional.into_iter().collect(),
    };
    let eid = world.alpha.site.eid.0 + world.beta.site.eid.0 - chain.site.eid.0;
    let params = vec![Endpoint::ConfigParam {
        eid,
        configType: 2,
        config: config.abi_encode().into(),
    }];
    world
        .through_guard(
            chain,
            &Endpoint::setConfigCall {
                oapp: chain.site.oft,
                lib,
                params,
            },
        )
        .await;
}

async fn veto(world: &World, sent: &SentDemoTransfer) {
    let withholdings = vec![IComplianceDVN::Withholding {
        item: sent.item(0),
        status: 2,
        evidence: B256::ZERO,
    }];
    let call = ComplianceDVN::withholdCall {
        pathway: sent.pathway(),
        withholdings,
    };
    world
        .beta
        .node
        .send(world.devnet.accounts.operator, world.beta.site.dvn, &call)
        .await
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn each_mistake_in_the_wiring_is_found() {
    let world = World::still().await;
    let alpha = &world.alpha;
    let beta = &world.beta;
    let a = &world.alpha.site;
    let b = &world.beta.site;
    finds(
        &world,
        &["warning sole_dvn beta", "warning single_provider alpha"],
    );

    let other = Address::random();
    beta.node.fund(other).await.unwrap();
    world.require(&[other], 2).await;
    finds(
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
    finds(&world, &["error dvn_missing beta"]);
    set_dvns(&world, beta, b.receive_uln, other, Some(b.dvn)).await;
    finds(&world, &["error dvn_optional beta"]);
    world.require(&[a.dvn], 2).await;
    assert!(
        finds(
            &world,
            &["error foreign_dvn beta", "error dvn_missing beta"]
        )
        .contains(&format!("{:#x}", b.dvn))
    );
    world.require(&[b.dvn], 2).await;
    finds(&world, &["error sides_disagree alpha"]);
    set_dvns(&world, alpha, a.send_uln, a.dvn, None).await;
    world.require(&[b.dvn], 3).await;
    finds(&world, &["error sides_disagree alpha"]);
    world.require(&[b.dvn], 0).await;
    finds(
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
    follow(&world, &finds(&world, &["error old_library beta"])).await;
    finds(&world, &[]);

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
    // Answers every call with 1, as an ordered OApp does `nextNonce` before its first packet.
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
    finds(&world, &errors);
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

#[tokio::test(flavor = "multi_thread")]
async fn too_little_gas_and_a_missing_inspector_are_found() {
    let world = World::still().await;
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["pathways"][0]["receive_gas"] = 1000.into()
    });
    world.run("wire --yes").exits(0);
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["inspector"] = true.into()
    });
    assert!(
        finds(
            &world,
            &["warning no_inspector beta", "warning low_gas alpha"]
        )
        .contains("deploy")
    );
    world.run("deploy").exits(0);
    finds(&world, &["warning no_inspector beta"]);
    world.run("wire --yes").exits(0);
    assert!(!world.run("status").exits(0).stdout.contains("no_inspector"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_that_shrinks_is_found() {
    let world = World::still().await;
    let web = Publisher::start().await;
    world.configure(|config| config + &web.table(""));
    web.put("/list", text(1..=10));
    world.run("lists sync").exits(0);
    web.put("/list", text([1]));
    world.run("lists sync").exits(1);
    assert!(finds(&world, &["warning shrunk_list -"]).contains("--accept-shrink"));
}

#[tokio::test(flavor = "multi_thread")]
async fn fees_reach_the_owner_or_whom_it_names() {
    let world = World::still().await;
    let balance = async |account: Address| -> U256 {
        world
            .alpha
            .node
            .rpc
            .request("eth_getBalance", json!([account, "latest"]))
            .await
            .unwrap()
    };
    let dvn = world.alpha.site.dvn;
    let fee = 10u128.pow(17);
    let price = ComplianceDVN::setDestinationCall {
        dstEid: world.beta.site.eid.0,
        enabled: true,
        fee,
    };
    world.as_owner(&world.alpha, dvn, &price).await;

    world.send_clean().await;
    assert_eq!(
        world.run("fees --json").exits(0).column("wei"),
        json!([fee.to_string(), "0"])
    );
    assert!(finds(&world, &["info accrued_fees alpha"]).contains("fees collect"));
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
