//! Runs `trace` on receipts of real sends, whose expected values come from LayerZero's own library,
//! and on recorded replies of LayerZero Scan.

use std::{fs, path::PathBuf};

use alloy::primitives::B256;
use compliance_dvn::domain::packet::{ChainFamily, Eid};
use serde_json::{Value, json};

use crate::scan::TraceFixture;

/// Reads a file in `$SHARED_DATA`.
fn read_shared_file(name: &str) -> String {
    fs::read_to_string(PathBuf::from(std::env::var_os("SHARED_DATA").unwrap()).join(name)).unwrap()
}

fn with_role(row: &Value, role: &str) -> Vec<String> {
    let parties = row["parties"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|party| party["role"] == role);
    let mut addresses: Vec<_> = parties
        .map(|party| party["address"].as_str().unwrap().to_owned())
        .collect();
    addresses.sort();
    addresses
}

#[test]
fn every_real_packet_gives_its_values() {
    let fixture = TraceFixture::serving(|_| (404, String::new()));
    let packets: Vec<Value> = read_shared_file("receipts/expected.jsonl")
        .lines()
        .map(|row| row.parse().unwrap())
        .collect();
    assert_eq!(packets.len(), 22);
    for expected in &packets {
        let file = expected["file"].as_str().unwrap();
        fixture.write("r.json", read_shared_file(&format!("receipts/{file}")));
        let rows = fixture.trace("--receipt r.json --json").rows();
        assert_eq!(
            rows.len(),
            packets.iter().filter(|other| other["file"] == file).count(),
            "{file}"
        );
        let row = rows
            .iter()
            .find(|row| row["guid"] == expected["guid"])
            .unwrap();
        for field in ["nonce", "src_eid", "dst_eid", "payload_hash"] {
            assert_eq!(row[field], expected[field], "{file}: {field}");
        }
        assert_eq!(
            row["format"],
            expected["format"].as_str().unwrap_or("opaque"),
            "{file}"
        );

        let family = |side: &str| ChainFamily::of(Eid(expected[side].as_u64().unwrap() as u32));
        let read = |side, hex: &Value| {
            let word = B256::left_padding_from(&alloy::hex::decode(hex.as_str().unwrap()).unwrap());
            family(side).read(word).to_string()
        };
        let sender = expected["sender"]
            .is_string()
            .then(|| read("src_eid", &expected["sender"]));
        assert_eq!(
            with_role(row, "sender"),
            Vec::from_iter(sender.clone()),
            "{file}"
        );
        // In one of these transactions a router takes its caller's tokens. In the rest the sender
        // spends its own or, in a pool of the chain's coin, leaves no transfer to follow.
        let is_routed = file == "ethereum-24621480-155.json";
        let payer = if is_routed {
            Some(read("src_eid", &expected["origin"]))
        } else {
            sender
        };
        assert_eq!(with_role(row, "payer"), Vec::from_iter(payer), "{file}");
        assert_eq!(
            with_role(row, "origin"),
            [read("src_eid", &expected["origin"])],
            "{file}"
        );
        let mut recipients: Vec<_> = expected["recipients"]
            .as_array()
            .unwrap()
            .iter()
            .map(|to| read("dst_eid", to))
            .collect();
        recipients.sort();
        assert_eq!(with_role(row, "recipient"), recipients, "{file}");
        let is_bus = recipients.len() > 1;
        assert_eq!(
            row["verdict"],
            if is_bus { "pending" } else { "pass" },
            "{file}: {row}"
        );

        for recipient in recipients {
            fixture.write("hit.txt", recipient);
            fixture.trace("--receipt r.json --list hit.txt").exits(1);
        }
    }
}

/// Runs `trace` on a recorded reply of LayerZero Scan, asserts that the text output contains
/// `words`, and returns the JSON row.
fn trace_scan_reply(name: &str, words: &[&str]) -> Value {
    let reply = read_shared_file(&format!("scan/mainnet-{name}.json"));
    let message = reply.parse::<Value>().unwrap()["data"][0].take();
    let hash = message["source"]["tx"]["txHash"]
        .as_str()
        .unwrap()
        .to_owned();
    let known = hash.clone();
    let fixture = TraceFixture::serving(move |asked| {
        if asked == known {
            (200, reply.clone())
        } else {
            (404, String::new())
        }
    });
    let text = fixture.trace(&hash).exits(0).stdout;
    words
        .iter()
        .for_each(|words| assert!(text.contains(words), "no `{words}` in\n{text}"));

    let row = fixture.trace(&format!("{hash} --json")).rows().remove(0);
    assert_eq!(
        (&row["guid"], &row["nonce"]),
        (&message["guid"], &message["pathway"]["nonce"])
    );
    for report in message["verification"]["dvn"]["dvns"]
        .as_object()
        .unwrap()
        .values()
    {
        assert_eq!(row["payload_hash"], report["proof"]["payloadHash"]);
    }
    row
}

#[test]
fn a_delivery_from_stellar() {
    let words = [
        "stellar -> polygon, nonce 15",
        "attested (Canary, required)",
        "(1 at",
        "Delivered.",
    ];
    let row = trace_scan_reply("delivered-usdt0-stellar-to-polygon", &words);
    assert_eq!(
        with_role(&row, "recipient"),
        ["0xe4b5fcce3cfbc86fdbb9fae472b14eea68fb301f"]
    );
    assert_eq!(
        with_role(&row, "origin"),
        ["GBBFBZR6OSK5RPZMOMRIODZH6TKOKEIENFBD54DB66G2UWAJOTSAZS3Z"]
    );
    assert_eq!(
        with_role(&row, "src_oapp"),
        ["0x5d672cb21b3afcdda54546c7f5b9fd346920e41f8fe8f39e838e5d7bd7435546"]
    );
}

#[test]
fn a_failure_from_solana() {
    let row = trace_scan_reply(
        "failed-solana-to-sei",
        &["solana -> sei", "its delivery failed", "(0.01 at"],
    );
    assert_eq!(
        with_role(&row, "origin"),
        ["GrvPpMeeYmT7hzfSp1UUatma2orhUE6mg7NWjRKvhmwZ"]
    );
    assert_eq!(
        with_role(&row, "recipient"),
        ["0x922275f9022822665cf3bd0baf6e7dd68428eae1"]
    );
}

#[test]
fn a_compose_that_is_stuck_on_its_config() {
    let row = trace_scan_reply(
        "inflight-dvn-mismatch-compose",
        &["configured with different DVNs", "not attested (required)"],
    );
    assert_eq!(
        with_role(&row, "compose_from"),
        ["0x6f1130e4b96c681e2721667ddffca99dd6824a2d"]
    );
    assert_eq!(
        (&row["stage"], &row["amount"]),
        (&json!("blocked"), &json!(100_000))
    );
}
