//! What a person types into a search box, and each thing that it may stand for.

use std::{ops::RangeInclusive, str::FromStr};

use super::account::{self, Account};

/// The numbers of hex digits that are taken for the start of a hash. Fewer would match by chance.
const PREFIX_DIGITS: RangeInclusive<usize> = 6..=64;
/// The most characters in a term. No list has a longer name, and no chain a longer address.
const LONGEST: usize = 256;
/// One word of this many characters is taken for an attempt at an address, and not for a name.
const SHORTEST_ADDRESS: usize = 25;

/// A search term. A packet matches if it matches any of the readings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SearchTerm {
    /// A party's whole address.
    pub account: Option<Account>,
    /// The start of a guid, of a source transaction's hash or of a party's address: hex digits in
    /// lower case, without `0x`.
    pub hex_prefix: Option<String>,
    /// The words of a listed party's name, each of only letters and digits. Lists order and
    /// punctuate names in their own ways, so the words may come in any order.
    pub name: Vec<String>,
}

impl FromStr for SearchTerm {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.chars().count() > LONGEST {
            return Err(format!("give at most {LONGEST} characters"));
        }
        // Tables shorten a hash with an ellipsis, which is copied along with it.
        let text = text.trim_end_matches(['…', '.']);
        let marked = account::hex_digits(text);
        let digits = marked.unwrap_or(text);
        let is_hex = digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        let hex_prefix =
            (is_hex && PREFIX_DIGITS.contains(&digits.len())).then(|| digits.to_ascii_lowercase());
        let is_long_word =
            text.len() >= SHORTEST_ADDRESS && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let mut term = Self {
            hex_prefix,
            ..Self::default()
        };
        match text.parse::<Account>() {
            Ok(account) => term.account = Some(account.in_packet_form()),
            Err(_) if marked.is_none() && !is_long_word => {
                let words = text.split(|character: char| !character.is_alphanumeric());
                let words = words.filter(|word| !word.is_empty());
                term.name = words.map(str::to_owned).collect();
            }
            Err(_) if term.hex_prefix.is_some() => {}
            Err(_) if is_hex => return Err("give from 6 to 64 hex digits".to_owned()),
            Err(cause) => return Err(cause.to_string()),
        }
        if term == Self::default() {
            return Err("give a name, an address, or the start of a hash".to_owned());
        }
        Ok(term)
    }
}
