//! Reviewers who work from their own machines, with no copy of the worker's database.

use std::{fs, time::Duration};

use alloy::{
    primitives::{Address, B256, Bytes},
    signers::{SignerSync, local::PrivateKeySigner},
};
use compliance_dvn::{
    compliance::review::{PacketToReview, PreparedBatch, ReviewAction, ReviewRequest},
    config::Deployment,
    devnet::{DemoTransfer, Options, TransferOutcome, tokens},
};
use serde_json::{Value, json};

use crate::{
    api::Api,
    outcome::{BINARY, Outcome},
    world::{World, until},
};

const TOKEN: &str = "[api]\ntoken = 'sixteen-or-more-characters'\n";

/// Starts a worker that serves its API.
pub(super) async fn serve(world: &mut World) -> Api {
    world.spawn(&mut world.command("run --listen 0"));
    Api::of(world.worker()).await
}

/// Runs a command in a folder that has only a key, the nodes' URLs and the deployment file.
fn from_afar(world: &World, api: &Api, key: &PrivateKeySigner, arguments: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let deployment = "layerzero.config.json";
    fs::copy(world.path(deployment), folder.path().join(deployment)).unwrap();
    let chains = [&world.alpha.spec, &world.beta.spec].map(|spec| {
        format!(
            "[chains.{}]\nrpc = ['{}']\npoll_interval = '100ms'\n",
            spec.name, spec.rpc
        )
    });
    let config = format!(
        "{TOKEN}url = '{}'\n[signers.reviewer]\nkey = '{}'\n{}",
        api.0,
        key.to_bytes(),
        chains.concat()
    );
    fs::write(folder.path().join("compliance-dvn.toml"), config).unwrap();
    let mut command = std::process::Command::new(BINARY);
    command.args(arguments.split(' ')).current_dir(&folder);
    tokio::task::block_in_place(|| Outcome::of(&mut command))
}

