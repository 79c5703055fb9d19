//! `wire`, `status` and `audit verify` on a deployment that is older than one run can read, or than
//! its providers remember.

use std::{collections::BTreeSet, fs, time::Duration};

use alloy::{
    primitives::{Address, U64},
    sol_types::SolCall,
};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, Guard, role},
    devnet::{LocalChain, TransferOutcome},
};
use serde_json::{Value, json};

use crate::{
    proxy::{Call, Fault, Proxy},
    status::{expect_diagnostics, veto},
    wiring::{edit_deployment, other_dvn},
    world::World,
};

const CACHE: &str = "compliance-dvn.cache/dvn-history";

fn number(value: &Value) -> Option<u64> {
    let number: U64 = serde_json::from_value(value.clone()).ok()?;
    Some(number.to())
}

fn width(call: &Call) -> u64 {
    let [from, to] = ["fromBlock", "toBlock"].map(|key| number(&call.params[0][key]).unwrap());
    to - from + 1
}

/// Has a provider refuse requests for the logs of more than `limit` blocks.
pub fn limit_logs(node: &Proxy, limit: u64) {
    node.on("eth_getLogs", move |call| match width(call) > limit {
        true => Fault::Refuse(-32600, format!("up to a {limit} block range")),
        false => Fault::None,
    });
}

/// Has a provider answer as geth does once it has dropped the blocks below `oldest`.
pub fn prune(node: &Proxy, oldest: u64) {
    node.set(move |call| {
        let block = match call.method.as_str() {
            "eth_getLogs" => number(&call.params[0]["fromBlock"]),
            "eth_getBlockByNumber" => number(&call.params[0]),
            _ => None,
        };
        match block {
            Some(block) if block < oldest => {
                Fault::Refuse(4444, "pruned history unavailable".to_owned())
            }
            _ => Fault::None,
        }
    });
}

/// Gives a new account a role on beta, and returns its address as text.
async fn appoint_stranger(world: &World) -> String {
    let account = Address::random();
    let call = ComplianceDVN::setRoleCall {
        account,
        role: role::REVIEWER,
    };
    world
        .as_owner(&world.beta, world.beta.spec.dvn, &call)
        .await;
    format!("{account:#x}")
}

/// Names a second DVN on both chains, without which ours cannot be removed.
async fn add_other_dvns(world: &World) {
    for chain in [&world.alpha, &world.beta] {
        let dvn = other_dvn(world, chain).await;
        edit_deployment(world, |deployment| {
            deployment["oapps"][0]["contracts"][&chain.spec.name]["other_dvns"] = json!([dvn])
        });
    }
}

fn forget_history(world: &World) {
    fs::remove_dir_all(world.path(CACHE)).unwrap();
}

