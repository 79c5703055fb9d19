//! What a worker makes of deliveries that happened while it was down, or before its database began.

use std::{
    fs,
    time::{Duration, Instant},
};

use alloy::{hex, primitives::Address};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, Uln},
    devnet::{DemoTransfer, Options, SentDemoTransfer, TransferOutcome, tokens},
};
use serde_json::{Value, json};

use crate::{
    lookups::vendors::{VendorResponse, Vendors},
    proxy::Fault,
    reorgs::Fork,
    signals::Receiver,
    world::{World, until},
};

const DELIVERED: &str = "\"state\":\"delivered\"";

impl World {
    /// Waits until the worker shows a packet as delivered and with this verdict, and returns its row.
    pub async fn delivered_with(&self, sent: &SentDemoTransfer, verdict: &str) -> Value {
        self.row(sent, DELIVERED).await;
        self.row(sent, &format!("\"verdict\":\"{verdict}\"")).await
    }

    /// Has the second DVN attest and commit a packet that ours has attested, and waits for its delivery.
    async fn finish_as(&self, dvn: Address, sent: &SentDemoTransfer) {
        self.attest_as(dvn, sent).await;
        let commit = Uln::commitVerificationCall {
            header: sent.packet.header.encode().into(),
            payloadHash: sent.packet.payload_hash().0,
        };
        self.beta
            .node
            .send(dvn, self.beta.spec.receive_uln, &commit)
            .await
            .unwrap();
        self.expect(sent, TransferOutcome::Delivered).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_restore_or_a_rebuild_a_past_delivery_is_listed_since_and_no_veto() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    let theirs = world.second_dvn().await;
    let recipients = [Address::random(), Address::random()];
    world.start();

    // The backup has the first packet as attested, and does not have the second.
    let first = world.send(recipients[0]).await;
    world.row(&first, "\"state\":\"attested\"").await;
    let backup = world.path("backup.db");
    world.run(&format!("backup {}", backup.display())).exits(0);
    let second = world.send(recipients[1]).await;
    world.expect_attested(&second, true).await;
    world.kill().await;
    world.finish_as(theirs, &first).await;
    world.finish_as(theirs, &second).await;
    world.edit("denylist.txt", |_| {
        format!("{}\n{}\n", recipients[0], recipients[1])
    });

    for is_restored in [true, false] {
        let earlier_alerts = receiver.at("json").len();
        world.lose_database();
        if is_restored {
            fs::copy(&backup, world.path("compliance-dvn.db")).unwrap();
        }
        world.start();
        for (sent, recipient) in [&first, &second].into_iter().zip(recipients) {
            let row = world.delivered_with(sent, "pass").await;
            assert_eq!(row["listed_since"][0]["address"], json!(recipient), "{row}");
            let guid = sent.packet.guid().to_string();
            until("an alert about the delivery", async || {
                let mut alerts = receiver.at("json").into_iter().skip(earlier_alerts);
                alerts.find(|(_, body)| body.contains(&guid))
            })
            .await;
        }
        world.kill().await;
        assert!(!world.log().contains("ERROR"), "{}", world.log());
    }
    for (_, body) in receiver.at("json") {
        assert!(body.contains(r#""event":"late_listing""#), "{body}");
    }
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_restore_or_a_rebuild_a_released_delivery_raises_no_alarm_and_shows_what_is_new() {
    let (mut world, _, sent) = World::with_veto().await;
    let backup = world.path("backup.db");
    world.run(&format!("backup {}", backup.display())).exits(0);
    world.review("release --force", &sent).exits(0);
    world.delivered_with(&sent, "pass").await;
    world.kill().await;
    let receiver = Receiver::of(&world).await;
    let sender = world.user;
    world.edit("denylist.txt", |list| format!("{list}\n{sender}\n"));

    for is_restored in [true, false] {
        let earlier_alerts = receiver.at("json").len();
        world.lose_database();
        if is_restored {
            fs::copy(&backup, world.path("compliance-dvn.db")).unwrap();
        }
        world.start();
        let row = world.delivered_with(&sent, "pass").await;
        let listed_since = row["listed_since"].as_array().unwrap();
        let addresses: Vec<_> = listed_since.iter().map(|it| &it["address"]).collect();
        assert_eq!(addresses, [&json!(sender)], "{row}");
        assert!(row["released"].is_object(), "{row}");
        until("an alert about the sender's listing", async || {
            let mut alerts = receiver.at("json").into_iter().skip(earlier_alerts);
            alerts.find(|(_, body)| body.contains("late_listing"))
        })
        .await;
        world.kill().await;
        let log = world.log();
        assert!(
            !log.contains("ERROR") && !log.contains("is vetoed"),
            "{log}"
        );
    }
    for (_, body) in receiver.at("json") {
        let event = &serde_json::from_str::<Value>(&body).unwrap()["event"];
        assert!(event == "late_listing" || event == "release", "{body}");
    }
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_released_party_that_another_list_has_named_since_is_listed_since() {
    let (mut world, listed, sent) = World::with_veto().await;
    world.review("release --force", &sent).exits(0);
    world.delivered_with(&sent, "pass").await;
    world.kill().await;
    watch(&world, listed);

    world.lose_database();
    world.start();
    let row = world.delivered_with(&sent, "pass").await;
    let listed_since = row["listed_since"].as_array().unwrap();
    let lists: Vec<_> = listed_since.iter().map(|it| &it["list"]).collect();
    assert_eq!(lists, ["watch"], "{row}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_past_delivery_whose_look_up_fails_is_not_held_at_the_deadline() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    let lookup = vendors.table("chainalysis-api");
    world.configure(|config| format!("pending_deadline = '1s'\n{config}{lookup}"));
    let unanswered = vendors.new_address_with(VendorResponse::Reply(503, String::new()));
    let past = world.send(unanswered).await;
    world.steal(&past, 0).await;
    world.expect(&past, TransferOutcome::Delivered).await;

    // The settler cannot read this packet's state, so only the destination's logs show the delivery.
    let [node] = world.proxies(&world.beta).await;
    let payload_hash = hex::encode(past.packet.payload_hash().0);
    node.on("eth_call", move |call| {
        match call.params.to_string().contains(&payload_hash) {
            true => Fault::Refuse(-32603, "internal error".to_owned()),
            false => Fault::None,
        }
    });
    world.start();
    world.row(&past, "503").await;
    let later = world.send(unanswered).await;
    world.send_clean().await;
    world.row(&later, "\"verdict\":\"hold\"").await;
    assert_eq!(world.row(&past, "verdict").await["verdict"], "pending");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_released_delivery_that_got_past_a_listing_which_was_not_waived_is_still_vetoed() {
    let (mut world, _, sent) = World::with_veto().await;
    world.list(world.user).await;
    world.kill().await;

    // The release is made from a list that lacks the sender, so it waives only the recipient's listing.
    let whole = fs::read_to_string(world.path("denylist.txt")).unwrap();
    let sender = format!("{:#x}", world.user);
    world.edit("denylist.txt", |list| {
        list.to_lowercase().replace(&sender, "")
    });
    world.review("release --force", &sent).exits(0);
    world.edit("denylist.txt", |_| whole);
    world.steal(&sent, 2).await;
    world.expect(&sent, TransferOutcome::Delivered).await;

    world.start();
    world.row(&sent, "(waived)").await;
    world.delivered_with(&sent, "veto").await;
    world.logs("committed before it could be withheld").await;
}

impl World {
    /// Attests and commits a packet as a thief would who has the operator's key. `revision` is that
    /// of the DVN's record, which each veto and each release raises by one.
    async fn steal(&self, sent: &SentDemoTransfer, revision: u32) {
        let attest = ComplianceDVN::attestCall {
            pathway: sent.pathway(),
            confirmations: 2,
            items: vec![sent.item(revision)],
        };
        let operator = self.devnet.accounts.operator;
        self.beta
            .node
            .send(operator, self.beta.spec.dvn, &attest)
            .await
            .unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delivery_that_got_past_a_rule_of_its_own_time_is_still_vetoed() {
    let mut world = World::new().await;
    let cap = |name: &str, max: u32| {
        format!(
            "[[policies]]\nname = '{name}'\ntemplate = 'volume'\nmax = '{max}'\naction = 'veto'\n"
        )
    };
    world.configure(|config| config + &cap("old", 10));
    let listed = world.listed();
    world.start();
    world.row(&world.send_clean().await, DELIVERED).await;
    world.kill().await;

    let of = |whole| DemoTransfer {
        amount: tokens(whole),
        ..world.transfer_to(Address::random())
    };
    let cases = [
        (world.send(listed).await, "veto"),
        (world.send_transfer(of(11)).await, "veto"),
        (world.send_transfer(of(6)).await, "pass"),
    ];
    for (sent, _) in &cases {
        world.steal(sent, 0).await;
        world.expect(sent, TransferOutcome::Delivered).await;
    }
    world.configure(|config| config + &cap("new", 5));
    world.start();
    for (sent, verdict) in &cases {
        world.delivered_with(sent, verdict).await;
    }
    world.run("audit verify").exits(0);
}

/// Has a thief commit a transfer to a listed address, with no executor to deliver it and no worker.
async fn with_stolen_commit() -> (World, SentDemoTransfer) {
    let world = World::with(Options {
        executor: false,
        ..Options::default()
    })
    .await;
    let sent = world.send(world.listed()).await;
    world.steal(&sent, 0).await;
    (world, sent)
}

async fn expect_vetoed_after_its_commit(world: &World, sent: &SentDemoTransfer) {
    let row = world
        .row(sent, "committed before this worker screened it")
        .await;
    assert_eq!([&row["verdict"], &row["state"]], ["veto", "committed"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_database_vetoes_a_commit_that_can_still_be_stopped() {
    let (mut world, sent) = with_stolen_commit().await;
    world.start();
    expect_vetoed_after_its_commit(&world, &sent).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_past_delivery_that_a_reorg_undoes_is_vetoed_after_all() {
    let (mut world, sent) = with_stolen_commit().await;
    let fork = Fork::of(&world.beta).await;
    let (node, endpoint) = (&world.beta.node, world.beta.spec.endpoint);
    let delivery = Endpoint::lzReceiveCall::of(&sent.packet);
    node.send(world.user, endpoint, &delivery).await.unwrap();
    world.start();
    world.delivered_with(&sent, "pass").await;

    fork.take(1).await;
    expect_vetoed_after_its_commit(&world, &sent).await;
}

/// Adds a hold list, `watch.txt`, that names this address.
fn watch(world: &World, address: Address) {
    world.edit("watch.txt", |_| address.to_string());
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'watch'\nsource = 'watch.txt'\naction = 'hold'\n"
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_restore_a_hold_that_has_lifted_and_been_delivered_is_listed_since() {
    let mut world = World::new().await;
    let recipient = Address::random();
    watch(&world, recipient);
    world.start();
    let sent = world.send(recipient).await;
    world.row(&sent, "\"state\":\"withheld\"").await;
    let backup = world.path("backup.db");
    world.run(&format!("backup {}", backup.display())).exits(0);
    world.edit("watch.txt", |_| Address::random().to_string());
    world.delivered_with(&sent, "pass").await;
    world.kill().await;

    world.edit("denylist.txt", |_| recipient.to_string());
    world.lose_database();
    fs::copy(&backup, world.path("compliance-dvn.db")).unwrap();
    world.start();
    let row = world.delivered_with(&sent, "pass").await;
    assert_eq!(row["listed_since"][0]["list"], "denylist", "{row}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hold_that_came_after_the_release_and_was_never_sent_still_raises_the_alarm() {
    let mut world = World::new().await;
    watch(&world, Address::random());
    let [node] = world.proxies(&world.beta).await;
    let theirs = world.second_dvn().await;
    let listed = world.listed();
    world.start();
    let sent = world.send(listed).await;
    world.row(&sent, "\"state\":\"withheld\"").await;
    world.review("release --force", &sent).exits(0);
    world.row(&sent, "\"state\":\"attested\"").await;

    // A listing within a second or two of the release would count as older than the release.
    let attested = Instant::now();
    until("the release to age", async || {
        (attested.elapsed() > Duration::from_secs(2)).then_some(())
    })
    .await;
    node.on("eth_sendRawTransaction", |_| Fault::Status(503));
    world.edit("watch.txt", |_| world.user.to_string());
    world.row(&sent, "\"verdict\":\"hold\"").await;
    world.kill().await;
    world.finish_as(theirs, &sent).await;

    world.start();
    world.logs("committed before it could be withheld").await;
    world.delivered_with(&sent, "hold").await;
}
