//! Sorts the addresses in one line or cell into those that it lists and those that it only mentions.
//!
//! A passage that starts with addresses lists those, and the rest of it is a remark. One that starts
//! with prose, as an official notice does, lists every address that its words do not disown.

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
    pub has_subject: bool,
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
                Token::Address(found) => {
                    if !label.is_empty() {
                        is_mentioning = !passage.takes_address_after(&label, &found);
                    } else if !is_mentioning && passage.listed.is_empty() {
                        passage.has_subject = true;
                    }
                    passage.add(found, is_mentioning);
                    label.clear();
                }
            }
        }
        passage
    }

    /// Whether the address that follows these words is listed. Notes if it is the passage's subject.
    fn takes_address_after(&mut self, words: &[&str], found: &FoundAddress) -> bool {
        let skipped = words.len().saturating_sub(LABEL_WORDS);
        let text = words.get(skipped..).unwrap_or_default().join(" ");
        let label = Name::new(&text);
        let is_assignment = text.trim_end_matches(['[', '(', ' ']).ends_with([':', '=']);
        let is_hash = (found.is_bare_hex || matches!(found.account, Account::Word(_)))
            && label.is_for_hashes();
        if is_hash || label.disowns(is_assignment) {
            return false;
        }
        let is_prose = label
            .words()
            .any(|word| !JOINING_WORDS.contains(&word) && !Name::new(word).is_chain());
        let is_own_label = is_assignment && label.is_for_addresses();
        if !is_prose || is_own_label || label.words().all(|word| Name::new(word).says_listed()) {
            self.has_subject |= self.listed.is_empty();
            return true;
        }
        let last_word = label.words().next_back();
        let has_only_dealt = last_word.is_some_and(|word| DEALING_WORDS.contains(&word));
        self.listed.is_empty() || !(self.has_subject || has_only_dealt)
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
        match (is_mentioned, &found.account) {
            // 32 bytes of hex in a remark are a transaction's hash far more often than an address.
            (true, Account::Word(_) | Account::Other(_)) => {}
            (true, _) => self.mentioned.push(found.account),
            (false, _) => self.listed.push(found),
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
