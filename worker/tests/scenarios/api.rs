//! The HTTP API, both as `run --listen` serves it beside a worker and as `serve` serves it alone.

use std::{
    collections::BTreeSet,
    fs,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
};

use alloy::{hex, primitives::Address};
use compliance_dvn::{
    api,
    devnet::{TransferOutcome, WorkerProcess},
};
use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, net::TcpStream, task::JoinSet};

use crate::{
    openapi,
    outcome::{BINARY, Outcome},
    world::{World, until},
};

const TOKEN: &str = "sixteen-or-more-characters";

/// A client for the API at this base URL. It sends `TOKEN` with every request.
pub struct Api(pub String);

impl Api {
    /// Waits until `server` logs the URL at which it listens, and returns a client for that URL.
    pub async fn of(server: &WorkerProcess) -> Self {
        let url = async || {
            Some(
                server
                    .log()
                    .split_once("listening url=")?
                    .1
                    .split_once('\n')?
                    .0
                    .to_owned(),
            )
        };
        Self(until("the listener", url).await)
    }

    fn request(&self, method: &str, path: &str) -> RequestBuilder {
        Client::new()
            .request(
                method.to_uppercase().parse().unwrap(),
                format!("{}{path}", self.0),
            )
            .bearer_auth(TOKEN)
    }

    pub async fn get(&self, path: &str) -> (u16, Value) {
        answer(self.request("get", path)).await
    }

    pub async fn post(&self, path: &str, body: Value) -> (u16, Value) {
        answer(self.request("post", path).json(&body)).await
    }
}

/// Sends a request, and returns the status and the JSON body. A body that is not JSON becomes
/// `null`.
async fn answer(request: RequestBuilder) -> (u16, Value) {
    let response = request.send().await.unwrap();
    (
        response.status().as_u16(),
        response.json().await.unwrap_or_default(),
    )
}

