//! Scenarios for `deploy` and `wire`, on chains that have only LayerZero and an issuer's OFT. The
//! files cover OFT adapters (`adapter`), edits of the deployment file (`changes`), fees and enforced
//! gas (`costs`), guards and delegates (`guards`), killed commands (`interruption`, with its helper
//! `interrupter`), mainnet safeguards (`mainnet`), role-based OApps (`role_based`) and LayerZero's
//! own tool (`tooling`).

mod adapter;
mod changes;
mod costs;
mod guards;
mod interrupter;
mod interruption;
mod mainnet;
mod role_based;
mod tooling;

use std::{fs, time::Duration};

use alloy::primitives::{Address, Bytes};
use compliance_dvn::{
    admin::wiring::creation,
    chain::{
        Call,
        bindings::{ComplianceDVN, Uln},
    },
    config::Deployment,
    devnet::{LocalChain, Options, SentDemoTransfer, TransferOutcome, tokens},
};
use serde_json::{Value, json};

use crate::{walkthrough::add_live_oft, world::World};

/// Returns a world with an OFT that is already in use, and a third party's DVN on each chain. Each
/// chain's `ChainSpec` names that DVN.
pub async fn live_oft() -> World {
    let mut world = World::with(Options {
        block_time: Duration::from_millis(100),
        bare: true,
        ..Options::default()
    })
    .await;
    add_live_oft(&mut world).await;
    world
}

/// Deploys a third party's DVN, which quotes fees for the chain's OFT, and returns its address.
/// Tests attest in its name.
pub async fn other_dvn(world: &World, chain: &LocalChain) -> Address {
    let site = &chain.spec;
    let remote = world.alpha.spec.eid.0 + world.beta.spec.eid.0 - chain.spec.eid.0;
    let mut batch = chain.node.batch(world.owner).await.unwrap();
    let dvn = batch.push(creation::dvn(site.endpoint, world.owner).unwrap());
    batch.call(
        dvn,
        &ComplianceDVN::setSendLibraryCall {
            sendLibrary: site.send_uln,
            allowed: true,
        },
    );
    batch.call(
        dvn,
        &ComplianceDVN::setOAppCall {
            oapp: site.oft,
            enabled: true,
        },
    );
    batch.call(
        dvn,
        &ComplianceDVN::setDestinationCall {
            dstEid: remote,
            enabled: true,
            fee: 0,
        },
    );
    batch.run().await.unwrap();
    chain.node.fund(dvn).await.unwrap();
    dvn
}

pub fn edit_deployment(world: &World, change: impl FnOnce(&mut Value)) {
    world.edit("layerzero.config.json", |text| {
        let mut deployment = text.parse().unwrap();
        change(&mut deployment);
        deployment.to_string()
    });
}

fn deployment(world: &World) -> Value {
    fs::read_to_string(world.path("layerzero.config.json"))
        .unwrap()
        .parse()
        .unwrap()
}

/// Puts the world's OFT in the deployment file, with these pathways.
fn name_oft(world: &World, pathways: Value) {
    let contracts = json!({"alpha": {"address": world.alpha.spec.oft}, "beta": {"address": world.beta.spec.oft}});
    let oapps =
        json!([{"name": "coin", "format": "oft", "contracts": contracts, "pathways": pathways}]);
    edit_deployment(world, |deployment| deployment["oapps"] = oapps);
}

/// Replaces the OApps in the deployment file with a toy OFT on both chains.
pub fn name_toy(world: &World) {
    let oapps = json!([{"name": "toy", "format": "oft", "toy": true, "inspector": true, "pathways": both_ways()}]);
    edit_deployment(world, |deployment| deployment["oapps"] = oapps);
}

/// Returns the deployment file's pathways from alpha to beta and back.
fn both_ways() -> Value {
    let way =
        |from, to| json!({"from": from, "to": to, "confirmations": 2, "receive_gas": 200_000});
    json!([way("alpha", "beta"), way("beta", "alpha")])
}

