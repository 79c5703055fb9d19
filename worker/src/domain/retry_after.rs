//! The `Retry-After` header, with which a server asks for a pause.

use std::time::{Duration, SystemTime};

/// The pause for a date that has passed. The server has asked for one, and its clock may be behind.
const PAUSE_FOR_A_PAST_DATE: Duration = Duration::from_secs(2);

/// Parses the header's value, which is either a number of seconds or a date.
pub fn parse(value: &str, now: SystemTime) -> Option<Duration> {
    let value = value.trim();
    if let Ok(seconds) = value.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let date = httpdate::parse_http_date(value).ok()?;
    Some(date.duration_since(now).unwrap_or(PAUSE_FOR_A_PAST_DATE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let read = |text| parse(text, SystemTime::UNIX_EPOCH).map(|it| it.as_secs());
        assert_eq!(
            ["90", "Thu, 01 Jan 1970 00:02:00 GMT", "soon"].map(read),
            [Some(90), Some(120), None]
        );
    }
}
