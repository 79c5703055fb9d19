//! `run --observe`: what it reports, and that nothing of it can be enforced.

use std::fs;

use alloy::primitives::Address;
use compliance_dvn::devnet::TransferOutcome;
use serde_json::{Value, json};

use super::{cap, send_tokens, unwired};
use crate::{
    reorgs::Fork,
    signals::{Receiver, shows},
    world::{World, until},
};

/// Starts an observer, and waits until it has read both chains up to their heads.
async fn observe(world: &mut World) {
    let mut command = world.command("run --observe --listen 0");
    world.spawn(&mut command);
    shows(world, "/readyz", r#""ready":true"#).await;
}

/// Gives the packets their confirmations, and waits until `packets` shows exactly these verdicts.
async fn expect_verdicts(world: &World, expected: Value) {
    world.alpha.node.mine(2).await.unwrap();
    until(&format!("the verdicts {expected}"), async || {
        (world.run("packets --json").column("verdict") == expected).then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_signal_of_an_observer_says_that_it_does_not_enforce() {
    let mut world = unwired().await;
    cap(&world, 10);
    let listed = world.listed();
    let receiver = Receiver::of(&world).await;
    observe(&mut world).await;
    assert!(
        world
            .log()
            .lines()
            .nth(1)
            .unwrap()
            .contains("observing only")
    );

    send_tokens(&world, 6).await;
    let vetoed = world.send(listed).await.packet.guid();
    send_tokens(&world, 5).await;
    send_tokens(&world, 4).await;
    expect_verdicts(&world, json!(["pass", "veto", "hold", "pass"])).await;
    world.logs("packet would be vetoed").await;

    for path in [
        "/readyz",
        "/v1/pathways",
        "/v1/packets",
        &format!("/v1/packets/{vetoed}"),
    ] {
        let answer = shows(&world, path, r#""enforcing":false"#).await;
        assert!(!answer.contains(r#""enforcing":true"#), "{answer}");
    }
    shows(&world, "/metrics", "compliance_dvn_enforcing 0").await;
    assert_eq!(receiver.event("veto").await["enforcing"], false);
    let (_, slack) = until("Slack's message", async || receiver.at("slack").pop()).await;
    assert!(
        slack.contains("[Observing, not enforcing] Packet would be held"),
        "{slack}"
    );

    let line = world.logs("listening url=").await;
    let url = line.split("url=").nth(1).unwrap().trim();
    for action in ["release", "reject"] {
        let command = format!("{action} {vetoed} --reason checked");
        world.run(&command).exits(1).warns("an observer's");
        let request = reqwest::Client::new().post(format!("{url}/v1/packets/{vetoed}/call"));
        let body = json!({"action": action, "reason": "checked"});
        let reply = request.json(&body).send().await.unwrap();
        assert_eq!(reply.status(), 409);
        assert!(reply.text().await.unwrap().contains("an observer's"));
    }
    let audit = world.run("audit verify --json").exits(0);
    assert_eq!(audit.column("result"), json!(["passed"]));
    assert_eq!(audit.column("enforcing"), json!([false]));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_observer_misses_nothing_across_a_crash_and_forgets_what_a_reorg_drops() {
    let mut world = unwired().await;
    cap(&world, 10);
    let listed = world.listed();
    observe(&mut world).await;
    send_tokens(&world, 4).await;
    expect_verdicts(&world, json!(["pass"])).await;

    world.kill().await;
    world.send(listed).await;
    observe(&mut world).await;
    let fork = Fork::of(&world.alpha).await;
    send_tokens(&world, 6).await;
    expect_verdicts(&world, json!(["pass", "veto", "pass"])).await;

    // The dropped packet gives its room under the cap back.
    fork.take(5).await;
    expect_verdicts(&world, json!(["pass", "veto"])).await;
    send_tokens(&world, 5).await;
    send_tokens(&world, 2).await;
    expect_verdicts(&world, json!(["pass", "veto", "pass", "hold"])).await;
    shows(&world, "/readyz", r#""ready":true"#).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn enforcing_follows_observing_with_the_same_config_but_never_with_its_database() {
    let mut world = World::new().await;
    let recipient = Address::random();
    observe(&mut world).await;
    let sent = world.send(recipient).await;
    expect_verdicts(&world, json!(["pass"])).await;
    // The config has the operator's key, and the pathway requires our DVN.
    world.expect_untouched(&sent).await;
    world.kill().await;

    world.run("backup compliance-dvn.db").exits(0);
    world.run("run").exits(3).warns("only observed");
    world.expect_untouched(&sent).await;
    fs::remove_file(world.path("compliance-dvn.db")).unwrap();

    // The worker screens the packet itself, and the observer's pass counts for nothing.
    world.devnet.folder().add_to_denylist(recipient).unwrap();
    world.start();
    world.expect(&sent, TransferOutcome::Vetoed).await;
    let enforced = world.run("packets --json");
    assert_eq!(enforced.column("verdict"), json!(["veto"]));
    assert_eq!(enforced.column("enforcing"), json!([true]));
    let observed = world.run("packets --observed --json");
    assert_eq!(observed.column("verdict"), json!(["pass"]));
    assert_eq!(observed.column("state"), json!(["observed"]));
    world.run("audit verify --observed").exits(0);

    world.configure(|config| format!("database = 'other.db'\n{config}"));
    let copy = world.path("other.observe.db");
    compliance_dvn::store::Store::copy(&world.path("compliance-dvn.db"), &copy).unwrap();
    world
        .run("run --observe")
        .exits(3)
        .warns("an enforcing worker's database");
}
