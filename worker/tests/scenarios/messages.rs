//! What the commands say when something is missing or slow.

use std::{fs, net::TcpListener, path::Path, process::Command};

use alloy::primitives::{Address, B256};
use compliance_dvn::devnet::{TransferOutcome, WorkerProcess};
use tokio::task::block_in_place;

use crate::{
    outcome::{BINARY, Outcome},
    world::{World, until},
};

/// Points the binary's public services at a port on which nothing listens.
const NO_SERVICES: [(&str, &str); 4] = [
    ("OFAC_URL", "http://127.0.0.1:9"),
    ("OFAC_EXTRACTS_URL", "http://127.0.0.1:9"),
    ("OPENSANCTIONS_URL", "http://127.0.0.1:9"),
    ("LAYERZERO_SCAN_URL", "http://127.0.0.1:9"),
];

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(BINARY);
    command
        .args(arguments.split(' '))
        .current_dir(folder)
        .env_clear()
        .envs(NO_SERVICES);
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

/// Mistakes in the use of a working installation, each with its exit code and with words of the next
/// step. `CLEAN` stands for a packet that was delivered, `VETOED` for one that was vetoed, and
/// `UNKNOWN` for a hash of nothing.
#[rustfmt::skip]
const MISTAKES: &[(&str, i32, &str)] = &[
    ("assess 0x1234", 2, "copy it again"),
    ("assess --file absent.txt", 2, "check the path"),
    ("assess ADDRESS --list absent.txt", 3, "; check the path"),
    ("audit export --since 2030-01-02 --until 2030-01-01", 2, "swap them"),
    ("audit export --json --format csv", 2, "give one"),
    ("backup compliance-dvn.toml", 2, "give a new file's name"),
    ("cases CLEAN", 2, "shows what became of it"),
    ("cases --api http://127.0.0.1:9", 3, "check --api"),
    ("deploy --config absent.toml", 2, "give the config's path"),
    ("devnet --dir compliance-dvn.toml", 2, "choose another folder"),
    ("exemptions absent.csv", 2, "check the path"),
    ("exemptions compliance-dvn.toml", 2, "it needs a header with the columns"),
    ("exposure ADDRESS --chain gamma", 2, "the nearest is `alpha`"),
    ("exposure ADDRESS --chain alpha --oapp absent", 2, "check --oapp"),
    ("fees --config layerzero.config.json", 2, "line 1: invalid key-value pair, expected key"),
    ("init base optimism", 2, "use another folder"),
    ("init base base --config new/config.toml", 2, "name each chain once"),
    ("init base sepolia --config new/config.toml", 2, "give only testnets or only mainnets"),
    ("init bsae optimism --config new/config.toml", 2, "the nearest is `base`"),
    ("layerzero-config --oapp absent", 2, "OApps, which are: toy"),
    ("lists check compliance-dvn.db", 2, "save it again as text or CSV"),
    ("packets UNKNOWN", 2, "`packets` lists what it has seen"),
    ("packets --from gamma", 2, "give one of alpha, beta"),
    ("packets --since 2030-01-02 --until 2030-01-01", 2, "swap the two"),
    ("policy check absent.toml", 2, "check the path"),
    ("reject CLEAN --reason mistake --yes", 1, "`cases` lists those that can"),
    ("release VETOED --reason mistake --yes", 1, "--force releases it"),
    ("report blocked CLEAN", 2, "`cases` lists the open cases"),
    ("report activity --since 2999-01-01", 2, "give a past date"),
    ("report activity --output absent/report.html", 2, "check the path"),
    ("resume --from gamma", 2, "choose from alpha, beta"),
    ("revoke --config absent.toml", 2, "give the config's path"),
    ("run", 3, "stop that worker"),
    ("scan --since 2999-01-01", 2, "give a past date"),
    ("send --to beta --recipient ADDRESS --from beta --amount 1", 2, "give two different ones"),
    ("send --to beta --recipient ADDRESS --from alpha --amount 1 --oapp absent", 2, "check its name"),
    ("send --to beta --recipient ADDRESS --from alpha --amount 999999999999", 2, "send less, or get more tokens with --mint"),
    ("send --to beta --recipient ADDRESS --from alpha --amount 0.0000001", 2, "give an amount with fewer decimals"),
    ("serve --listen 0.0.0.0:0", 2, "it needs `token` under [api]"),
    ("status --config absent.toml", 2, "give the config's path"),
    ("trace UNKNOWN", 3, "check the network and --scan-url"),
    ("trace --receipt compliance-dvn.toml", 2, "save the output of `cast receipt"),
    ("wire --remove --yes", 1, "Add `other_dvns`"),
];

#[tokio::test(flavor = "multi_thread")]
async fn a_mistake_with_any_command_is_answered_with_a_next_step() {
    let world = World::running().await;
    let clean = world.send_clean().await;
    let vetoed = world.send(world.listed()).await;
    world.row(&clean, "delivered").await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    fs::create_dir(world.path("new")).unwrap();

    for (mistake, code, next_step) in MISTAKES {
        let arguments = mistake
            .replace("CLEAN", &clean.packet.guid().to_string())
            .replace("VETOED", &vetoed.packet.guid().to_string())
            .replace("UNKNOWN", &B256::repeat_byte(7).to_string())
            .replace("ADDRESS", &format!("{:#x}", Address::repeat_byte(7)));
        block_in_place(|| Outcome::of(world.command(&arguments).envs(NO_SERVICES)))
            .exits(*code)
            .warns(next_step);
    }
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