async fn ask(chain: &LocalChain, method: &'static str) -> Value {
    chain.node.rpc.request(method, json!([])).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn each_run_goes_on_within_its_budget_until_an_old_role_is_found() {
    let world = World::mining_on_demand().await;
    world.beta.node.mine(100).await.unwrap();
    let stranger = appoint_stranger(&world).await;
    world.beta.node.mine(200).await.unwrap();
    let [node] = world.proxies(&world.beta).await;
    limit_logs(&node, 5);

    let wire = || world.run("wire --dry-run --history-requests 20");
    let first = wire()
        .exits(0)
        .warns("may keep a role")
        .warns("run the command again");
    assert!(!first.stdout.contains(&stranger));
    assert!(first.stdout.contains("not every role could be checked"));
    assert!(node.calls("eth_getLogs").len() <= 25);
    world
        .run("wire --yes --history-requests 1")
        .exits(3)
        .warns("may keep a role");
    let status = world.run("status --history-requests 2").exits(0);
    assert!(status.stdout.contains("history_unread on beta"));

    let before = node.calls("eth_getLogs").len();
    let last = (0..6)
        .map(|_| wire())
        .find(|run| !run.stderr.contains("unread"));
    assert!(last.unwrap().exits(0).stdout.contains(&stranger));
    let calls = node.calls("eth_getLogs");
    let refused = calls[before..].iter().filter(|call| width(call) > 5);
    assert!(refused.count() <= 2, "the limit was not remembered");

    assert!(wire().stdout.contains(&stranger));
    assert_eq!(node.calls("eth_getLogs").len(), calls.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_and_a_damaged_or_unwritable_cache_hide_nothing() {
    let world = World::mining_on_demand().await;
    let beta = &world.beta;
    let snapshot = ask(beta, "evm_snapshot").await;
    beta.node.mine(5).await.unwrap();
    expect_diagnostics(&world, &[]);
    beta.node
        .control("evm_revert", json!([snapshot]))
        .await
        .unwrap();
    appoint_stranger(&world).await;
    beta.node.mine(9).await.unwrap();
    expect_diagnostics(&world, &["error wrong_role beta"]);

    // The damage leaves valid JSON, which only the checksum tells from the original.
    for file in fs::read_dir(world.path(CACHE)).unwrap() {
        let path = file.unwrap().path();
        let text = fs::read_to_string(&path).unwrap();
        let (checksum, json) = text.split_once('\n').unwrap();
        let mut record: Value = json.parse().unwrap();
        record["accounts"] = json!([]);
        fs::write(path, format!("{checksum}\n{record}")).unwrap();
    }
    expect_diagnostics(&world, &["error wrong_role beta"]);

    forget_history(&world);
    fs::write(world.path(CACHE), "a file is in the folder's way").unwrap();
    expect_diagnostics(&world, &["error wrong_role beta"]);
    let [node] = world.proxies(beta).await;
    limit_logs(&node, 1);
    world
        .run("wire --dry-run --history-requests 1")
        .warns("make the `cache` folder writable");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_change_abandons_or_frees_a_packet_whose_veto_is_unread() {
    let world = World::mining_on_demand().await;
    let vetoed = world.send_clean().await;
    veto(&world, &vetoed).await;
    let guid = vetoed.packet.guid().to_string();
    for chain in [&world.alpha, &world.beta] {
        chain.node.mine(60).await.unwrap();
        let [node] = world.proxies(chain).await;
        limit_logs(&node, 2);
    }
    add_other_dvns(&world).await;

    world
        .run("wire --yes --history-requests 3")
        .exits(3)
        .warns("refused: ")
        .warns("run the command again");
    world.run("wire --yes").exits(1).warns(&guid);
    world.run("wire --yes --abandon-withheld").exits(0);

    forget_history(&world);
    world
        .run("wire --remove --yes --history-requests 3")
        .exits(3)
        .warns("refused: ")
        .warns("run the command again");
    world.run("wire --remove --yes").exits(1).warns(&guid);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unread_veto_of_a_packet_without_a_job_is_not_abandoned() {
    let world = World::mining_on_demand().await;
    veto(&world, &world.send_clean().await).await;
    world.beta.node.mine(60).await.unwrap();
    let [source] = world.proxies(&world.alpha).await;
    source.on("eth_getLogs", |_| Fault::Answer(json!([])));
    let [destination] = world.proxies(&world.beta).await;
    limit_logs(&destination, 2);
    add_other_dvns(&world).await;
    world
        .run("wire --yes --history-requests 3")
        .exits(3)
        .warns("refused: ");
}

#[tokio::test(flavor = "multi_thread")]
async fn status_does_not_advise_skipping_a_packet_whose_job_is_unread() {
    let world = World::mining_on_demand().await;
    world.send_clean().await;
    world.alpha.node.mine(60).await.unwrap();
    let [source] = world.proxies(&world.alpha).await;
    limit_logs(&source, 2);

    let partial = world.run("status --history-requests 3").exits(0).stdout;
    assert!(partial.contains("its job was not found"), "{partial}");
    assert!(!partial.contains("skip it for good"), "{partial}");

    let whole = world.run("status").exits(0).stdout;
    assert!(!whole.contains("its job was not found"), "{whole}");
}

#[tokio::test(flavor = "multi_thread")]
async fn settled_nonces_are_inspected_once_and_within_the_budget() {
    let world = World::mining_on_demand().await;
    add_other_dvns(&world).await;
    world.run("wire --yes").exits(0);
    let beta = &world.beta;
    let vetoed = world.send_clean().await;
    veto(&world, &vetoed).await;
    let mut batch = beta.node.batch(world.owner).await.unwrap();
    for nonce in 2..=201 {
        let skip = Endpoint::skipCall {
            oapp: beta.spec.oft,
            srcEid: world.alpha.spec.eid.0,
            sender: world.alpha.spec.oft.into_word(),
            nonce,
        };
        let data = skip.abi_encode().into();
        batch.call(beta.spec.guard, &Guard::executeCall { data });
    }
    batch.run().await.unwrap();

    let remove = || world.run("wire --remove --yes --history-requests 1");
    remove().exits(3).warns("only 200 of 201 nonces");
    remove().exits(1).warns(&vetoed.packet.guid().to_string());
}

#[tokio::test(flavor = "multi_thread")]
async fn pruned_providers_give_a_plain_statement_and_all_that_they_still_have() {
    let mut world = World::running().await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    world.kill().await;
    world.beta.node.mine(20).await.unwrap();
    let oldest = number(&ask(&world.beta, "eth_blockNumber").await).unwrap();
    let stranger = appoint_stranger(&world).await;
    world.beta.node.mine(20).await.unwrap();
    let [node] = world.proxies(&world.beta).await;
    prune(&node, oldest);

    let wire = world.run("wire --dry-run").exits(0);
    assert!(wire.stdout.contains(&stranger));
    wire.warns(&format!(
        "and {}, because the providers have pruned",
        oldest - 1
    ));
    let expected = [
        "error wrong_role beta",
        "warning history_unread beta",
        "warning provider_history beta",
    ];
    expect_diagnostics(&world, &expected);
    world
        .run("audit verify")
        .exits(3)
        .warns("have pruned blocks that may hold anchors");

    // A key that the file has named is revoked although its appointment cannot be read.
    let operator = world.devnet.accounts.operator;
    edit_deployment(&world, |deployment| {
        deployment["operators"] = json!([Address::random()])
    });
    let changes = world.run("wire --dry-run").exits(0).stdout;
    assert!(
        changes.contains(&format!("beta   DVN: take the role of {operator:#x}")),
        "{changes}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_command_moves_on_to_newer_blocks() {
    let world = World::new().await;
    let [node] = world.proxies(&world.beta).await;
    node.on("eth_call", |_| Fault::Delay(Duration::from_millis(100)));
    for command in ["wire --dry-run", "status"] {
        let before = node.calls("eth_call").len();
        world.run(command).exits(0);
        let calls = node.calls("eth_call");
        let blocks = calls[before..].iter().map(|call| number(&call.params[1]));
        let blocks: BTreeSet<_> = blocks.flatten().collect();
        assert!(blocks.len() > 2, "{command} read only at {blocks:?}");
    }
}
