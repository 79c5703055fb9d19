//! A newcomer's first steps: the walkthrough on anvil, over TLS, and what the commands say about a
//! config that is absent or broken. The extended suite follows the walkthrough on other nodes and
//! providers.

use std::{net::TcpListener, os::unix::fs::symlink, process::Command};

use crate::{
    outcome::{BINARY, Outcome},
    proxy::Authority,
    scan::TraceFixture,
    walkthrough::{Issuer, Token},
    wiring::live_oft,
};

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_ends_in_a_screened_transfer() {
    let mut world = live_oft().await;
    Issuer::new(&world)
        .follow_walkthrough(&mut world, Token::Existing)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_works_over_https_and_wss_and_only_with_a_trusted_certificate() {
    let mut world = live_oft().await;
    let authority = Authority::new();
    let socket = world.beta.spec.rpc.replace("http", "ws");
    let mut issuer = Issuer {
        rpc_urls: [
            authority.secure(&world.alpha.spec.rpc).await,
            authority.secure(&socket).await,
        ],
        trusted_certificates: Some(authority.certificate().to_owned()),
    };
    issuer.follow_walkthrough(&mut world, Token::Existing).await;

    let stranger = Authority::new();
    issuer.trusted_certificates = Some(stranger.certificate().to_owned());
    let status = issuer.run(&world, "status");
    let printed = status.stdout + &status.stderr;
    assert_ne!(status.code, 0, "{printed}");
    for provider in ["base-sepolia#1", "optimism-sepolia#1"] {
        let is_refused = |line: &str| line.contains(provider) && line.contains("certificate");
        assert!(printed.lines().any(is_refused), "{printed}");
    }
}

const CONFIG: &str = "compliance-dvn.toml";
const OWN_LIST: &str = "[[lists]]\nname = 'own'\nsource = 'list.txt'\n";
const ASSESS: &str = "assess 0x2222222222222222222222222222222222222222";

/// Runs any command in the fixture's folder, with the environment that keeps `trace` on loopback.
fn run(fixture: &TraceFixture, arguments: &str) -> Outcome {
    let trace = fixture.command("");
    let variables = trace
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    let mut command = Command::new(BINARY);
    command.current_dir(trace.get_current_dir().unwrap());
    Outcome::of(
        command
            .env_clear()
            .envs(variables)
            .args(arguments.split(' ')),
    )
}

#[test]
fn a_broken_deployment_file_stops_every_command() {
    let fixture = TraceFixture::serving(|_| (404, String::new()));
    fixture.write(
        "r.json",
        r#"{"from": "0x2222222222222222222222222222222222222222", "logs": []}"#,
    );
    // The port is taken, so `serve` ends even if it overlooks the file.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let serve = format!("serve --listen {}", taken.local_addr().unwrap());
    let trace = "trace --receipt r.json";

    fixture.write(CONFIG, format!("deployment = 'prod.json'\n{OWN_LIST}"));
    for command in [trace, &serve] {
        run(&fixture, command)
            .exits(2)
            .warns("prod.json: cannot be read");
    }
    run(&fixture, ASSESS).exits(0);

    fixture.write("prod.json", r#"{"chains": [], "oapps": [],}"#);
    let others = [
        "lists",
        "lists sync",
        "lists show",
        "lists history",
        "packets",
        "audit export",
        "backup copy.db",
    ];
    for command in [trace, &serve, ASSESS].into_iter().chain(others) {
        run(&fixture, command).exits(2).warns("prod.json: line 1");
    }

    fixture.write("prod.json", include_str!("../../../layerzero.config.json"));
    run(&fixture, ASSESS).exits(0);
    let misspelt = "[chains.bsae]\nrpc = ['${NODE}']\ncall_trace = true\n";
    fixture.write(
        CONFIG,
        format!("deployment = 'prod.json'\n{OWN_LIST}{misspelt}"),
    );
    for command in [trace, &serve] {
        run(&fixture, command).exits(2).warns("chains.bsae");
    }
}

#[test]
fn a_link_to_nowhere_is_not_taken_for_an_absent_file() {
    for name in [CONFIG, "layerzero.config.json", ".env"] {
        let fixture = TraceFixture::serving(|_| (404, String::new()));
        let link = fixture.command("").get_current_dir().unwrap().join(name);
        symlink("moved", link).unwrap();
        run(&fixture, &format!("{ASSESS} --list list.txt"))
            .exits(2)
            .warns(&format!("{name}: cannot be read"));
    }
}

#[test]
fn assess_says_when_it_found_no_config_and_used_the_default_lists() {
    let fixture = TraceFixture::serving(|_| (404, String::new()));
    let notice = "found no compliance-dvn.toml";
    let by_default = run(&fixture, &format!("{ASSESS} --json")).warns(notice);
    assert_eq!(by_default.rows().len(), 1);

    let with_list = run(&fixture, &format!("{ASSESS} --list list.txt")).exits(0);
    fixture.write(CONFIG, OWN_LIST);
    let with_config = run(&fixture, ASSESS).exits(0);
    for Outcome { stderr, .. } in [with_list, with_config] {
        assert!(!stderr.contains(notice), "{stderr}");
    }
}
