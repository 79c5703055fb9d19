//! Today's worker serves the contracts that the release deployed, and today's contracts keep the
//! released ABIs.

use std::{collections::BTreeSet, fs, path::Path, time::Duration};

use alloy::{
    hex,
    primitives::{Address, U64, U256},
};
use compliance_dvn::devnet::{
    DemoTransfer, LocalChain, Options, Transaction, TransferOutcome, tokens,
};
use serde_json::{Value, json};

use super::{
    comparison::assert_lines_kept,
    fixtures::{self, address},
};
use crate::{
    wiring::{edit_deployment, use_deployed_contracts},
    world::World,
};

const CONTRACTS: [&str; 5] = [
    "ComplianceDVN",
    "VetoGuard",
    "PolicyRegistry",
    "SanctionsRegistry",
    "ToyOFT",
];
/// The policies of the released policy set that record a violation without stopping the packet.
const ADVISORY_POLICIES: [&str; 6] = [
    "allowed", "daily", "verified", "agents", "exposed", "nested",
];

alloy::sol! {
    function setGlobalPolicies(bytes set) external;
    function setAgent(uint256 agent, address wallet, string key, bytes value) external;
    function transfer(address to, uint256 value) external;
}

fn artifact(contract: &str) -> String {
    fixtures::text(&format!("contracts/{contract}.json"))
}

/// Deploys the released bytecode on one chain and records it in the deployment file. Returns the
/// policy registry.
async fn deploy(world: &World, chain: &LocalChain, place: usize) -> Address {
    let endpoint = chain.spec.endpoint;
    let owner = world.owner;
    let mut batch = chain.node.batch(owner).await.unwrap();
    let dvn = batch
        .deploy(&artifact("ComplianceDVN"), &(endpoint, owner))
        .unwrap();
    let oft = batch
        .deploy(
            &artifact("ToyOFT"),
            &("Toy".to_owned(), "TOY".to_owned(), endpoint, owner),
        )
        .unwrap();
    let guard = batch
        .deploy(&artifact("VetoGuard"), &(endpoint, oft, dvn))
        .unwrap();
    let sanctions_registry = batch
        .deploy(&artifact("SanctionsRegistry"), &(owner,))
        .unwrap();
    let policy_registry = batch
        .deploy(&artifact("PolicyRegistry"), &(owner,))
        .unwrap();
    let block = batch.run().await.unwrap()[0].block_number;
    edit_deployment(world, |deployment| {
        deployment["chains"][place]["dvn"] = json!({"address": dvn, "block": block});
        deployment["chains"][place]["sanctions_registry"] = json!(sanctions_registry);
        deployment["chains"][place]["policy_registry"] = json!(policy_registry);
        deployment["oapps"][0]["contracts"][&chain.spec.name] =
            json!({"address": oft, "guard": guard});
    });
    policy_registry
}

/// Returns a world with only the released contracts, wired by today's binary, with the released
/// policy set on alpha.
pub async fn released_contracts() -> World {
    let options = Options {
        block_time: Duration::from_millis(100),
        bare: true,
        ..Options::default()
    };
    let mut world = World::with(options).await;
    let pathway =
        |from, to| json!({"from": from, "to": to, "confirmations": 2, "receive_gas": 200_000});
    let pathways = [pathway("alpha", "beta"), pathway("beta", "alpha")];
    let toy = json!({"name": "toy", "format": "oft", "toy": true, "inspector": true, "pathways": pathways});
    edit_deployment(&world, |deployment| deployment["oapps"] = json!([toy]));
    let registry = deploy(&world, &world.alpha, 0).await;
    deploy(&world, &world.beta, 1).await;
    use_deployed_contracts(&mut world);
    world.run("wire --yes").exits(0);

    let set = hex::decode(fixtures::text("registry/set.hex").replace('\n', "")).unwrap();
    let call = Transaction::call(
        world.owner,
        registry,
        &setGlobalPoliciesCall { set: set.into() },
    );
    // Storing seven kilobytes takes more gas than the devnet gives a call.
    let publication = Transaction {
        gas: U64::from(10_000_000),
        ..call
    };
    world.alpha.node.execute(&publication).await.unwrap();
    world
        .alpha
        .fund_with_tokens(world.owner, world.user, tokens(1000))
        .await
        .unwrap();
    world
}

