//! The commands that a newcomer types first: `init`, `--help`, `completions`, and `send` with each
//! kind of signer.

use std::{fs, path::Path, process::Command};

use alloy::{
    primitives::{Address, B256, hex},
    signers::{SignerSync, k256::ecdsa, local::PrivateKeySigner},
};
use axum::{Json, Router, http::HeaderMap, routing::post};
use base64::{Engine, prelude::BASE64_STANDARD};
use compliance_dvn::{
    chain::{
        Signer,
        bindings::{Oft, SanctionsRegistry},
    },
    config::{Config, SignerRole},
    devnet::tokens,
};
use serde_json::{Value, json};

use crate::{
    outcome::{BINARY, Outcome},
    world::World,
};

/// Runs the binary in `folder`, with an empty environment.
fn run(folder: &Path, arguments: &str) -> Outcome {
    Outcome::of(
        Command::new(BINARY)
            .args(arguments.split(' '))
            .current_dir(folder)
            .env_clear(),
    )
}

/// Returns the arguments of a `send` from alpha to beta. `rest` is the amount, followed by any
/// flags.
fn send(recipient: Address, rest: &str) -> String {
    format!("send --from alpha --to beta --recipient {recipient} --amount {rest}")
}

#[test]
fn init_writes_the_repos_deployment_and_a_config_that_loads_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    run(path, "init base-sepolia optimism-sepolia").exits(0);
    assert_eq!(
        read("layerzero.config.json"),
        include_str!("../../../layerzero.config.json")
    );
    assert!(read("compliance-dvn.toml").contains("commercial use needs a licence"));

    let filled = read(".env.example").replace("URL=", "URL=http://127.0.0.1:9");
    fs::write(
        path.join(".env"),
        filled.replace("KEY=", &format!("KEY={}", B256::repeat_byte(1))),
    )
    .unwrap();
    let config = Config::load(&path.join("compliance-dvn.toml")).unwrap();
    assert_eq!(
        config
            .networks(&config.deployment().unwrap())
            .unwrap()
            .len(),
        2
    );
    assert!(
        [
            SignerRole::Owner,
            SignerRole::Operator,
            SignerRole::Reviewer,
            SignerRole::Sender
        ]
        .iter()
        .all(|role| Signer::open(&config, *role).is_ok())
    );

    fs::remove_file(config.path()).unwrap();
    run(path, "init base ethereum")
        .exits(2)
        .warns("layerzero.config.json exists");
    assert!(!config.path().exists() && read("layerzero.config.json").contains("base-sepolia"));
}

#[test]
fn init_describes_an_existing_oft_and_explains_each_mistake() {
    let folder = tempfile::tempdir().unwrap();
    let oft = Address::random();
    let init = |arguments: &str| run(folder.path(), &format!("init {arguments}"));
    init("base optimsm")
        .exits(2)
        .warns("the nearest is `optimism`")
        .warns("any other EVM chain");
    init("base").exits(2).warns("two chains");
    init("base Base").exits(2).warns("named twice");
    init("base sepolia")
        .exits(2)
        .warns("a testnet and a mainnet");
    init(&format!("base optimism --oft base={oft}"))
        .exits(2)
        .warns("add --oft optimism=ADDRESS");
    init(&format!("base optimism --oft sepolia={oft}"))
        .exits(2)
        .warns("not one of the chains");

    init(&format!(
        "base optimism ethereum --oft base={oft} --oft optimism={oft} --oft Ethereum={oft}"
    ))
    .exits(0);
    let deployment = Config::load(&folder.path().join("compliance-dvn.toml"))
        .unwrap()
        .deployment()
        .unwrap();
    assert_eq!(
        (deployment.pathways().count(), deployment.oapps[0].toy),
        (6, false)
    );
}