#[tokio::test(flavor = "multi_thread")]
async fn two_reviewers_confirm_a_hit_and_later_release_it_under_a_licence() {
    let block_time = Duration::from_millis(100);
    let mut world = World::with(Options {
        block_time,
        review_approvals: 2,
        ..Options::default()
    })
    .await;
    let [first, second] = world.devnet.reviewer_keys.clone();
    world.add_policy("size", "template = 'volume'\nmax = '100'");
    world.configure(|config| config + TOKEN);
    let listed = world.listed();
    let sent = world.send(listed).await;
    world
        .send_transfer(DemoTransfer {
            amount: tokens(500),
            ..world.transfer_to(Address::random())
        })
        .await;
    let api = serve(&mut world).await;
    let cases = world.await_cases(json!([1, 1])).await;
    let [hit, hold] = [0, 1].map(|place| cases[place]["id"].as_str().unwrap().to_owned());

    let confirm = format!("cases confirm {hit} --text true-hit");
    from_afar(&world, &api, &PrivateKeySigner::random(), &confirm)
        .exits(2)
        .warns("is not a reviewer");
    from_afar(
        &world,
        &api,
        &first,
        &format!("cases confirm {hold} --text x"),
    )
    .exits(1)
    .warns("can lift by itself; add a note");
    from_afar(&world, &api, &first, &format!("cases take {hit}")).exits(0);
    from_afar(
        &world,
        &api,
        &first,
        &format!("cases note {hit} --text asked-counsel"),
    )
    .exits(0);
    from_afar(&world, &api, &first, &confirm).exits(0);
    from_afar(&world, &api, &first, &confirm).exits(1);
    assert_eq!(world.run("cases --json").column("id"), json!([hit, hold]));
    from_afar(&world, &api, &second, &confirm).exits(0);
    let report = world.run(&format!("report blocked {hit} --json")).exits(0);
    assert!(!report.stdout.contains("asked-counsel") && !report.stdout.contains("true-hit"));
    let confirmation = &report.rows()[0]["items"][0]["actions"][2];
    assert_eq!(
        json!([confirmation["action"], confirmation["reviewers"]]),
        json!(["confirmed", [first.address(), second.address()]])
    );

    world.kill().await;
    let api = serve(&mut world).await;
    assert_eq!(
        from_afar(&world, &api, &first, "cases --json")
            .exits(0)
            .column("id"),
        json!([hold])
    );
    let case = from_afar(&world, &api, &second, &format!("cases {hit} --json"))
        .rows()
        .remove(0);
    assert_eq!(
        json!([case["status"], case["assignee"], case["actions"][1]["text"]]),
        json!(["confirmed", first.address(), "asked-counsel"])
    );
    let later = world.send(listed).await;
    assert_eq!(world.await_cases(json!([2, 1])).await[0]["confirmed"], 1);

    let guid = sent.packet.guid();
    let release = format!("release {guid} --force --authority L-17 --reason licensed --json");
    assert_eq!(
        from_afar(&world, &api, &first, &release)
            .exits(0)
            .column("status"),
        json!(["approved"])
    );
    from_afar(&world, &api, &first, &release)
        .exits(1)
        .warns("a different reviewer");
    let is_waiting =
        async || (api.get("/v1/cases").await.1["awaiting_approval"] == 1).then_some(());
    until("the first approval", is_waiting).await;
    assert_eq!(
        world.delivery_status(&sent).await.outcome,
        TransferOutcome::Vetoed
    );
    assert_eq!(
        from_afar(&world, &api, &second, &release)
            .exits(0)
            .column("status"),
        json!(["released"])
    );
    world.row(&sent, "delivered").await;
    let released = from_afar(&world, &api, &first, "packets --released --json")
        .rows()
        .remove(0);
    let by = &released["released"];
    assert_eq!(
        json!([by["first_reviewer"], by["reviewer"], by["authority"]]),
        json!([first.address(), second.address(), "L-17"])
    );
    let history = from_afar(
        &world,
        &api,
        &first,
        &format!("packets {}", later.packet.guid()),
    );
    assert!(history.exits(0).stdout.contains(&hit));
    let report = from_afar(
        &world,
        &api,
        &first,
        &format!("report blocked {hit} --format csv"),
    );
    assert!(
        report
            .exits(0)
            .stdout
            .contains(&later.packet.guid().to_string())
    );
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_the_worker_nor_a_reviewers_machine_takes_the_other_at_its_word() {
    let mut world = World::new().await;
    let [reviewer, _] = world.devnet.reviewer_keys.clone();
    let sent = world.send(world.listed()).await;
    let other = world.send(world.listed()).await;
    let api = serve(&mut world).await;
    let cases = world.await_cases(json!([1, 1])).await;
    let path = format!("/v1/cases/{}", cases[0]["id"].as_str().unwrap());

    let note = json!({"action": "note", "text": "seen", "reviewer": reviewer.address()});
    let (_, draft) = api.post(&format!("{path}/message"), note.clone()).await;
    let submit = async |key: &PrivateKeySigner, change: Value| {
        let signature = key.sign_message_sync(draft["message"].as_str().unwrap().as_bytes());
        let mut body = note.clone();
        body["issued_at"] = draft["issued_at"].clone();
        body["signature"] = json!(Bytes::from(signature.unwrap().as_bytes()));
        body.as_object_mut()
            .unwrap()
            .extend(change.as_object().unwrap().clone());
        api.post(&format!("{path}/actions"), body).await.0
    };
    assert_eq!(submit(&PrivateKeySigner::random(), json!({})).await, 403);
    assert_eq!(submit(&reviewer, json!({"text": "other words"})).await, 403);
    assert_eq!(submit(&reviewer, json!({"action": "confirm"})).await, 403);
    assert_eq!(
        submit(&reviewer, json!({"issued_at": "2020-01-01T00:00:00Z"})).await,
        409
    );
    assert_eq!(
        [
            submit(&reviewer, json!({})).await,
            submit(&reviewer, json!({})).await
        ],
        [200; 2]
    );
    assert_eq!(
        api.get(&path).await.1["actions"].as_array().unwrap().len(),
        1
    );

    let guid = sent.packet.guid();
    let packets = vec![PacketToReview {
        guid,
        decision: None,
    }];
    let request = ReviewRequest {
        action: ReviewAction::Release,
        packets,
        force: true,
    };
    let mut for_wallet = json!(request);
    for_wallet["reviewer"] = json!(reviewer.address());
    for_wallet["reason"] = json!("x");
    let (_, refused) = api.post("/v1/reviews", for_wallet).await;
    assert!(
        refused["refused"][0]["error"]
            .as_str()
            .unwrap()
            .contains("authority"),
        "{refused}"
    );
    assert_eq!(refused["transactions"], json!([]));

    let (_, honest) = api.post("/v1/reviews", json!(request)).await;
    let deployment = Deployment::load(&world.path("layerzero.config.json")).unwrap();
    let verify = |request: &ReviewRequest, field: &str, value: Value| {
        let mut answer = honest.clone();
        *answer.pointer_mut(&format!("/packets/0/{field}")).unwrap() = value;
        let mut batch: PreparedBatch = serde_json::from_value(answer).unwrap();
        batch.verify(request, &deployment).map(|()| batch)
    };
    let reworded = verify(&request, "findings/0/reason", json!("nothing much")).unwrap();
    assert!(
        reworded.packets[0].findings[0]
            .reason
            .contains("is on denylist")
    );
    let mut richer = sent.packet.encode();
    *richer.last_mut().unwrap() ^= 1;
    for (field, value) in [
        ("findings/0/id", json!(B256::random())),
        ("packet", json!(Bytes::from(other.packet.encode()))),
        ("packet", json!(Bytes::from(richer))),
    ] {
        assert!(verify(&request, field, value).is_err(), "{field}");
    }
    let mut twice: PreparedBatch = serde_json::from_value(honest.clone()).unwrap();
    twice.packets.push(twice.packets[0].clone());
    assert!(twice.verify(&request, &deployment).is_err());
    let silent = verify(&request, "findings", json!([])).unwrap();
    assert!(silent.packets[0].warnings[0].contains("no longer stands"));
    let unforced = ReviewRequest {
        force: false,
        ..request
    };
    let hidden = verify(&unforced, "overrides_listing", json!(false)).unwrap();
    assert!(hidden.packets.is_empty() && hidden.refused[0].needs_force);
}
