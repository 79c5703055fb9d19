//! Tests the web console in Chromium, against real workers. Each test sets up its chains, and a
//! script in `console/` has the steps in the browser.

use std::{
    fs::{self, File},
    process::Command,
    time::Duration,
};

use alloy::primitives::Address;
use compliance_dvn::{
    config::Deployment,
    devnet::{DemoTransfer, LocalChain, POLL, Process, SentDemoTransfer, TransferOutcome, tokens},
};
use rustix::process::Signal;
use serde_json::json;

use crate::{outcome::BINARY, world::World};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/extended/console");
/// How long the test waits for the demo, whose first run has to install anvil.
const PATIENCE: Duration = Duration::from_secs(300);

/// Runs a script of the folder `console/`, and asserts that it succeeds.
async fn browse(script: &str, arguments: &[&str]) {
    let mut node = Command::new("node");
    node.arg(format!("{SCRIPTS}/{script}")).args(arguments);
    let status = Process::spawn(&mut node).unwrap().wait().await.unwrap();
    assert!(status.success(), "{script} failed, as it says above");
}

/// Starts a worker with this command, and returns the URL of its console.
async fn serve(world: &mut World, command: &str) -> String {
    world.spawn(&mut world.command(&format!("{command} --listen 0")));
    let line = world.logs("listening url=").await;
    line.split_once("url=").unwrap().1.to_owned()
}

/// Transfers whole tokens within one chain.
async fn pay(chain: &LocalChain, from: Address, to: Address, whole: u64) {
    chain.node.fund(from).await.unwrap();
    chain.pay(from, to, tokens(whole)).await.unwrap();
}

/// Sends whole tokens from one chain to another.
async fn bridge(
    [source, destination]: [&LocalChain; 2],
    from: Address,
    to: Address,
    whole: u64,
) -> SentDemoTransfer {
    let order = DemoTransfer {
        from,
        to: to.into_word(),
        amount: tokens(whole),
        ..DemoTransfer::default()
    };
    source.node.fund(from).await.unwrap();
    source.transfer(destination.spec.eid, order).await.unwrap()
}

#[tokio::test]
async fn an_officer_reads_every_page_and_releases_a_transfer() {
    let output = tempfile::NamedTempFile::new().unwrap();
    let mut command = Command::new(BINARY);
    command
        .args(["demo", "--keep", "--json"])
        .stdout(File::create(&output).unwrap());
    let mut demo = Process::spawn(&mut command).unwrap();
    let kept = async {
        loop {
            let printed = fs::read_to_string(&output).unwrap();
            if let Some(line) = printed
                .lines()
                .find(|line| line.contains("\"console\"") && line.ends_with('}'))
            {
                break line.to_owned();
            }
            assert_eq!(demo.exited().unwrap(), None, "{printed}");
            tokio::time::sleep(POLL).await;
        }
    };
    let kept = tokio::time::timeout(PATIENCE, kept).await.unwrap();

    browse("officer.mjs", &[BINARY, &kept]).await;
    demo.signal(Signal::INT).unwrap();
    assert!(demo.wait().await.unwrap().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_observing_worker_and_a_scan_say_that_nothing_is_enforced() {
    let mut world = World::new().await;
    world.send_clean().await;
    let listed = world.listed();
    let vetoed = world.send(listed).await;
    let origin = serve(&mut world, "run --observe").await;
    let facts = json!({"origin": origin, "listed": listed, "guid": vetoed.packet.guid()});
    browse("observing.mjs", &[&facts.to_string()]).await;

    world.kill().await;
    world.run("scan --since 1d --html scan.html");
    browse("summary.mjs", &[world.path("scan.html").to_str().unwrap()]).await;
}

/// A thief pays a mule on alpha. The mule bridges the tokens to two accomplices on beta, who both pay
/// the party. The thief is listed only afterwards.
#[tokio::test(flavor = "multi_thread")]
async fn exposure_paths_are_drawn_across_chains() {
    let mut world = World::running().await;
    let (alpha, beta) = (world.alpha.clone(), world.beta.clone());
    let [thief, mule, first, second, party] = std::array::from_fn(|_| Address::random());
    let funded = alpha.fund_with_tokens(world.owner, thief, tokens(100));
    funded.await.unwrap();
    pay(&alpha, thief, mule, 100).await;
    for (accomplice, whole) in [(first, 60), (second, 30)] {
        let sent = bridge([&alpha, &beta], mule, accomplice, whole).await;
        world.expect(&sent, TransferOutcome::Delivered).await;
        pay(&beta, accomplice, party, whole / 2).await;
    }
    world.kill().await;

    world.devnet.folder().add_to_denylist(thief).unwrap();
    let policy = "name = 'taint'\ntemplate = 'exposure'\nmax = '1'\nwindow = '1d'\nhops = 3";
    world.configure(|config| format!("{config}\n[[policies]]\n{policy}\n"));
    let path = world.path("layerzero.config.json");
    let mut deployment = Deployment::load(&path).unwrap();
    for chain in &mut deployment.chains {
        chain.explorer = Some(format!("http://127.0.0.1:9/{}", chain.name));
    }
    deployment.save(&path).unwrap();
    let held = bridge([&beta, &alpha], party, Address::random(), 5).await;
    let facts = json!({
        "origin": serve(&mut world, "run").await,
        "guid": held.packet.guid(),
        "thief": thief,
        "mule": mule,
        "party": party,
    });
    browse("exposure.mjs", &[&facts.to_string()]).await;
}
