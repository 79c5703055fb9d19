//! `assess` and `lists show`, with lists in files and on a loopback server.

use std::{
    fs::{self, File},
    net::TcpListener,
    process::Command,
    time::SystemTime,
};

use axum::{
    Router,
    http::{StatusCode, Uri},
};
use serde_json::json;

use crate::outcome::{BINARY, Outcome};

const A: &str = "0xaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa1";
const B: &str = "0xbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb2";
const CLEAN: &str = "0xccccccccccccccccccccccccccccccccccccccc3";
const TRON: &str = "TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW";
const TORNADO_ROUTER: &str = "0xd90e2f925da726b50c4ed8d0fb90ad053324f31b";
const TORN_TOKEN: &str = "0x77777feddddffc19ff86db637967013e6c6a116c";

/// A temporary folder to run commands in, and a server that stands in for the publishers of the
/// default lists.
struct AssessFixture {
    folder: tempfile::TempDir,
    host: String,
    _server: tokio::runtime::Runtime,
}

impl AssessFixture {
    /// Makes a folder whose server answers every request with a 404.
    fn new() -> Self {
        Self::serving(|_| None)
    }

    /// Makes a folder whose server answers with what `reply` gives for the request's path, or with
    /// a 404 for `None`.
    fn serving(reply: fn(&str) -> Option<String>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let host = listener.local_addr().unwrap().to_string();
        let app = Router::new()
            .fallback(async move |uri: Uri| reply(&uri.to_string()).ok_or(StatusCode::NOT_FOUND));
        let server = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        server.spawn(async {
            axum::serve(tokio::net::TcpListener::from_std(listener).unwrap(), app).await
        });
        Self {
            folder: tempfile::tempdir().unwrap(),
            host,
            _server: server,
        }
    }

    fn write(&self, name: &str, content: &str) -> &Self {
        let path = self.folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(
            Command::new(BINARY)
                .args(arguments.split(' '))
                .current_dir(&self.folder)
                .env_clear()
                .env("HOME", self.folder.path())
                .env("OFAC_URL", format!("http://{}/SDN_ADVANCED.XML", self.host))
                .env("OFAC_EXTRACTS_URL", format!("http://{}/ofac", self.host))
                .env("OPENSANCTIONS_URL", format!("http://{}/ftm", self.host)),
        )
    }
}

/// Answers as the default lists' publishers would if OFAC's extracts listed `A` and `TRON`, and
/// OpenSanctions listed `B`.
fn publishers(path: &str) -> Option<String> {
    let reply = match path {
        "/ftm" => json!({"id": "w1", "schema": "CryptoWallet", "properties": {"publicKey": [B]}}),
        "/ofac/sanctioned_addresses_USDT.json" => json!([A, TRON]),
        _ => json!([]),
    };
    Some(reply.to_string())
}

#[test]
fn a_listed_address_is_blocked_and_another_is_clear() {
    let fixture = AssessFixture::new();
    fixture.write("deny.txt", &format!("{A} # phishing\x1b[2J"));

    let both = fixture
        .run(&format!(
            "assess {} {CLEAN} --list deny.txt --json",
            A.to_uppercase()
        ))
        .exits(1);
    assert_eq!(both.column("address"), json!([A, CLEAN]));
    assert_eq!(both.column("blocked"), json!([true, false]));
    assert_eq!(both.column("score"), json!([100, 0]));
    assert_eq!(both.column("tags"), json!([["denylist"], []]));
    assert!(
        both.column("reasons")[0][0]
            .as_str()
            .unwrap()
            .starts_with("deny.txt (veto, version ")
    );

    assert_eq!(
        fixture
            .run(&format!("assess {CLEAN} --list deny.txt"))
            .exits(0)
            .lines(),
        ["Address Result Score Tags", &format!("{CLEAN} clear 0")]
    );
    assert!(
        fixture
            .run(&format!("assess {A} --list deny.txt"))
            .stdout
            .ends_with("phishing\\u{1b}[2J\n")
    );
}

#[test]
fn with_no_config_the_defaults_are_merged() {
    let fixture = AssessFixture::serving(publishers);
    fixture.write(".env", &format!("TEST_DENYLIST={CLEAN},{A}"));
    let all = fixture
        .run(&format!(
            "assess --json {A} {TRON} {B} {TORNADO_ROUTER} {CLEAN} {TORN_TOKEN}"
        ))
        .exits(1);
    assert_eq!(
        all.column("tags"),
        json!([
            ["denylist", "sanctions"],
            ["sanctions"],
            ["sanctions"],
            ["mixer"],
            ["denylist"],
            []
        ])
    );
}

#[test]
fn one_ticker_that_fails_puts_the_whole_ofac_list_in_doubt() {
    let fixture = AssessFixture::serving(|path| {
        if path.contains("_ETH") {
            Some(String::new())
        } else {
            publishers(path)
        }
    });
    fixture
        .run(&format!("assess {CLEAN}"))
        .exits(3)
        .warns("sanctioned_addresses_ETH.json: the reply is empty");
}

#[test]
fn with_a_list_missing_a_hit_still_blocks_but_nobody_is_clear() {
    let fixture = AssessFixture::new();
    let lists = "--list absent.txt --list builtin:mixers --json";
    fixture
        .run(&format!("assess {CLEAN} {lists}"))
        .exits(3)
        .warns("absent.txt: it cannot be read");
    assert_eq!(
        fixture
            .run(&format!("assess {CLEAN} {TORNADO_ROUTER} {lists}"))
            .exits(1)
            .column("blocked"),
        json!([null, true])
    );
    assert!(
        fixture
            .run(&format!("lists show {lists}"))
            .exits(3)
            .stdout
            .contains(TORNADO_ROUTER)
    );
}

