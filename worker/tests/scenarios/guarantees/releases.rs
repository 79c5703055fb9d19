//! A release waives the findings that its reviewer was shown, and no others.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use alloy::primitives::{Address, U256};
use compliance_dvn::devnet::{DemoTransfer, TransferOutcome, tokens};
use serde_json::{Value, json};

use crate::{
    lookups::vendors::{VendorResponse, Vendors},
    proxy::{Fault, Proxy},
    world::{World, until},
};

/// Returns one field of each finding in a packet's history.
fn findings(history: &Value, field: &str) -> Value {
    history["findings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|finding| finding[field].clone())
        .collect()
}

/// Makes the provider refuse call traces, as a node does that has pruned its old state.
fn prune_traces(provider: &Proxy) {
    provider.on("debug_traceTransaction", |_| {
        Fault::Refuse(-32000, "required historical state unavailable".into())
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn every_denied_party_and_every_branch_is_shown_and_a_denial_needs_force() {
    let mut world = World::new().await;
    let sender = Address::random();
    let recipient = Address::random();
    let denylist = format!("{{ template = 'denylist', addresses = ['{sender}', '{recipient}'] }}");
    world.policy(&format!(
        "template = 'all'; of = [{{ template = 'volume', max = '10' }}, {denylist}]"
    ));
    world
        .alpha
        .fund_with_tokens(world.owner, sender, tokens(11))
        .await
        .unwrap();
    world.start();
    let sent = world
        .send_transfer(DemoTransfer {
            from: sender,
            amount: tokens(11),
            ..world.transfer_to(recipient)
        })
        .await;

    let history = world.await_withheld(&sent).await;
    assert_eq!(
        findings(&history, "kind"),
        json!(["policy", "denylist", "denylist"])
    );
    assert_eq!(
        findings(&history, "party"),
        json!([null, sender, recipient])
    );
    world
        .run_review(&sent, "release")
        .exits(1)
        .warns(&format!("{recipient:#x} is denied"))
        .warns("--force");
    let release = world
        .run_review(&sent, "release --force")
        .exits(0)
        .rows()
        .remove(0);
    assert_eq!(findings(&release, "id"), findings(&history, "id"));
    world.expect(&sent, TransferOutcome::Delivered).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_held_packets_reasons_follow_the_rules_and_a_release_of_an_outdated_decision_is_refused()
{
    let mut world = World::new().await;
    let recipient = Address::random();
    world.policy("template = 'volume'; max = '10'");
    world.start();
    let sent = world.pay(recipient, 50).await;
    let shown = world.await_withheld(&sent).await["decision"]
        .as_str()
        .unwrap()
        .to_owned();

    world.configure(|config| config.replace("max = '10'", "max = '20'"));
    let history = world.row(&sent, "over the maximum of 20").await;
    assert_eq!(
        history["reasons"],
        json!(["policy `volume` (hold): 50 is over the maximum of 20"])
    );

    world.policy(&format!(
        "template = 'denylist'; addresses = ['{recipient}']; action = 'hold'"
    ));
    world.row(&sent, "is denied").await;
    world
        .run_review(&sent, &format!("release --force --decision {shown}"))
        .exits(1)
        .warns("has found more");

    // A denial that has gone is not waived, so it would stop the packet if it came back.
    world.kill().await;
    world
        .configure(|config| config.replace(&recipient.to_string(), &Address::random().to_string()));
    let release = world.run_review(&sent, "release").exits(0).rows().remove(0);
    assert_eq!(findings(&release, "kind"), json!(["policy"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_veto_does_not_wait_for_a_look_up_and_gains_its_finding_later() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api"));
    let sender = world.listed();
    let recipient = vendors.new_address_with(VendorResponse::Reply(503, String::new()));
    world
        .alpha
        .fund_with_tokens(world.owner, sender, tokens(1))
        .await
        .unwrap();
    world.start();
    let sent = world
        .send_transfer(DemoTransfer {
            from: sender,
            ..world.transfer_to(recipient)
        })
        .await;
    world.expect(&sent, TransferOutcome::Vetoed).await;

    vendors.set_response(recipient, VendorResponse::Listed);
    let history = world
        .row(
            &sent,
            &format!("recipient {recipient:#x} is on vendor look-up"),
        )
        .await;
    assert!(
        history["reasons"][0]
            .as_str()
            .unwrap()
            .contains("is on denylist"),
        "{history}"
    );
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_whose_trace_is_pruned_is_held_and_can_be_released_even_across_a_restart() {
    let mut world = World::new().await;
    let [provider] = world.proxies(&world.alpha).await;
    prune_traces(&provider);
    world.trace_calls_on_alpha();
    world.setting("pending_deadline = '1s'");
    world.start();
    // No packet waits behind this one.
    let sent = world.send_clean().await;
    world.await_withheld(&sent).await;
    let history = world.row(&sent, "historical state unavailable").await;
    assert_eq!(findings(&history, "kind"), json!(["unavailable"]));

    world.kill().await;
    world.run_review(&sent, "release").exits(0);
    world.start();
    world.expect(&sent, TransferOutcome::Delivered).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_release_does_not_waive_a_disagreement_between_nodes() {
    let mut world = World::new().await;
    let [honest, other] = world.proxies(&world.alpha).await;
    prune_traces(&honest);
    world.trace_calls_on_alpha();
    world.setting("pending_deadline = '1s'");
    world.start();
    let recipient = Address::random();
    let sent = world.send(recipient).await;
    world.await_withheld(&sent).await;
    world.row(&sent, "historical state unavailable").await;
    world.kill().await;
    world.run_review(&sent, "release").exits(0);

    let is_lying = Arc::new(AtomicBool::new(true));
    let lies = is_lying.clone();
    honest.clear_faults();
    other.on("debug_traceTransaction", move |_| {
        match lies.load(Relaxed) {
            true => Fault::Answer(json!({"to": Address::ZERO})),
            false => Fault::None,
        }
    });
    world.start();
    world.row(&sent, "providers agree on a call trace").await;
    until("the second hold", async || {
        (world.delivery_status(&sent).await.revision == 3).then_some(())
    })
    .await;
    assert_eq!(world.balance(recipient).await, U256::ZERO);

    is_lying.store(false, Relaxed);
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_look_ups_hit_stands_while_the_service_is_down() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api") + "action = 'hold'\n");
    world.setting("pending_deadline = '1s'");
    world.start();
    let recipient = vendors.new_address_with(VendorResponse::Listed);
    let sent = world.send(recipient).await;
    world.await_withheld(&sent).await;

    world.kill().await;
    vendors.set_response(recipient, VendorResponse::Reply(503, String::new()));
    world.start();
    assert_eq!(
        findings(&world.row(&sent, "answered 503").await, "kind"),
        json!(["list", "unavailable"])
    );
    vendors.set_response(recipient, VendorResponse::Clear);
    world.expect(&sent, TransferOutcome::Delivered).await;
    world.run("audit verify").exits(0);
}