/// Points each chain's `ChainSpec` at the OFT, guard and DVN that `deploy` recorded in the
/// deployment file.
pub fn use_deployed_contracts(world: &mut World) {
    let deployment = Deployment::load(&world.path("layerzero.config.json")).unwrap();
    for LocalChain { spec: site, .. } in [&mut world.alpha, &mut world.beta] {
        let contracts = &deployment.oapps[0].contracts[&site.name];
        site.oft = contracts.address;
        site.guard = contracts.guard.unwrap();
        site.dvn = deployment.chain(site.eid).unwrap().dvn.unwrap().address;
    }
}

/// Returns the DVNs that the chain's OFT requires in the message library `lib`, for its pathway
/// with `remote`.
async fn required_dvns(chain: &LocalChain, lib: Address, remote: &LocalChain) -> Vec<Address> {
    let config = Uln::getUlnConfigCall {
        oapp: chain.spec.oft,
        eid: remote.spec.eid.0,
    };
    chain.node.read(lib, &config).await.unwrap().requiredDVNs
}

/// Sends the transaction that a row of `wire --json` describes, from the account that it names.
pub async fn send_row(world: &World, row: &Value) {
    let chain = match row["chain"].as_str() {
        Some("alpha") => &world.alpha,
        _ => &world.beta,
    };
    let (owner, to, data): (Address, Address, Bytes) =
        serde_json::from_value(json!([row["owner"], row["to"], row["data"]])).unwrap();
    chain.node.fund(owner).await.unwrap();
    let mut batch = chain.node.batch(owner).await.unwrap();
    batch.push(Call {
        to: Some(to),
        data,
        ..Call::default()
    });
    batch.run().await.unwrap();
}

fn commit_call(sent: &SentDemoTransfer) -> Uln::commitVerificationCall {
    (
        sent.packet.header.encode().into(),
        sent.packet.payload_hash().0,
    )
        .into()
}

