//! Recovers addresses that copying has damaged, where a checksum or a length proves the result.

use std::borrow::Cow;

use alloy::primitives::Address;

use crate::domain::{account, account::Account, text};

/// Letters of other scripts that look like Latin ones, each above its twin. Orders that are copied
/// out of a PDF are full of them.
const LOOK_ALIKES: [(&str, &str); 4] = [
    (
        "АВЕЅЈКМНОРСТУҮХԌԛԜавеѕіјорсухԁһԝ",
        "ABESJKMHOPCTYYXGqWaBesijopcyxdhw",
    ),
    ("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧϹονϲϳ", "ABEZHIKMNOPTYXCovcj"),
    ("Սհոսօ", "Uhnuo"),
    ("ᴄᴏᴑᴜᴠᴡᴢ×", "coouvwzx"),
];
/// How far the full-width forms of ASCII, which East Asian documents use, are from ASCII itself.
const FULL_WIDTH_OFFSET: u32 = 0xfee0;
/// What may stand before 40 hex digits: `0x`, its usual misreading, and XDC Network's prefix.
const HEX_PREFIXES: [&str; 4] = ["0x", "0X", "Ox", "xdc"];
const EVM_DIGITS: usize = 40;
/// How Tron and Bitcoin addresses start, and the lengths that they then have.
const CHECKSUMMED: [(&str, &[usize]); 4] = [
    ("T", &[34]),
    ("1", &[34, 33]),
    ("3", &[34]),
    ("bc1", &[42, 62]),
];
/// The longest run of letters and digits that is searched for keys: room for a hundred.
const MAX_RUN_BYTES: usize = 4096;
/// The most letters, around keys, that are taken for labels.
const MAX_LABEL_LETTERS: usize = 24;

/// The ASCII letter or digit that a character is, or looks like.
fn latin_twin(character: char) -> Option<char> {
    if character.is_ascii() {
        return character.is_ascii_alphanumeric().then_some(character);
    }
    let narrow = u32::from(character).checked_sub(FULL_WIDTH_OFFSET);
    let narrow = narrow.and_then(char::from_u32);
    narrow.filter(char::is_ascii_alphanumeric).or_else(|| {
        let mut pairs = LOOK_ALIKES
            .iter()
            .flat_map(|(foreign, latin)| foreign.chars().zip(latin.chars()));
        pairs.find_map(|(foreign, latin)| (foreign == character).then_some(latin))
    })
}

/// Whether a character may be part of an address, once that has been repaired.
pub fn may_be_in_address(character: char) -> bool {
    latin_twin(character).is_some() || text::is_invisible(character)
}

/// Replaces look-alike letters, and drops invisible characters.
pub fn to_latin(run: &str) -> Cow<'_, str> {
    if run.is_ascii() {
        return run.into();
    }
    let visible = run.chars().filter(|c| !text::is_invisible(*c));
    visible.map(|c| latin_twin(c).unwrap_or(c)).collect()
}

/// Restores the leading zeros of an EVM address, if its letter case then is a right EIP-55
/// checksum. Without that proof, any digit may be the one that is missing.
pub fn pad_evm(run: &str) -> Option<Account> {
    let digits = account::hex_digits(run).filter(|digits| digits.len() < EVM_DIGITS)?;
    checksummed_evm(&format!("{digits:0>EVM_DIGITS$}"))
}

/// Restores the capitals of a Stellar address, in which case has no meaning.
pub fn capitalise_stellar(run: &str) -> Option<Account> {
    let account = run.to_ascii_uppercase().parse().ok();
    account.filter(|account| matches!(account, Account::Native(_)))
}

/// Parses 40 hex digits whose letter case is a checksum that is hard to get right by chance.
fn checksummed_evm(digits: &str) -> Option<Account> {
    let count = |is_case: fn(&u8) -> bool| digits.bytes().filter(is_case).count();
    let cases = [count(u8::is_ascii_uppercase), count(u8::is_ascii_lowercase)];
    let is_telling = cases.iter().all(|count| *count > 0) && cases.iter().sum::<usize>() >= 10;
    let address = Address::parse_checksummed(format!("0x{digits}"), None).ok();
    address.filter(|_| is_telling).map(Account::Evm)
}

/// The keys in a run of letters and digits that is not one address.
pub struct SplitRun {
    pub keys: Vec<Account>,
    /// Whether the run also holds something that is neither a key nor a label, and may be a damaged
    /// key.
    pub has_debris: bool,
}

/// Finds the keys that are run together, or have a label joined to them.
pub fn split(run: &str) -> SplitRun {
    let mut keys = Vec::new();
    let mut label = String::new();
    let mut rest = if run.len() <= MAX_RUN_BYTES { run } else { "" };
    while !rest.is_empty() {
        if let Some((key, has_checksum, after)) = key_at(rest) {
            keys.push((key, has_checksum));
            rest = after;
        } else {
            let mut characters = rest.chars();
            label.extend(characters.next());
            rest = characters.as_str();
        }
    }
    let label = label.replace("RC20", "").replace("BEP20", "");
    let has_debris = label.len() > MAX_LABEL_LETTERS || !label.chars().all(char::is_alphabetic);
    // Beside debris, 40 hex digits may be only a part of something longer.
    keys.retain(|(_, has_checksum)| *has_checksum || !has_debris);
    SplitRun {
        keys: keys.into_iter().map(|(key, _)| key).collect(),
        has_debris,
    }
}

/// The key at the start of the text, whether a checksum proves it, and the text after it.
fn key_at(text: &str) -> Option<(Account, bool, &str)> {
    if let Some(hex) = HEX_PREFIXES.iter().find_map(|it| text.strip_prefix(it)) {
        let (digits, after) = hex.split_at_checked(EVM_DIGITS)?;
        if let Some(key) = checksummed_evm(digits) {
            return Some((key, true, after));
        }
        let has_ended = !after.starts_with(|c: char| c.is_ascii_hexdigit())
            || account::hex_digits(after).is_some()
            || checksummed_key_at(after).is_some();
        let address = digits.parse().ok().filter(|_| has_ended)?;
        return Some((Account::Evm(address), false, after));
    }
    checksummed_key_at(text).map(|(key, after)| (key, true, after))
}

fn checksummed_key_at(text: &str) -> Option<(Account, &str)> {
    let (_, lengths) = CHECKSUMMED
        .iter()
        .find(|(start, _)| text.starts_with(start))?;
    lengths.iter().find_map(|length| {
        let (key, after) = text.split_at_checked(*length)?;
        let key = Account::from_stored(key).ok()?;
        let has_checksum = matches!(key, Account::Tron(_) | Account::Other(_)) && key.is_proven();
        has_checksum.then_some((key, after))
    })
}
