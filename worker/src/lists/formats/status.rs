//! Whether an entry is still in force, going by the other fields of its row or object.

use super::{
    Cause, EntryLocation, EntryNote, Notice, ParsedItem, Sink, names::Name, scan::FoundAddress,
};
use crate::domain::clock::Timestamp;

pub const YES: &[&str] = &[
    "true", "yes", "y", "x", "1", "on", "ja", "wahr", "oui", "vrai",
];
pub const NO: &[&str] = &[
    "false", "no", "n", "0", "off", "nein", "falsch", "non", "faux",
];
/// Values that stand for an empty cell.
const EMPTY: &[&str] = &[
    "", "-", "–", "n/a", "na", "none", "null", "nil", "never", "#n/a",
];
/// Words for a field whose value names the entry's state.
const STATUS: &[&str] = &["status", "state", "action", "event", "list", "decision"];
/// Words for a field that is true while its entry is in force.
pub const IN_FORCE: &[&str] = &[
    "active",
    "banned",
    "blacklisted",
    "blocked",
    "blocklisted",
    "denied",
    "enabled",
    "frozen",
    "listed",
    "sanctioned",
];
/// Words for a field that holds the last day of an order.
const END: &[&str] = &[
    "end",
    "ends",
    "until",
    "expires",
    "expiry",
    "expiration",
    "to",
];
/// Words that may stand beside any of those. With any other, as in `Appeal status` or `frozen_usdt`,
/// the field is about something else than the listing.
const QUALIFIERS: &[&str] = &[
    "at",
    "current",
    "date",
    "effective",
    "entry",
    "flag",
    "freeze",
    "from",
    "is",
    "listing",
    "on",
    "order",
    "sanction",
    "sanctions",
    "since",
    "time",
    "type",
    "valid",
];
const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];
/// The number that spreadsheets give to 1970-01-01.
const SPREADSHEET_DAYS_AT_EPOCH: u64 = 25_569;
/// How much of an end date is kept.
const DATE_CHARS: usize = 32;

/// What a field's name says that its value tells about the entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatusField {
    /// The entry is removed if the value is true or a date, as under `removed` or `delisted_on`.
    Removed,
    /// The entry is listed if the value is true, as under `active` or `sanctioned`.
    InForce,
    /// The value names the entry's state, as under `status`.
    Status,
    EndDate,
}

impl StatusField {
    pub fn named(name: &Name) -> Option<Self> {
        let mut words = name.words().filter(|word| !QUALIFIERS.contains(word));
        let (word, None) = (words.next()?, words.next()) else {
            return None;
        };
        match word {
            "to" if !name.has(&["valid", "effective"]) => None,
            "whitelisted" | "allowlisted" => Some(Self::Removed),
            _ if name.says_removed() => Some(Self::Removed),
            _ if END.contains(&word) => Some(Self::EndDate),
            _ if STATUS.contains(&word) => Some(Self::Status),
            _ => IN_FORCE.contains(&word).then_some(Self::InForce),
        }
    }
}

/// What the fields of a row or object say about whether its addresses are listed.
#[derive(Clone, Debug, Default)]
pub struct EntryStatus {
    is_removed: bool,
    /// Whether any field such as `sanctioned` or `frozen` is true, if there are such fields.
    is_in_force: Option<bool>,
    /// Whether a field such as `removed` has a value that is neither yes, no nor a date.
    is_unclear: bool,
    /// The order's last day, as it is written.
    end_date: Option<Box<str>>,
}

impl EntryStatus {
    pub fn removed() -> Self {
        Self {
            is_removed: true,
            ..Self::default()
        }
    }

    /// Takes one field's value into account.
    pub fn read(&mut self, field: StatusField, value: &str) {
        let value = value.trim();
        let is_in = |known: &[&str]| known.iter().any(|word| word.eq_ignore_ascii_case(value));
        match field {
            _ if is_in(EMPTY) => {}
            StatusField::Removed if is_in(NO) => {}
            StatusField::Removed => match has_passed(value) {
                Some(true) => self.is_removed = true,
                Some(false) => self.end_date = Some(value.chars().take(DATE_CHARS).collect()),
                None if is_in(YES) || Name::new(value).only_says_removed() => {
                    self.is_removed = true
                }
                None => self.is_unclear = true,
            },
            StatusField::InForce if is_in(YES) => self.is_in_force = Some(true),
            StatusField::InForce if is_in(NO) => _ = self.is_in_force.get_or_insert(false),
            StatusField::InForce => {}
            StatusField::Status => self.read_status(value),
            StatusField::EndDate => self.end_date = Some(value.chars().take(DATE_CHARS).collect()),
        }
    }

