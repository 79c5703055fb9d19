//! Screening a Nexus, which carries many tokens in one OApp.

use alloy::{
    primitives::{Address, U256},
    sol_types::SolCall,
};
use compliance_dvn::{
    devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome, tokens},
    domain::packet::{Header, Pathway},
};
use serde_json::{Value, json};

use super::harness::{Kind, RoleBasedOApp};
use crate::{
    hiding::oapps::{Emitter, oft_sent},
    world::{Router::Step, World, until},
};

alloy::sol! {
    function deregisterToken(uint32 tokenId) external;
    function approve(address spender, uint256 value) external;
    function transfer(address to, uint256 value) external;
    function transferFrom(address from, address to, uint256 value) external;
}

const DAILY: &str = "template = 'periodic_volume'\noapp = 'nexus'\nwindow = '1d'";

/// Sends whole tokens from the user to `to`.
async fn pay(
    world: &World,
    nexus: &RoleBasedOApp,
    (token, whole): (usize, u64),
    to: Address,
) -> SentDemoTransfer {
    let order = DemoTransfer {
        amount: tokens(whole),
        ..world.transfer_to(to)
    };
    nexus.send_token(token, order).await
}

/// Waits for the packet's first verdict, and asserts that it is this one with `words` in its row.
async fn expect_verdict(world: &World, sent: &SentDemoTransfer, verdict: &str, words: &str) {
    let row = until("a verdict", async || {
        Some(world.row(sent, "verdict").await).filter(|row| row["verdict"] != "pending")
    })
    .await;
    assert_eq!(row["verdict"], verdict, "{row}");
    assert!(row.to_string().contains(words), "`{words}` is not in {row}");
}

