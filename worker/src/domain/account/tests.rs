//! Tests of the spellings of an address.

use alloy::primitives::address;

use super::*;

/// The example in TON's specification of addresses, TEP-2.
const TON: &str = "EQDKbjIcfM6ezt8KjKJJLshZJJSqX7XOA4ff-W72r5gqPrHF";
const TON_HEX: &str = "ca6e321c7cce9ecedf0a8ca2492ec8592494aa5fb5ce0387dff96ef6af982a3e";
/// The test vector in Stellar's specification of addresses, SEP-23.
const STELLAR: &str = "GA7QYNF7SOWQ3GLR2BGMZEHXAVIRZA4KVWLTJJFC7MGXUA74P7UJVSGZ";
const STELLAR_HEX: &str = "3f0c34bf93ad0d9971d04ccc90f705511c838aad9734a4a2fb0d7a03fc7fe89a";
/// The example in the documentation of Harmony's SDK.
const HARMONY: &str = "one1pdv9lrdwl0rg5vglh4xtyrv3wjk3wsqket7zxy";
const HARMONY_HEX: &str = "0b585f8daefbc68a311fbd4cb20d9174ad174016";

fn account(text: &str) -> Account {
    text.parse()
        .unwrap_or_else(|cause| panic!("{text}: {cause}"))
}

#[test]
fn every_spelling_gives_the_bytes_that_a_packet_carries() {
    let short = "4".repeat(62);
    for (spelling, hex) in [
        (TON, TON_HEX),
        (&TON.replace('-', "+"), TON_HEX),
        ("UQDKbjIcfM6ezt8KjKJJLshZJJSqX7XOA4ff-W72r5gqPuwA", TON_HEX),
        (&format!("0:{}", TON_HEX.to_uppercase()), TON_HEX),
        (STELLAR, STELLAR_HEX),
        (
            "CA7QYNF7SOWQ3GLR2BGMZEHXAVIRZA4KVWLTJJFC7MGXUA74P7UJUWDA",
            STELLAR_HEX,
        ),
        (
            "MA7QYNF7SOWQ3GLR2BGMZEHXAVIRZA4KVWLTJJFC7MGXUA74P7UJUAAAAAAAAAAAACJUQ",
            STELLAR_HEX,
        ),
        (HARMONY, HARMONY_HEX),
        (&HARMONY.to_uppercase(), HARMONY_HEX),
        (&format!("alice-1::1220{TON_HEX}"), TON_HEX),
        (&format!("0x{short}"), &format!("00{short}")),
        (
            "41e950dc316b836e4eefb8308bf32bf7c72a1358ff",
            "TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW",
        ),
    ] {
        assert_eq!(account(spelling).normal_form(), account(hex), "{spelling}");
    }
}

#[test]
fn an_address_is_written_as_its_own_chain_writes_it() {
    let word = |hex| account(hex).word().unwrap();
    assert_eq!(account(TON).to_string(), TON);
    assert_eq!(
        native::write_ton(word(TON_HEX), false),
        "UQDKbjIcfM6ezt8KjKJJLshZJJSqX7XOA4ff-W72r5gqPuwA"
    );
    assert_eq!(native::write_stellar_account(word(STELLAR_HEX)), STELLAR);
    for hex in [HARMONY_HEX, TON_HEX] {
        let initia = native::write_initia(word(hex)).unwrap();
        assert_eq!(account(&initia).normal_form(), account(hex), "{initia}");
    }
}

#[test]
fn a_damaged_address_that_was_stored_reads_back_as_it_was() {
    for text in [TON.to_lowercase(), STELLAR.replace("7QY", "7QZ")] {
        assert_eq!(Account::from_stored(&text).unwrap().to_string(), text);
    }
}

#[test]
fn hex_reads_the_same_in_any_case_and_without_its_prefix() {
    let lower = "0xe950dc316b836e4eefb8308bf32bf7c72a1358ff";
    for spelling in [lower, &lower.to_uppercase(), lower.trim_start_matches("0x")] {
        assert_eq!(spelling.parse::<Account>().unwrap().to_string(), lower);
    }
}

#[test]
fn each_form_is_classed_and_printed_back() {
    let tron = "TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW";
    let solana = "So11111111111111111111111111111111111111112";
    let bitcoin = "1A1zP1eP5QGefi2DMPTfTL5SLmv7DivfNa";
    assert_eq!(
        tron.parse(),
        Ok(Account::Tron(address!(
            "e950dc316b836e4eefb8308bf32bf7c72a1358ff"
        )))
    );
    assert!(matches!(solana.parse(), Ok(Account::Solana(_))));
    assert!(matches!(bitcoin.parse(), Ok(Account::Other(_))));
    for text in [tron, solana, bitcoin] {
        assert_eq!(text.parse::<Account>().unwrap().to_string(), text);
    }
}

#[test]
fn a_mistyped_address_is_refused_with_its_cause() {
    assert_eq!(
        "0xe950dc316b836e4eefb8308bf32bf7c72a1358f".parse::<Account>(),
        Err(Error::HexLength(39))
    );
    assert_eq!(
        "0xe950dc316b836e4eefb8308bf32bf7c72a1358fg".parse::<Account>(),
        Err(Error::NotHex)
    );
    assert_eq!(
        "TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNX".parse::<Account>(),
        Err(Error::TronChecksum)
    );
    assert_eq!("address".parse::<Account>(), Err(Error::Unknown));
}

#[test]
fn a_damaged_address_is_not_taken_for_one_of_another_chain() {
    for (text, cause) in [
        (
            "e950dc316b836e4eefb8308bf32bf7c72a1358f",
            Error::HexLength(39),
        ),
        (
            "e951dc316b836e4eefb8318bf32bf7c72a1358ffabc",
            Error::HexLength(43),
        ),
        (
            "Oxe950dc316b836e4eefb8308bf32bf7c72a1358ff",
            Error::StrayText,
        ),
        (
            "eth:0xe950dc316b836e4eefb8308bf32bf7c72a1358ff",
            Error::StrayText,
        ),
        ("TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRN", Error::TronChecksum),
        ("txesk1seskjz1xthitnyaaoqw3wldydrnw", Error::LostCase),
        ("1a1zp1ep5qgefi2dmptftl5slmv7divfna", Error::LostCase),
        (
            "epjfwdd5aufqssqem2qn1xzybapc8g4weggkzwytdt1v",
            Error::LostCase,
        ),
        (&TON.to_lowercase(), Error::LostCase),
        (&TON.replace("Kbj", "Kbk"), Error::Checksum),
        (&STELLAR.replace("7QY", "7QZ"), Error::Checksum),
        (&HARMONY.replace("pdv", "pdw"), Error::Checksum),
        ("upstream_connect_error_or_reset", Error::Unknown),
    ] {
        assert_eq!(text.parse::<Account>(), Err(cause), "{text}");
    }
}

#[test]
fn bech32_reads_the_same_in_capitals() {
    let lower = "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4";
    assert_eq!(
        lower.to_uppercase().parse::<Account>().unwrap().to_string(),
        lower
    );
}
