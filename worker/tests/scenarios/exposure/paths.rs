//! Which transfers make a path, and what a path does to a packet.

use alloy::primitives::Address;
use compliance_dvn::devnet::{
    DemoTransfer,
    TransferOutcome::{Delivered, Held, Vetoed},
    tokens,
};
use serde_json::json;

use super::{bridge_one, follow, holder, listed_holder, pass_on};
use crate::{
    api::{Api, assert_described},
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn only_the_first_hop_can_be_vetoed_and_a_release_and_the_trail_carry_the_path() {
    let mut world = World::new().await;
    let listed = listed_holder(&world).await;
    let accounts: [_; 4] = pass_on(&world.alpha, listed, 50).await;
    follow(&world, 3, "veto");
    world.spawn(&mut world.command("run --listen 0"));
    let mut sent = Vec::new();
    for (account, outcome) in accounts.into_iter().zip([Vetoed, Held, Held, Delivered]) {
        let minting = world
            .alpha
            .fund_with_tokens(world.owner, account, tokens(1));
        minting.await.unwrap();
        let transfer = bridge_one(&world, account).await;
        world.expect(&transfer, outcome).await;
        sent.push(transfer);
    }
    world.row(&sent[2], "received 50 within 1 day").await;
    world.row(&sent[2], "3 hops away").await;

    let api = Api::of(world.worker()).await;
    let guid = sent[2].packet.guid();
    let (_, page) = api.get(&format!("/v1/packets/{guid}")).await;
    let links = page["packets"][0]["exposure"][0]["paths"][0]["links"].clone();
    let payers = links
        .as_array()
        .unwrap()
        .iter()
        .map(|link| link["from"].clone());
    assert_eq!(
        json!(payers.collect::<Vec<_>>()),
        json!([listed, accounts[0], accounts[1]])
    );

    let (_, found) = api
        .get(&format!("/v1/exposure/{}?chain=alpha", accounts[2]))
        .await;
    assert_eq!(found["exposure"][0]["paths"][0]["links"], links);
    let (_, document) = api.get("/openapi.json").await;
    let schema = &document["components"]["schemas"]["Exposure"];
    assert_described(&found["exposure"][0], schema, &document);

    world
        .run(&format!("release {guid} --reason cleared"))
        .exits(0);
    world.expect(&sent[2], Delivered).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn split_funds_add_up_and_dust_earlier_payments_and_exchanges_taint_nobody() {
    let world = World::mining_on_demand().await;
    let alpha = &world.alpha;
    let listed = listed_holder(&world).await;
    let pay = async |from, to, whole| alpha.pay(from, to, tokens(whole)).await.unwrap();
    let [
        joined,
        after_dust,
        paid_earlier,
        after_exchange,
        after_nothing,
    ] = std::array::from_fn(|_| Address::random());
    for _ in 0..3 {
        let [mule] = pass_on(alpha, listed, 4).await;
        pay(mule, joined, 4).await;
    }
    let dusted = holder(&world, alpha).await;
    pay(dusted, paid_earlier, 300).await;
    pay(listed, dusted, 1).await;
    pay(dusted, after_dust, 300).await;
    pay(listed, after_nothing, 0).await;
    let [exchange] = pass_on(alpha, listed, 100).await;
    pay(exchange, after_exchange, 100).await;

    let command = format!(
        "exposure {joined} {after_dust} {paid_earlier} {after_nothing} {after_exchange} --chain alpha --json"
    );
    let found = world.run(&command).exits(1);
    assert_eq!(found.column("hops"), json!([2, 2, null, null, 2]));
    assert_eq!(found.column("amount"), json!(["12", "1", "0", "0", "100"]));

    world.edit("exchanges.csv", |_| {
        format!("name,address\r\nAn exchange,{exchange}\r\n")
    });
    world.configure(|config| config + "[exposure]\nstop_at = ['exchanges.csv']\n");
    let command = format!("exposure {after_exchange} --chain alpha");
    assert!(
        world
            .run(&command)
            .exits(0)
            .stdout
            .contains("no TOY from a listed address")
    );
    std::fs::remove_file(world.path("exchanges.csv")).unwrap();
    assert_ne!(world.run(&command).code, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_listing_follows_past_transfers_across_the_bridge_and_a_delisting_lifts_the_hold() {
    let mut world = World::new().await;
    follow(&world, 3, "hold");
    world.start();
    let thief = holder(&world, &world.beta).await;
    let [mule] = pass_on(&world.beta, thief, 50).await;
    let abroad = Address::random();
    let order = DemoTransfer {
        from: mule,
        amount: tokens(50),
        ..world.transfer_to(abroad)
    };
    let crossing = world
        .beta
        .transfer(world.alpha.spec.eid, order)
        .await
        .unwrap();
    world.expect(&crossing, Delivered).await;
    world.alpha.node.fund(abroad).await.unwrap();
    let [last] = pass_on(&world.alpha, abroad, 40).await;
    world
        .expect(&bridge_one(&world, last).await, Delivered)
        .await;

    world.list(thief).await;
    let sent = bridge_one(&world, last).await;
    world.expect(&sent, Held).await;
    world.row(&sent, "received 40 within 1 day").await;
    let shown = world
        .run(&format!("exposure {last} --chain alpha"))
        .exits(1);
    assert!(
        shown.stdout.contains("50 TOY bridged from beta to alpha"),
        "{}",
        shown.stdout
    );

    let other = Address::random();
    world.edit("denylist.txt", |list| {
        list.replace(&format!("{thief:#x}"), &format!("{other:#x}"))
    });
    world.expect(&sent, Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_published_policy_keeps_its_hops() {
    let mut world = World::new().await;
    let listed = listed_holder(&world).await;
    let [_, second] = pass_on(&world.alpha, listed, 50).await;
    let bare = std::fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    follow(&world, 2, "hold");
    world.run("policy publish --deploy").exits(0);
    world.configure(|_| bare);
    world.start();
    let sent = bridge_one(&world, second).await;
    world.expect(&sent, Held).await;
    world.row(&sent, "policy `registry/taint`").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_scan_judges_each_packet_by_the_transfers_before_it_and_names_the_busiest_addresses() {
    let world = World::mining_on_demand().await;
    let listed = listed_holder(&world).await;
    let sender = holder(&world, &world.alpha).await;
    bridge_one(&world, sender).await;
    let [mule] = pass_on(&world.alpha, listed, 50).await;
    world.alpha.pay(mule, sender, tokens(50)).await.unwrap();
    bridge_one(&world, sender).await;
    follow(&world, 2, "hold");
    let scan = world.run("scan --json").exits(1);
    assert_eq!(scan.column("verdict"), json!(["pass", "hold"]));
    let summary = world.run("scan").exits(1).stdout;
    let (_, candidates) = summary.split_once("stop_at").unwrap();
    assert!(summary.contains(&format!("{mule:#x}")), "{candidates}");
}