#[test]
fn each_configured_list_has_its_own_terms_and_list_stands_in_for_them() {
    let fixture = AssessFixture::new();
    fixture.write("etc/held.txt", A).write("etc/watched.txt", B).write("empty.txt", "").write(
        "etc/dvn.toml",
        "[[lists]]\nname = 'held'\nsource = 'held.txt'\naction = 'hold'\n\
         [[lists]]\nname = 'watched'\nsource = 'watched.txt'\naction = 'flag'\ntags = ['gambling']\nscore = 7",
    );
    let both = fixture
        .run(&format!("assess {A} {B} --config etc/dvn.toml --json"))
        .exits(1);
    assert_eq!(both.column("blocked"), json!([true, false]));
    assert_eq!(both.column("score"), json!([60, 7]));
    assert_eq!(both.column("tags")[1], json!(["gambling"]));
    assert!(
        fixture
            .run(&format!("assess {B} --config etc/dvn.toml"))
            .exits(0)
            .stdout
            .contains("flagged")
    );

    fixture.write("etc/.env", &format!("TEST_DENYLIST={B}"));
    let only = fixture
        .run(&format!(
            "assess {A} {B} --config etc/dvn.toml --list empty.txt --json"
        ))
        .exits(1);
    assert_eq!(only.column("blocked"), json!([false, true]));
}

#[test]
fn a_file_that_is_no_longer_written_passes_its_max_age() {
    let fixture = AssessFixture::new();
    fixture.write("synced.txt", A).write(
        "compliance-dvn.toml",
        "lists = [{name='a', source='synced.txt', max_age='1h'}]",
    );
    fixture.run(&format!("assess {CLEAN}")).exits(0);
    File::open(fixture.folder.path().join("synced.txt"))
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH)
        .unwrap();
    fixture
        .run(&format!("assess {CLEAN}"))
        .exits(3)
        .warns("not written within its max_age of 1h");
    fixture.run(&format!("assess {A}")).exits(1);
}

#[test]
fn a_file_of_addresses_is_assessed_in_order_and_a_bad_line_is_never_success() {
    let fixture = AssessFixture::new();
    fixture
        .write("users.txt", &format!("{CLEAN}\r\n{TORNADO_ROUTER}\r\n{A}"))
        .write("typo.txt", &format!("{A}\n0x12"));
    let users = fixture
        .run("assess --file users.txt --list builtin:mixers --json")
        .exits(1);
    assert_eq!(users.column("address"), json!([CLEAN, TORNADO_ROUTER, A]));
    fixture
        .run("assess --file typo.txt --list builtin:mixers")
        .exits(2)
        .warns("line 2 is skipped: it has 2 hex digits");
}

#[test]
fn lists_show_prints_each_address_once_and_sorted() {
    let fixture = AssessFixture::new();
    fixture
        .write("one.txt", &format!("{TRON}\n{B}\n0x12"))
        .write("two.json", &json!([B.to_uppercase(), A]).to_string());
    let shown = fixture
        .run("lists show --list one.txt --list two.json")
        .exits(0)
        .warns("line 3 is skipped");
    assert_eq!(shown.stdout, format!("{A}\n{B}\n{TRON}\n"));
    let rows = fixture.run("lists show --list one.txt --list two.json --json");
    assert_eq!(
        rows.column("lists"),
        json!([["two.json"], ["one.txt", "two.json"], ["one.txt"]])
    );
}

#[test]
fn a_token_in_a_url_is_sent_and_never_printed() {
    let fixture =
        AssessFixture::serving(|path| (path == "/list?key=hunter2").then(|| A.to_owned()));
    let host = &fixture.host;
    for (source, code) in [
        (format!("http://me:hunter2@{host}/list?key=hunter2"), 1),
        (format!("http://hunter2@{host}/absent?key=hunter2"), 3),
        (format!("htp://me:hunter2@{host}/list?key=hunter2"), 2),
        (format!("me:hunter2@{host}/list"), 2),
        (format!("{host}/list?key=hunter2"), 3),
        ("http://me:hunter2@127.0.0.1:port/list".to_owned(), 2),
    ] {
        let Outcome { stdout, stderr, .. } = fixture
            .run(&format!("assess {A} --list {source}"))
            .exits(code);
        assert!(
            !stdout.contains("hunter2") && !stderr.contains("hunter2"),
            "{stdout}{stderr}"
        );
    }
}

#[test]
fn wrong_input_is_refused_with_its_cause() {
    let fixture = AssessFixture::new();
    fixture.run("assess").exits(2);
    fixture
        .run("assess 0x12")
        .exits(2)
        .warns("`0x12` is not an address: it has 2 hex digits");
    fixture
        .run("assess --file absent.txt")
        .exits(2)
        .warns("absent.txt: it cannot be read");
    fixture
        .run(&format!("assess {A} --list builtin:mixer"))
        .exits(2)
        .warns("builtin:mixers");
    for (lists, problem) in [
        ("", "`lists` is empty"),
        (
            "{name='a', source='a'}, {name='a', source='b'}",
            "list `a`: another list has this name",
        ),
        ("{name='a', source='a', score=101}", "from 0 to 100"),
        ("{name='a', source='a', refresh='0s'}", "more than zero"),
        (
            "{name='a', source='a', action='vetoe'}",
            "the nearest known one is `veto`",
        ),
    ] {
        fixture.write("dvn.toml", &format!("lists = [{lists}]"));
        fixture
            .run(&format!("assess {A} --config dvn.toml"))
            .exits(2)
            .warns(problem);
    }
    fixture.write(".env", &format!("TEST_DENYLIST={A},0x12"));
    fixture
        .run(&format!("assess {A}"))
        .exits(2)
        .warns("TEST_DENYLIST: entry 2 is not an address");
}