    /// Reads a value such as `delisted`, `whitelist` or `RemovedBlackList`.
    fn read_status(&mut self, value: &str) {
        let status = Name::new(value);
        let first_word = status.first_word();
        let is_negated = first_word.has(&["not", "non"]) && status.says_allowed();
        if !status.is_sentence()
            && (first_word.says_removed() || first_word.says_allowed() || is_negated)
        {
            self.is_removed = true;
        } else if status.says_removed() || NO.contains(&value.to_lowercase().as_str()) {
            // `to be removed` is no removal yet.
            self.is_unclear = true;
        }
        let is_undecided = value.ends_with('?')
            || status.has(&["requested", "pending", "denied", "refused", "rejected"]);
        if self.is_removed && is_undecided {
            self.is_removed = false;
            self.is_unclear = true;
        }
    }

    /// Reads a remark, which removes its entry if it says nothing else.
    pub fn read_remark(&mut self, remark: &str) {
        self.is_removed |= Name::new(remark).only_says_removed();
    }

    /// Turns a removal into a doubt. A key beside a whole list, such as `released`, is more often
    /// about the document than about each entry.
    pub fn doubt_removal(&mut self) {
        self.is_unclear |= self.is_in_force.take() == Some(false);
        self.is_removed = false;
    }

    /// Adds the order's end date to a note.
    pub fn note(&self, text: &str, tags: Vec<String>) -> EntryNote {
        let mut note = EntryNote::new(text, tags);
        if let Some(date) = &self.end_date {
            note.text = format!("{} (until {date})", note.text).trim().into();
        }
        note
    }

    /// Passes on an address as an entry, unless it is removed, and each notice that it calls for.
    pub fn emit(
        &self,
        found: FoundAddress,
        note: &EntryNote,
        place: EntryLocation,
        sink: &mut Sink<'_>,
    ) {
        let FoundAddress {
            account, repair, ..
        } = found;
        let mut notice = |cause| sink(Notice::about(place, cause, account.clone()).into());
        if self.is_removed || self.is_in_force == Some(false) {
            return notice(Cause::Removed);
        }
        let has_ended = self.end_date.as_deref().map(has_passed);
        let causes = [
            repair.map(Cause::Repaired),
            self.is_unclear.then_some(Cause::UnclearStatus),
            (has_ended == Some(Some(true))).then_some(Cause::Ended),
            (has_ended == Some(None)).then_some(Cause::UnclearDate),
            account.word().is_none().then_some(Cause::Unreachable),
        ];
        causes.into_iter().flatten().for_each(notice);
        sink(ParsedItem::Entry(account, note));
    }
}

/// Whether a date is before today, or `None` if the text is no date. A date whose day and month
/// could be either way round must have passed in both readings.
fn has_passed(text: &str) -> Option<bool> {
    let now = Timestamp::now();
    // A spreadsheet may write a date as a count of days.
    if let Ok(days @ 20_000..=99_999) = text.parse::<u64>() {
        let next_day = days
            .saturating_sub(SPREADSHEET_DAYS_AT_EPOCH)
            .saturating_add(1);
        return Some(Timestamp::from_secs(next_day.saturating_mul(86_400)) <= now);
    }
    let today = latest_reading(&now.to_string())?;
    Some(latest_reading(text)? < today)
}

/// Reads a date as its year, month and day. Its month may be an English name.
fn latest_reading(text: &str) -> Option<(u16, u16, u16)> {
    let lower = text.to_lowercase();
    if let Some((month, _)) = (1..).zip(MONTHS).find(|(_, name)| lower.contains(name)) {
        let numbers = lower.split(|c: char| !c.is_ascii_digit());
        let mut numbers = numbers.filter_map(|digits| digits.parse::<u16>().ok());
        let (first, second) = (numbers.next()?, numbers.next()?);
        return Some((first.max(second), month, first.min(second))).filter(|date| date.0 >= 1900);
    }
    let mut numbers = text.split(['-', '/', '.', 'T', ' ']).map(str::parse::<u16>);
    let mut next = || numbers.next()?.ok();
    let readings = match (next()?, next()?, next()?) {
        (year @ 1900.., month, day) => [(year, month, day); 2],
        (first, second, year @ 1900..) => [(year, first, second), (year, second, first)],
        _ => return None,
    };
    let is_date = |(_, month, day): &_| (1..=12).contains(month) && (1..=31).contains(day);
    readings.into_iter().filter(is_date).max()
}
