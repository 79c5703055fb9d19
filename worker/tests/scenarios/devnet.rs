//! `devnet` and `demo`, as a newcomer runs them.

use std::{fs, net::TcpStream, process::Command};

use compliance_dvn::devnet::{Manifest, Process};
use rustix::process::Signal;
use serde_json::json;

use crate::{
    outcome::{BINARY, Outcome},
    world::until,
};

#[test]
fn the_demo_tells_its_story_from_an_empty_folder() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Outcome::of(
        Command::new(BINARY)
            .args(["demo", "--json"])
            .current_dir(&folder),
    )
    .exits(0);
    assert_eq!(
        demo.column("outcome"),
        json!([
            "delivered",
            "vetoed",
            "vetoed",
            "delivered",
            "delivered",
            "refused",
            "held"
        ])
    );
    assert_eq!(
        demo.column("balance"),
        json!(["100", "0", "0", "100", "100", "0", "0"])
    );
    assert_eq!(demo.rows()[5]["kept"], "100");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[tokio::test]
async fn a_devnet_writes_its_files_and_leaves_no_chain_behind_however_it_ends() {
    let folder = tempfile::tempdir().unwrap();
    let dir = folder.path().join("net");
    let out = folder.path().join("out");
    for signal in [Signal::TERM, Signal::KILL] {
        let mut command = Command::new(BINARY);
        command
            .arg("devnet")
            .arg("--dir")
            .arg(&dir)
            .stdout(fs::File::create(&out).unwrap());
        let mut devnet = Process::spawn(&mut command).unwrap();
        until("`ready`", async || {
            fs::read_to_string(&out)
                .unwrap()
                .contains("ready")
                .then_some(())
        })
        .await;
        Outcome::of(Command::new(BINARY).arg("devnet").arg("--dir").arg(&dir))
            .exits(2)
            .warns("another devnet");

        let manifest: Manifest =
            serde_json::from_str(&fs::read_to_string(dir.join("devnet.json")).unwrap()).unwrap();
        let listening = || {
            manifest
                .chains
                .iter()
                .filter(|site| TcpStream::connect(site.rpc.trim_start_matches("http://")).is_ok())
                .count()
        };
        assert_eq!(
            (
                listening(),
                fs::read(dir.join("denylist.txt")).unwrap().len()
            ),
            (2, 0)
        );
        devnet.signal(signal).unwrap();
        assert_eq!(
            devnet.wait().await.unwrap().success(),
            signal == Signal::TERM
        );
        until("both chains to stop", async || {
            (listening() == 0).then_some(())
        })
        .await;
    }
}

#[test]
fn a_devnet_does_not_overwrite_a_real_config() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("compliance-dvn.toml"), "# mine").unwrap();
    Outcome::of(
        Command::new(BINARY)
            .args(["devnet", "--dir", "."])
            .current_dir(&folder),
    )
    .exits(2)
    .warns("no devnet wrote");
    assert_eq!(
        fs::read_to_string(folder.path().join("compliance-dvn.toml")).unwrap(),
        "# mine"
    );
}