/// Asserts that `schema` describes every field of `value`, at any depth. A `$ref` is resolved in
/// the OpenAPI `document`.
pub fn assert_described(value: &Value, schema: &Value, document: &Value) {
    let schema = schema["$ref"].as_str().map_or(schema, |path| {
        document.pointer(path.trim_start_matches('#')).unwrap()
    });
    match value {
        Value::Array(items) => items
            .iter()
            .for_each(|item| assert_described(item, &schema["items"], document)),
        Value::Object(_) if schema["additionalProperties"] == true => {}
        Value::Object(fields) => fields.iter().for_each(|(name, field)| {
            assert!(
                !schema["properties"][name].is_null(),
                "`{name}` is not in the OpenAPI document"
            );
            assert_described(field, &schema["properties"][name], document);
        }),
        _ => {}
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_workers_routes_are_those_of_its_openapi_document_and_tell_what_happened() {
    let mut world = World::new().await;
    let listed = world.listed();
    let secret = Address::random();
    world.edit("secret.txt", |_| secret.to_string());
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'secret'\nsource = 'secret.txt'\nprivate = true\n"
    });
    world.configure(|config| config + "\n[[policies]]\ntemplate = 'volume'\nmax = '10'\n");
    let mut run = world.command("run --listen 0");
    world.spawn(&mut run);
    let vetoed = world.send(listed).await;
    let clean = world.send_clean().await;
    world.row(&clean, "delivered").await;
    world.row(&vetoed, "withheld").await;
    let api = Api::of(world.worker()).await;
    let guid = vetoed.packet.guid().to_string();

    let (_, document) = api.get("/openapi.json").await;
    let described: BTreeSet<_> = document["paths"]
        .as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect();
    assert_eq!(
        described,
        api::routes(true)
            .into_iter()
            .map(|(path, _)| path)
            .collect()
    );
    let transfer = json!({"from": "alpha", "to": "beta", "sender": world.user, "recipient": world.user, "amount": "11"});
    let case = api.get("/v1/cases").await.1["cases"][0]["id"].clone();
    let reviewer = world.devnet.accounts.reviewer;
    // An action takes a signature, and has a scenario of its own.
    let left_out = [
        "/openapi.json",
        "/metrics",
        "/readyz",
        "/v1/cases/{id}/actions",
    ];
    for path in described
        .into_iter()
        .filter(|path| !left_out.contains(path))
    {
        let (method, operation) = document["paths"][path]
            .as_object()
            .unwrap()
            .iter()
            .next()
            .unwrap();
        let body = match path {
            "/v1/assess" => json!({"addresses": [listed]}),
            "/v1/check" => transfer.clone(),
            "/v1/cases/{id}/message" => json!({"action": "take", "reviewer": reviewer}),
            "/v1/reviews" => json!({
                "action": "release", "packets": [{"guid": guid}], "force": true,
                "reviewer": reviewer, "reason": "licensed", "authority": "L-1",
            }),
            _ => json!({"action": "release", "reason": "licensed", "force": true}),
        };
        let url = path
            .replace("/reports/blocked", "/reports/blocked?case={hash}")
            .replace("{hash}", &guid)
            .replace("{id}", case.as_str().unwrap())
            .replace("{address}", &listed.to_string());
        let (status, value) = answer(api.request(method, &url).json(&body)).await;
        assert_eq!(status, 200, "{path}: {value}");
        assert_described(
            &value,
            &operation["responses"]["200"]["content"]["application/json"]["schema"],
            &document,
        );
        assert_eq!(answer(api.request("delete", &url)).await.0, 405);
        openapi::assert_bounds_hold(&api, path, &url, operation, &body).await;
    }

    let (_, first) = api.get("/v1/packets?limit=1").await;
    let (_, second) = api
        .get(&format!(
            "/v1/packets?limit=1&cursor={}",
            first["next"].as_str().unwrap()
        ))
        .await;
    assert_eq!(
        json!([
            first["packets"][0]["nonce"],
            second["packets"][0]["nonce"],
            second["next"]
        ]),
        json!([2, 1, null])
    );
    for query in [
        format!("q={listed}"),
        format!("q={guid}"),
        format!("q={}", vetoed.receipt.transaction_hash),
        "verdict=veto".into(),
    ] {
        let found = api.get(&format!("/v1/packets?{query}")).await.1["packets"].clone();
        assert_eq!(
            (found.as_array().unwrap().len(), &found[0]["guid"]),
            (1, &json!(guid)),
            "{query}"
        );
    }
    assert_eq!(api.get("/v1/packets?verdikt=veto").await.0, 400);
    let (_, first) = api
        .get(&format!("/v1/packets?q={}&limit=1", world.user))
        .await;
    let (_, rest) = api
        .get(&format!(
            "/v1/packets?q={}&cursor={}",
            world.user,
            first["next"].as_str().unwrap()
        ))
        .await;
    assert_eq!(
        (&first["packets"][0]["nonce"], &rest["packets"]),
        (&json!(2), &second["packets"])
    );
    let changes = api.get("/v1/lists/changes").await.1.to_string();
    assert!(
        changes.contains(&format!("{listed:#x}")) && !changes.contains(&format!("{secret:#x}")),
        "{changes}"
    );

    let check = async |field: &str, value: String| {
        let mut transfer = transfer.clone();
        transfer[field] = value.into();
        let (status, decision) = api.post("/v1/check", transfer).await;
        decision["verdict"]
            .as_str()
            .map_or(status.to_string(), str::to_owned)
    };
    assert_eq!(
        [
            check("amount", "10".into()).await,
            check("amount", "11".into()).await
        ],
        ["pass", "hold"]
    );
    assert_eq!(
        check("recipient", format!("0x{}{listed:x}", "ab".repeat(12))).await,
        "veto"
    );
    assert_eq!(check("kind", "admin".into()).await, "400");

    let (_, overview) = api.get("/v1/pathways").await;
    assert_eq!(
        json!([
            overview["to_review"],
            overview["pathways"][0]["series"][23]["veto"]
        ]),
        json!([1, 1])
    );
    assert_eq!(
        overview["pathways"][0]["verdicts"],
        json!({"pass": 1, "hold": 0, "veto": 1, "pending": 0})
    );
    let (_, brief) = api.get("/v1/pathways?series_limit=1").await;
    assert_eq!(brief["verdicts"], overview["pathways"][0]["verdicts"]);
    assert_eq!(brief["series"][23]["veto"], 1);
    assert_eq!(brief["pathways"][0]["series"], json!([]));
    assert_eq!(brief["pathways"][0]["to_review"], 1);
    let (status, refusal) = api
        .post(
            &format!("/v1/packets/{guid}/call"),
            json!({"action": "release", "reason": "x"}),
        )
        .await;
    assert_eq!((status, &refusal["needs_force"]), (409, &json!(true)));
    assert_eq!(
        world.delivery_status(&vetoed).await.revision,
        1,
        "preparing a call changed something"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn transfers_are_delivered_while_clients_flood_the_api_and_hold_its_connections() {
    let mut world = World::new().await;
    let mut run = world.command("run --listen 0");
    world.spawn(&mut run);
    let api = Api::of(world.worker()).await;
    assert_eq!(
        answer(
            api.request("post", "/v1/assess")
                .json(&" ".repeat(512 << 10))
        )
        .await
        .0,
        413
    );

    let mut clients = JoinSet::new();
    let answered = Arc::new(AtomicU32::new(0));
    let transfer = json!({"from": "alpha", "to": "beta", "sender": world.user, "recipient": world.user, "amount": "1"});
    for _ in 0..8 {
        let batch = api
            .request("post", "/v1/assess")
            .json(&json!({"addresses": vec![world.user; 100]}));
        let pages =
            ["/v1/packets", "/v1/pathways", "/metrics"].map(|path| api.request("get", path));
        for request in pages
            .into_iter()
            .chain([batch, api.request("post", "/v1/check").json(&transfer)])
        {
            let answered = answered.clone();
            clients.spawn(async move {
                loop {
                    let is_answered = request
                        .try_clone()
                        .unwrap()
                        .send()
                        .await
                        .is_ok_and(|it| it.status() == 200);
                    answered.fetch_add(is_answered.into(), Relaxed);
                }
            });
        }
    }
    until("the flood", async || {
        (answered.load(Relaxed) > 100).then_some(())
    })
    .await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    // Hold open more connections than the server takes at once, each with half of its headers or
    // half of its body.
    let halves = [
        "GET /healthz HTTP/1.1\r\n",
        "POST /v1/gasolina HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\n{",
    ];
    let mut held = Vec::new();
    for half in halves.iter().cycle().take(270) {
        let mut connection = TcpStream::connect(api.0.trim_start_matches("http://"))
            .await
            .unwrap();
        connection.write_all(half.as_bytes()).await.unwrap();
        held.push(connection);
    }
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    drop((clients, held));
    assert_eq!(api.get("/healthz").await.0, 200);
}

/// Builds the body of a request to Gasolina's extra-context hook, for a message with a native drop
/// to `drop`.
fn context(from: Address, message: &[u8], drop: Address) -> Value {
    let pathway = json!({"srcEid": 30101, "dstEid": 30110, "sender": Address::random(), "receiver": Address::random()});
    json!({"from": from, "signingContext": {}, "sentEvent": {
        "lzMessageId": {"pathwayId": pathway, "nonce": 7}, "message": hex::encode_prefixed(message),
        "options": {"nativeDrop": [{"amount": "1", "receiver": drop.into_word()}]},
    }})
}

#[tokio::test(flavor = "multi_thread")]
async fn serve_screens_with_no_key_and_no_chain_and_keeps_strangers_out() {
    let folder = tempfile::tempdir().unwrap();
    let [public, private, clean] = [1, 2, 3].map(Address::repeat_byte);
    let write = |name: &str, text: String| fs::write(folder.path().join(name), text).unwrap();
    let lists = "lists = [{name='a', source='a.txt'}, {name='b', source='b.txt', private=true}]\n";
    write("a.txt", public.to_string());
    write("b.txt", private.to_string());
    write("compliance-dvn.toml", lists.to_owned());
    let serve = |address| {
        let mut command = Command::new(BINARY);
        command
            .args(["serve", "--listen", address])
            .current_dir(&folder)
            .env_clear();
        command
    };
    Outcome::of(&mut serve("0.0.0.0:0"))
        .exits(2)
        .warns("needs `token`");
    write(
        "compliance-dvn.toml",
        format!("{lists}api.token = '{TOKEN}'"),
    );
    let server = WorkerProcess::spawn(&mut serve("0"), folder.path().join("log")).unwrap();
    let api = Api::of(&server).await;
    until("readiness", async || {
        (api.get("/readyz").await.0 == 200).then_some(())
    })
    .await;

    let anonymous = |path: &str| answer(Client::new().get(format!("{}{path}", api.0)));
    assert_eq!(
        (
            anonymous("/blacklist").await.0,
            anonymous("/healthz").await.0
        ),
        (401, 200)
    );
    let guessed = Client::new()
        .get(format!("{}/blacklist", api.0))
        .bearer_auth(TOKEN.to_uppercase());
    assert_eq!(answer(guessed).await.0, 401);
    assert_eq!(
        answer(
            api.request("get", "/healthz")
                .header("host", "evil.example")
        )
        .await
        .0,
        403
    );
    assert_eq!(
        api.post("/v1/assess", json!({"addresses": vec![clean; 1001]}))
            .await
            .0,
        413
    );
    assert_eq!(api.get("/v1/assess/0x12").await.0, 400);
    assert_eq!(
        api.get(&format!("/v1/assess/{private}")).await.1["blocked"],
        true
    );
    assert_eq!(api.get("/v1/packets").await.0, 404);

    let blacklist = api.request("get", "/blacklist").send().await.unwrap();
    let etag = blacklist.headers()["etag"].clone();
    assert_eq!(
        blacklist.json::<Value>().await.unwrap(),
        json!([format!("{public:#x}")])
    );
    assert_eq!(
        answer(
            api.request("get", "/blacklist")
                .header("if-none-match", etag)
        )
        .await
        .0,
        304
    );

    let to = |recipient: Address| [&[0xab; 12], &recipient[..], &[0; 8]].concat();
    let signs = async |context| api.post("/v1/gasolina", context).await;
    assert_eq!(
        signs(context(clean, &to(clean), clean)).await,
        (200, json!(true))
    );
    let mut without_options = context(clean, &to(clean), clean);
    without_options["sentEvent"]
        .as_object_mut()
        .unwrap()
        .remove("options");
    for doubtful in [
        context(public, &to(clean), clean),
        context(clean, &to(private), clean),
        context(clean, &to(clean), public),
        context(clean, &to(clean)[1..], clean),
        json!({"from": clean}),
        without_options,
    ] {
        assert_eq!(signs(doubtful).await, (200, json!(false)));
    }
    // A failure must have the body `false`, since JavaScript would take an error object for true.
    assert_eq!(
        signs(json!(" ".repeat(512 << 10))).await,
        (413, json!(false))
    );
    assert_eq!(
        answer(Client::new().post(format!("{}/v1/gasolina", api.0))).await,
        (401, json!(false))
    );

    fs::remove_file(folder.path().join("a.txt")).unwrap();
    until("a doubt", async || {
        (api.get("/readyz").await.0 == 503).then_some(())
    })
    .await;
    assert_eq!(
        (
            signs(context(clean, &to(clean), clean)).await.1,
            api.get("/blacklist").await.0
        ),
        (json!(false), 503)
    );
    assert!(!server.log().contains(TOKEN));
}
