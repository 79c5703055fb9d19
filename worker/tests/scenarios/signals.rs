//! What the worker tells monitoring: readiness, metrics and webhooks.

use std::{
    fs,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use alloy::primitives::{B256, hex};
use aws_lc_rs::hmac;
use axum::http::{HeaderMap, StatusCode, Uri};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Oft},
    devnet::TransferOutcome,
};
use serde_json::Value;

use crate::{
    proxy::Fault,
    world::{World, until},
};

/// The webhooks' signing secret, which is also a part of each webhook's URL.
const SECRET: &str = "hunter2";

/// A server that receives the worker's webhooks.
#[derive(Default)]
pub struct Receiver {
    /// Whether the server answers with a 503 and records nothing.
    is_down: AtomicBool,
    /// The kind of event that the server records, but answers with a 400.
    refused: Mutex<Option<&'static str>>,
    /// The requests that the server has recorded, oldest first.
    taken: Mutex<Vec<(Uri, HeaderMap, String)>>,
}

impl Receiver {
    /// Starts a receiver and adds two webhooks to the config: `/json` for every event, and `/slack`
    /// for holds only.
    pub async fn of(world: &World) -> Arc<Self> {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/{SECRET}", listener.local_addr().unwrap());
        world.configure(|config| {
            format!(
                "{config}\n[[webhooks]]\nurl = '{url}/json'\nsecret = '{SECRET}'\n\
                 [[webhooks]]\nurl = '{url}/slack'\nformat = 'slack'\nevents = ['hold']\n"
            )
        });
        let receiver = Arc::new(Self::default());
        let shared = receiver.clone();
        let take = move |uri: Uri, headers: HeaderMap, body: String| async move {
            if shared.is_down.load(SeqCst) {
                return StatusCode::SERVICE_UNAVAILABLE;
            }
            let refused = *shared.refused.lock().unwrap();
            let is_refused =
                refused.is_some_and(|kind| body.contains(&format!(r#""event":"{kind}""#)));
            shared.taken.lock().unwrap().push((uri, headers, body));
            if is_refused {
                StatusCode::BAD_REQUEST
            } else {
                StatusCode::OK
            }
        };
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(take)).into_future());
        receiver
    }

    /// Has the server answer every event of this kind with a 400.
    pub fn refuse(&self, kind: &'static str) {
        *self.refused.lock().unwrap() = Some(kind);
    }

    /// Returns the headers and the body of each recorded request whose path ends with `path`.
    pub fn at(&self, path: &str) -> Vec<(HeaderMap, String)> {
        let taken = self.taken.lock().unwrap();
        taken
            .iter()
            .filter(|(uri, ..)| uri.path().ends_with(path))
            .map(|call| (call.1.clone(), call.2.clone()))
            .collect()
    }

    /// Waits for an event of the given kind at `/json`, checks its signature, and returns its body.
    pub async fn event(&self, kind: &str) -> Value {
        let words = format!(r#""event":"{kind}""#);
        let (headers, body) = until(&words, async || {
            self.at("json")
                .into_iter()
                .find(|call| call.1.contains(&words))
        })
        .await;
        let signed = format!("{}.{body}", headers["x-dvn-timestamp"].to_str().unwrap());
        let tag = hex::decode(
            headers["x-dvn-signature"]
                .to_str()
                .unwrap()
                .strip_prefix("sha256=")
                .unwrap(),
        )
        .unwrap();
        hmac::verify(
            &hmac::Key::new(hmac::HMAC_SHA256, SECRET.as_bytes()),
            signed.as_bytes(),
            &tag,
        )
        .unwrap();
        serde_json::from_str(&body).unwrap()
    }
}

/// Starts a worker that serves the API on a free port.
pub fn listen(world: &mut World) {
    let mut command = world.command("run --listen 0");
    world.spawn(command.env("RUST_LOG", "debug"));
}

/// Waits until the worker's answer to a GET of `path` contains `words`, and returns that answer.
pub async fn shows(world: &World, path: &str, words: &str) -> String {
    let line = world.logs("listening url=").await;
    let url = format!(
        "{}{path}",
        line.split("url=")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
    );
    until(&format!("`{words}` in {path}"), async || {
        reqwest::get(&url)
            .await
            .ok()?
            .text()
            .await
            .ok()
            .filter(|page| page.contains(words))
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn alerts_outlast_a_dead_receiver_and_a_crash_and_delay_no_packet() {
    let mut world = World::new().await;
    let suspect = alloy::primitives::Address::random();
    let listed = world.listed();
    let receiver = Receiver::of(&world).await;
    world.edit("watch.csv", |_| {
        format!("address,reason\n{suspect},<!channel> & co\n")
    });
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'watch'\nsource = 'watch.csv'\naction = 'hold'\n"
    });
    receiver.is_down.store(true, SeqCst);
    world.start();
    let vetoed = world.send(listed).await;
    let held = world.send(suspect).await;
    world.expect(&held, TransferOutcome::Held).await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    world.logs("it answered 503").await;
    world.kill().await;
    for file in ["worker-0.log", "compliance-dvn.db", "compliance-dvn.db-wal"] {
        assert!(
            !String::from_utf8_lossy(&fs::read(world.path(file)).unwrap()).contains(SECRET),
            "{file}"
        );
    }

    receiver.is_down.store(false, SeqCst);
    world.start();
    assert_eq!(
        receiver.event("veto").await["packet"]["guid"],
        vetoed.packet.guid().to_string()
    );
    assert_eq!(receiver.event("hold").await["src"], "alpha");
    let (_, slack) = until("Slack's message", async || {
        receiver.at("slack").into_iter().next()
    })
    .await;
    assert!(
        slack.contains("Packet held") && slack.contains("&lt;!channel&gt; &amp; co"),
        "{slack}"
    );
    assert_eq!(receiver.at("json").len(), 2);
}

/// The database recognises a blocked pathway by the wording of a packet's note, so each such note
/// needs a test. The next test covers the other one.
#[tokio::test(flavor = "multi_thread")]
async fn a_pathway_at_its_limit_of_nilified_nonces_is_reported_as_blocked() {
    let mut world = World::new().await;
    let listed = world.listed();
    let receiver = Receiver::of(&world).await;
    world.configure(|config| "max_nilified_run = 1\n".to_owned() + &config);
    listen(&mut world);
    let _ = world.send(listed).await;
    let second = world.send(listed).await;
    assert_eq!(
        receiver.event("blocked").await["packet"]["guid"],
        second.packet.guid().to_string()
    );
    shows(
        &world,
        "/metrics",
        r#"blocked_pathways{dst="beta",src="alpha"} 1"#,
    )
    .await;
    shows(&world, "/v1/pathways", r#""blocked":true"#).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_faulty_webhook_table_is_refused_without_quoting_its_url() {
    let world = World::new().await;
    let sound = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    let table = format!("[[webhooks]]\nurl = 'http://127.0.0.1:9/{SECRET}'\n");
    let slack = format!("{table}format = 'slack'\n");
    for (tables, words) in [
        (table.clone(), "webhook#1: give a `secret`"),
        (
            slack.replace("http:", "ftp:"),
            "`url` must be http or https",
        ),
        (format!("{slack}events = []"), "`events` is empty"),
        (format!("{slack}events = ['vetoes']"), "vetoes"),
        (slack.repeat(2), "webhook#2: webhook#1 has the same `url`"),
        (
            table.trim_end_matches(['\'', '\n']).to_owned(),
            "compliance-dvn.toml",
        ),
    ] {
        world.configure(|_| format!("{sound}\n{tables}"));
        let output = world.command("run").output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && said.contains(words) && !said.contains(SECRET),
            "{said}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn readiness_and_metrics_follow_a_list_a_halt_a_blocked_pathway_and_the_quorum() {
    let mut world = World::new().await;
    let beta = world.beta.clone();
    let receiver = Receiver::of(&world).await;
    let [proxy] = world.proxies(&world.alpha).await;
    world.edit("cleared.csv", |_| {
        "address,policies,expires,reason\n".to_owned()
    });
    world.configure(|config| config + "\n[[exemptions]]\nsource = 'cleared.csv'\n");
    fs::remove_file(world.path("denylist.txt")).unwrap();
    listen(&mut world);
    shows(&world, "/readyz", "list `denylist` is not loaded").await;
    shows(
        &world,
        "/metrics",
        r#"compliance_dvn_list_doubt{list="denylist"} 1"#,
    )
    .await;
    let listed = alloy::primitives::Address::random();
    world.edit("denylist.txt", |_| listed.to_string());
    shows(&world, "/readyz", r#""ready":true"#).await;

    let halt = ComplianceDVN::haltCall {
        srcEid: world.alpha.spec.eid.0,
        revision: 0,
        evidence: B256::ZERO,
    };
    beta.node
        .send(world.devnet.accounts.operator, beta.spec.dvn, &halt)
        .await
        .unwrap();
    shows(&world, "/readyz", "alpha to beta: attestations are halted").await;
    shows(
        &world,
        "/metrics",
        r#"compliance_dvn_halted{dst="beta",src="alpha"} 1"#,
    )
    .await;
    shows(&world, "/v1/pathways", r#""halted":true"#).await;
    assert_eq!(receiver.event("halt").await["dst"], "beta");
    world.run("resume --from alpha").exits(0);
    shows(&world, "/readyz", r#""ready":true"#).await;

    world
        .as_owner(
            &beta,
            beta.spec.oft,
            &Oft::setDelegateCall {
                delegate: world.owner,
            },
        )
        .await;
    let vetoed = world.send(listed).await;
    assert_eq!(
        receiver.event("blocked").await["packet"]["guid"],
        vetoed.packet.guid().to_string()
    );
    shows(&world, "/v1/pathways", r#""blocked":true"#).await;
    for series in [
        r#"blocked_pathways{dst="beta",src="alpha"} 1"#,
        r#"verdicts_total{dst="beta",src="alpha",verdict="veto"} 1"#,
        r#"latency_seconds_count{dst="beta",src="alpha"} 1"#,
        r#"gas_used_total{call="withhold",chain="beta"}"#,
        r#"operator_balance{chain="beta"}"#,
        "store_up 1",
    ] {
        shows(&world, "/metrics", series).await;
    }

    proxy.set(|_| Fault::Status(500));
    shows(&world, "/readyz", "alpha: no quorum").await;
    let page = shows(&world, "/metrics", r#"quorum_up{chain="alpha"} 0"#).await;
    assert!(
        !page.contains("127.0.0.1")
            && !page.contains(r#"provider_errors_total{provider="alpha#1"} 0"#),
        "{page}"
    );
    let rules = include_str!("../../../packaging/alerts.yml")
        .split("compliance_dvn_")
        .skip(1);
    for name in rules.filter_map(|rest| rest.split(|c: char| c != '_' && !c.is_alphabetic()).next())
    {
        assert!(
            page.contains(&format!("# TYPE compliance_dvn_{name} ")),
            "a rule reads {name}"
        );
    }
}
