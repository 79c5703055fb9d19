//! The sources of lists: fetching them, caching them, and keeping a bad one out.

mod files;
mod frozen;
mod own_contracts;

use std::{
    collections::HashMap,
    fs,
    path::PathBuf,
    process::Command,
    sync::{Arc, Mutex},
};

use alloy::{hex, primitives::Address};
use axum::{
    Router,
    http::{HeaderMap, StatusCode, Uri},
    response::{IntoResponse, Redirect},
};
use compliance_dvn::{chain::bindings::SanctionsRegistry, devnet::TransferOutcome};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::{
    outcome::{BINARY, Outcome},
    world::{World, until},
};

/// A web server that publishes lists, with ETags. If a file's body starts with `http`, the server
/// redirects to that URL. If the body is `hang`, the server never answers.
#[derive(Clone, Default)]
pub struct Publisher {
    url: String,
    files: Arc<Mutex<HashMap<String, String>>>,
    requests: Arc<Mutex<Vec<(HeaderMap, StatusCode)>>>,
}

impl Publisher {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let publisher = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            ..Self::default()
        };
        let Self {
            files, requests, ..
        } = publisher.clone();
        let app = Router::new().fallback(async move |uri: Uri, headers: HeaderMap| {
            let body = files.lock().unwrap().get(uri.path()).cloned();
            let etag = format!("\"{}\"", sha256(body.as_deref().unwrap_or_default()));
            let reply = match body {
                None => StatusCode::SERVICE_UNAVAILABLE.into_response(),
                Some(body) if body == "hang" => std::future::pending().await,
                Some(url) if url.starts_with("http") => Redirect::temporary(&url).into_response(),
                Some(_)
                    if headers
                        .get("if-none-match")
                        .is_some_and(|seen| seen == &etag) =>
                {
                    StatusCode::NOT_MODIFIED.into_response()
                }
                Some(body) => ([("etag", etag)], body).into_response(),
            };
            requests.lock().unwrap().push((headers, reply.status()));
            reply
        });
        tokio::spawn(axum::serve(listener, app).into_future());
        publisher
    }

    /// Publishes `body` at `path`.
    pub fn put(&self, path: &str, body: impl ToString) {
        self.files
            .lock()
            .unwrap()
            .insert(path.to_owned(), body.to_string());
    }

    /// Removes the file at `path`, so that a request for it gets a 503.
    pub fn fail(&self, path: &str) {
        self.files.lock().unwrap().remove(path);
    }

    /// Returns the headers of the latest request, and the status of its answer.
    fn last(&self) -> (HeaderMap, StatusCode) {
        self.requests.lock().unwrap().last().unwrap().clone()
    }

    /// Returns a `[[lists]]` table for a list named `remote` at this server's `/list`, with
    /// `settings` added.
    pub fn table(&self, settings: &str) -> String {
        format!(
            "\n[[lists]]\nname = 'remote'\nsource = '{}/list'\n{settings}\n",
            self.url
        )
    }
}

/// A temporary folder with a config file, to run commands in.
struct ConfigFolder(tempfile::TempDir);

impl ConfigFolder {
    fn new(config: &str) -> Self {
        let fixture = Self(tempfile::tempdir().unwrap());
        fixture.configure(config);
        fixture
    }

    fn configure(&self, config: &str) {
        self.write("compliance-dvn.toml", config);
    }

    fn write(&self, name: &str, content: &str) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    /// Returns the file whose name starts with `prefix`, among those of the only list in the cache.
    fn cached_file(&self, prefix: &str) -> PathBuf {
        let mut lists = fs::read_dir(self.0.path().join("compliance-dvn.cache")).unwrap();
        let files = fs::read_dir(lists.next().unwrap().unwrap().path()).unwrap();
        let is_wanted =
            |file: &fs::DirEntry| file.file_name().to_string_lossy().starts_with(prefix);
        files.flatten().find(is_wanted).unwrap().path()
    }

    fn run(&self, arguments: &str) -> Outcome {
        let mut command = Command::new(BINARY);
        tokio::task::block_in_place(|| {
            Outcome::of(
                command
                    .args(arguments.split(' '))
                    .current_dir(&self.0)
                    .env_clear(),
            )
        })
    }

    /// Returns whether `assess` blocks the address that consists of `byte` repeated.
    fn blocks(&self, byte: u8) -> bool {
        self.run(&format!("assess {}", Address::repeat_byte(byte)))
            .code
            == 1
    }
}

/// Returns a list in text form, with one address for each byte, made of that byte repeated.
pub fn text(bytes: impl IntoIterator<Item = u8>) -> String {
    bytes
        .into_iter()
        .map(|byte| format!("{}\n", Address::repeat_byte(byte)))
        .collect()
}

