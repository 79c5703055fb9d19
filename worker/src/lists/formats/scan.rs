//! Finds the addresses in a piece of text, also inside links, prefixes, source code and punctuation.

use std::ops::Range;

use super::{Repair, names::Name, repair};
use crate::domain::{account, account::Account, text};

/// The length of the shortest address of any chain.
const SHORTEST_ADDRESS: usize = 25;
/// The parts of an explorer's link that an address follows.
const ADDRESS_PATHS: [&str; 6] = ["a", "account", "accounts", "address", "contract", "wallet"];

/// An address that has been found in text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FoundAddress {
    pub account: Account,
    pub repair: Option<Repair>,
    /// Whether the address was hex without `0x`, which may as well be a hash or an id.
    pub is_bare_hex: bool,
}

/// One piece of a text.
#[derive(Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Address(FoundAddress),
    /// Something that was meant as an address, and is none.
    Damaged(account::Error),
    Word(&'a str),
    /// What is joined to the front of an address, such as `eth:` or `denied[`.
    Prefix(&'a str),
    /// A link, whose addresses follow.
    Link(&'a str),
    /// A comma, semicolon, tab or bar.
    Separator,
}

/// Splits a text into its tokens.
pub fn tokens(text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    for (index, cell) in text.split([',', ';', '\t', '|']).enumerate() {
        tokens.extend((index > 0).then_some(Token::Separator));
        let ends_word = |c: char| c.is_whitespace() || "\"'`‘’“”".contains(c);
        for word in cell.split(ends_word).map(text::trim) {
            if !word.is_empty() {
                read_word(word, &mut tokens);
            }
        }
    }
    tokens
}

/// Whether the text starts with an address.
pub fn starts_with_address(text: &str) -> bool {
    matches!(tokens(text).first(), Some(Token::Address(found)) if found.account.is_proven())
}

fn read_word<'a>(word: &'a str, tokens: &mut Vec<Token<'a>>) {
    if word.len() < SHORTEST_ADDRESS && !word.starts_with(|c: char| c.is_ascii_digit()) {
        return tokens.push(Token::Word(word));
    }
    let parsed = match word.parse::<Account>() {
        Ok(account) if account.is_proven() => return tokens.push(as_written(account, word)),
        other => other,
    };
    let before = tokens.len();
    let is_link = word.contains("://") || word.contains("/address/");
    tokens.extend(is_link.then_some(Token::Link(word)));
    search_word(word, is_link, tokens);
    if tokens.len() > before {
        return;
    }
    // A long word with no digit, such as the name of a street, is no address.
    let has = |is_class: fn(&u8) -> bool| word.as_bytes().iter().any(is_class);
    tokens.push(match parsed {
        Ok(account) if has(u8::is_ascii_digit) && has(u8::is_ascii_alphabetic) => {
            as_written(account, word)
        }
        Ok(_) | Err(account::Error::Unknown) => Token::Word(word),
        Err(cause) => Token::Damaged(cause),
    });
}

/// The token for an address that parses as it is written.
fn as_written(account: Account, text: &str) -> Token<'static> {
    let is_short = account::hex_digits(text)
        .is_some_and(|digits| account::SHORT_WORD_DIGITS.contains(&digits.len()));
    Token::Address(FoundAddress {
        account,
        repair: is_short.then_some(Repair::LeadingZeros),
        is_bare_hex: is_hex(text),
    })
}

/// Searches a word that is not itself an address. Adds no token if it finds nothing.
fn search_word<'a>(word: &'a str, is_link: bool, tokens: &mut Vec<Token<'a>>) {
    let mut end = 0;
    let mut has_found = false;
    for range in runs(word) {
        let before = word.get(end..range.start).unwrap_or_default();
        end = range.end;
        let run = word.get(range).unwrap_or_default();
        let label = if is_link {
            last_segment(before)
        } else {
            before
        };
        let mut found = read_run(run);
        if is_out_of_place(run, &found, label, is_link) {
            found = Vec::from_iter((!is_link).then_some(Token::Word(run)));
        }
        if found.is_empty() {
            continue;
        }
        has_found = true;
        tokens.extend((!is_link && !before.is_empty()).then_some(Token::Prefix(before)));
        tokens.append(&mut found);
    }
    let rest = word.get(end..).unwrap_or_default();
    if has_found && !is_link && rest.contains(char::is_alphanumeric) {
        tokens.push(Token::Word(rest));
    }
}

