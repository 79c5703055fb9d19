//! The walkthrough, a backlog and a batch of vetoes on Hardhat's node, which shares no RPC code with
//! anvil. `.ci/hardhat/install` installs it.

use std::process::Command;

use alloy::{
    primitives::{B256, U64},
    sol_types::SolEvent,
};
use compliance_dvn::{
    chain::{
        GasSchedule, Reader,
        bindings::{Endpoint, Oft},
        responses::{Block, Receipt, TransactionOutcome},
    },
    config::Config,
    devnet::{Devnet, LocalChain, NodeProcess, Options, TransferOutcome},
    domain::packet::{events::OFTReceived, options},
};
use serde_json::{Value, json};

use crate::{
    load::{all_receipts, build_backlog, expect_all, expect_no_revert, veto_a_batch},
    walkthrough::{Issuer, LISTED, Token, add_live_oft},
    world::World,
};

const SERVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../.ci/hardhat/serve");
/// The gas with which the test deploys a contract under Amsterdam, where the largest takes 40M.
const AMSTERDAM_DEPLOY_GAS: u64 = 50_000_000;
/// The length of the backlog, which is more than one batch holds.
const BACKLOG: usize = 120;

/// The rules by which Hardhat runs a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Osaka,
    Amsterdam,
    Op,
}

/// Starts two Hardhat chains that have only LayerZero's contracts.
async fn bare_world(mode: Mode) -> World {
    let launch = async |name: &str, chain_id: u64| {
        let (setting, value) = match mode {
            Mode::Osaka => ("HARDFORK", "osaka"),
            Mode::Amsterdam => ("HARDFORK", "amsterdam"),
            Mode::Op => ("CHAIN_TYPE", "op"),
        };
        let mut command = Command::new(SERVE);
        command
            .env_remove("PORT")
            .env(setting, value)
            .env("CHAIN_ID", chain_id.to_string())
            .env("BLOCK_TIME", "100");
        let mut running = NodeProcess::spawn(name, command).await?;
        if mode == Mode::Amsterdam {
            running.node.deploy_gas = AMSTERDAM_DEPLOY_GAS;
        }
        Ok(running)
    };
    let options = Options {
        bare: true,
        ..Options::default()
    };
    let folder = tempfile::tempdir().unwrap();
    let devnet = Devnet::start_on(folder.path(), options, launch)
        .await
        .expect("Hardhat does not run; install it with .ci/hardhat/install");
    World::on(devnet, folder)
}

async fn gas_schedule(world: &World) -> GasSchedule {
    let config = Config::load(&world.devnet.folder().config()).unwrap();
    let mut networks = config.networks(&config.deployment().unwrap()).unwrap();
    let reader = Reader::new(networks.pop().unwrap()).unwrap();
    let latest = json!(["latest", false]);
    let head = world.beta.node.rpc.request("eth_getBlockByNumber", latest);
    let head: Block = head.await.unwrap();
    GasSchedule::read(&reader, &head).await.unwrap()
}

/// Replays a mined transaction on the block before it, and returns the gas limit that it needs.
async fn gas_needed(chain: &LocalChain, receipt: &Receipt) -> u64 {
    let rpc = &chain.node.rpc;
    let hash = json!([receipt.transaction_hash]);
    let sent: Value = rpc.request("eth_getTransactionByHash", hash).await.unwrap();
    let call = json!({"from": sent["from"], "to": sent["to"], "data": sent["input"]});
    let params = json!([call, U64::from(receipt.block_number - 1)]);
    let gas: U64 = rpc.request("eth_estimateGas", params).await.unwrap();
    gas.to()
}

async fn outcome_of(chain: &LocalChain, receipt: &Receipt) -> TransactionOutcome {
    let hash = json!([receipt.transaction_hash]);
    let outcome = chain.node.rpc.request("eth_getTransactionReceipt", hash);
    outcome.await.unwrap()
}

fn count(receipt: &Receipt, event: B256) -> u64 {
    let is_event = |log: &&alloy::primitives::Log| log.topics().first() == Some(&event);
    receipt.logs.iter().filter(is_event).count() as u64
}