/// Returns an export of OpenSanctions with one wallet, whose address is `byte` repeated.
fn wallets(byte: u8, last_seen: &str) -> String {
    let properties = json!({"publicKey": [Address::repeat_byte(byte)]});
    json!({"id": "w1", "schema": "CryptoWallet", "properties": properties, "last_seen": last_seen})
        .to_string()
}

fn sha256(body: &str) -> String {
    hex::encode(Sha256::digest(body))
}

#[tokio::test(flavor = "multi_thread")]
async fn headers_go_to_the_source_alone_and_an_unchanged_list_is_not_sent_twice() {
    let source = Publisher::start().await;
    let storage = Publisher::start().await;
    source.put("/list", format!("{}/signed", storage.url));
    storage.put("/signed", text([1]));
    let fixture = ConfigFolder::new(
        &source.table("user_agent = 'Mozilla/5.0'\nheaders = { X-Key = 'hunter2' }"),
    );
    fixture.run("lists").exits(3);
    assert!(fixture.blocks(1));
    assert_eq!(source.last().0["x-key"], "hunter2");
    assert_eq!(
        (
            storage.last().0.get("x-key"),
            &storage.last().0["user-agent"]
        ),
        (None, &"Mozilla/5.0".parse().unwrap())
    );

    let synced = fixture.run("lists sync --json").exits(0);
    assert_eq!(
        (storage.last().1, synced.column("count")),
        (StatusCode::NOT_MODIFIED, json!([1]))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn other_data_sets_of_opensanctions_are_built_in_with_their_licence() {
    let web = Publisher::start().await;
    let names = ["il_mod_crypto", "jp_mof_sanctions", "us_fbi_lazarus_crypto"];
    let table = |name| format!("[[lists]]\nname = '{name}'\nsource = 'builtin:{name}'\n");
    let fixture = ConfigFolder::new(&names.map(table).concat());
    fixture.write(
        ".env",
        &format!("OPENSANCTIONS_DATASETS_URL={}/sets/", web.url),
    );
    for (name, byte) in names.into_iter().zip(1..) {
        web.put(
            &format!("/sets/{name}/entities.ftm.json"),
            wallets(byte, ""),
        );
    }
    let synced = fixture.run("lists sync").exits(0);
    assert_eq!(synced.stdout.matches("CC BY-NC 4.0").count(), 3);
    let [one, two, three] = [1, 2, 3].map(Address::repeat_byte);
    let hits = fixture.run(&format!("assess {one} {two} {three} --json"));
    assert_eq!(
        hits.column("tags"),
        json!([["sanctions"], ["sanctions"], ["theft"]])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_default_user_agent_has_the_form_that_ofac_has_asked_for() {
    let web = Publisher::start().await;
    web.put("/list", text([1]));
    ConfigFolder::new(&web.table("")).run("lists sync").exits(0);
    let (headers, _) = web.last();
    let agent = headers["user-agent"].to_str().unwrap();
    assert!(agent.starts_with("Mozilla/5.0 (compatible; compliance-dvn/"));
    assert!(agent.ends_with(')') && agent.len() >= 40, "{agent}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hashed_file_that_nitro_would_take_for_empty_gets_a_warning() {
    let fixture = ConfigFolder::new("lists = [{name = 'a', source = 'builtin:mixers'}]");
    assert_eq!(fixture.run("lists hash").exits(0).stderr, "");
    let old_layout = "lists hash --layout address-hashes";
    fixture.run(old_layout).exits(0).warns("only Nitro 3.10.0");
    fixture
        .run(&format!("{old_layout} --scheme raw"))
        .exits(0)
        .warns("would block nobody");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_checksum_or_a_hung_server_keeps_the_last_good_copy() {
    let web = Publisher::start().await;
    let fixture = ConfigFolder::new(&web.table(&format!(
        "checksum_url = '{}/sums'\ntimeout = '3s'",
        web.url
    )));
    web.put("/list", text([1]));
    web.put(
        "/sums",
        format!("{}  other\n{} *list\n", sha256(""), sha256(&text([1]))),
    );
    fixture.run("lists sync").exits(0);
    for (body, cause) in [
        (text([1, 2]), "is not the checksum given"),
        ("hang".to_owned(), "it took over 3s"),
    ] {
        web.put("/list", body);
        assert!(fixture.run("lists sync").exits(3).stdout.contains(cause));
        assert!(fixture.blocks(1) && !fixture.blocks(2));
    }

    web.put("/list", text([2]));
    fixture.configure(&web.table(&format!("sha256 = '{}'", sha256(&text([3])))));
    fixture.run("lists sync").exits(3);
    web.put("/list", text([3]));
    fixture.run("lists sync").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fallback_adds_and_only_the_source_itself_removes() {
    let web = Publisher::start().await;
    let fixture = ConfigFolder::new(&web.table(&format!("fallbacks = ['{}/mirror']", web.url)));
    web.put("/list", text(1..=10));
    web.put("/mirror", text(2..=11));
    fixture.run("lists sync").exits(0);
    web.fail("/list");
    fixture
        .run("lists sync --accept-shrink")
        .exits(0)
        .warns("using a fallback source");
    assert!(fixture.blocks(1) && fixture.blocks(11));
    web.put("/list", text(2..=11));
    fixture.run("lists sync").exits(0);
    assert!(!fixture.blocks(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_that_shrinks_keeps_what_it_dropped_until_that_is_accepted() {
    let web = Publisher::start().await;
    let fixture = ConfigFolder::new(&web.table(""));
    // The list is about to lose only a few of all its entries, but most of its EVM addresses.
    let others: String = (0..40)
        .map(|byte| bs58::encode([byte + 9; 32]).into_string() + "\n")
        .collect();
    web.put("/list", text(1..=4) + &others);
    fixture.run("lists sync").exits(0);
    web.put("/list", text([4, 5]) + &others);
    assert_eq!(
        fixture.run("lists sync --json").exits(1).column("state"),
        json!(["shrunk"])
    );
    web.put("/list", text(4..=60) + &others);
    fixture.run("lists sync").exits(1);
    assert!(fixture.blocks(1) && fixture.blocks(60));

    fixture.run("lists sync --accept-shrink").exits(0);
    assert!(!fixture.blocks(1) && fixture.blocks(4));
}

#[tokio::test(flavor = "multi_thread")]
async fn past_its_max_age_a_cached_list_still_blocks_and_clears_nobody() {
    let web = Publisher::start().await;
    let fixture = ConfigFolder::new(&web.table(""));
    web.put("/list", text([1]));
    fixture.run("lists sync").exits(0);
    web.fail("/list");
    fixture.run(&format!("assess {}", Address::ZERO)).exits(0);
    fixture.configure(&web.table("max_age = '1ms'"));
    fixture
        .run(&format!("assess {}", Address::ZERO))
        .exits(3)
        .warns("is past its max_age");
    assert!(fixture.blocks(1));
}

#[test]
fn a_tron_address_blocks_its_evm_twin_only_when_asked() {
    let fixture = ConfigFolder::new("lists = [{name = 'a', source = 'a.txt'}]");
    fs::write(
        fixture.0.path().join("a.txt"),
        "TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW",
    )
    .unwrap();
    let twin = "0xe950dc316b836e4eefb8308bf32bf7c72a1358ff";
    fixture.run(&format!("assess {twin}")).exits(0);
    fixture.configure("lists = [{name = 'a', source = 'a.txt', tron_twins = true}]");
    assert!(
        fixture
            .run(&format!("assess {twin}"))
            .exits(1)
            .stdout
            .contains("has the key of TXEsK")
    );
    assert!(fixture.run("lists show").stdout.contains(twin));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_worker_starts_from_its_cache_follows_a_sync_and_keeps_each_version() {
    let mut world = World::new().await;
    let web = Publisher::start().await;
    world.configure(|config| config + &web.table("action = 'hold'"));
    web.put("/list", text([1, 2]));
    world.run("lists sync").exits(0);
    web.fail("/list");
    world.start();
    let held = world.send(Address::repeat_byte(1)).await;
    world.expect(&held, TransferOutcome::Held).await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    web.put("/list", text([2, 3]));
    world.run("lists sync --accept-shrink").exits(0);
    world.expect(&held, TransferOutcome::Delivered).await;
    let history = world.run("lists history remote --json").exits(0);
    let [one, two, three] = [1, 2, 3].map(Address::repeat_byte);
    assert_eq!(history.column("added"), json!([[one, two], [three]]));
    assert_eq!(history.column("removed"), json!([[], [one]]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_contract_is_a_list() {
    let mut world = World::new().await;
    let listed = Address::random();
    let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
    let registry = batch
        .deploy(
            include_str!("../../artifacts/SanctionsRegistry.json"),
            &(world.owner,),
        )
        .unwrap();
    batch.call(
        registry,
        &SanctionsRegistry::setUpdaterCall::from((world.owner, true)),
    );
    batch.run().await.unwrap();
    let table = format!(
        "\n[[lists]]\nname = 'registry'\nsource = '{registry}'\nchain = 'alpha'\nrefresh = '100ms'\n"
    );
    world.configure(|config| config + &table);
    world.start();
    world
        .expect(&world.send(listed).await, TransferOutcome::Delivered)
        .await;

    world
        .as_owner(
            &world.alpha,
            registry,
            &SanctionsRegistry::addToBlacklistCall::from((vec![listed],)),
        )
        .await;
    let is_known = async || {
        world
            .run("lists history registry")
            .stdout
            .contains(&format!("+ {listed:#x}"))
            .then_some(())
    };
    until("the new version", is_known).await;
    world
        .expect(&world.send(listed).await, TransferOutcome::Vetoed)
        .await;
}
