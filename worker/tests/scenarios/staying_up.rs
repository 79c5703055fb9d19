//! How the worker keeps going: logs that a node left out, a standby worker, and mishaps with the
//! database.

use std::{fs, process::Command};

use alloy::{primitives::Address, signers::local::PrivateKeySigner};
use compliance_dvn::{chain::bindings::ComplianceDVN, devnet::TransferOutcome};
use serde_json::json;

use crate::{
    outcome::{BINARY, Outcome},
    proxy::Fault,
    world::World,
};

/// Returns how many transactions an account has sent on beta, including those in the pool.
async fn transactions(world: &World, account: Address) -> u64 {
    world.beta.node.nonce(account, "pending").await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_last_packet_sent_is_found_though_the_node_left_it_out_of_its_logs() {
    let mut world = World::new().await;
    let [node] = world.proxies(&world.alpha).await;
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    node.on("eth_getLogs", |_| Fault::Answer(json!([])));
    let hidden = world.send_clean().await;
    world.logs("logs lack 1 of the packets").await;
    node.clear_faults();
    world.expect(&hidden, TransferOutcome::Delivered).await;
    world.logs("left this packet out of its logs").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_waits_its_turn_and_two_active_workers_do_not_conflict() {
    let mut world = World::new().await;
    let key = PrivateKeySigner::random();
    let listed = world.listed();
    for chain in [&world.alpha, &world.beta] {
        chain.node.fund(key.address()).await.unwrap();
        world
            .as_owner(
                chain,
                chain.spec.dvn,
                &ComplianceDVN::setRoleCall {
                    account: key.address(),
                    role: 1,
                },
            )
            .await;
    }
    let config = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    let config = config.replacen(
        "[signers.operator]\nkey",
        &format!("[signers.operator]\nkey = '{}'\n#", key.to_bytes()),
        1,
    );
    let second = async |world: &mut World, after: &str| {
        fs::write(
            world.path("second.toml"),
            format!("database = 'second.db'\nstandby_after = '{after}'\n{config}"),
        )
        .unwrap();
        let path = world.path("second.toml");
        world.spawn(Command::new(BINARY).arg("run").arg("--config").arg(path));
    };

    second(&mut world, "1h").await;
    world.start();
    let vetoed = world.send(listed).await;
    let clean = world.send_clean().await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    assert_eq!(transactions(&world, key.address()).await, 0);

    world.workers.clear();
    second(&mut world, "300ms").await;
    let vetoed = world.send(listed).await;
    let clean = world.send_clean().await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.expect(&clean, TransferOutcome::Delivered).await;

    world.kill().await;
    second(&mut world, "0s").await;
    world.start();
    for _ in 0..3 {
        let vetoed = world.send(listed).await;
        let clean = world.send(Address::repeat_byte(1)).await;
        world.expect(&clean, TransferOutcome::Delivered).await;
        assert_eq!(world.delivery_status(&vetoed).await.revision, 1);
    }
    assert_eq!(
        world.balance(Address::repeat_byte(1)).await,
        compliance_dvn::devnet::tokens(3)
    );
    assert!(
        world
            .workers
            .iter()
            .all(|worker| !worker.log().contains("ERROR"))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_database_undoes_no_veto_and_sends_nothing_again() {
    let mut world = World::new().await;
    let listed = world.listed();
    let recipient = Address::random();
    world.start();
    let vetoed = world.send(listed).await;
    let clean = world.send(recipient).await;
    world.row(&clean, "delivered").await;
    world.kill().await;
    let before = transactions(&world, world.devnet.accounts.operator).await;

    world.lose_database();
    world.edit("denylist.txt", |_| recipient.to_string());
    world.start();
    assert_eq!(
        world.row(&vetoed, "only a reviewer lifts it").await["state"],
        "withheld"
    );
    let past = world.delivered_with(&clean, "pass").await;
    assert_eq!(past["listed_since"][0]["address"], json!(recipient));
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    assert_eq!(
        transactions(&world, world.devnet.accounts.operator).await,
        before + 1
    );
    assert!(!world.log().contains("ERROR"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_taken_beside_the_worker_stands_in_for_a_corrupt_database() {
    let mut world = World::running().await;
    let earlier = world.send_clean().await;
    world.row(&earlier, "delivered").await;
    world.run("backup copy.db").exits(0);
    world.run("backup copy.db").exits(2).warns("copy.db");
    world.kill().await;

    let mut damaged = fs::read(world.path("copy.db")).unwrap();
    let middle = damaged.len() / 2;
    damaged[middle..].fill(7);
    fs::remove_file(world.path("compliance-dvn.db-wal")).unwrap();
    fs::write(world.path("compliance-dvn.db"), damaged).unwrap();
    world.run("run").exits(3).warns("it is corrupt");

    fs::rename(world.path("copy.db"), world.path("compliance-dvn.db")).unwrap();
    assert_eq!(
        world.run("packets --json").column("state"),
        json!(["delivered"])
    );
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stage_that_cannot_write_stops_the_whole_worker() {
    let mut world = World::new().await;
    // The log of checkpoints soon outgrows the limit, and to SQLite that is a full disk.
    let mut limited = Command::new("sh");
    limited
        .args([
            "-c",
            "trap '' XFSZ; ulimit -f 2000; exec \"$0\" run",
            BINARY,
        ])
        .current_dir(world.path(""));
    let stopped = tokio::task::block_in_place(|| Outcome::of(&mut limited));
    stopped
        .exits(3)
        .warns("worker started")
        .warns("the disk is full");

    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
}
