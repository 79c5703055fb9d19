//! Compares the addresses parsed from real published list files with the EVM addresses that a plain
//! text search finds in them.

use std::{collections::BTreeSet, fs, path::PathBuf, process::Command};

use crate::outcome::{BINARY, Outcome};

/// Returns the path of a file in `$SHARED_DATA/lists`.
fn shared_list_path(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("SHARED_DATA").unwrap())
        .join("lists")
        .join(name)
}

fn run(command: &[&str], lists: impl IntoIterator<Item = PathBuf>) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let lists = lists.into_iter().flat_map(|list| ["--list".into(), list]);
    Outcome::of(
        Command::new(BINARY)
            .current_dir(&folder)
            .env_clear()
            .args(command)
            .args(lists),
    )
}

fn show(name: &str) -> Outcome {
    run(&["lists", "show"], [shared_list_path(name)])
}

/// Returns the lines of the command's output that start with `prefix`.
fn lines_starting_with<'a>(outcome: &'a Outcome, prefix: &str) -> Vec<&'a str> {
    outcome
        .stdout
        .lines()
        .filter(|line| line.starts_with(prefix))
        .collect()
}

/// Asserts that the command printed exactly the EVM addresses in the file named by `expected`.
#[track_caller]
fn lists_exactly(outcome: Outcome, expected: &str) -> Outcome {
    let outcome = outcome.exits(0);
    let expected = fs::read_to_string(shared_list_path("expected").join(expected)).unwrap();
    // OFAC also lists 32 bytes of hex, for Monero.
    let is_evm = |line: &&str| line.len() == 42;
    let found = BTreeSet::from_iter(
        lines_starting_with(&outcome, "0x")
            .into_iter()
            .filter(is_evm),
    );
    let expected = BTreeSet::from_iter(expected.lines());
    assert_eq!(
        Vec::from_iter(found.symmetric_difference(&expected)),
        [""; 0].each_ref()
    );
    outcome
}

#[test]
fn the_advanced_file_gives_every_wallet() {
    let whole = lists_exactly(
        show("sdn_advanced-2025-11-19.xml.bz2"),
        "ofac-2025-11-19.txt",
    );
    assert_eq!(lines_starting_with(&whole, "T").len(), 108);
    assert!(!whole.stderr.contains("skipped"), "{}", whole.stderr);
    assert_eq!(
        show("sdn_advanced-2025-11-19-excerpt.xml").stdout,
        whole.stdout
    );
}

#[test]
fn the_advanced_file_from_before_the_delisting_gives_every_wallet() {
    lists_exactly(
        show("sdn_advanced-2025-03-04.xml.bz2"),
        "ofac-2025-03-04.txt",
    );
}

#[test]
fn a_hit_names_the_party_and_its_programs() {
    for list in [
        "sdn_advanced-2025-11-19-excerpt.xml",
        "sdn-csv-2023-11-30/sdn.csv",
    ] {
        let hit = run(
            &["assess", "0x098B716B8Aaf21512996dC57EB0615e2383E2f96"],
            [shared_list_path(list)],
        )
        .exits(1);
        assert!(
            hit.stdout
                .to_uppercase()
                .contains("LAZARUS GROUP (OFAC 27307; DPRK3)"),
            "{}",
            hit.stdout
        );
    }
}

#[test]
fn the_extracts_agree_with_the_advanced_file_only_when_taken_together() {
    for extension in ["txt", "json"] {
        let files = fs::read_dir(shared_list_path("0xb10c-2025-11-19"))
            .unwrap()
            .map(|file| file.unwrap().path());
        let files = files.filter(|file| file.extension().unwrap() == extension);
        lists_exactly(run(&["lists", "show"], files), "ofac-2025-11-19.txt");
        let ether = show(&format!(
            "0xb10c-2025-11-19/sanctioned_addresses_ETH.{extension}"
        ));
        assert_eq!(lines_starting_with(&ether, "0x").len(), 77);
    }
}

#[test]
fn sdn_csv_needs_its_comments() {
    let joined = lists_exactly(show("sdn-csv-2023-11-30/sdn.csv"), "ofac-2023-11-30.txt");
    assert!(!joined.stderr.contains("skipped"), "{}", joined.stderr);
    let folder = tempfile::tempdir().unwrap();
    fs::copy(
        shared_list_path("sdn-csv-2023-11-30/sdn.csv"),
        folder.path().join("sdn.csv"),
    )
    .unwrap();
    assert_eq!(
        run(&["lists", "show"], [folder.path().join("sdn.csv")])
            .warns("SDN_COMMENTS.CSV")
            .stdout,
        ""
    );
}

#[test]
fn an_excerpt_of_sdn_xml_is_a_truncated_list_until_its_count_is_corrected() {
    assert_eq!(
        show("sdn-2026-11-06-excerpt.xml")
            .warns("Record_Count is 19563")
            .stdout,
        ""
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(
        &file,
        fs::read_to_string(shared_list_path("sdn-2026-11-06-excerpt.xml"))
            .unwrap()
            .replace("19563", "2"),
    )
    .unwrap();
    assert_eq!(
        lines_starting_with(
            &run(&["lists", "show"], [file.path().to_owned()]).exits(0),
            "0x"
        )
        .len(),
        3
    );
}

#[test]
fn community_lists_give_their_addresses() {
    lists_exactly(show("ultrasoundmoney.csv"), "ultrasoundmoney.txt");
    lists_exactly(show("darklist.json"), "darklist.txt").warns("39 hex digits");
}

#[test]
fn simple_csv_gives_a_bitcoin_wallet_a_row_with_either_header() {
    for year in [2023, 2025] {
        let wallets = show(&format!("opensanctions-simple-{year}-excerpt.csv")).exits(0);
        assert_eq!(
            (
                wallets.stdout.lines().count(),
                lines_starting_with(&wallets, "0x").len()
            ),
            (300, 0)
        );
    }
}
