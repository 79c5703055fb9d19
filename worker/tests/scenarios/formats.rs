//! `lists hash`, and config files in the forms in which people save them.

use std::{fs, process::Command};

use serde_json::json;
use tempfile::TempDir;

use crate::outcome::{BINARY, Outcome};

const LISTED: &str = "0xddfAbCdc4D8FfC6d5beaf154f18B778f892A0740";
const CLEAN: &str = "0xccccccccccccccccccccccccccccccccccccccc3";

/// Makes a temporary folder with a list, `Ours.txt`, that holds `LISTED`.
fn fixture() -> TempDir {
    let fixture = tempfile::tempdir().unwrap();
    fs::write(fixture.path().join("Ours.txt"), LISTED).unwrap();
    fixture
}

fn run(fixture: &TempDir, line: &str) -> Outcome {
    Outcome::of(
        Command::new(BINARY)
            .current_dir(fixture)
            .env_clear()
            .args(line.split(' ')),
    )
}

#[test]
fn a_hashed_list_blocks_what_its_source_does() {
    let fixture = fixture();
    for options in ["--scheme string", "--scheme raw", "--layout address-hashes"] {
        let hashed = run(&fixture, &format!("lists hash --list Ours.txt {options}")).exits(0);
        fs::write(fixture.path().join("hashed.json"), hashed.stdout).unwrap();
        let assessed = run(
            &fixture,
            &format!("assess {LISTED} {CLEAN} --list hashed.json --json"),
        )
        .exits(1);
        assert_eq!(assessed.column("blocked"), json!([true, false]));
    }
    run(&fixture, "lists hash --list hashed.json")
        .exits(2)
        .warns("cannot be hashed again");
    run(&fixture, "assess --file hashed.json --list Ours.txt")
        .exits(2)
        .warns("holds hashes");
}

#[test]
fn hashes_are_written_as_nitro_computes_them() {
    let written = run(
        &fixture(),
        "lists hash --list Ours.txt --salt 3ccf0cbf-b23f-47ba-9c2f-4e7bd672b4c7",
    )
    .exits(0);
    assert_eq!(
        written.column("hashes"),
        json!([["0x8fb74f22f0aed996e7548101ae1cea812ccdf86e7ad8a781eebea00f797ce4a6"]])
    );
}

#[test]
fn no_hashes_are_written_while_a_list_is_in_doubt() {
    let fixture = fixture();
    fs::write(fixture.path().join("cut.json"), format!("[\"{CLEAN}\",")).unwrap();
    let written = run(&fixture, "lists hash --list Ours.txt --list cut.json");
    assert!(
        written.code > 1 && written.stdout.is_empty(),
        "{}",
        written.stdout
    );
}

#[test]
fn a_config_reads_the_same_in_capitals_and_utf16() {
    let fixture = fixture();
    let config = "[[Lists]]\r\nNAME = 'Ours'\r\nSource = 'Ours.txt'\r\nAction = \"HOLD\"\r\n";
    fs::write(
        fixture.path().join("compliance-dvn.toml"),
        Vec::from_iter(config.encode_utf16().flat_map(u16::to_le_bytes)),
    )
    .unwrap();
    let assessed = run(&fixture, &format!("assess {LISTED}")).exits(1);
    assert!(
        assessed.stdout.contains("Ours (hold"),
        "{}",
        assessed.stdout
    );
}
