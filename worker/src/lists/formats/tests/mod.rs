//! Tests of the parsers. Those here are about any list that a person has made.

mod addresses;
mod published;
mod structure;
mod workbook;

use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};
use serde_json::json;

use super::*;

pub const A: &str = "0xaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa1";
pub const B: &str = "0xbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb2";
pub const TRON: &str = "TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW";

/// Each entry with its note, and each notice with its cause.
pub fn found(document: impl AsRef<[u8]>) -> Result<Vec<String>, Error> {
    found_with(document, &FieldChoice::default())
}

pub fn found_with(document: impl AsRef<[u8]>, setting: &FieldChoice) -> Result<Vec<String>, Error> {
    let mut lines = Vec::new();
    read(document.as_ref(), setting, &mut |found| match found {
        ParsedItem::Entry(account, note) => {
            let line = format!("{account} {} {}", note.text, note.tags.join("+"));
            lines.push(line.trim().to_owned());
        }
        ParsedItem::Hashes(_, hashes) => lines.push(format!("{} hashes", hashes.len())),
        ParsedItem::Notice(Notice { place, cause, .. }) => lines.push(match cause {
            Cause::Form(cause) => format!("{place}: {cause:?}"),
            cause => format!("{place}: {cause:?}"),
        }),
        ParsedItem::Published(_) | ParsedItem::Format(_) | ParsedItem::Field(_) => {}
    })?;
    Ok(lines)
}

/// The listed addresses, without their notes.
#[track_caller]
pub fn listed(document: impl AsRef<[u8]>) -> Vec<String> {
    let shown = document.as_ref().escape_ascii().to_string();
    addresses_in(found(document).unwrap_or_else(|cause| panic!("{shown}: {cause}")))
}

pub fn addresses_in(lines: Vec<String>) -> Vec<String> {
    let first_words = lines.iter().filter_map(|line| line.split(' ').next());
    let addresses = first_words.filter(|word| word.len() > 20);
    addresses.map(str::to_owned).collect()
}