/// Finds the runs of letters and digits that are long enough to be an address.
fn runs(word: &str) -> Vec<Range<usize>> {
    // Only a TON address has a `-` or `_` in it. Anywhere else, they end a run.
    let is_dash = |c: char| matches!(c, '-' | '_');
    let mut runs = Vec::new();
    for wide in long_pieces(word, 0, |c| !repair::may_be_in_address(c) && !is_dash(c)) {
        let text = word.get(wide.clone()).unwrap_or_default();
        match repair::to_latin(text).parse() {
            Ok(Account::Native(_)) => runs.push(wide),
            _ => runs.extend(long_pieces(text, wide.start, is_dash)),
        }
    }
    runs
}

/// Splits a text that starts at `offset`, and returns the place of each piece that could be an
/// address.
fn long_pieces(text: &str, offset: usize, ends_piece: impl Fn(char) -> bool) -> Vec<Range<usize>> {
    let mut start = offset;
    let pieces = text.split_inclusive(&ends_piece).map(|piece| {
        let length = piece.trim_end_matches(&ends_piece).len();
        let range = start..start.saturating_add(length);
        start = start.saturating_add(piece.len());
        range
    });
    pieces
        .filter(|range| range.len() >= SHORTEST_ADDRESS)
        .collect()
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn last_segment(path: &str) -> &str {
    let mut segments = path.rsplit(|c: char| !c.is_alphanumeric());
    segments.find(|it| !it.is_empty()).unwrap_or_default()
}

/// Whether what stands before a run shows that it is a hash, an id or a token's page.
fn is_out_of_place(run: &str, found: &[Token<'_>], label: &str, is_link: bool) -> bool {
    if found.is_empty() {
        return false;
    }
    let is_bare_hex = is_hex(run);
    let is_long_hex = is_hex(account::hex_digits(run).unwrap_or(run)) && run.len() > 56;
    if is_link {
        let needs_path = is_bare_hex || is_long_hex;
        label == "token" || (needs_path && !ADDRESS_PATHS.contains(&label))
    } else {
        let is_id = is_bare_hex && label.ends_with(['-', '_', '/', '.']);
        is_id || ((is_bare_hex || is_long_hex) && Name::new(label).is_for_hashes())
    }
}

/// Reads a run of letters and digits, and repairs it if it must and can.
fn read_run(run: &str) -> Vec<Token<'static>> {
    let latin = repair::to_latin(run);
    let repaired = |account, repair| {
        Token::Address(FoundAddress {
            account,
            repair: Some(repair),
            is_bare_hex: false,
        })
    };
    let cause = match latin.parse::<Account>() {
        Ok(account) if account.is_proven() && latin == run => {
            return vec![as_written(account, run)];
        }
        Ok(account) if account.is_proven() => return vec![repaired(account, Repair::LookAlikes)],
        Ok(_) | Err(account::Error::Unknown) => None,
        Err(cause) => Some(cause),
    };
    if let Some(account) = repair::pad_evm(&latin) {
        return vec![repaired(account, Repair::LeadingZeros)];
    }
    if let Some(account) = repair::capitalise_stellar(&latin) {
        return vec![repaired(account, Repair::Capitals)];
    }
    let repair::SplitRun { keys, has_debris } = repair::split(&latin);
    let damage = match keys.is_empty() {
        // Hex without `0x`, and of no address's length, is some other id.
        true => cause.filter(|_| !is_hex(&latin)),
        false => has_debris.then_some(account::Error::StrayText),
    };
    let keys = keys.into_iter().map(|key| repaired(key, Repair::Split));
    keys.chain(damage.map(Token::Damaged)).collect()
}
