//! `status` tests each provider on its own, and takes no provider's failure for a contract's
//! answer.

use alloy::{hex, primitives::U64, sol_types::SolCall};
use compliance_dvn::chain::bindings::Oft;
use serde_json::{Value, json};

use super::harness::expect_diagnostics;
use crate::{
    history::{limit_logs, prune},
    proxy::Fault,
    wiring::edit_deployment,
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn each_providers_fault_is_reported_under_its_label_before_anything_is_deployed() {
    let world = World::mining_on_demand().await;
    let healthy = world.run("status").exits(0).stdout;
    for code in ["provider_", "history_unread", "low_gas"] {
        assert!(!healthy.contains(code), "{healthy}");
    }

    edit_deployment(&world, |deployment| {
        deployment["chains"][0]["dvn"] = Value::Null
    });
    world.alpha.node.mine(30).await.unwrap();
    let [_sound, down, stranger, late, narrow, pruned, untagged] =
        world.proxies(&world.alpha).await;
    world.configure(|config| {
        config.replace("[chains.alpha]\n", "[chains.alpha]\nfinality = 'safe'\n")
    });
    down.set(|_| Fault::Status(503));
    stranger.on("eth_chainId", |_| Fault::Answer(json!("0x1")));
    late.on("eth_getBlockByNumber", |_| {
        Fault::Rewrite(Box::new(|block| {
            block["number"] = json!(U64::from(1));
            block["timestamp"] = json!(U64::from(1));
        }))
    });
    limit_logs(&narrow, 10);
    prune(&pruned, 5);
    untagged.on("eth_getBlockByNumber", |call| {
        match call.params[0].as_str() {
            Some("safe") => Fault::Refuse(-32602, "invalid block tag".to_owned()),
            _ => Fault::None,
        }
    });

    let rows = world.run("status --json").exits(1).rows();
    let found: Vec<_> = rows
        .iter()
        .map(|row| ["code", "problem", "fix"].map(|key| row[key].as_str().unwrap()))
        .filter(|[code, ..]| code.starts_with("provider_"))
        .inspect(|[code, _, fix]| {
            assert!(fix.contains("[chains.alpha]"), "{fix}");
            assert!(include_str!("../../../../docs/runbook.md").contains(code));
        })
        .map(|[code, problem, _]| format!("{} {code}", problem.split([' ', ':']).next().unwrap()))
        .collect();
    let expected = [
        "alpha#2 provider_failing",
        "alpha#3 provider_wrong_chain",
        "alpha#4 provider_lagging",
        "alpha#5 provider_log_range",
        "alpha#6 provider_history",
        "alpha#7 provider_finality",
    ];
    assert_eq!(found, expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sole_provider_that_has_stalled_is_reported() {
    let world = World::mining_on_demand().await;
    let [node] = world.proxies(&world.beta).await;
    node.on("eth_getBlockByNumber", |_| {
        Fault::Rewrite(Box::new(|block| block["timestamp"] = json!(U64::from(1))))
    });
    expect_diagnostics(&world, &["warning provider_lagging beta"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_lacks_the_state_is_not_taken_for_an_oapp_without_peers() {
    let world = World::mining_on_demand().await;
    let [node] = world.proxies(&world.beta).await;
    let refuse_peers = |words: &'static str| {
        let selector = hex::encode_prefixed(Oft::peersCall::SELECTOR);
        node.on("eth_call", move |call| {
            match call.params[0]["data"]
                .as_str()
                .unwrap()
                .starts_with(&selector)
            {
                true => Fault::Refuse(-32000, words.to_owned()),
                false => Fault::None,
            }
        });
    };
    refuse_peers("missing trie node");
    expect_diagnostics(&world, &["error unreadable beta"]);
    world
        .run("wire --dry-run")
        .exits(3)
        .warns("missing trie node");
    refuse_peers("execution reverted");
    expect_diagnostics(&world, &[]);
}

#[tokio::test(flavor = "multi_thread")]
async fn gas_is_judged_by_the_prices_of_the_destination() {
    let world = World::mining_on_demand().await;
    let [node] = world.proxies(&world.beta).await;
    // The call without a `to` measures a new slot and a cold read.
    node.on("eth_call", |call| match call.params[0]["to"] {
        Value::Null => Fault::Answer(json!(format!("0x{:064x}{:064x}", 110_000, 2_100))),
        _ => Fault::None,
    });
    expect_diagnostics(&world, &["warning low_gas alpha"]);
    assert!(!world.run("status").stdout.contains("low_gas on beta"));
}
