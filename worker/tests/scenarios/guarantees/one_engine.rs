//! Every command and API endpoint that screens a transfer gives the worker's verdict, or else
//! `pending` with the reason.

use alloy::{hex, primitives::Address};
use compliance_dvn::devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome};
use serde_json::{Value, json};

use crate::{
    lookups::vendors::{VendorResponse, Vendors},
    outcome::Outcome,
    world::World,
};

fn check(world: &World, recipient: Address, amount: &str) -> Outcome {
    let transfer = format!(
        "--from alpha --to beta --sender {} --recipient {recipient} --amount {amount}",
        world.user
    );
    world.run(&format!("policy check --json {transfer}"))
}

async fn post(world: &World, path: &str, body: Value) -> Value {
    let line = world.logs("listening url=").await;
    let url = format!("{}{path}", line.split_once("url=").unwrap().1);
    reqwest::Client::new()
        .post(url)
        .json(&body)
        .send()
        .await
        .unwrap()
        .json()
        .await
        .unwrap()
}

/// Builds a request about the packet in the format of LayerZero's Gasolina API.
fn gasolina_request(world: &World, sent: &SentDemoTransfer) -> Value {
    let pathway = sent.packet.header.pathway;
    let ends = json!({"srcEid": pathway.src, "dstEid": pathway.dst, "sender": pathway.sender, "receiver": pathway.receiver});
    json!({"from": world.user, "sentEvent": {
        "lzMessageId": {"pathwayId": ends, "nonce": sent.packet.header.nonce},
        "message": hex::encode_prefixed(&sent.packet.message),
        "options": {},
        "onChainEvent": {"txHash": sent.receipt.transaction_hash, "blockHash": sent.receipt.block_hash},
    }})
}

async fn save_receipt(world: &World, sent: &SentDemoTransfer) {
    let hash = json!([sent.receipt.transaction_hash]);
    let receipt: Value = world
        .alpha
        .node
        .rpc
        .request("eth_getTransactionReceipt", hash)
        .await
        .unwrap();
    world.edit("receipt.json", |_| receipt.to_string());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_worker_the_commands_and_the_api_give_one_verdict() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api"));
    world.policy("template = 'volume'; max = '3'");
    world.trace_calls_on_alpha();
    world.spawn(&mut world.command("run --listen 0"));

    let cases = [
        (Address::random(), 5, "hold"),
        (vendors.new_address_with(VendorResponse::Listed), 1, "veto"),
        (Address::random(), 1, "pass"),
    ];
    for (recipient, amount, verdict) in cases {
        let sent = world.pay(recipient, amount).await;
        let transfer = json!({"from": "alpha", "to": "beta", "sender": world.user, "recipient": recipient, "amount": amount});
        let verdicts = json!([
            world
                .run_trace(&sent.receipt.transaction_hash.to_string())
                .rows()[0]["verdict"],
            check(&world, recipient, &amount.to_string()).rows()[0]["verdict"],
            post(&world, "/v1/check", transfer).await["verdict"],
            world.row(&sent, "\"decision\":\"0x").await["verdict"],
        ]);
        assert_eq!(verdicts, json!([verdict, verdict, verdict, verdict]));
        assert_eq!(
            post(&world, "/v1/gasolina", gasolina_request(&world, &sent)).await,
            verdict == "pass"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_caller_that_cannot_supply_a_fact_gets_pending_and_the_reason() {
    let mut world = World::new().await;
    let sent = world.send_clean().await;
    save_receipt(&world, &sent).await;
    world.run_trace("--receipt receipt.json").exits(0);
    let expect_pending = |outcome: Outcome, reason: &str| {
        let row = outcome.exits(3).rows().remove(0);
        assert!(
            row["verdict"] == "pending" && row["reasons"].to_string().contains(reason),
            "{row}"
        );
    };

    world.policy("template = 'periodic_volume'; max = '10'; window = '1d'");
    let hash = sent.receipt.transaction_hash.to_string();
    expect_pending(world.run_trace(&hash), "needs the earlier packets");
    expect_pending(check(&world, world.user, "1"), "needs the earlier packets");
    expect_pending(
        world.run_trace("--receipt receipt.json"),
        "no node of alpha",
    );
    assert_eq!(
        check(&world, world.user, "11").exits(1).column("verdict"),
        json!(["hold"])
    );

    world.start();
    world.expect(&sent, TransferOutcome::Delivered).await;
    world.run_trace(&hash).exits(0);
    check(&world, world.user, "9").exits(0);
    check(&world, world.user, "9.1").exits(1);
    world.kill().await;
    world.send_clean().await;
    expect_pending(check(&world, world.user, "9"), "needs the earlier packets");

    world.trace_calls_on_alpha();
    expect_pending(
        world.run_trace("--receipt receipt.json"),
        "calls cannot be traced here",
    );
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api"));
    expect_pending(world.run_trace("--receipt receipt.json"), "asks no look-up");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_denylist_finds_an_address_that_is_embedded_in_a_payload() {
    let mut world = World::new().await;
    let denied = Address::random();
    world.policy(&format!(
        "template = 'denylist'; addresses = ['{denied}']; roles = ['embedded']"
    ));
    world.start();
    let compose = [b"pay", &denied[..], b"now"].concat().into();
    let hidden = world
        .send_transfer(DemoTransfer {
            compose,
            ..world.transfer_to(Address::random())
        })
        .await;
    world.expect(&hidden, TransferOutcome::Vetoed).await;
    world
        .row(&hidden, &format!("embedded {denied:#x} is denied"))
        .await;
    world
        .expect(&world.send(denied).await, TransferOutcome::Delivered)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_setting_that_can_have_no_effect_gets_a_warning() {
    let mut world = World::new().await;
    let address = Address::random();
    let idle = [
        (
            format!("template = 'denylist'; addresses = ['{address}']; roles = ['call']"),
            "`call_trace` is off",
        ),
        (
            format!("template = 'allowlist'; addresses = ['{address}']; roles = ['embedded']"),
            "only if a list",
        ),
        (
            "template = 'denylist'; addresses = []".to_owned(),
            "`addresses` are empty",
        ),
        (
            "template = 'denylist'; addresses = ['1A1zP1eP5QGefi2DMPTfTL5SLmv7DivfNa']".to_owned(),
            "no form that a packet",
        ),
        (
            "template = 'volume'; max = '1'; kinds = ['bus']".to_owned(),
            "sends any of its `kinds`",
        ),
        (
            "template = 'volume'; max = '1'; to = 'alpha'".to_owned(),
            "",
        ),
    ];
    idle.iter().for_each(|(table, _)| world.policy(table));
    let warnings = world.run("policy check --json").exits(0).rows()[0]["warnings"].clone();
    assert_eq!(
        warnings.as_array().unwrap().len(),
        idle.len() - 1,
        "{warnings}"
    );
    world.start();
    for (_, words) in idle {
        assert!(warnings.to_string().contains(words), "{warnings}");
        world.logs(words).await;
    }

    world.configure(|config| {
        config.replace(
            "source = \"denylist.txt\"",
            "source = \"denylist.txt\"\nrefresh = '1m'",
        )
    });
    world.run("lists").exits(0).warns("`refresh` has no effect");
    world.policy("template = 'volume'; max = '1'; from = 'alpha'; to = 'alpha'");
    world.logs("`from` and `to` are the same chain").await;
    world.setting("pending_deadline = '1h'");
    world
        .logs("need a restart keys=lists, pending_deadline")
        .await;
}
