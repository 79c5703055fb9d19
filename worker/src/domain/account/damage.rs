//! Recognises text that has the form of an address, but cannot be the address that was meant. Such
//! text would match nothing, and so would look clean.

use super::{Account, BASE58CHECK_LENGTH, Error, TON_LENGTH, native::BECH32_CHAINS};

/// How a TON address of the base chain or the master chain starts, on the mainnet and the testnet.
const TON_STARTS: [&str; 6] = ["EQ", "UQ", "kQ", "0Q", "Ef", "Uf"];
/// The length of a Stellar account or contract.
const STELLAR_LENGTH: usize = 56;
/// The lengths of all but a few Solana addresses.
const SOLANA_LENGTHS: [usize; 2] = [43, 44];
/// The fewest letters that show a lost letter case. So many are all in one case in one real address
/// of 100,000.
const CASED_LETTERS: usize = 20;

/// Returns what is wrong with the text, given what it has been parsed as.
pub(super) fn of(text: &str, parsed: Result<&Account, &Error>) -> Option<Error> {
    match parsed {
        Ok(Account::Solana(_)) | Err(Error::TronChecksum) => {
            is_in_one_case(text).then_some(Error::LostCase)
        }
        Ok(Account::Other(_)) if has_checksum(text) => None,
        Ok(Account::Other(_)) if is_in_one_case(text) && needs_case(text) => Some(Error::LostCase),
        Ok(Account::Other(_)) => needs_checksum(text).then_some(Error::Checksum),
        _ => None,
    }
}

/// Whether the text has a right checksum in Bech32, or in Base58Check with Bitcoin's or Ripple's
/// alphabet.
pub(super) fn has_checksum(text: &str) -> bool {
    let is_base58 = |alphabet| {
        let decoder = bs58::decode(text).with_alphabet(alphabet);
        text.len() <= BASE58CHECK_LENGTH && decoder.with_check(None).into_vec().is_ok()
    };
    is_base58(bs58::Alphabet::BITCOIN)
        || is_base58(bs58::Alphabet::RIPPLE)
        || bech32::decode(text).is_ok()
}

fn is_in_one_case(text: &str) -> bool {
    let lower = text.bytes().filter(u8::is_ascii_lowercase).count();
    let upper = text.bytes().filter(u8::is_ascii_uppercase).count();
    lower.min(upper) == 0 && lower.max(upper) >= CASED_LETTERS
}

/// Whether the text has the form of a Bitcoin, Solana or TON address, in which letter case counts.
fn needs_case(text: &str) -> bool {
    let lower = text.to_ascii_lowercase();
    let is_bitcoin = text.len() <= BASE58CHECK_LENGTH && text.starts_with(['1', '3']);
    let is_solana = SOLANA_LENGTHS.contains(&text.len()) && !has_bech32_prefix(&lower);
    let is_ton = text.len() == TON_LENGTH && (lower.starts_with("eq") || lower.starts_with("uq"));
    is_bitcoin || is_solana || is_ton
}

/// Whether the text has the form of a TON, Stellar or Bech32 address that a packet could carry.
fn needs_checksum(text: &str) -> bool {
    let is_ton = text.len() == TON_LENGTH && TON_STARTS.iter().any(|it| text.starts_with(it));
    let is_stellar = text.len() == STELLAR_LENGTH && text.starts_with(['G', 'C', 'g', 'c']);
    is_ton || is_stellar || has_bech32_prefix(text)
}

fn has_bech32_prefix(text: &str) -> bool {
    text.split_once('1')
        .is_some_and(|(prefix, _)| BECH32_CHAINS.contains(&prefix))
}
