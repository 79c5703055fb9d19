//! What the commands say when something is missing or slow.

use std::{fs, net::TcpListener, path::Path, process::Command};

use alloy::primitives::B256;
use compliance_dvn::devnet::WorkerProcess;

use crate::{
    outcome::{BINARY, Outcome},
    world::until,
};

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(BINARY);
    command
        .args(arguments.split(' '))
        .current_dir(folder)
        .env_clear();
    for name in [
        "OFAC_URL",
        "OFAC_EXTRACTS_URL",
        "OPENSANCTIONS_URL",
        "LAYERZERO_SCAN_URL",
    ] {
        command.env(name, "http://127.0.0.1:9");
    }
    command
}

fn set_variables(folder: &Path, node: &str) {
    let [owner, operator] = [1, 2].map(B256::repeat_byte);
    let text = format!(
        "BASE_RPC_URL={node}\nOPTIMISM_RPC_URL={node}\nOWNER_KEY={owner}\nOPERATOR_KEY={operator}\n"
    );
    fs::write(folder.join(".env"), text).unwrap();
}

#[test]
fn each_error_of_a_newcomer_says_what_to_do_next() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    let run = |arguments| Outcome::of(&mut command(path, arguments));
    run("packets").exits(2).warns("write a new one with `init`");
    run("lists check absent.csv")
        .exits(2)
        .warns("; check the path");
    run("trace 0xabcdef")
        .exits(2)
        .warns("give the whole transaction hash");

    run("init base optimism").exits(0);
    run("status").exits(2).warns("BASE_RPC_URL is not set");
    fs::copy(path.join(".env.example"), path.join(".env")).unwrap();
    run("status").exits(2).warns("BASE_RPC_URL is empty");
    run("deploy").exits(2).warns("OPERATOR_KEY is empty");
    run("packets").exits(3).warns("start the worker first");

    set_variables(path, "http://127.0.0.1:9");
    run("deploy")
        .exits(3)
        .warns("check its URL in `rpc` under [chains.base]");
    assert_eq!(run("policy check").exits(0).stderr, "");
    fs::remove_file(path.join("layerzero.config.json")).unwrap();
    run("status")
        .exits(2)
        .warns("give its path as `deployment`");
}

#[tokio::test(flavor = "multi_thread")]
async fn status_reports_its_progress_while_a_node_keeps_it_waiting() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    Outcome::of(&mut command(path, "init base optimism")).exits(0);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    set_variables(path, &format!("http://{}", silent.local_addr().unwrap()));

    let status = WorkerProcess::spawn(&mut command(path, "status"), path.join("log")).unwrap();
    until("a line of progress", async || {
        status
            .log()
            .contains("checking chains: 0 of 2 done")
            .then_some(())
    })
    .await;
}