/// Returns a router step that sends the router's own unit of the first token.
async fn send_step(world: &World, nexus: &RoleBasedOApp) -> Step {
    let front = nexus.alpha.front(1);
    let order = world.transfer_to(Address::random());
    let send = front.quote(world.beta.spec.eid, order).await.unwrap();
    Step {
        to: front.spec.oft,
        value: send.value,
        data: send.data,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_token_has_its_own_caps_and_totals_across_a_restart() {
    let mut world = World::new().await;
    let nexus = RoleBasedOApp::wired(&world, Kind::Nexus).await;
    world.add_policy("any token", &format!("{DAILY}\nmax = 10"));
    world.add_policy("second token", &format!("{DAILY}\ntoken_id = 2\nmax = 4"));
    let (clean, listed) = (Address::random(), world.listed());
    world.start();

    // Together these are over both caps, and the first alone is over the second token's.
    for (token, whole) in [(1, 8), (2, 3)] {
        let sent = pay(&world, &nexus, (token, whole), clean).await;
        expect_verdict(&world, &sent, "pass", &format!("\"token_id\":{token}")).await;
        world.expect(&sent, TransferOutcome::Delivered).await;
        assert_eq!(nexus.balance(token, clean).await, tokens(whole));
    }
    world.kill().await;
    world.start();

    let fits = pay(&world, &nexus, (1, 1), clean).await;
    let over_first = pay(&world, &nexus, (1, 2), clean).await;
    let over_second = pay(&world, &nexus, (2, 2), clean).await;
    let vetoed = pay(&world, &nexus, (2, 1), listed).await;
    expect_verdict(&world, &fits, "pass", "").await;
    expect_verdict(&world, &over_first, "hold", "to 11 within").await;
    expect_verdict(&world, &over_second, "hold", "to 5 within").await;
    expect_verdict(&world, &vetoed, "veto", &format!("recipient {listed:#x}")).await;
    for sent in [&over_first, &over_second, &vetoed] {
        world.row(sent, r#""state":"withheld""#).await;
    }

    let totals = world.run("packets --withheld --json").exits(0);
    assert_eq!(totals.column("token_id"), json!([1, 2]));
    assert_eq!(totals.column("amount"), json!(["2", "3"]));
    let text = world.run("packets --withheld").lines().join("\n");
    assert!(text.contains("nexus alpha 2 3 nexus token 2"), "{text}");

    let behind = pay(&world, &nexus, (2, 1), clean).await;
    world.expect(&behind, TransferOutcome::Delivered).await;
    let guid = over_first.packet.guid();
    world
        .run(&format!("release {guid} --reason approved"))
        .exits(0);
    world.expect(&over_first, TransferOutcome::Delivered).await;
    assert_eq!(nexus.balance(1, clean).await, tokens(11));
    assert_eq!(nexus.balance(2, listed).await, U256::ZERO);
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proposed_transfer_must_name_its_token() {
    let mut world = World::new().await;
    RoleBasedOApp::wired(&world, Kind::Nexus).await;
    let cap = "template = 'volume'\nmax = 4\ntoken_id = 2";
    world.add_policy("second token", &format!("{cap}\noapp = 'nexus'"));
    world.spawn(&mut world.command("run --listen 0"));
    let (user, to) = (world.user, Address::random());

    let check = |flags: &str| {
        let transfer = format!("--from alpha --to beta --sender {user} --recipient {to}");
        world.run(&format!("policy check {transfer} --amount 5 {flags}"))
    };
    check("--oapp nexus --token-id 1").exits(0);
    check("--oapp nexus --token-id 2").exits(1);
    check("--oapp nexus")
        .exits(2)
        .warns("name one with --token-id");
    check("--oapp toy --token-id 1")
        .exits(2)
        .warns("not a Nexus");

    let listening = world.logs("listening url=").await;
    let url = format!("{}/v1/check", listening.split_once("url=").unwrap().1);
    let post = async |token_id: Value| {
        let body = json!({
            "from": "alpha", "to": "beta", "sender": user, "recipient": to, "amount": 5,
            "oapp": "nexus", "token_id": token_id,
        });
        let response = reqwest::Client::new().post(&url).json(&body).send().await;
        response.unwrap().text().await.unwrap()
    };
    assert!(post(json!(2)).await.contains("over the maximum of 4"));
    assert!(!post(json!(1)).await.contains("over the maximum"));
    assert!(post(Value::Null).await.contains("name one with `token_id`"));

    world.add_policy("no OApp", cap);
    world.run("policy check").exits(2).warns("needs `oapp`");
    world.configure(|config| config + "oapp = 'toy'\n");
    world.run("policy check").exits(2).warns("is for a Nexus");
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_tokens_wrapper_names_the_sender() {
    let mut world = World::new().await;
    let nexus = RoleBasedOApp::wired(&world, Kind::Nexus).await;
    let forger = Emitter::new(&world).await;
    let (clean_router, listed_router) = (world.router().await, world.router().await);
    world
        .devnet
        .folder()
        .add_to_denylist(listed_router)
        .unwrap();
    let framed = world.listed();
    let pathway = Pathway {
        src: world.alpha.spec.eid,
        sender: nexus.alpha.chain.spec.oft.into_word(),
        dst: world.beta.spec.eid,
        receiver: nexus.beta.chain.spec.oft.into_word(),
    };
    let send_with_forgery = async |nonce, router, named| {
        let front = nexus.alpha.front(1);
        let funded = front.fund_with_tokens(world.owner, router, tokens(1));
        funded.await.unwrap();
        let forgery = || forger.emit(&oft_sent(Header { nonce, pathway }.guid().0, named));
        let steps = vec![forgery(), send_step(&world, &nexus).await, forgery()];
        world.call_router(world.user, router, steps).await.remove(0)
    };
    let framing = send_with_forgery(1, clean_router, framed).await;
    let masked = send_with_forgery(2, listed_router, clean_router).await;
    let disowned = pay(&world, &nexus, (2, 1), Address::random()).await;
    let deregister = deregisterTokenCall { tokenId: 2 };
    let oapp = pathway.sender_address();
    world.as_owner(&world.alpha, oapp, &deregister).await;
    world.start();

    expect_verdict(&world, &framing, "pass", "").await;
    let reason = format!("sender {listed_router:#x} is on denylist");
    expect_verdict(&world, &masked, "veto", &reason).await;
    expect_verdict(&world, &disowned, "hold", "wrapper emitted no event").await;
    world.expect(&framing, TransferOutcome::Delivered).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_payer_and_exposure_follow_the_packets_own_token() {
    let mut world = World::new().await;
    let nexus = RoleBasedOApp::wired(&world, Kind::Nexus).await;
    let exposure = "template = 'exposure'\noapp = 'nexus'\nmax = 0\nwindow = '1h'";
    world.add_policy("exposure", exposure);
    world.add_policy("daily", &format!("{DAILY}\nmax = 1"));
    let (user, listed, router) = (world.user, world.listed(), world.router().await);
    let (first, second) = (nexus.alpha.token(1).await, nexus.alpha.token(2).await);
    let (node, value) = (&world.alpha.node, tokens(1));
    let front = nexus.alpha.front(2);
    let funded = front.fund_with_tokens(world.owner, listed, value);
    funded.await.unwrap();
    let taint = transferCall { to: user, value };
    node.send(listed, second, &taint).await.unwrap();
    let approve = approveCall {
        spender: router,
        value,
    };
    node.send(user, first, &approve).await.unwrap();

    let untainted = pay(&world, &nexus, (1, 1), Address::random()).await;
    let tainted = pay(&world, &nexus, (2, 1), Address::random()).await;
    let pull = transferFromCall {
        from: user,
        to: router,
        value,
    };
    let pull = Step {
        to: first,
        value: U256::ZERO,
        data: pull.abi_encode().into(),
    };
    let steps = vec![pull, send_step(&world, &nexus).await];
    let routed = world.call_router(user, router, steps).await.remove(0);
    world.start();

    expect_verdict(&world, &untainted, "pass", "").await;
    expect_verdict(&world, &tainted, "hold", &format!("such as {listed:#x}")).await;
    expect_verdict(&world, &routed, "hold", &format!("payer {user:#x} to 2")).await;
}
