//! Tests the web console in Chromium, against real workers. Each test sets up its chains, and a
//! script in `console/` has the steps in the browser.

use std::{
    fs::{self, File},
    process::Command,
    time::Duration,
};

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::ReviewDesk,
    config::Deployment,
    devnet::{
        DemoTransfer, LocalChain, Options, POLL, Process, SentDemoTransfer, TransferOutcome, tokens,
    },
    domain::packet::Eid,
};
use rustix::process::Signal;
use serde_json::json;

use crate::{
    outcome::BINARY,
    world::{Router, World, until},
};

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

/// Gives each chain an explorer in the deployment file. No test follows a link to one.
fn add_explorers(world: &World) {
    let path = world.path("layerzero.config.json");
    let mut deployment = Deployment::load(&path).unwrap();
    for chain in &mut deployment.chains {
        chain.explorer = Some(format!("http://127.0.0.1:9/{}", chain.name));
    }
    deployment.save(&path).unwrap();
}

/// Makes reviewers of two accounts whose keys the nodes hold, so that a stand-in wallet can have them
/// sign. Returns those two, and a third such account that is no reviewer.
async fn appoint_reviewers(world: &World) -> [Address; 3] {
    let unlocked = world.beta.node.rpc.request("eth_accounts", json!([]));
    let unlocked: Vec<Address> = unlocked.await.unwrap();
    let accounts = [unlocked[1], unlocked[2], unlocked[3]];
    for chain in [&world.alpha, &world.beta] {
        for &account in &accounts[..2] {
            let appoint = ReviewDesk::setReviewerCall {
                account,
                appointed: true,
            };
            world
                .as_owner(chain, chain.spec.review_desk, &appoint)
                .await;
        }
    }
    accounts
}

/// Sends one token from alpha to `to`, 201 times over, through a router.
async fn send_201(world: &World, to: Address) -> Vec<SentDemoTransfer> {
    let router = world.router().await;
    let quote = world
        .alpha
        .quote(world.beta.spec.eid, world.transfer_to(to));
    let send = quote.await.unwrap();
    let step = || Router::Step {
        to: world.alpha.spec.oft,
        value: send.value,
        data: send.data.clone(),
    };
    let mut sent = Vec::new();
    for size in [50, 50, 50, 51] {
        let steps = std::iter::repeat_with(step).take(size).collect();
        sent.extend(world.call_router(world.user, router, steps).await);
    }
    sent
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
async fn a_newcomer_explores_the_demos_desk_without_a_wallet() {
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

    browse("tour.mjs", &[BINARY, &kept]).await;
    demo.signal(Signal::INT).unwrap();
    assert!(demo.wait().await.unwrap().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn two_reviewers_do_a_days_work() {
    const TOKEN: &str = "sixteen-or-more-characters";
    let mut world = World::with(Options {
        review_approvals: 2,
        ..Options::default()
    })
    .await;
    let [mistaken, sanctioned] = std::array::from_fn(|_| Address::random());
    world.edit("denylist.txt", |_| format!("{mistaken} # Wrong entry\n"));
    world.edit("sanctions.xml", |_| {
        format!(
            "<sdnList><publshInformation><Record_Count>1</Record_Count></publshInformation>
            <sdnEntry><uid>5</uid><lastName>EXAMPLE &lt;img src=x&gt; LTD</lastName>
            <programList><program>DEMO</program></programList>
            <idList><id><idType>Digital Currency Address - ETH</idType>
            <idNumber>{sanctioned}</idNumber></id></idList></sdnEntry></sdnList>"
        )
    });
    world.edit("exemptions.csv", |_| {
        "address,policies,expires,reason\n".to_owned()
    });
    world.configure(|config| {
        format!(
            "{config}
            [[lists]]\nname = 'sanctions'\nsource = 'sanctions.xml'
            [[policies]]\nname = 'cap'\ntemplate = 'volume'\nmax = '100'
            [[exemptions]]\nname = 'cleared'\nsource = 'exemptions.csv'
            [report.holder]\nname = 'Example Issuer'
            [api]\ntoken = '{TOKEN}'\n"
        )
    });
    add_explorers(&world);
    let accounts = appoint_reviewers(&world).await;

    let mut vetoed = send_201(&world, mistaken).await;
    vetoed.extend([world.send(sanctioned).await, world.send(sanctioned).await]);
    let held = bridge(
        [&world.alpha, &world.beta],
        world.user,
        Address::random(),
        500,
    )
    .await;
    // A packet can be rejected only once its block is final.
    world.alpha.node.mine(64).await.unwrap();
    let origin = serve(&mut world, "run").await;
    world.expect(&held, TransferOutcome::Held).await;
    let facts = json!({
        "origin": origin,
        "token": TOKEN,
        "folder": world.path(""),
        "worker": world.worker().process.id(),
        "accounts": accounts,
        "mistaken": mistaken,
        "sanctioned": sanctioned,
        "customer": world.user,
        "held": held.packet.guid(),
    });
    browse("day.mjs", &[&facts.to_string()]).await;

    world.expect(&vetoed[200], TransferOutcome::Rejected).await;
    world.expect(&vetoed[202], TransferOutcome::Vetoed).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_observing_worker_and_a_scan_say_that_nothing_is_enforced() {
    let mut world = World::new().await;
    let listed = world.listed();
    let origin = serve(&mut world, "run --observe").await;
    // An observer starts at the chains' heads, so it would miss a transfer that is sent earlier.
    until("the observer to be ready", async || {
        let answer = reqwest::get(format!("{origin}/readyz")).await.ok()?;
        answer.status().is_success().then_some(())
    })
    .await;
    world.send_clean().await;
    let vetoed = world.send(listed).await;
    let facts = json!({"origin": origin, "listed": listed, "guid": vetoed.packet.guid()});
    browse("observing.mjs", &[&facts.to_string()]).await;

    world.kill().await;
    world.run("scan --since 1d --html scan.html");
    browse("summary.mjs", &[world.path("scan.html").to_str().unwrap()]).await;
}

/// Adds chains to the deployment file until it has 24, and a pathway between every two of them. The
/// worker has nodes only for alpha and beta, so the other pathways stay empty.
fn widen_to_24_chains(world: &World) {
    let path = world.path("layerzero.config.json");
    let mut deployment = Deployment::load(&path).unwrap();
    let oapp = &mut deployment.oapps[0];
    for number in 3..=24 {
        let mut chain = deployment.chains[0].clone();
        chain.name = format!("chain-{number}");
        chain.eid = Eid(60_000 + number);
        let contracts = oapp.contracts["alpha"].clone();
        oapp.contracts.insert(chain.name.clone(), contracts);
        for earlier in &deployment.chains {
            for (from, to) in [(&chain, earlier), (earlier, &chain)] {
                let mut pathway = oapp.pathways[0].clone();
                pathway.from = from.name.clone();
                pathway.to = to.name.clone();
                oapp.pathways.push(pathway);
            }
        }
        deployment.chains.push(chain);
    }
    deployment.save(&path).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_overview_of_552_pathways_leads_to_the_one_that_needs_attention() {
    let mut world = World::new().await;
    widen_to_24_chains(&world);
    let listed = world.listed();
    let origin = serve(&mut world, "run").await;
    world.send(listed).await;
    let clean = world.send_clean().await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    browse("wide.mjs", &[&origin]).await;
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
    add_explorers(&world);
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