#[tokio::test(flavor = "multi_thread")]
async fn todays_worker_delivers_vetoes_releases_and_rejects_through_the_released_contracts() {
    let mut world = released_contracts().await;
    world.configure(|config| config.replace("[chains.alpha]", "[chains.alpha]\nfinality = 1"));
    let listed = world.listed();
    world.start();
    let to_release = world.send(listed).await;
    let to_reject = world.send(listed).await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    for vetoed in [&to_release, &to_reject] {
        world.expect(vetoed, TransferOutcome::Vetoed).await;
        world.row(vetoed, "\"state\":\"withheld\"").await;
    }
    assert_eq!(world.balance(listed).await, U256::ZERO);

    world
        .run(&format!(
            "release {} --force --reason licensed",
            to_release.packet.guid()
        ))
        .exits(0);
    world
        .run(&format!(
            "reject {} --reason confirmed",
            to_reject.packet.guid()
        ))
        .exits(0);
    world.expect(&to_release, TransferOutcome::Delivered).await;
    world.row(&to_reject, "\"state\":\"burned\"").await;
    assert_eq!(world.balance(listed).await, tokens(1));

    // The worker and `lists publish` sign with the same key, so they take turns.
    world.kill().await;
    world.run("lists publish").exits(0);
    assert!(
        world
            .alpha
            .transfer(world.beta.spec.eid, world.transfer_to(listed))
            .await
            .is_err(),
        "the send was not refused"
    );
    world.run("status").exits(0);
}

/// Has a listed address pay the user more than the released `exposure` policy allows.
async fn expose_user(world: &World) {
    let listed = world.listed();
    world
        .alpha
        .fund_with_tokens(world.owner, listed, tokens(3))
        .await
        .unwrap();
    let payment = transferCall {
        to: world.user,
        value: tokens(3),
    };
    world
        .alpha
        .node
        .send(listed, world.alpha.spec.oft, &payment)
        .await
        .unwrap();
}

/// Puts a stand-in for the indexer and the agent registry at the address that the released set
/// names, and registers the user there as an agent that may send nothing.
async fn make_user_an_agent(world: &World) {
    let node = &world.alpha.node;
    let mut batch = node.batch(world.owner).await.unwrap();
    let stand_in = batch
        .deploy(include_str!("../../../artifacts/DevnetDirectory.json"), &())
        .unwrap();
    batch.run().await.unwrap();
    let code: Value = node
        .rpc
        .request("eth_getCode", json!([stand_in, "latest"]))
        .await
        .unwrap();
    let directory = address(0x204);
    node.control("anvil_setCode", json!([directory, code]))
        .await
        .unwrap();
    let limit = U256::ZERO.to_be_bytes_vec().into();
    let call = setAgentCall {
        agent: U256::from(7),
        wallet: world.user,
        key: "TransferLimit".into(),
        value: limit,
    };
    world.as_owner(&world.alpha, directory, &call).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_policy_set_in_the_released_encoding_applies_with_every_template() {
    let mut world = released_contracts().await;
    expose_user(&world).await;
    make_user_an_agent(&world).await;
    world.start();

    let denied = world.send(address(0x201)).await;
    let large = world
        .send_transfer(DemoTransfer {
            amount: tokens(101),
            ..world.transfer_to(Address::random())
        })
        .await;
    let ordinary = world.send_clean().await;
    world.expect(&denied, TransferOutcome::Vetoed).await;
    world.expect(&large, TransferOutcome::Held).await;
    world.expect(&ordinary, TransferOutcome::Delivered).await;
    world.row(&denied, "registry/denied").await;
    world.row(&large, "registry/large").await;
    let reasons = world.row(&ordinary, "delivered").await["reasons"].to_string();
    for policy in ADVISORY_POLICIES {
        assert!(
            reasons.contains(&format!("registry/{policy}")),
            "`{policy}` is not among {reasons}"
        );
    }

    // Today's binary also encodes the same policies to the same bytes, which released workers can
    // read.
    world.configure(|config| config + &fixtures::text("registry/policies.toml"));
    let changes = world.run("policy publish --dry-run --json").exits(0);
    assert_eq!(
        changes.rows()[0]["change"],
        "unchanged",
        "{}",
        changes.stdout
    );
}

/// Returns each function, event, error and constructor of an artifact as a line of JSON.
fn abi(artifact: &str) -> BTreeSet<String> {
    let mut artifact: Value = artifact.parse().unwrap();
    remove_solidity_types(&mut artifact);
    artifact["abi"]
        .as_array()
        .unwrap()
        .iter()
        .map(Value::to_string)
        .collect()
}

/// Removes the names that types have in the Solidity source, on which no caller depends.
fn remove_solidity_types(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(remove_solidity_types),
        Value::Object(fields) => {
            fields.remove("internalType");
            fields.values_mut().for_each(remove_solidity_types);
        }
        _ => {}
    }
}

#[test]
fn todays_contracts_keep_the_released_abis() {
    let artifacts = Path::new(env!("CARGO_MANIFEST_DIR")).join("artifacts");
    for contract in CONTRACTS {
        let released = abi(&artifact(contract));
        let today = abi(&fs::read_to_string(artifacts.join(format!("{contract}.json"))).unwrap());
        assert_lines_kept(contract, released.iter().map(String::as_str), &today);
    }
}
