//! Interprets one line, row or object of a hand-made list: its addresses, and what it says about
//! them.

use super::{EntryLocation, EntryNote, MalformedCause, MalformedEntry, ParsedItem, Sink, words};
use crate::domain::{account, account::Account, text};

/// Words in the name of a column or key which show that it holds addresses.
const ADDRESS_WORDS: [&str; 10] = [
    "address",
    "addresses",
    "addr",
    "adresse",
    "wallet",
    "wallets",
    "walletaddress",
    "account",
    "accounts",
    "publickey",
];
/// Words which show that a column holds something else despite an address word, as in `wallet_type`
/// or `Email address`.
const OTHER_WORDS: [&str; 14] = [
    "type", "kind", "name", "label", "tag", "owner", "holder", "count", "email", "mail", "ip",
    "postal", "reporter", "victim",
];
/// The most words in a column's name. Anything longer is a sentence.
const NAME_WORDS: usize = 4;

/// Whether a column or key of this name holds the addresses.
pub fn names_addresses(name: &str) -> bool {
    let mut spaced = String::new();
    for (previous, letter) in " ".chars().chain(name.chars()).zip(name.chars()) {
        if previous.is_lowercase() && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if letter.is_alphanumeric() {
            letter.to_ascii_lowercase()
        } else {
            ' '
        });
    }
    let words: Vec<_> = spaced.split_whitespace().collect();
    let has = |known: &[&str]| words.iter().any(|word| known.contains(word));
    words == ["public", "key"]
        || words.len() <= NAME_WORDS && has(&ADDRESS_WORDS) && !has(&OTHER_WORDS)
}

/// Whether a `#` is part of a cell, as in `Case #12` or Excel's `#N/A`, and not the start of a
/// comment. `rest` is the remainder of the cell after the `#`.
pub fn is_cell<'a>(rest: &str, mut later_cells: impl Iterator<Item = &'a str>) -> bool {
    let is_address = |cell: &str| {
        words(cell)
            .next()
            .is_some_and(|word| word.parse::<Account>().is_ok())
    };
    !rest.starts_with(char::is_whitespace) && !is_address(rest) && later_cells.any(is_address)
}

/// The contents of one line, row or object, sorted into addresses, malformed addresses and remarks.
#[derive(Default)]
pub struct EntryFields<'a> {
    accounts: Vec<Account>,
    malformed: Vec<MalformedCause>,
    remarks: Vec<&'a str>,
    /// Whether any word is a bare number, which is reported as malformed if there is no address
    /// beside it.
    has_number: bool,
}

impl<'a> EntryFields<'a> {
    /// Reads a row. Each cell comes with whether its column is named for addresses. If no column
    /// is, every cell is searched for addresses.
    pub fn of_cells(cells: impl Iterator<Item = (bool, &'a str)> + Clone) -> Self {
        let mut record = Self::default();
        let is_named = cells.clone().any(|(holds_addresses, _)| holds_addresses);
        let (searched, others): (Vec<_>, Vec<_>) =
            cells.partition(|(holds_addresses, _)| *holds_addresses || !is_named);
        searched.into_iter().for_each(|(_, cell)| record.scan(cell));
        let has_own = !record.accounts.is_empty();
        for cell in others.into_iter().map(|(_, cell)| text::trim(cell)) {
            match cell.parse() {
                // This address may be a second wallet, or the victim's. Only the list's author
                // knows, so it is reported and not listed.
                Ok(account @ (Account::Evm(_) | Account::Tron(_) | Account::Solana(_)))
                    if has_own =>
                {
                    if !record.accounts.contains(&account) {
                        record.malformed.push(MalformedCause::OtherColumn);
                    }
                }
                Ok(account @ (Account::Evm(_) | Account::Tron(_) | Account::Solana(_))) => {
                    record.accounts.push(account)
                }
                _ if words(cell).count() > 1
                    && words(cell).all(|word| word.parse::<Account>().is_ok()) =>
                {
                    record.malformed.push(MalformedCause::OtherColumn);
                }
                _ => record.remark(cell),
            }
        }
        record
    }

    /// Collects every address in the text, and keeps the other words as remarks.
    pub fn scan(&mut self, text: &'a str) {
        for word in words(text) {
            match word.parse() {
                Ok(account) => self.accounts.push(account),
                Err(account::Error::Unknown) => self.remarks.push(word),
                // A number beside an address is an amount.
                Err(account::Error::Number) => {
                    self.has_number = true;
                    self.remarks.push(word);
                }
                Err(cause) => self.malformed.push(MalformedCause::Form(cause)),
            }
        }
    }

    /// Adds text to the remarks, without searching it for addresses.
    pub fn remark(&mut self, text: &'a str) {
        self.remarks.extend(text.split_whitespace());
    }

    pub fn is_blank(&self) -> bool {
        self.is_prose() && self.remarks.is_empty()
    }

    /// Whether nothing in the fields was meant as an address.
    pub fn is_prose(&self) -> bool {
        self.accounts.is_empty() && self.malformed.is_empty() && !self.has_number
    }

    /// Whether the line could be a title. A lone word such as `bob.eth` or `57005` is a malformed
    /// entry, even at the top of a file.
    pub fn is_title(&self) -> bool {
        let is_entry =
            |word: &str| word.contains('.') || word.bytes().all(|byte| byte.is_ascii_digit());
        self.is_prose() && !matches!(self.remarks[..], [word] if is_entry(word))
    }

    /// Passes on each address, with the remarks as its note, and each malformed one. Text without
    /// any address counts as one malformed entry.
    pub fn emit(mut self, place: EntryLocation, sink: &mut Sink<'_>) {
        if self.accounts.is_empty() && self.malformed.is_empty() && !self.is_blank() {
            let cause = if self.has_number {
                account::Error::Number
            } else {
                account::Error::Unknown
            };
            self.malformed.push(MalformedCause::Form(cause));
        }
        self.malformed
            .into_iter()
            .for_each(|cause| sink(ParsedItem::Malformed(MalformedEntry { place, cause })));
        let note = EntryNote::new(&self.remarks.join(" "), Vec::new());
        self.accounts
            .into_iter()
            .for_each(|account| sink(ParsedItem::Entry(account, &note)));
    }
}
