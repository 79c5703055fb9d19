//! Repeats the commands and requests that were recorded with the release, and compares what
//! programs read from them: exit codes, statuses, JSON fields with their types, metrics and webhook
//! payloads.

use std::{collections::BTreeSet, fs};

use axum::{Json, Router, http::StatusCode};
use reqwest::{Client, header::CONTENT_TYPE};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::{net::TcpListener, sync::mpsc};

use super::{
    comparison::{assert_lines_kept, fields},
    database::expect_committed,
    fixtures,
};
use crate::{
    outcome::Outcome,
    wiring::edit_deployment,
    world::{World, until},
};

/// The nonce of the second packet that the recorded `send` commands add to the stored ones.
const LAST_SENT: u64 = 15;

/// A command line, with the exit code and the JSON fields that the released binary gave for it.
#[derive(Deserialize)]
struct RecordedCommand {
    command: String,
    exit: i32,
    fields: Vec<String>,
}

/// An API request, with the status, content type and JSON fields of the released worker's response.
#[derive(Deserialize)]
struct RecordedRequest {
    method: String,
    path: String,
    body: Option<Value>,
    status: u16,
    content_type: String,
    fields: Vec<String>,
}

impl RecordedCommand {
    fn assert_kept_by(&self, today: &Outcome) {
        let subject = format!("`{}`", self.command);
        assert_eq!(
            today.code, self.exit,
            "the exit code of {subject}:\n{}{}",
            today.stdout, today.stderr
        );
        assert_lines_kept(
            &subject,
            self.fields.iter().map(String::as_str),
            &fields(&today.rows()),
        );
    }
}

impl RecordedRequest {
    async fn assert_kept_by(&self, server: &str) {
        let subject = format!("`{} {}`", self.method, self.path);
        let mut request = Client::new().request(
            self.method.parse().unwrap(),
            format!("{server}{}", self.path),
        );
        if let Some(body) = &self.body {
            request = request.json(body);
        }
        let response = request.send().await.unwrap();
        let status = response.status();
        let headers = response.headers().clone();
        let body = response.text().await.unwrap();
        assert_eq!(status, self.status, "the status of {subject}: {body}");
        assert!(
            headers[CONTENT_TYPE]
                .to_str()
                .unwrap()
                .starts_with(&self.content_type),
            "{subject}: {headers:?}"
        );
        let today = fields(&[body.parse().unwrap_or_default()]);
        assert_lines_kept(&subject, self.fields.iter().map(String::as_str), &today);
    }
}

/// Serves a router on a free loopback port, and returns its URL.
async fn serve(router: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, router).into_future());
    url
}

/// Adds a webhook to the config, and returns the payloads that it is sent.
async fn add_webhook(world: &World) -> mpsc::UnboundedReceiver<Value> {
    let (sender, payloads) = mpsc::unbounded_channel();
    let url = serve(
        Router::new().fallback(async move |Json(payload): Json<Value>| drop(sender.send(payload))),
    )
    .await;
    world.configure(|config| format!("{config}\n[[webhooks]]\nurl = '{url}'\nsecret = 'secret'\n"));
    payloads
}

/// Starts the worker, and returns the URL of its API once it is ready.
async fn listen(world: &mut World) -> String {
    let mut command = world.command("run --listen 0");
    world.spawn(command.env("RUST_LOG", "info"));
    let line = world.logs("listening url=").await;
    let url = line
        .split("url=")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .to_owned();
    until("the worker to be ready", async || {
        reqwest::get(format!("{url}/readyz"))
            .await
            .ok()?
            .error_for_status()
            .ok()
    })
    .await;
    url
}

/// Runs one file of recorded commands in order, with a stand-in for LayerZero Scan that knows no
/// message.
async fn replay_commands(world: &World, fixture: &str) {
    let scan = serve(Router::new().fallback(async || (StatusCode::NOT_FOUND, "{}"))).await;
    for recorded in fixtures::json_lines::<RecordedCommand>(fixture) {
        recorded.assert_kept_by(&world.run(&recorded.command.replace("SCAN_URL", &scan)));
    }
}

/// Describes each metric by its `TYPE` line, and each series by its name and the sorted names of
/// its labels.
fn metrics(page: &str) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for line in page.lines() {
        if let Some(comment) = line.strip_prefix("# ") {
            lines.insert(comment.to_owned());
            continue;
        }
        let (name, labels) = line.split_once(['{', ' ']).unwrap();
        let labels = labels
            .split("\",")
            .filter_map(|label| label.split_once('='));
        let names: BTreeSet<_> = labels.map(|(label, _)| label).collect();
        lines.insert(
            [name]
                .into_iter()
                .chain(names)
                .collect::<Vec<_>>()
                .join(" "),
        );
    }
    lines
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_routes_metrics_and_webhooks_keep_what_the_release_had() {
    let mut world = fixtures::installation().await;
    let mut payloads = add_webhook(&world).await;
    let server = listen(&mut world).await;
    replay_commands(&world, "commands/sending.jsonl").await;
    expect_committed(&world, LAST_SENT).await;

    for recorded in fixtures::json_lines::<RecordedRequest>("routes.jsonl") {
        recorded.assert_kept_by(&server).await;
    }
    let page = reqwest::get(format!("{server}/metrics"))
        .await
        .unwrap()
        .text()
        .await
        .unwrap();
    assert_lines_kept(
        "`/metrics`",
        fixtures::text("metrics.txt").lines(),
        &metrics(&page),
    );
    let payload = until("a webhook", async || payloads.try_recv().ok()).await;
    assert_lines_kept(
        "the webhook's payload",
        fixtures::text("webhook.txt").lines(),
        &fields(&[payload]),
    );

    world.edit("candidate.toml", |_| {
        "[[policies]]\ntemplate = 'volume'\nmax = '2'\n".to_owned()
    });
    replay_commands(&world, "commands/operating.jsonl").await;

    // The inspector gives `deploy`, `wire` and `lists publish` something to do. The last uses the
    // worker's key.
    world.kill().await;
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["inspector"] = json!(true)
    });
    replay_commands(&world, "commands/deploying.jsonl").await;
}

#[test]
fn commands_that_need_no_config_keep_what_the_release_had() {
    for recorded in fixtures::json_lines::<RecordedCommand>("commands/standalone.jsonl") {
        let folder = tempfile::tempdir().unwrap();
        recorded.assert_kept_by(&fixtures::run_in(folder.path(), &recorded.command));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_devnets_manifest_keeps_its_fields() {
    let world = World::mining_on_demand().await;
    let released = fields(&[fixtures::text("installation/devnet.json").parse().unwrap()]);
    let today = fields(&[fs::read_to_string(world.path("devnet.json"))
        .unwrap()
        .parse()
        .unwrap()]);
    assert_lines_kept("devnet.json", released.iter().map(String::as_str), &today);
}