/// Asserts that `GasSchedule` allows for what the worker's and the executor's transactions on beta
/// have needed, and prints both.
async fn check_predictions(world: &World, mode: Mode) {
    let beta = &world.beta;
    let receipts = all_receipts(beta).await;
    for receipt in receipts
        .iter()
        .filter(|receipt| receipt.from == world.owner)
    {
        let outcome = outcome_of(beta, receipt).await;
        if outcome.contract_address == Some(beta.spec.dvn) {
            println!("{mode:?}: deploying the DVN used {}", outcome.gas_used);
        }
    }
    let first_with = |event, least| {
        let found = receipts.iter().find(|it| count(it, event) >= least);
        found.expect("no transaction has that many events")
    };
    let committed = Endpoint::PacketVerified::SIGNATURE_HASH;
    let alone = gas_needed(beta, first_with(committed, 1)).await;
    println!("{mode:?}: a transaction with one attestation needs {alone}");

    let batch = first_with(committed, 10);
    let attestation = gas_needed(beta, batch).await / count(batch, committed);
    let veto = gas_needed(
        beta,
        first_with(Endpoint::PacketNilified::SIGNATURE_HASH, 1),
    )
    .await;
    let delivery = gas_needed(beta, first_with(OFTReceived::SIGNATURE_HASH, 1)).await;
    let schedule = gas_schedule(world).await;
    // The executor pays a transaction's intrinsic gas beside what the options pay for.
    let comparisons = [
        (
            "an attestation in a batch",
            attestation,
            schedule.attestation(),
        ),
        ("a veto", veto, schedule.veto()),
        ("the first delivery", delivery, schedule.delivery() + 21_000),
    ];
    for (what, needed, allowed) in comparisons {
        println!("{mode:?}: {what} needs {needed}, and is allowed {allowed}");
    }
    assert!(
        comparisons
            .iter()
            .all(|(_, needed, allowed)| needed <= allowed)
    );
}

/// Follows the walkthrough with an OFT whose owner has enforced just the gas that `GasSchedule`
/// gives for a delivery.
async fn join_a_live_oft(mode: Mode) {
    let mut world = bare_world(mode).await;
    add_live_oft(&mut world).await;
    let gas = gas_schedule(&world).await.delivery();
    for (chain, remote) in [(&world.alpha, &world.beta), (&world.beta, &world.alpha)] {
        let enforce = |kind| Oft::EnforcedOption {
            eid: remote.spec.eid.0,
            msgType: kind,
            options: options::receive_gas(gas.into()),
        };
        let options = [1, 2].map(enforce).into();
        world
            .as_owner(
                chain,
                chain.spec.oft,
                &Oft::setEnforcedOptionsCall { options },
            )
            .await;
    }
    Issuer::new(&world)
        .follow_walkthrough(&mut world, Token::Existing)
        .await;
    expect_no_revert(&world).await;
}

/// Follows the walkthrough with a toy token, whose gas is all the product's choice, and then puts
/// the worker under load.
async fn carry_a_load(mode: Mode) {
    let mut world = bare_world(mode).await;
    let issuer = Issuer::new(&world);
    issuer.follow_walkthrough(&mut world, Token::Toy).await;

    let listed = world.route(world.user, &[world.transfer_to(LISTED)]).await;
    expect_all(&world, &listed, TransferOutcome::Vetoed).await;
    let backlog = build_backlog(&mut world, BACKLOG).await;
    issuer.start_worker(&mut world);
    expect_all(&world, &backlog, TransferOutcome::Delivered).await;
    veto_a_batch(&mut world, &issuer).await;

    check_predictions(&world, mode).await;
    expect_no_revert(&world).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn our_dvn_joins_a_live_oft_under_osaka() {
    join_a_live_oft(Mode::Osaka).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn our_dvn_joins_a_live_oft_under_amsterdam() {
    join_a_live_oft(Mode::Amsterdam).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn our_dvn_joins_a_live_oft_on_the_op_stack() {
    join_a_live_oft(Mode::Op).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backlog_and_vetoes_revert_nothing_under_osaka() {
    carry_a_load(Mode::Osaka).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backlog_and_vetoes_revert_nothing_under_amsterdam() {
    carry_a_load(Mode::Amsterdam).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backlog_and_vetoes_revert_nothing_on_the_op_stack() {
    carry_a_load(Mode::Op).await;
}
