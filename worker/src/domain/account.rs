//! Parsing and printing an address of any chain. The kind of chain is inferred from the address's
//! format.
//!
//! - `native` reads and writes the notations of TON, Stellar, Canton and the Bech32 chains.
//! - `damage` recognises text that has the form of an address, but cannot be the one that was meant.

mod damage;
pub mod native;

use std::{fmt, str::FromStr};

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use self::native::NativeAddress;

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
/// The numbers of hex digits that are taken for a 32-byte address without its leading zeros, as the
/// tools of Starknet, Aptos and Sui write it. One address in 16^9 has more leading zeros.
pub const SHORT_WORD_DIGITS: std::ops::RangeInclusive<usize> = 56..=63;
/// The prefixes of Bech32 addresses, which are converted to lower case. Bech32 means the same in
/// either case, and QR codes carry it in capitals.
const BECH32_PREFIXES: [&str; 3] = ["bc1", "ltc1", "bnb1"];

/// An address on any chain. Two spellings of one address have the same [`Account::normal_form`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Account {
    Evm(Address),
    Tron(Address),
    Solana(B256),
    /// A 32-byte address that is written in hex, as on Aptos and Sui.
    Word(B256),
    /// An address of a chain that LayerZero does not reach, such as Bitcoin.
    Other(Box<str>),
    /// An address in its chain's own notation, which spells bytes that a packet can carry.
    Native(Box<NativeAddress>),
}

/// Why a piece of text is not an address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    #[error("it has {0} hex digits, and an address has 40 or 64; copy it again")]
    HexLength(usize),
    #[error("it starts with 0x but is not hex; copy it again")]
    NotHex,
    #[error("it has other characters joined to its hex digits; remove them")]
    StrayText,
    #[error("it has the form of a Tron address but a wrong checksum; copy it again")]
    TronChecksum,
    #[error(
        "it has the form of a TON, Stellar or Bech32 address but a wrong checksum; copy it again"
    )]
    Checksum,
    #[error(
        "it has lost its letter case, which is part of the address; get it again from its source"
    )]
    LostCase,
    #[error(
        "a spreadsheet has turned it into a number; format the column as text, and enter the address again"
    )]
    Number,
    #[error("it does not have the form of an address; an EVM address is 0x and 40 hex digits")]
    Unknown,
}

impl FromStr for Account {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let account = Self::from_stored(text);
        damage::of(text, account.as_ref()).map_or(account, Err)
    }
}

impl Account {
    /// The [`Self::family`] of an address that no packet can carry.
    pub const OTHER_FAMILY: &str = "other";

    /// Parses an address, and accepts one that has lost its letter case or has a wrong checksum
    /// unless it is Tron's. Stored policies, trails and caches may hold such addresses.
    pub fn from_stored(text: &str) -> Result<Self, Error> {
        if let Some(digits) = hex_digits(text) {
            return from_hex(digits).or_else(|cause| from_short_hex(digits).ok_or(cause));
        }
        if let Ok(account) = from_hex(text) {
            return Ok(account);
        }
        if let Some(address) = NativeAddress::parse(text) {
            return Ok(Self::Native(address.into()));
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

    /// Returns the address as the 32 bytes that a packet would carry, or `None` for a chain that
    /// LayerZero does not reach.
    pub fn word(&self) -> Option<B256> {
        match self {
            Self::Evm(address) | Self::Tron(address) => Some(address.into_word()),
            Self::Solana(word) | Self::Word(word) => Some(*word),
            Self::Native(address) => Some(address.word),
            Self::Other(_) => None,
        }
    }

    /// Returns the one spelling that all spellings of this address share. A Tron address stays
    /// apart from the EVM address of the same key.
    pub fn normal_form(&self) -> Self {
        match self {
            Self::Solana(key) => Self::Word(*key).in_packet_form(),
            other => other.in_packet_form(),
        }
    }

    /// Returns the address as a packet's party is written: in hex, unless it is Tron's or Solana's.
    pub fn in_packet_form(&self) -> Self {
        match (self.evm(), self) {
            (Some(address), _) => Self::Evm(address),
            (None, Self::Native(address)) => Self::Word(address.word),
            (None, other) => other.clone(),
        }
    }

    /// Whether a checksum or an exact length shows that the text was an address. Any long word
    /// could be taken for an [`Account::Other`].
    pub fn is_proven(&self) -> bool {
        match self {
            Self::Other(text) => damage::has_checksum(text),
            _ => true,
        }
    }

    /// The name of the address's family, for a person to read.
    pub fn family(&self) -> &'static str {
        match self {
            Self::Evm(_) => "EVM",
            Self::Tron(_) => "Tron",
            Self::Solana(_) => "Solana",
            Self::Word(_) => "32-byte hex",
            Self::Native(address) => address.notation.name(),
            Self::Other(_) => Self::OTHER_FAMILY,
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
            Self::Native(address) => Self::Word(address.word).evm(),
            _ => None,
        }
    }
}

/// The text after a leading `0x`, if there is one.
pub fn hex_digits(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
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
        length => {
            // Tron's nodes write an address as its version byte, 41, and then its 20 bytes.
            let tron = digits.strip_prefix("41").filter(|_| length == 42);
            tron.and_then(|digits| digits.parse().ok())
                .map(Account::Tron)
                .ok_or(Error::HexLength(length))
        }
    }
}

fn from_short_hex(digits: &str) -> Option<Account> {
    SHORT_WORD_DIGITS
        .contains(&digits.len())
        .then(|| from_hex(&format!("{digits:0>64}")).ok())?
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
            Self::Native(address) => f.write_str(&address.text),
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
        Self::from_stored(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests;
