//! Starting, stopping and crashing the worker, and what the worker does when a list or a chain is
//! unavailable.

use std::fs;

use alloy::primitives::Address;
use compliance_dvn::devnet::TransferOutcome;
use rustix::process::Signal;

use crate::world::{World, until};

#[tokio::test(flavor = "multi_thread")]
async fn a_backlog_from_before_the_first_start_is_attested_in_one_batch() {
    let mut world = World::mining_on_demand().await;
    // One block has them all, since screening starts on the first blocks while the rest are read.
    let orders = vec![world.transfer_to(Address::random()); 6];
    let sent = world.route(world.user, &orders).await;
    world.alpha.node.mine(2).await.unwrap();
    world.start();
    world.expect(&sent[5], TransferOutcome::Delivered).await;
    assert_eq!(
        world
            .beta
            .node
            .nonce(world.devnet.accounts.operator, "latest")
            .await
            .unwrap(),
        1
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn kill_9_at_each_stage_loses_nothing() {
    let mut world = World::new().await;
    let listed = world.listed();
    let mut sent = Vec::new();
    for stage in [
        "worker started",
        "packet seen",
        "packet passes",
        "packet is vetoed",
        "transaction mined",
    ] {
        world.start();
        sent.push((world.send(listed).await, TransferOutcome::Vetoed));
        sent.push((world.send_clean().await, TransferOutcome::Delivered));
        world.logs(stage).await;
        world.kill().await;
    }
    world.start();
    for (sent, outcome) in &sent {
        world.expect(sent, *outcome).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_worker_is_refused_and_sigterm_stops_the_first_cleanly() {
    let mut world = World::running().await;
    world.logs("worker started").await;
    world
        .run("run")
        .exits(3)
        .warns("another worker is using it");
    world.run("packets").exits(0);
    world.worker().process.signal(Signal::TERM).unwrap();
    assert_eq!(world.worker().process.wait().await.unwrap().code(), Some(0));
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_attested_while_a_list_is_missing() {
    let mut world = World::new().await;
    fs::remove_file(world.path("denylist.txt")).unwrap();
    world.start();
    let recipient = Address::random();
    let listed = world.send(recipient).await;
    let clean = world.send_clean().await;
    assert_eq!(
        world.row(&clean, "list `denylist` is not loaded").await["verdict"],
        "pending"
    );
    world.expect_untouched(&listed).await;

    world.edit("denylist.txt", |_| recipient.to_string());
    world.expect(&listed, TransferOutcome::Vetoed).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hold_lifts_when_its_listing_goes_and_a_veto_does_not() {
    let mut world = World::new().await;
    let suspect = Address::random();
    let listed = world.listed();
    world.edit("watch.txt", |_| suspect.to_string());
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'watch'\nsource = 'watch.txt'\naction = 'hold'\n"
    });
    world.start();
    let vetoed = world.send(listed).await;
    let held = world.send(suspect).await;
    world.expect(&held, TransferOutcome::Held).await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    world.edit("denylist.txt", |_| String::new());
    until("the delisting", async || {
        world.log().contains("addresses=0").then_some(())
    })
    .await;
    world.edit("watch.txt", |_| String::new());
    world.expect(&held, TransferOutcome::Delivered).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_third_chain_that_is_down_holds_up_no_other() {
    let mut world = World::new().await;
    let hung = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    world.configure(|config| {
        format!(
            "{config}\n[chains.gamma]\nrpc = ['http://{}']\n",
            hung.local_addr().unwrap()
        )
    });
    world.edit("layerzero.config.json", |text| {
        let mut deployment: serde_json::Value = serde_json::from_str(&text).unwrap();
        let mut gamma = deployment["chains"][0].clone();
        gamma["name"] = "gamma".into();
        gamma["eid"] = 50003.into();
        deployment["chains"]
            .as_array_mut()
            .unwrap()
            .insert(0, gamma);
        deployment.to_string()
    });
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_of_another_chain_or_a_wrong_eid_is_a_mistake_in_the_config() {
    let world = World::mining_on_demand().await;
    let swap = |text: String| {
        text.replace("[chains.alpha]", "[chains.x]")
            .replace("[chains.beta]", "[chains.alpha]")
            .replace("[chains.x]", "[chains.beta]")
    };
    world.configure(swap);
    world.run("run").exits(2).warns("it serves chain id 3133");
    world.configure(swap);
    world.edit("layerzero.config.json", |text| {
        text.replace("50001", "50009")
    });
    world
        .run("run")
        .exits(2)
        .warns("its eid is 50009, but the endpoint's is 50001");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_attestation_is_revoked_though_its_source_chain_is_down() {
    let mut world = World::running().await;
    let recipient = Address::random();
    world.second_dvn().await;
    let sent = world.send(recipient).await;
    world.row(&sent, "attested").await;
    world.kill().await;

    let hung = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    world.configure(|config| {
        config.replace(
            &world.alpha.spec.rpc,
            &format!("http://{}", hung.local_addr().unwrap()),
        )
    });
    world.devnet.folder().add_to_denylist(recipient).unwrap();
    world.start();
    world.expect(&sent, TransferOutcome::Vetoed).await;
    world.expect_attested(&sent, false).await;
}
