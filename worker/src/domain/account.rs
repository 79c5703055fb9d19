//! Parsing and printing an address of any chain. The kind of chain is inferred from the address's
//! format.

use std::{fmt, str::FromStr};

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The version byte that precedes the 20 bytes of a Tron address.
const TRON_PREFIX: u8 = 0x41;
/// The lengths accepted for an [`Account::Other`], from the shortest Ripple address to beyond the
/// longest Zcash unified address.
const OTHER_LENGTHS: std::ops::RangeInclusive<usize> = 25..=256;
/// The lengths at which text is taken for an attempt at a Tron address. A real one has 34
/// characters, and the range also covers one with a few characters dropped or doubled.
const TRON_LIKE_LENGTHS: std::ops::RangeInclusive<usize> = 32..=36;
/// The length of the longest Base58Check address, which is Zcash's. Every Bech32 address is longer.
const BASE58CHECK_LENGTH: usize = 35;
/// The length of a TON address: 36 bytes in URL-safe base64. No other format contains `-` or `_`.
const TON_LENGTH: usize = 48;
/// A run of this many hex digits marks text as a damaged hex address. A Bitcoin-like address has
/// such a run only by a one-in-a-billion chance.
const DAMAGED_HEX_DIGITS: usize = 30;
/// The prefixes of Bech32 addresses, which are converted to lower case. Bech32 means the same in
/// either case, and QR codes carry it in capitals.
const BECH32_PREFIXES: [&str; 3] = ["bc1", "ltc1", "bnb1"];

/// An address on any chain, in a normalised form that can be compared with the entries of a list.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Account {
    Evm(Address),
    Tron(Address),
    Solana(B256),
    /// A 32-byte address that is written in hex, as on Aptos and Sui.
    Word(B256),
    /// An address of a chain that LayerZero does not reach, such as Bitcoin.
    Other(Box<str>),
}

/// Why a piece of text is not an address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    #[error("it has {0} hex digits, and an address has 40 or 64")]
    HexLength(usize),
    #[error("it starts with 0x but is not hex")]
    NotHex,
    #[error("it has other characters joined to its hex digits")]
    StrayText,
    #[error("it has the form of a Tron address but a wrong checksum")]
    TronChecksum,
    #[error(
        "a spreadsheet has turned it into a number; format the column as text, and enter the address again"
    )]
    Number,
    #[error("it does not have the form of an address")]
    Unknown,
}

impl FromStr for Account {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if let Some(digits) = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
            return from_hex(digits);
        }
        if let Ok(account) = from_hex(text) {
            return Ok(account);
        }
        if is_scientific(text) {
            return Err(Error::Number);
        }
        if let Some(key) = from_solana(text) {
            return Ok(key);
        }
        // A damaged hex address must be refused. If it were taken for another chain's address, it
        // would match no list and look clean.
        if text
            .split(|c: char| !c.is_ascii_hexdigit())
            .any(|run| run.len() >= DAMAGED_HEX_DIGITS)
        {
            return Err(from_hex(text)
                .err()
                .filter(|cause| *cause != Error::NotHex)
                .unwrap_or(Error::StrayText));
        }
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b':';
        let is_ton = text.len() == TON_LENGTH
            && text
                .bytes()
                .all(|byte| is_plain(byte) || b"_-".contains(&byte));
        if !OTHER_LENGTHS.contains(&text.len()) || !(text.bytes().all(is_plain) || is_ton) {
            return Err(Error::Unknown);
        }
        let is_zcash =
            text.len() == BASE58CHECK_LENGTH && (text.starts_with("t1") || text.starts_with("t3"));
        if TRON_LIKE_LENGTHS.contains(&text.len()) && text.starts_with(['T', 't']) && !is_zcash {
            return from_tron(text).ok_or(Error::TronChecksum);
        }
        Ok(from_other(text))
    }
}

impl Account {
    /// Returns the address as the 32 bytes that a packet would carry, or `None` for a chain that
    /// LayerZero does not reach.
    pub fn word(&self) -> Option<B256> {
        match self {
            Self::Evm(address) | Self::Tron(address) => Some(address.into_word()),
            Self::Solana(word) | Self::Word(word) => Some(*word),
            Self::Other(_) => None,
        }
    }

    /// Returns the EVM address, if the account is one. An EVM address that is padded with zeros to
    /// 32 bytes, as LayerZero writes it, also counts.
    pub fn evm(&self) -> Option<Address> {
        match self {
            Self::Evm(address) => Some(*address),
            Self::Word(word) => {
                Some(Address::from_word(*word)).filter(|address| address.into_word() == *word)
            }
            _ => None,
        }
    }
}

/// Whether the text is a number in scientific notation, such as `1.23457E+47`, with a decimal point
/// or comma.
fn is_scientific(text: &str) -> bool {
    let is_number = |digits: &str| {
        !digits.is_empty() && digits.bytes().all(|byte| b"0123456789.,".contains(&byte))
    };
    let parts = text.split_once("E+").or_else(|| text.split_once("e+"));
    parts.is_some_and(|(mantissa, exponent)| is_number(mantissa) && is_number(exponent))
}

fn from_solana(text: &str) -> Option<Account> {
    let mut key = B256::ZERO;
    let length = bs58::decode(text).onto(key.as_mut_slice()).ok()?;
    // Hex with a few digits too many can be valid base58, and is not a key. The exception is the
    // zero key, which is written as 32 ones.
    let is_hex = text.bytes().all(|byte| byte.is_ascii_hexdigit()) && !key.is_zero();
    (length == key.len() && !is_hex).then_some(Account::Solana(key))
}

fn from_other(text: &str) -> Account {
    let lower = text.to_ascii_lowercase();
    let ignores_case = BECH32_PREFIXES
        .iter()
        .any(|prefix| lower.starts_with(prefix));
    Account::Other(if ignores_case && text.len() > BASE58CHECK_LENGTH {
        lower.into()
    } else {
        text.into()
    })
}

fn from_hex(digits: &str) -> Result<Account, Error> {
    if !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(Error::NotHex);
    }
    match digits.len() {
        40 => digits.parse().map(Account::Evm).map_err(|_| Error::NotHex),
        64 => digits.parse().map(Account::Word).map_err(|_| Error::NotHex),
        length => Err(Error::HexLength(length)),
    }
}

fn from_tron(text: &str) -> Option<Account> {
    let bytes = bs58::decode(text)
        .with_check(Some(TRON_PREFIX))
        .into_vec()
        .ok()?;
    Address::try_from(bytes.get(1..)?).ok().map(Account::Tron)
}

impl From<Address> for Account {
    fn from(address: Address) -> Self {
        Self::Evm(address)
    }
}

/// Prints hex in lower case. Base58 keeps its case, which is part of the value.
impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Evm(address) => write!(f, "{address:#x}"),
            Self::Tron(address) => f.write_str(
                &bs58::encode(address)
                    .with_check_version(TRON_PREFIX)
                    .into_string(),
            ),
            Self::Solana(key) => f.write_str(&bs58::encode(key).into_string()),
            Self::Word(word) => write!(f, "{word:#x}"),
            Self::Other(text) => f.write_str(text),
        }
    }
}

impl Serialize for Account {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Account {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use alloy::primitives::address;

    use super::*;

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
            ("txesk1seskjz1xthitnyaaoqw3wldydrnw", Error::TronChecksum),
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
}