#[test]
fn a_list_reads_the_same_however_it_was_saved() {
    let utf16 = |text: String| {
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    for document in [
        format!("{A}\n{B}\n").into_bytes(),
        format!("\u{feff}{A}\r\n\r\n  {}  ", B.to_uppercase()).into_bytes(),
        format!("# ours\r{A}\r{B}\r").into_bytes(),
        format!("Address\n\"{A}\",\u{200b}{B}\u{a0}").into_bytes(),
        format!("\n[\n  \"{A}\",\n  \"{B} \"\n]\n").into_bytes(),
        format!("Blocked wallets, March\n\nAddress\n{A}\n,,\n{B}").into_bytes(),
        format!("sep=;\r\nOurs;\r\n;\r\nNote;WALLET ADDRESS\r\n;{A}\r\n;\r\n;\"{B}\"").into_bytes(),
        json!([{"Address": A}, {"walletAddress": B, "score": 1}])
            .to_string()
            .into_bytes(),
        json!({"count": 2, "name": "ours", "blocked": [A, {"address": B}]})
            .to_string()
            .into_bytes(),
        json!({A: true, B: {}}).to_string().into_bytes(),
        format!("{}\n{}", json!({"address": A}), json!({"address": B})).into_bytes(),
        utf16(format!("{A}\n{B}")),
        utf16(format!("\u{feff}{A}\r\n{B}")),
        utf16(format!("\u{feff}[\"{A}\", \"{B}\"]")),
    ] {
        assert_eq!(
            found(&document).unwrap(),
            [A, B],
            "{}",
            document.escape_ascii()
        );
    }
}

#[test]
fn a_remark_is_the_reason_and_a_comment_lists_nobody() {
    let document = [
        format!("# {B}\n{A} # paid by {B}\n{TRON},caf").as_bytes(),
        b"\xe9",
    ]
    .concat();
    assert_eq!(
        found(document).unwrap(),
        [format!("{A} paid by {B}"), format!("{TRON} café")]
    );
}

#[test]
fn a_malformed_entry_is_reported_with_its_place_and_spoils_no_other() {
    assert_eq!(
        found(format!("0x12\r\n\r\nbob.eth\r\n{A}")).unwrap(),
        ["line 1: HexLength(2)", "line 3: Unknown", A]
    );
    assert_eq!(
        found(json!([A, 7, "0x12"]).to_string()).unwrap(),
        ["entry 2: Number", A, "entry 3: HexLength(2)"]
    );
    assert_eq!(found("0x12").unwrap(), ["line 1: HexLength(2)"]);
}

#[test]
fn a_sheet_lists_its_address_column_and_reports_what_is_lost() {
    let sheet = format!(
        "note;address;more\r\n\"he #2 paid\r\n{B} once\";{A}\r\n\r\nx;1,23457E+47\r\n;{A};{B}\r\n;;{TRON}\r\n;{A}\r\n;{A}\r\n;{B}"
    );
    let first = format!("{A} he #2 paid {B} once");
    assert_eq!(
        found(sheet).unwrap(),
        [
            "line 5: Number",
            "line 2: Mentioned",
            &first,
            A,
            "line 6: OtherColumn",
            TRON,
            A,
            A,
            B
        ]
    );
    assert!(matches!(
        found(format!("address,note\n{A},\"open\n{B},x\n")),
        Err(Error::OpenQuote(2))
    ));
}

#[test]
fn only_the_keys_of_ftm_wallets_are_listed_and_one_in_free_text_is_reported() {
    let entities = [
        json!({"id": "p", "schema": "Person", "properties": {"notes": [B], "publicKey": [B]}}),
        json!({"id": "x", "schema": "CryptoWallet", "properties": {"accountId": ["17"]}}),
        json!({"id": "w", "schema": "CryptoWallet", "datasets": ["sdn"],
               "properties": {"publicKey": [format!("{A}, {TRON}")], "topics": ["sanction", "crime.theft"]}}),
    ];
    let [first, second] =
        [A, TRON].map(|key| format!("{key} wallet w in sdn sanctions+crime.theft"));
    let expected = ["entry 1: FreeTextOnly(\"notes\")", &first, &second];
    assert_eq!(
        found(entities.map(|entity| entity.to_string()).join("\n")).unwrap(),
        expected
    );
}

#[test]
fn what_is_not_a_whole_list_is_refused() {
    for document in [
        format!("<html>\n{A}\n</html>"),
        format!("[\"{A}\","),
        format!("[\"{A}\"] [\"{B}\"]"),
        format!("{A}\n\0\0\0"),
        format!("{A} ").repeat(400_000),
        r#"{"schema": "Person"} {"schema": "Cry"#.to_owned(),
        r#"{"error": "over quota"}"#.to_owned(),
        "Service Unavailable".to_owned(),
    ] {
        assert!(found(&document).is_err(), "{document:.100}");
    }
}

#[test]
fn no_address_is_passed_over_in_silence() {
    for document in [
        format!("name,address\n#N/A,{A}\nBob,{B}"),
        format!("#,ETH\n#1,{A}\n#2,{B}"),
        format!("Case #12,{A}\n{B}"),
        format!("[2026-01] list\n{A}\n{B}"),
        json!({"account": "compliance", "blocked": [A], "addresses": [B]}).to_string(),
        json!({"eth": [format!("{A} hack")], "bsc": [B]}).to_string(),
        json!({"addresses": [A, B], "hashes": [], "hashing_scheme": "plaintext"}).to_string(),
    ] {
        let lines = found(&document).unwrap();
        assert!(
            [A, B]
                .iter()
                .all(|address| lines.iter().any(|line| line.starts_with(address))),
            "{document}: {lines:?}"
        );
    }
    for document in [
        json!({"address": A, "entries": [B]}).to_string(),
        format!("address,other\n{A},\"{B}, {TRON}\""),
    ] {
        assert!(
            matches!(found(&document), Err(Error::Unclear(_))),
            "{document}"
        );
    }
    assert!(
        found(json!({"error": "unavailable", "request_id": "ab".repeat(32)}).to_string()).is_err()
    );
    assert!(found(format!("address,name\n{A},\"cut in the mi")).is_err());
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_line_hides_the_address_on_the_next(noise in "[^\\x00]{0,80}") {
        let lines = found(format!("{A}\n{noise}\n{B}")).unwrap();
        prop_assert_eq!(lines.last().unwrap(), B);
    }

    #[test]
    fn json_that_is_cut_anywhere_is_refused(length in 1_usize..91) {
        prop_assert!(found(&json!([A, B]).to_string().as_bytes()[..length]).is_err());
    }
}
