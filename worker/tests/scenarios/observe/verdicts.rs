//! What `scan` concludes, and how it exits.

use std::{fs, process::Command, time::Duration};

use alloy::primitives::Address;
use serde_json::json;

use super::{cap, scan, send_tokens, unwired};
use crate::{
    outcome::{BINARY, Outcome},
    proxy::Fault,
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_scan_judges_by_todays_lists_each_time_and_sends_nothing() {
    let world = unwired().await;
    let [alpha] = world.proxies(&world.alpha).await;
    let [beta] = world.proxies(&world.beta).await;
    assert!(scan(&world).exits(0).rows().is_empty());

    let suspect = Address::random();
    let clean = world.send_clean().await;
    world.send(suspect).await;
    let first = scan(&world).exits(0).warns("today's lists");
    assert_eq!(first.column("verdict"), json!(["pass", "pass"]));
    assert_eq!(first.column("enforcing"), json!([false, false]));
    assert_eq!(first.rows()[0]["guid"], json!(clean.packet.guid()));

    world.devnet.folder().add_to_denylist(suspect).unwrap();
    let listed = scan(&world).exits(1);
    assert_eq!(listed.column("verdict"), json!(["pass", "veto"]));
    let for_people = world.run("scan --html report.html").exits(1).stdout;
    let page = fs::read_to_string(world.path("report.html")).unwrap();
    for text in [for_people, page] {
        assert!(
            text.to_lowercase().contains(&format!("{suspect:#x}")),
            "{text}"
        );
    }

    world.edit("denylist.txt", |_| Address::random().to_string());
    assert_eq!(
        scan(&world).exits(0).column("verdict"),
        json!(["pass", "pass"])
    );

    assert_eq!(alpha.calls("eth_getTransactionReceipt").len(), 2);
    for proxy in [alpha, beta] {
        assert!(proxy.calls("eth_sendRawTransaction").is_empty());
    }
    assert!(!world.path("compliance-dvn.db").exists());
    world.run("scan --since soon").exits(2);
    world.run("scan --since 2999-01-01").exits(2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cap_fills_in_chain_order_and_only_with_what_passes() {
    let world = unwired().await;
    cap(&world, 10);
    send_tokens(&world, 6).await;
    world.send(world.listed()).await;
    for amount in [5, 4, 1] {
        send_tokens(&world, amount).await;
    }
    let next_day = json!([Duration::from_hours(25).as_secs()]);
    world
        .alpha
        .node
        .control("evm_increaseTime", next_day)
        .await
        .unwrap();
    send_tokens(&world, 10).await;

    let expected = json!(["pass", "veto", "hold", "pass", "hold", "pass"]);
    for _ in 0..2 {
        assert_eq!(scan(&world).exits(1).column("verdict"), expected);
    }
    world.configure(|config| config.replace("max = '10'", "max = '11'"));
    let expected = json!(["pass", "veto", "pass", "hold", "hold", "pass"]);
    assert_eq!(scan(&world).exits(1).column("verdict"), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_be_told_is_undetermined_and_never_a_pass() {
    let world = unwired().await;
    world.send_clean().await;
    let sound = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();

    let [publisher] = world.proxies(&world.beta).await;
    publisher.set(|_| Fault::Status(500));
    let url = &publisher.url;
    world.configure(|_| format!("{sound}[[lists]]\nname = 'gone'\nsource = '{url}/list'\n"));
    let in_doubt = scan(&world).exits(3).warns("gone");
    assert_eq!(in_doubt.column("verdict"), json!(["pending"]));

    // One node is enough for the packets that start on its chain.
    let (alpha, rest) = sound.split_once("[chains.beta]").unwrap();
    let (_, lists) = rest.split_once("[[lists]]").unwrap();
    world.configure(|_| format!("{alpha}[[lists]]{lists}"));
    let one_node = scan(&world).exits(3).warns("sent from beta are left out");
    assert_eq!(one_node.column("verdict"), json!(["pass"]));
    world.run("scan --html report.html").exits(3);
    let page = fs::read_to_string(world.path("report.html")).unwrap();
    assert!(page.contains("Transfers from beta are left out"));
}

#[tokio::test(flavor = "multi_thread")]
async fn init_and_scan_give_a_first_answer() {
    let world = World::mining_on_demand().await;
    let listed = Address::random();
    world.send_clean().await;
    world.send(listed).await;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let list = format!("http://{}/list", listener.local_addr().unwrap());
    let publisher = axum::Router::new().fallback(async move || listed.to_string());
    tokio::spawn(axum::serve(listener, publisher).into_future());

    let folder = tempfile::tempdir().unwrap();
    let (alpha, beta) = (&world.alpha.spec, &world.beta.spec);
    let run = |arguments: &str| {
        let mut command = Command::new(BINARY);
        command
            .args(arguments.split(' '))
            .current_dir(&folder)
            .env_clear()
            .envs([("ALPHA_RPC_URL", &alpha.rpc), ("BETA_RPC_URL", &beta.rpc)])
            .envs(["OFAC_URL", "OFAC_EXTRACTS_URL", "OPENSANCTIONS_URL"].map(|name| (name, &list)));
        tokio::task::block_in_place(|| Outcome::of(&mut command))
    };
    let init = run(&format!(
        "init --oft alpha={} --oft beta={}",
        alpha.oft, beta.oft
    ))
    .exits(0);
    assert!(
        init.stdout.contains("Next:\n  Run `compliance-dvn scan`"),
        "{}",
        init.stdout
    );
    assert_eq!(
        run("scan --json").exits(1).column("verdict"),
        json!(["pass", "veto"])
    );
}