#[tokio::test(flavor = "multi_thread")]
async fn our_dvn_joins_a_live_oft_and_leaves_it_and_strands_nothing() {
    let mut world = live_oft().await;
    let alpha = world.alpha.clone();
    let beta = world.beta.clone();
    let theirs = beta.spec.dvn;
    name_oft(
        &world,
        json!([{"from": "alpha", "to": "beta", "confirmations": 2, "fee_gwei": 5}]),
    );
    let in_flight = world.send_clean().await;
    world.run("wire --yes").exits(2).warns("run `deploy` first");
    let before = deployment(&world);
    assert_eq!(
        world.run("deploy --dry-run --json").exits(0).rows().len(),
        6
    );
    assert_eq!(deployment(&world), before);
    world.run("deploy").exits(0);
    assert!(world.run("deploy --json").exits(0).rows().is_empty());

    let sent = beta.node.nonce(world.owner, "pending").await.unwrap();
    world.run("wire --dry-run").exits(0);
    world.run("wire").exits(2).warns("nothing was sent");
    assert_eq!(beta.node.nonce(world.owner, "pending").await.unwrap(), sent);
    world
        .run("wire --yes")
        .exits(1)
        .warns("vetoes are not yet enforced. The receive side changes once nonce 1");
    assert_eq!(
        required_dvns(&alpha, alpha.spec.send_uln, &beta)
            .await
            .len(),
        2
    );
    assert_eq!(
        required_dvns(&beta, beta.spec.receive_uln, &alpha).await,
        [theirs]
    );

    // This one is assigned to us, so it need not be waited for.
    let vetoed = world.send(world.listed()).await;
    world.attest_as(theirs, &in_flight).await;
    world
        .as_owner(&beta, beta.spec.receive_uln, &commit_call(&in_flight))
        .await;
    world.expect(&in_flight, TransferOutcome::Delivered).await;
    world.run("wire --yes").exits(0);
    assert!(world.run("wire --json").exits(0).rows().is_empty());
    world
        .run("wire --remove --yes")
        .exits(1)
        .warns(&vetoed.packet.guid().to_string());

    use_deployed_contracts(&mut world);
    world.start();
    let clean = world.send_clean().await;
    world.attest_as(theirs, &vetoed).await;
    world.attest_as(theirs, &clean).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;

    let guid = vetoed.packet.guid();
    world
        .run("wire --remove --yes")
        .exits(1)
        .warns(&guid.to_string());
    world.row(&vetoed, "withheld").await;
    world
        .run(&format!("release {guid} --force --reason licensed"))
        .exits(0);
    world.expect(&vetoed, TransferOutcome::Delivered).await;
    world.run("wire --remove --yes").exits(0);
    assert_eq!(
        required_dvns(&alpha, alpha.spec.send_uln, &beta).await,
        [alpha.spec.dvn]
    );
    assert_eq!(
        required_dvns(&beta, beta.spec.receive_uln, &alpha).await,
        [theirs]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_toy_can_be_minted_and_sent_and_no_other_token_can_be_minted() {
    let mut world = World::with(Options {
        block_time: Duration::from_millis(100),
        bare: true,
        ..Options::default()
    })
    .await;
    name_toy(&world);
    world.run("deploy").exits(0);
    world.run("wire --yes").exits(0);
    use_deployed_contracts(&mut world);
    world.start();

    let recipient = Address::random();
    let send = format!(
        "send --from alpha --to beta --recipient {recipient} --amount 3 --wait --timeout 90s"
    );
    world
        .run(&send)
        .exits(2)
        .warns("holds 0 TOY")
        .warns("--mint");
    world.run(&format!("{send} --mint")).exits(0);
    assert_eq!(world.balance(recipient).await, tokens(3));

    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["toy"] = false.into()
    });
    world
        .run(&format!("{send} --mint"))
        .exits(2)
        .warns("marks as a `toy`");
    assert_eq!(world.alpha.balance(world.user).await.unwrap(), tokens(0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_multisig_gets_a_batch_that_does_the_whole_job() {
    let world = World::with(Options {
        block_time: Duration::ZERO,
        bare: true,
        ..Options::default()
    })
    .await;
    let safe = Address::random();
    edit_deployment(&world, |deployment| {
        let pathways =
            json!([{"from": "alpha", "to": "beta", "confirmations": 2, "receive_gas": 90_000}]);
        deployment["oapps"] = json!([{"name": "toy", "format": "oft", "toy": true, "inspector": true, "pathways": pathways}]);
    });
    world.run(&format!("deploy --owner {safe}")).exits(0);
    world
        .run("wire --yes")
        .exits(2)
        .warns("add that pathway too");
    edit_deployment(&world, |deployment| {
        let back = json!({"from": "beta", "to": "alpha", "confirmations": 2});
        deployment["oapps"][0]["pathways"]
            .as_array_mut()
            .unwrap()
            .push(back);
    });
    world.run("wire --yes").exits(2).warns("--safe FILE");
    world.run("wire --safe batch.json").exits(0);
    for chain in [&world.alpha, &world.beta] {
        let file: Value =
            fs::read_to_string(world.path(&format!("batch.{}.json", chain.spec.name)))
                .unwrap()
                .parse()
                .unwrap();
        assert_eq!(file["chainId"], chain.spec.chain_id.to_string());
        chain.node.fund(safe).await.unwrap();
        for call in file["transactions"].as_array().unwrap() {
            let (to, data): (Address, Bytes) =
                serde_json::from_value(json!([call["to"], call["data"]])).unwrap();
            let mut batch = chain.node.batch(safe).await.unwrap();
            batch.push(Call {
                to: Some(to),
                data,
                ..Call::default()
            });
            batch.run().await.unwrap();
        }
    }
    assert_eq!(
        world.run("wire").exits(0).stdout,
        "The chains match the config.\n"
    );
    world
        .run("wire --remove --yes")
        .exits(1)
        .warns("ours is the only DVN");

    edit_deployment(&world, |deployment| {
        deployment["operators"] = json!([Address::random()])
    });
    let changes = world.run("wire --dry-run").exits(0).stdout;
    let old = world.devnet.accounts.operator;
    assert!(
        changes.contains(&format!("role of {old:#x} away"))
            && changes.contains(&format!("stop {old:#x}")),
        "{changes}"
    );
}
