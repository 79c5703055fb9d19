//! Dates in UTC, and the business days of the United States, by which OFAC's deadlines are counted.

use std::time::Duration;

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, Weekday};

use super::{clock::Timestamp, text};

const DAY: Duration = Duration::from_hours(24);

/// The date on which a moment falls.
pub fn date_of(time: Timestamp) -> NaiveDate {
    let time = DateTime::from_timestamp_millis(time.millis().cast_signed());
    time.unwrap_or_default().date_naive()
}

/// The last millisecond of a date.
pub fn end_of(date: NaiveDate) -> Timestamp {
    let start = date.and_time(NaiveTime::MIN).and_utc().timestamp_millis();
    let start = Timestamp::from_millis(start.try_into().unwrap_or_default());
    start.plus(DAY).minus(Duration::from_millis(1))
}

/// Parses a date such as `2026-06-30`.
pub fn parse_date(given: &str) -> Result<NaiveDate, &'static str> {
    let date = text::trim(given).parse::<NaiveDate>().ok();
    date.filter(|date| (1970..=9999).contains(&date.year()))
        .ok_or("give a date such as 2026-06-30")
}

/// The business day that comes `count` business days after `date`, which itself is not counted.
pub fn business_days_after(date: NaiveDate, count: usize) -> NaiveDate {
    let later = date.iter_days().skip(1).filter(|day| is_business_day(*day));
    later.take(count).last().unwrap_or(date)
}

/// A holiday on a Saturday is observed on the Friday before, and one on a Sunday on the Monday after.
fn is_business_day(date: NaiveDate) -> bool {
    let neighbour = match date.weekday() {
        Weekday::Sat | Weekday::Sun => return false,
        Weekday::Fri => date.succ_opt(),
        Weekday::Mon => date.pred_opt(),
        _ => None,
    };
    !is_federal_holiday(date) && !neighbour.is_some_and(is_federal_holiday)
}

/// Whether a date is one of the eleven yearly federal holidays.
fn is_federal_holiday(date: NaiveDate) -> bool {
    use Weekday::{Mon, Thu};

    matches!(
        (date.month(), date.day(), date.weekday()),
        (1, 1, _) // New Year's Day
            | (1, 15..=21, Mon) // Martin Luther King Jr. Day
            | (2, 15..=21, Mon) // Washington's Birthday
            | (5, 25..=31, Mon) // Memorial Day
            | (6, 19, _) // Juneteenth
            | (7, 4, _) // Independence Day
            | (9, 1..=7, Mon) // Labor Day
            | (10, 8..=14, Mon) // Columbus Day
            | (11, 11, _) // Veterans Day
            | (11, 22..=28, Thu) // Thanksgiving Day
            | (12, 25, _) // Christmas Day
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn date(text: &str) -> NaiveDate {
        parse_date(text).unwrap()
    }

    /// In 2027 three holidays fall on a weekend, and so does the New Year's Day that follows.
    #[test]
    fn holidays_are_observed_on_the_nearest_weekday() {
        let year = date("2027-01-01").iter_days().take(365);
        let weekdays = year.filter(|day| day.weekday().number_from_monday() <= 5);
        let closed: Vec<_> = weekdays
            .filter(|day| !is_business_day(*day))
            .map(|day| format!("{}/{}", day.month(), day.day()))
            .collect();
        assert_eq!(
            closed.join(" "),
            "1/1 1/18 2/15 5/31 6/18 7/5 9/6 10/11 11/11 11/25 12/24 12/31"
        );
    }

    #[test]
    fn ten_business_days_leave_out_the_first_day_weekends_and_holidays() {
        for (blocked, due) in [
            ("2026-03-02", "2026-03-16"),
            ("2026-03-07", "2026-03-20"),
            ("2026-06-18", "2026-07-06"),
            ("2026-12-25", "2027-01-11"),
        ] {
            assert_eq!(business_days_after(date(blocked), 10), date(due));
        }
    }

    #[test]
    fn a_date_ends_with_its_last_millisecond() {
        let end = end_of(date("2026-06-30"));
        assert_eq!(end.to_string(), "2026-06-30T23:59:59.999Z");
        assert_eq!(date_of(end), date("2026-06-30"));
    }
}
