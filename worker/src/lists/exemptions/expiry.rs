//! Reads when an exemption ends, as people and spreadsheets write dates.

use std::time::Duration;

use crate::domain::clock::Timestamp;

const DAY: Duration = Duration::from_hours(24);
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// The number that spreadsheets give to 1970-01-01.
const SPREADSHEET_DAYS_AT_EPOCH: u32 = 25_569;
const NO_DATE: &str = "is no date; give one such as 2027-01-31";

/// Returns the first moment at which an exemption no longer holds. A date includes its whole day,
/// and a time with no offset is in UTC. The error continues a sentence that quotes the text.
pub fn parse(text: &str) -> Result<Timestamp, &'static str> {
    let Some(colon) = text.find(':') else {
        return Ok(day(text)?.plus(DAY));
    };
    let (before, _) = text.split_at_checked(colon).ok_or(NO_DATE)?;
    let date = before.trim_end_matches(|c: char| c.is_ascii_digit());
    let time = text.strip_prefix(date).ok_or(NO_DATE)?;
    let start = day(date.trim_end_matches(['T', 't', ' ', ',']))?;
    moment(start, &time.to_ascii_uppercase()).ok_or(NO_DATE)
}

/// The start of the day that the text names.
fn day(text: &str) -> Result<Timestamp, &'static str> {
    let lower = text.to_lowercase();
    let words = lower
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty());
    let mut numbers = Vec::<u32>::new();
    let mut month = None;
    for word in words {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|end| word.strip_suffix(end));
        if let Ok(number) = digits.unwrap_or(word).parse() {
            numbers.push(number);
            continue;
        }
        let named = (1..)
            .zip(MONTHS)
            .find(|(_, name)| word.len() >= 3 && name.starts_with(word));
        if month.replace(named.ok_or(NO_DATE)?.0).is_some() {
            return Err(NO_DATE);
        }
    }
    match (month, &numbers[..]) {
        (None, &[days @ 40_000..=99_999]) => {
            let since_epoch = DAY.saturating_mul(days.saturating_sub(SPREADSHEET_DAYS_AT_EPOCH));
            Some(Timestamp::EPOCH.plus(since_epoch))
        }
        (None, &[packed @ 19_700_101..=29_991_231]) => {
            date(packed / 10_000, packed / 100 % 100, packed % 100)
        }
        (None, &[year @ 1970..=9999, month, day]) => date(year, month, day),
        (Some(month), &[year @ 1970..=9999, day] | &[day, year @ 1970..=9999]) => {
            date(year, month, day)
        }
        // Those who write dates with full stops put the day first.
        (None, &[day, month, year @ 1970..=9999]) if text.contains('.') => date(year, month, day),
        (None, &[first, second, year @ 1970..=9999]) => {
            match (date(year, first, second), date(year, second, first)) {
                (Some(one), Some(other)) if one != other => {
                    return Err(
                        "could have its day or its month first; write it as year-month-day",
                    );
                }
                (one, other) => one.or(other),
            }
        }
        (None, &[_, _, 0..100]) | (Some(_), &[_, 0..100]) => {
            return Err("has no year of four digits; write it as in 2027-01-31");
        }
        _ => None,
    }
    .ok_or(NO_DATE)
}

fn date(year: u32, month: u32, day: u32) -> Option<Timestamp> {
    let text = format!("{year:04}-{month:02}-{day:02}T00:00:00Z");
    humantime::parse_rfc3339(&text).ok().map(Timestamp::from)
}

/// The moment of a day that a text such as `17:30`, `5:30:00 PM` or `17:30:00+02:00` names.
fn moment(day: Timestamp, text: &str) -> Option<Timestamp> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.".contains(c));
    let (clock, rest) = text.split_at_checked(end.unwrap_or(text.len()))?;
    let (clock, fraction) = clock.split_once('.').unwrap_or((clock, ""));
    let millis = format!("{fraction:0<3.3}").parse().ok()?;
    let time = span(clock)?.saturating_add(Duration::from_millis(millis));
    let half_day = Duration::from_hours(12);
    let from_twelve = time.checked_sub(half_day).unwrap_or(time);
    match rest.trim() {
        "" | "Z" | "UTC" | "GMT" => Some(day.plus(time)),
        "AM" => Some(day.plus(from_twelve)),
        "PM" => Some(day.plus(from_twelve).plus(half_day)),
        offset => match offset.split_at_checked(1)? {
            ("+", ahead) => Some(day.plus(time).minus(span(ahead)?)),
            ("-", behind) => Some(day.plus(time).plus(span(behind)?)),
            _ => None,
        },
    }
}

/// Parses hours, and any minutes and seconds, of less than a day: `02`, `0230` or `2:30:15`.
fn span(text: &str) -> Option<Duration> {
    let parts: Option<Vec<u64>> = text.split(':').map(|part| part.parse().ok()).collect();
    let (hours, minutes, seconds) = match parts?[..] {
        [packed] if text.len() == 4 => (packed / 100, packed % 100, 0),
        [hours] => (hours, 0, 0),
        [hours, minutes] => (hours, minutes, 0),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    (hours < 24 && minutes < 60 && seconds < 60).then(|| {
        let whole_minutes =
            Duration::from_hours(hours).saturating_add(Duration::from_mins(minutes));
        whole_minutes.saturating_add(Duration::from_secs(seconds))
    })
}

/// Whether the text is a date that has begun, or a time that has passed.
pub fn has_begun(text: &str) -> bool {
    let start = if text.contains(':') {
        parse(text)
    } else {
        day(text)
    };
    start.is_ok_and(|start| start <= Timestamp::now())
}
