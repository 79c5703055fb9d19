//! Tests of finding and repairing the addresses in a line.

use super::*;
use crate::lists::entries::EntriesBuilder;

/// An address with a right EIP-55 checksum and a leading zero.
const CHECKSUMMED: &str = "0x098B716B8Aaf21512996dC57EB0615e2383E2f96";
const BITCOIN: &str = "1A1zP1eP5QGefi2DMPTfTL5SLmv7DivfNa";
const TON: &str = "EQDKbjIcfM6ezt8KjKJJLshZJJSqX7XOA4ff-W72r5gqPrHF";

fn hash() -> String {
    format!("0x{}", "c4".repeat(32))
}

#[test]
fn an_address_is_found_inside_links_prefixes_code_and_punctuation() {
    for (address, line) in [
        (A, "https://explorer.example/address/@#code"),
        (A, &format!("https://explorer.example/token/{B}?a=@")),
        (TRON, "https://explorer.example/#/address/@"),
        (TON, "https://explorer.example/@"),
        (A, "eip155:1:@"),
        (BITCOIN, "bip122:000000000019d6689c085ae165831e93:@"),
        (TRON, "USDT-TRC20:@"),
        (TRON, "wallets:@"),
        (A, "denied[@] = true;"),
        (A, "blacklist.push(address(@));"),
        (A, "| [@](https://explorer.example/address/@) | thief |"),
        (A, "1. **@**"),
        (A, "Also (@)."),
        (A, "Scam token: @"),
        (A, &format!("@ tx {}", hash())),
        (A, &format!("@,https://explorer.example/tx/{}", hash())),
    ] {
        let line = line.replace('@', address);
        assert_eq!(listed(&line), [address], "{line}");
    }
}

#[test]
fn an_address_that_a_remark_mentions_is_reported_and_not_listed() {
    for line in [
        format!("{A} stole from {B}"),
        format!("{A}, victim: {B}"),
        format!("Bob,{A},paid by {B}"),
        format!("Victim {B} was drained by {A}"),
        format!("Lazarus moved {A} funds to {B}"),
        format!("{A} victims {B}, {TRON}"),
        format!("const TOKEN = '{B}'\n'{A}'"),
    ] {
        assert_eq!(listed(&line), [A], "{line}");
        assert!(
            found(&line)
                .unwrap()
                .contains(&"line 1: Mentioned".to_owned()),
            "{line}"
        );
    }
    for line in [
        format!("{A} {B} theft"),
        format!("{A} (hot) {B} (cold)"),
        format!("ETH: {A} BSC: {B}"),
        format!("Bob,{A},second,{B}"),
        format!("It holds {A} and these wallets:{B}."),
    ] {
        assert_eq!(listed(&line), [A, B], "{line}");
    }
}

#[test]
fn damage_is_repaired_where_a_checksum_or_the_length_proves_the_result() {
    let lower = CHECKSUMMED.to_lowercase();
    for (damaged, expected, repair) in [
        (
            TRON.replace('T', "Т").replace('E', "Ε"),
            &[TRON][..],
            "LookAlikes",
        ),
        (TRON.replace("sK", "s\u{200b}K"), &[TRON], "LookAlikes"),
        (A.replace('x', "х").replace('a', "а"), &[A], "LookAlikes"),
        (A.replace('0', "０"), &[A], "LookAlikes"),
        (
            format!("{TRON}{A}{B}{BITCOIN}"),
            &[TRON, A, B, BITCOIN],
            "Split",
        ),
        (format!("USDT{TRON}"), &[TRON], "Split"),
        (CHECKSUMMED.replace("0x0", "0x"), &[&lower], "LeadingZeros"),
    ] {
        assert_eq!(listed(&damaged), expected, "{damaged}");
        assert_eq!(
            found(&damaged).unwrap()[0],
            format!("line 1: Repaired({repair})")
        );
    }
}

#[test]
fn damage_that_nothing_can_prove_is_reported_and_lists_nobody() {
    for (damaged, cause) in [
        (TRON.replace('T', "Т").replace('K', "k"), "TronChecksum"),
        (
            CHECKSUMMED.to_lowercase().replace("0x0", "0x"),
            "HexLength(39)",
        ),
        (format!("{A}a"), "HexLength(41)"),
        (format!("{A}g{}", "1".repeat(23)), "NotHex"),
        (TRON.to_lowercase(), "LostCase"),
        (BITCOIN.to_lowercase(), "LostCase"),
    ] {
        assert_eq!(
            found(&damaged).unwrap(),
            [format!("line 1: {cause}")],
            "{damaged}"
        );
    }
}

#[test]
fn a_thousand_harmless_entries_hide_no_other_warning() {
    let harmless = format!("{BITCOIN}\nn/a\n").repeat(1000);
    let mut entries = EntriesBuilder::default();
    let list = format!("{harmless}{A}0\n{B}\n{B} removed\n{TRON} took from {B}");
    entries.read(list.as_bytes()).unwrap();
    let lines = entries.finish().notices().lines();
    assert_eq!(lines.len(), 4, "{lines:#?}");
    assert!(lines[0].starts_with("line 2001 is skipped: it has 41 hex digits"));
    assert!(lines[1].starts_with("1000 entries are skipped (line 2, line 4,"));
    assert!(lines[2].ends_with("it is marked as removed, but another row lists it"));
    assert!(lines[3].ends_with("can never match a packet"));
}

#[test]
fn an_error_page_is_no_list_whatever_hex_it_holds() {
    let id = A.trim_start_matches("0x");
    for page in [
        format!("503 Service Unavailable\n\n{id}"),
        format!("Something went wrong. Request ID: {id}"),
        format!("Error: no record of {A}"),
        format!("Blocked by policy\n<html><body>{A}</body></html>"),
        json!({"message": "Forbidden", "requestId": id}).to_string(),
        json!({"message": format!("quota of {A} is used up")}).to_string(),
        json!({"status": 429, "account": A}).to_string(),
        format!("error:\n  id: {id}"),
        json!({"addresses": null, "reason": "Internal failure"}).to_string(),
        json!({"errorCode": "AccessDenied", "addresses": []}).to_string(),
        "Account suspended".to_owned(),
    ] {
        assert!(found(&page).is_err(), "{page}: {:?}", found(&page));
    }
    assert_eq!(listed(format!("Unauthorized transfers\n{A}")), [A]);
}
