//! Sorts the addresses in one line or cell into those that it lists and those that it only mentions.
//!
//! A passage that starts with addresses lists those, and the rest of it is a remark. One that starts
//! with prose, as an official notice does, lists every address that its words do not exclude.

use super::{
    names::Name,
    scan,
    scan::{FoundAddress, Token},
};
use crate::domain::{account, account::Account};

/// Words that join two addresses, and start no remark.
const JOINING_WORDS: [&str; 4] = ["and", "or", "also", "alt"];
/// Words which show that the next address has only dealt with the one before.
const DEALING_WORDS: [&str; 4] = ["from", "to", "by", "via"];
/// How many words before an address are read as its label.
const LABEL_WORDS: usize = 6;

/// What one line or cell holds.
#[derive(Default)]
pub struct Passage<'a> {
    pub listed: Vec<FoundAddress>,
    pub mentioned: Vec<Account>,
    pub damaged: Vec<account::Error>,
    /// The words that are no address.
    pub remarks: Vec<&'a str>,
    /// How many of the remarks come before the first listed address.
    pub leading_remarks: usize,
    /// Whether a listed address starts the passage or one of its parts between commas.
    pub starts_with_address: bool,
    pub has_link: bool,
    /// Whether any word is a number in scientific notation, which a spreadsheet may have made of an
    /// address.
    pub has_number: bool,
}

impl<'a> Passage<'a> {
    pub fn read(text: &'a str) -> Self {
        let mut passage = Self::default();
        // The words since the last address or separator.
        let mut label = Vec::new();
        let mut is_mentioning = false;
        for token in scan::tokens(text) {
            match token {
                Token::Separator => label.clear(),
                Token::Link(_) => passage.has_link = true,
                Token::Prefix(prefix) => label.push(prefix),
                Token::Word(word) => {
                    passage.remarks.push(word);
                    label.push(word);
                    is_mentioning = false;
                }
                Token::Damaged(account::Error::Number) => passage.has_number = true,
                Token::Damaged(cause) => passage.damaged.push(cause),
                Token::Address(found) if is_hash(&label, &found) => label.clear(),
                Token::Address(found) => {
                    if !label.is_empty() {
                        is_mentioning = !passage.takes_address_after(&label);
                    } else if !is_mentioning && passage.listed.is_empty() {
                        passage.starts_with_address = true;
                    }
                    passage.add(found, is_mentioning);
                    label.clear();
                }
            }
        }
        passage
    }

    /// Whether the address that follows these words is listed. Notes if the words are only a label,
    /// so that the passage still starts with its address.
    fn takes_address_after(&mut self, words: &[&str]) -> bool {
        // A word in brackets, as in `0x… (hot) 0x… (cold)`, is a label of the address before it.
        let is_aside = |word: &&str| word.starts_with('(') && word.ends_with(')');
        let mut words: Vec<_> = words.iter().copied().rev().take(LABEL_WORDS).collect();
        words.retain(|word| self.listed.is_empty() || !is_aside(word));
        words.reverse();
        let text = words.join(" ");
        let label = Name::new(&text);
        let operator = text.trim_end_matches(['[', '(', ' ']).chars().next_back();
        let is_assignment = matches!(operator, Some(':' | '='));
        let is_token_constant =
            operator == Some('=') && label.has(&["usdt", "usdc"]) && !label.says_listed();
        if is_token_constant || label.excludes_address(is_assignment) {
            return false;
        }
        let is_joining = label
            .words()
            .all(|word| JOINING_WORDS.contains(&word) || Name::new(word).is_chain());
        if is_joining || label.is_generic() || (is_assignment && label.is_for_addresses()) {
            self.starts_with_address |= self.listed.is_empty();
            return true;
        }
        let last_word = label.words().next_back();
        let is_other_party = last_word.is_some_and(|word| DEALING_WORDS.contains(&word));
        self.listed.is_empty() || !(self.starts_with_address || is_other_party)
    }

    fn add(&mut self, found: FoundAddress, is_mentioned: bool) {
        if self.listed.is_empty() {
            self.leading_remarks = self.remarks.len();
        }
        // A Markdown link has its address twice.
        let is_repeated = (self.listed.last()).is_some_and(|last| last.account == found.account);
        if is_repeated {
            return;
        }
        if !is_mentioned {
            self.listed.push(found);
        } else if found.account.is_proven() {
            self.mentioned.push(found.account);
        }
    }

    /// Whether nothing in the passage was meant as an address.
    pub fn is_prose(&self) -> bool {
        self.listed.is_empty()
            && self.mentioned.is_empty()
            && self.damaged.is_empty()
            && !self.has_number
    }

    /// Whether the passage has no letter and no digit.
    pub fn is_blank(&self) -> bool {
        let has_text = |word: &&str| word.contains(char::is_alphanumeric);
        self.is_prose() && !self.has_link && !self.remarks.iter().any(has_text)
    }

    /// Why a passage that is not blank has given no address.
    pub fn cause_of_no_address(&self) -> account::Error {
        if self.has_number {
            account::Error::Number
        } else {
            account::Error::Unknown
        }
    }
}

/// Whether the last of these words call what follows a hash or an id, and it has the form of one.
fn is_hash(label: &[&str], found: &FoundAddress) -> bool {
    let mut words = label
        .iter()
        .rev()
        .take(LABEL_WORDS)
        .map(|word| Name::new(word));
    let is_filler =
        |word: &Name| word.words().next().is_none() || word.has_only(&["id", "key", "in"]);
    (found.is_bare_hex || matches!(found.account, Account::Word(_)))
        && words
            .find(|word| !is_filler(word))
            .is_some_and(|word| word.is_for_hashes())
}
