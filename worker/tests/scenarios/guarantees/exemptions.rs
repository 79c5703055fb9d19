//! A cleared customer is not held again for the same reason, and nobody else gains by that.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use alloy::primitives::Address;
use axum::http::StatusCode;
use compliance_dvn::{devnet::TransferOutcome, domain::clock::Timestamp};
use serde_json::json;

use crate::{
    api::Api,
    signals::{Receiver, listen, shows},
    world::World,
};

const HEADER: &str = "address,policies,expires,reason\n";

#[tokio::test(flavor = "multi_thread")]
async fn an_exemption_lifts_a_hold_and_nothing_else_until_it_expires() {
    let mut world = World::new().await;
    let (user, listed, router) = (world.user, world.listed(), world.router().await);
    world.policy("name = 'daily'; template = 'periodic_volume'; max = '5'; window = '1d'");
    world.edit("cleared.csv", |_| HEADER.to_owned());
    world.configure(|config| {
        config + "\n[[exemptions]]\nname = 'cleared'\nsource = 'cleared.csv'\n"
    });
    listen(&mut world);
    let held = world.pay(Address::random(), 6).await;
    world.await_withheld(&held).await;

    let rows = [user, listed, router].map(|it| format!("{it},daily;denylist,2999-12-31,case 7\n"));
    world.edit("cleared.csv", |_| format!("{HEADER}{}", rows.concat()));
    let history = world.row(&held, r#""state":"delivered""#).await;
    let grant =
        json!({"source": "cleared", "expires_at": "3000-01-01T00:00:00.000Z", "reason": "case 7"});
    assert_eq!(history["findings"][0]["exemption"], grant);
    let check = format!(
        "policy check --from alpha --to beta --sender {user} --recipient {user} --amount 9"
    );
    let said = world.run(&check).exits(0).stdout;
    assert!(
        said.contains("to 15 within 1 day") && said.contains("exempt by `cleared`"),
        "{said}"
    );
    let proposal =
        json!({"from": "alpha", "to": "beta", "sender": user, "recipient": user, "amount": "9"});
    let (_, decision) = Api::of(world.worker())
        .await
        .post("/v1/check", proposal)
        .await;
    assert_eq!(
        (&decision["verdict"], &decision["findings"][0]["exemption"]),
        (&json!("pass"), &grant)
    );
    assert_eq!(
        world.run("scan --json").exits(0).column("verdict"),
        json!(["pass"])
    );
    let shown = world.run("exemptions --json").exits(0);
    assert_eq!(
        shown.rows()[2]["warnings"],
        json!(["no policy is named `denylist`"])
    );

    world
        .expect(&world.send(listed).await, TransferOutcome::Vetoed)
        .await;
    let steps = vec![world.send_step(6).await];
    let routed = world.call_router(Address::random(), router, steps).await;
    world
        .row(&routed[0], "exemption does not cover its users")
        .await;
    world.expect(&routed[0], TransferOutcome::Held).await;

    // The second DVN keeps the next packet from its commit, over a restart and until the expiry.
    let second = world.second_dvn().await;
    world.kill().await;
    let last = world.pay(Address::random(), 1).await;
    world.start();
    world.expect_attested(&last, true).await;
    let soon = Timestamp::now().plus(Duration::from_secs(3));
    world.edit("cleared.csv", |_| {
        format!("{HEADER}{user},daily,{soon},case 7\n")
    });
    world.await_withheld(&last).await;
    assert!(Timestamp::now() >= soon);
    world.expect_attested(&last, false).await;
    world.attest_as(second, &last).await;
    world.run_review(&last, "release").exits(0);
    world.expect(&last, TransferOutcome::Delivered).await;
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stale_or_broken_source_exempts_nobody_and_stalls_nothing() {
    let mut world = World::new().await;
    let sheet = format!("{HEADER}{},size,2999-12-31,case 7\n", world.user);
    let served = Arc::new(Mutex::new((StatusCode::OK, sheet.clone())));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!(
        "http://{}/cleared.csv?key=hunter2",
        listener.local_addr().unwrap()
    );
    let reply = served.clone();
    let server = axum::Router::new().fallback(async move || reply.lock().unwrap().clone());
    tokio::spawn(axum::serve(listener, server).into_future());
    let receiver = Receiver::of(&world).await;
    world.policy("name = 'size'; template = 'volume'; max = '5'");
    world.configure(|config| {
        format!("{config}\n[[exemptions]]\nsource = '{url}'\nrefresh = '200ms'\nmax_age = '3s'\n")
    });

    // A worker that starts has its exemptions before it screens the backlog.
    let waiting = world.pay(Address::random(), 6).await;
    listen(&mut world);
    let history = world.row(&waiting, r#""state":"delivered""#).await;
    assert_eq!(history["timeline"][1]["event"], "pass");

    for (failure, words) in [
        (
            (StatusCode::SERVICE_UNAVAILABLE, String::new()),
            "past its max_age of 3s",
        ),
        (
            (StatusCode::OK, "please sign in".to_owned()),
            "it needs a header",
        ),
    ] {
        *served.lock().unwrap() = failure;
        world.logs(words).await;
        shows(
            &world,
            "/metrics",
            r#"exemptions_problem{source="exemptions"} 1"#,
        )
        .await;
        world.run("exemptions").exits(3).warns("exempts nobody");
        let large = world.pay(Address::random(), 6).await;
        world.await_withheld(&large).await;
        world
            .expect(&world.send_clean().await, TransferOutcome::Delivered)
            .await;
        *served.lock().unwrap() = (StatusCode::OK, sheet.clone());
        world.row(&large, r#""state":"delivered""#).await;
    }
    let alert = receiver.event("list").await.to_string();
    assert!(alert.contains("exempts nobody") && !(alert + &world.log()).contains("hunter2"));
}
