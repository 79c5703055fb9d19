//! `lists check`, `lists hash`, and files in the forms in which people save them.

use std::{fs, io::Write, process::Command};

use alloy::{
    primitives::{Address, B256, U256, hex},
    sol_types::SolEvent,
};
use compliance_dvn::domain::packet::{
    Eid, Header, Packet, Pathway,
    events::{OFTSent, PacketSent},
};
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

#[test]
fn lists_check_shows_the_column_the_families_and_every_entry_that_is_not_plain() {
    let fixture = fixture();
    let rows = [
        "wallet;token_address;status",
        &format!("{LISTED};{CLEAN};active"),
        "ТXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW;;active",
        "0x12;;active",
    ];
    fs::write(fixture.path().join("orders.csv"), rows.join("\r\n")).unwrap();

    let checked = run(&fixture, "lists check orders.csv --json").exits(2);
    let report = &checked.rows()[0];
    assert_eq!(report["format"], "CSV");
    assert_eq!(report["fields"], json!(["wallet"]));
    assert_eq!(report["families"], json!({"EVM": 1, "Tron": 1}));
    let notices = report["notices"].as_array().unwrap().iter();
    let notices = notices.map(|notice| json!([notice["place"], notice["treatment"]]));
    assert_eq!(
        json!(Vec::from_iter(notices)),
        json!([
            ["line 4", "skipped"],
            ["line 2", "unlisted"],
            ["line 3", "repaired"]
        ])
    );
    let text = run(&fixture, "lists check orders.csv").stdout;
    assert!(
        text.contains("line 3  TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW"),
        "{text}"
    );
    run(&fixture, "lists check Ours.txt").exits(0);
}

#[test]
fn an_unclear_sheet_clears_nobody_until_its_column_is_set() {
    let fixture = fixture();
    fs::write(
        fixture.path().join("flows.csv"),
        format!("from,to\n{LISTED},{CLEAN}"),
    )
    .unwrap();
    let configure = |setting: &str| {
        let config = format!("[[lists]]\nname = 'flows'\nsource = 'flows.csv'\n{setting}");
        fs::write(fixture.path().join("compliance-dvn.toml"), config).unwrap();
    };
    configure("");
    run(&fixture, &format!("assess {CLEAN}"))
        .exits(3)
        .warns("`from` and `to`");

    for setting in ["column = 'from'", "column = ['From']", "column = 1"] {
        configure(setting);
        let assessed = run(&fixture, &format!("assess {LISTED} {CLEAN} --json"));
        assert_eq!(
            assessed.column("blocked"),
            json!([true, false]),
            "{setting}"
        );
    }
    run(&fixture, "lists check flows.csv --column to").exits(0);
}

#[test]
fn a_gzip_that_unpacks_past_the_limit_is_refused_before_it_is_parsed() {
    let fixture = fixture();
    let gzip = |bytes: &[u8]| {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packer.write_all(bytes).unwrap();
        packer.finish().unwrap()
    };
    // A parser would refuse the first byte, with another message.
    let file = [gzip(b"\0\0\0\0"), gzip(&[b'\n'; 1 << 20]).repeat(1024)].concat();
    fs::write(fixture.path().join("big.gz"), file).unwrap();
    run(&fixture, "lists check big.gz")
        .exits(2)
        .warns("over 1 GiB");
}

/// Builds the receipt of an OFT transfer from Ethereum to an account of another chain.
fn receipt_to(dst: u32, recipient: B256) -> String {
    let oapp = Address::repeat_byte(0x33);
    let pathway = Pathway {
        src: Eid(30101),
        sender: oapp.into_word(),
        dst: Eid(dst),
        receiver: B256::repeat_byte(0x44),
    };
    let packet = Packet {
        header: Header { nonce: 1, pathway },
        message: [&recipient[..], &1_u64.to_be_bytes()].concat().into(),
    };
    let sent = PacketSent {
        encodedPayload: packet.encode().into(),
        options: hex!("0003").into(),
        sendLibrary: oapp,
    };
    let debit = OFTSent {
        guid: packet.guid().0,
        dstEid: dst,
        from: CLEAN.parse().unwrap(),
        sentLD: U256::ONE,
        receivedLD: U256::ONE,
    };
    let logs =
        [sent.encode_log_data(), debit.encode_log_data()].map(|data| alloy::primitives::Log {
            address: oapp,
            data,
        });
    json!({"transactionHash": B256::ZERO, "from": CLEAN, "logs": logs}).to_string()
}

#[test]
fn a_recipient_that_is_listed_in_its_own_chains_notation_is_vetoed_and_shown_in_it() {
    for (dst, listed, hex) in [
        (
            30343,
            "UQDKbjIcfM6ezt8KjKJJLshZJJSqX7XOA4ff-W72r5gqPuwA",
            "0xca6e321c7cce9ecedf0a8ca2492ec8592494aa5fb5ce0387dff96ef6af982a3e",
        ),
        (
            30600,
            "GA7QYNF7SOWQ3GLR2BGMZEHXAVIRZA4KVWLTJJFC7MGXUA74P7UJVSGZ",
            "0x3f0c34bf93ad0d9971d04ccc90f705511c838aad9734a4a2fb0d7a03fc7fe89a",
        ),
    ] {
        let fixture = fixture();
        fs::write(fixture.path().join("Ours.txt"), listed).unwrap();
        fs::write(
            fixture.path().join("receipt.json"),
            receipt_to(dst, hex.parse().unwrap()),
        )
        .unwrap();

        let trace = "trace --receipt receipt.json --list Ours.txt";
        let text = run(&fixture, trace).exits(1).stdout;
        assert!(
            text.contains(&format!("{listed} on its own chain")),
            "{text}"
        );
        let json = run(&fixture, &format!("{trace} --json"));
        assert_eq!(json.column("verdict"), json!(["veto"]));
        assert!(json.stdout.contains(hex) && !json.stdout.contains(listed));
    }
}