#[test]
fn every_example_in_the_help_parses_and_completions_know_the_flags() {
    let folder = tempfile::tempdir().unwrap();
    let help = |command: &str| {
        run(folder.path(), format!("{command} --help").trim())
            .exits(0)
            .stdout
    };
    let top = help("");
    let listed = top
        .lines()
        .skip_while(|line| *line != "Commands for trying it out:")
        .take_while(|line| *line != "Options:");
    let commands = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let pages: String = commands
        .filter(|command| !command.is_empty())
        .map(help)
        .collect();
    let examples: Vec<_> = pages
        .lines()
        .filter_map(|line| line.strip_prefix("  compliance-dvn "))
        .collect();
    assert!(examples.len() > 20, "{pages}");
    for example in examples {
        let example = example
            .split(" > ")
            .next()
            .unwrap()
            .replace("$ADDRESS", &Address::random().to_string());
        help(&example.replace("$HASH", &B256::random().to_string()));
    }
    assert!(
        run(folder.path(), "completions bash")
            .exits(0)
            .stdout
            .contains("--recipient")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn send_follows_a_transfer_to_each_end_and_refuses_what_cannot_work() {
    let mut world = World::new().await;
    let clean = Address::random();
    let listed = world.listed();
    let refused = Address::random();
    world
        .run(&send(clean, "1 --wait --timeout 1s"))
        .exits(3)
        .warns("still on its way");
    world
        .run(&send(clean, "1000001"))
        .exits(2)
        .warns("holds 999999 TOY");
    world
        .run(&send(clean, "0.0000001"))
        .exits(2)
        .warns("would send 0 TOY");
    world
        .run(&send(Address::ZERO, "1"))
        .exits(2)
        .warns("zero address");

    world.start();
    let stages = world
        .run(&send(listed, "1 --wait --timeout 90s --json"))
        .exits(1)
        .column("stage");
    assert_eq!(stages.as_array().unwrap().last().unwrap(), "vetoed");

    // When the OFT enforces no gas for the receiving call, `send` must add an option that pays for
    // that gas.
    let alpha = &world.alpha;
    let oft = world.alpha.spec.oft;
    let none = Oft::EnforcedOption {
        eid: world.beta.spec.eid.0,
        msgType: 1,
        options: hex!("0003").into(),
    };
    world
        .as_owner(
            alpha,
            oft,
            &Oft::setEnforcedOptionsCall {
                options: vec![none],
            },
        )
        .await;
    world.run(&send(clean, "2 --wait --timeout 90s")).exits(0);
    assert_eq!(world.balance(clean).await, tokens(3));

    let mut batch = alpha.node.batch(world.owner).await.unwrap();
    let registry = batch
        .deploy(
            include_str!("../../artifacts/SanctionsRegistry.json"),
            &(world.owner,),
        )
        .unwrap();
    batch.call(
        registry,
        &SanctionsRegistry::setUpdaterCall {
            account: world.owner,
            allowed: true,
        },
    );
    batch.call(
        registry,
        &SanctionsRegistry::addToBlacklistCall {
            accounts: vec![refused],
        },
    );
    batch.call(
        oft,
        &Oft::setMsgInspectorCall {
            inspector: registry,
        },
    );
    batch.run().await.unwrap();
    world
        .run(&send(refused, "1"))
        .exits(1)
        .warns(&format!("recipient {refused:#x} is sanctioned"));
}

/// Starts a stand-in for AWS KMS that signs with `key`, and returns its URL. It answers as KMS is
/// documented to, and always gives the signature with the higher `s`, which no real chain accepts.
async fn kms(key: PrivateKeySigner) -> String {
    let answer = move |headers: HeaderMap, body: String| async move {
        let request: Value = serde_json::from_str(&body).unwrap();
        assert!(
            headers["authorization"]
                .to_str()
                .unwrap()
                .contains("/eu-west-1/kms/aws4_request")
        );
        if headers["x-amz-target"] == "TrentService.GetPublicKey" {
            let der = [
                &hex!("3056301006072a8648ce3d020106052b8104000a03420004")[..],
                &key.public_key()[..],
            ]
            .concat();
            return Json(json!({"PublicKey": BASE64_STANDARD.encode(der)}));
        }
        assert_eq!(request["MessageType"], "DIGEST");
        let digest = B256::from_slice(
            &BASE64_STANDARD
                .decode(request["Message"].as_str().unwrap())
                .unwrap(),
        );
        let (r, s) = key
            .sign_hash_sync(&digest)
            .unwrap()
            .to_k256()
            .unwrap()
            .split_scalars();
        let high = ecdsa::Signature::from_scalars(r, -s).unwrap();
        Json(json!({"Signature": BASE64_STANDARD.encode(high.to_der().as_bytes())}))
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(
        async move { axum::serve(listener, Router::new().route("/", post(answer))).await },
    );
    url
}

#[tokio::test(flavor = "multi_thread")]
async fn a_keystore_and_a_kms_key_each_sign_a_transfer() {
    let world = World::mining_on_demand().await;
    let key = PrivateKeySigner::random();
    world
        .alpha
        .fund_with_tokens(world.owner, key.address(), tokens(5))
        .await
        .unwrap();
    let mut random = alloy::signers::k256::elliptic_curve::rand_core::OsRng;
    PrivateKeySigner::encrypt_keystore(
        world.path(""),
        &mut random,
        key.to_bytes(),
        "hunter2",
        Some("mine"),
    )
    .unwrap();
    fs::write(world.path("password"), "hunter2\r\n").unwrap();
    let damaged = fs::read_to_string(world.path("mine"))
        .unwrap()
        .replace("\"dklen\":32", "\"dklen\":8");
    fs::write(world.path("damaged"), damaged).unwrap();

    let config = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
    let send_with = |table: &str| {
        world.configure(|_| {
            config.replace(
                "[signers.sender]\nkey",
                &format!("[signers.sender]\n{table}\n#"),
            )
        });
        let mut command = world.command(&send(Address::random(), "1"));
        command.envs([
            ("AWS_ACCESS_KEY_ID", "testing"),
            ("AWS_SECRET_ACCESS_KEY", "hunter2"),
        ]);
        let outcome = tokio::task::block_in_place(|| Outcome::of(&mut command));
        assert!(!outcome.stderr.contains("hunter"), "{}", outcome.stderr);
        outcome
    };
    send_with("keystore = 'mine'\npassword = 'hunter3'")
        .exits(2)
        .warns("sender.keystore: the password is wrong");
    send_with("keystore = 'damaged'\npassword = 'hunter2'")
        .exits(2)
        .warns("not a keystore");
    send_with("keystore = 'mine'")
        .exits(2)
        .warns("one of `password` and `password_file`");
    send_with("keystore = 'mine'\npassword_file = 'password'").exits(0);
    send_with(&format!(
        "kms = 'arn:aws:kms:eu-west-1:1:key/a'\nendpoint = '{}'",
        kms(key.clone()).await
    ))
    .exits(0);
    assert_eq!(world.alpha.balance(key.address()).await.unwrap(), tokens(3));

    // anvil accepts the higher `s`, so the transfer above does not show that the signer lowered it.
    world.edit(".env", |_| {
        "AWS_ACCESS_KEY_ID=testing\nAWS_SECRET_ACCESS_KEY=testing\n".to_owned()
    });
    let signer = Signer::open(
        &Config::load(&world.path("compliance-dvn.toml")).unwrap(),
        SignerRole::Sender,
    )
    .unwrap();
    let hash = B256::random();
    assert_eq!(
        signer.sign_hash(&hash).await.unwrap(),
        key.sign_hash_sync(&hash).unwrap()
    );

    // An unreachable KMS must give exit code 3: a supervisor restarts the worker after 3, but not
    // after 2.
    let down =
        "[signers.operator]\nkms = 'a'\nregion = 'eu-west-1'\nendpoint = 'http://127.0.0.1:9'\n#";
    world.configure(|_| config.replace("[signers.operator]\nkey", down));
    let mut command = world.command("run");
    command.envs([
        ("AWS_ACCESS_KEY_ID", "testing"),
        ("AWS_SECRET_ACCESS_KEY", "testing"),
    ]);
    Outcome::of(&mut command)
        .exits(3)
        .warns("KMS cannot be reached");
}
