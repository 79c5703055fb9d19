//! The notations in which TON, Stellar, Canton and the Bech32 chains write the bytes that a packet
//! carries.

use alloy::primitives::{Address, B256};
use base64::{Engine, engine::general_purpose::URL_SAFE};
use bech32::{Bech32, Hrp};
use crc::{CRC_16_XMODEM, Crc};
use stellar_strkey::{Contract, Strkey, ed25519::PublicKey};

use super::TON_LENGTH;

/// The checksum that ends a TON address.
const TON_CHECKSUM: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
/// The first byte of a TON address as wallets show it, which asks that a transfer does not bounce.
const TON_WALLET_TAG: u8 = 0x51;
/// The bit of that byte which marks an address of the testnet.
const TON_TESTNET_BIT: u8 = 0x80;
/// What stands between the name of a Canton party and the SHA-256 that a packet carries for it.
const CANTON_FINGERPRINT: &str = "::1220";
/// The Bech32 prefixes of chains on which the same bytes are an EVM or Move account. Other chains,
/// such as Cosmos Hub, derive an address from its key in a way that no LayerZero chain does.
pub(super) const BECH32_CHAINS: [&str; 16] = [
    "0g", "canto", "crc", "dym", "evmos", "init", "inj", "io", "kava", "mantra", "nibi", "one",
    "sei", "tac", "xpla", "zeta",
];

/// An address as its own chain writes it, with the bytes that it spells.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NativeAddress {
    pub(super) text: Box<str>,
    pub(super) notation: Notation,
    /// The 32 bytes that a packet would carry. A 20-byte address is padded with zeros.
    pub(super) word: B256,
}

/// A way to write an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Notation {
    Ton,
    Stellar,
    Bech32,
    Canton,
}

impl Notation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ton => "TON",
            Self::Stellar => "Stellar",
            Self::Bech32 => "Bech32",
            Self::Canton => "Canton",
        }
    }
}

impl NativeAddress {
    /// Parses text in any of the notations. Returns `None` if its checksum is wrong.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (notation, word) = None
            .or_else(|| Some((Notation::Ton, read_friendly_ton(text)?)))
            .or_else(|| Some((Notation::Ton, read_raw_ton(text)?)))
            .or_else(|| Some((Notation::Stellar, read_stellar(text)?)))
            .or_else(|| Some((Notation::Bech32, read_bech32(text)?)))
            .or_else(|| Some((Notation::Canton, read_canton(text)?)))?;
        Some(Self {
            text: text.into(),
            notation,
            word,
        })
    }
}

/// Reads a tag, a workchain, 32 bytes and a checksum, in either alphabet of base64.
fn read_friendly_ton(text: &str) -> Option<B256> {
    if text.len() != TON_LENGTH {
        return None;
    }
    let bytes = URL_SAFE
        .decode(text.replace('+', "-").replace('/', "_"))
        .ok()?;
    let (body, checksum) = bytes.split_last_chunk()?;
    let word = B256::try_from(body.get(2..)?).ok()?;
    (TON_CHECKSUM.checksum(body).to_be_bytes() == *checksum).then_some(word)
}

/// Reads a workchain, a colon and 64 hex digits.
fn read_raw_ton(text: &str) -> Option<B256> {
    let digits = text
        .strip_prefix("0:")
        .or_else(|| text.strip_prefix("-1:"))?;
    digits.parse().ok()
}

/// Reads an account or a contract. A muxed address adds a customer's number, which a packet does
/// not carry.
fn read_stellar(text: &str) -> Option<B256> {
    let bytes = match Strkey::from_string(text).ok()? {
        Strkey::PublicKeyEd25519(account) => account.0,
        Strkey::MuxedAccountEd25519(account) => account.ed25519,
        Strkey::Contract(contract) => contract.0,
        Strkey::MuxedContract(contract) => contract.contract_id,
        _ => return None,
    };
    Some(bytes.into())
}

fn read_bech32(text: &str) -> Option<B256> {
    let (prefix, _) = text.rsplit_once('1')?;
    BECH32_CHAINS
        .iter()
        .find(|chain| chain.eq_ignore_ascii_case(prefix))?;
    let (_, bytes) = bech32::decode(text).ok()?;
    let padded = Address::try_from(bytes.as_slice()).map(|address| address.into_word());
    padded.or_else(|_| B256::try_from(bytes.as_slice())).ok()
}

fn read_canton(text: &str) -> Option<B256> {
    let (name, digits) = text.split_once(CANTON_FINGERPRINT)?;
    let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    digits.parse().ok().filter(|_| name.bytes().all(is_name))
}

/// Writes an address of TON's base chain as wallets and explorers show it.
pub fn write_ton(word: B256, is_testnet: bool) -> String {
    let tag = TON_WALLET_TAG | if is_testnet { TON_TESTNET_BIT } else { 0 };
    let mut bytes = [&[tag, 0], word.as_slice()].concat();
    bytes.extend(TON_CHECKSUM.checksum(&bytes).to_be_bytes());
    URL_SAFE.encode(bytes)
}

/// Writes 32 bytes as a Stellar account.
pub fn write_stellar_account(word: B256) -> String {
    format!("{}", PublicKey(word.0))
}

/// Writes 32 bytes as a Stellar contract.
pub fn write_stellar_contract(word: B256) -> String {
    format!("{}", Contract(word.0))
}

/// Writes an Initia address. That of a user's account has 20 bytes, and any other has 32.
pub fn write_initia(word: B256) -> Option<String> {
    let bytes = word.strip_prefix(&[0; 12]).unwrap_or(word.as_slice());
    bech32::encode::<Bech32>(Hrp::parse("init").ok()?, bytes).ok()
}
