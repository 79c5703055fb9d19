//! Wall-clock time as the store keeps it, and lengths of time as people read them.

use std::{
    fmt,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The last millisecond of the year 9999, past which a date cannot be printed.
const LATEST: u64 = 253_402_300_799_999;
const SECONDS_IN_A_DAY: u64 = 86_400;

/// A point in time, in milliseconds since 1970. It is printed and serialised in the format of RFC
/// 3339.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(u64);

impl Timestamp {
    /// The start of 1970. As a due time, it means "at once".
    pub const EPOCH: Self = Self(0);

    pub fn now() -> Self {
        SystemTime::now().into()
    }

    pub fn from_millis(millis: u64) -> Self {
        Self(millis.min(LATEST))
    }

    pub fn from_secs(seconds: u64) -> Self {
        Self::from_millis(seconds.saturating_mul(1000))
    }

    pub fn millis(self) -> u64 {
        self.0
    }

    pub fn plus(self, span: Duration) -> Self {
        Self::from_millis(
            self.0
                .saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)),
        )
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(
            self.0
                .saturating_sub(span.as_millis().try_into().unwrap_or(u64::MAX)),
        )
    }

    /// Returns the time that has passed since this timestamp, or zero if the timestamp is in the
    /// future.
    pub fn elapsed(self) -> Duration {
        Duration::from_millis(Self::now().0.saturating_sub(self.0))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self::EPOCH.plus(
            time.duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        )
    }
}

impl From<Timestamp> for SystemTime {
    fn from(timestamp: Timestamp) -> Self {
        Self::UNIX_EPOCH
            .checked_add(Duration::from_millis(timestamp.0))
            .unwrap_or(Self::UNIX_EPOCH)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_millis((*self).into()).fmt(f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        humantime_serde::deserialize::<SystemTime, _>(deserializer).map(Self::from)
    }
}

/// Writes a length of time, as in `1h 30m`, `90 days` or `1 day 12h`.
///
/// Days are the largest unit. `humantime` alone would write a window of 90 days as
/// `2months 29days 2h 52m 48s`.
pub fn format_duration(length: Duration) -> String {
    let days = length.as_secs() / SECONDS_IN_A_DAY;
    let rest = Duration::new(length.as_secs() % SECONDS_IN_A_DAY, length.subsec_nanos());
    let time = humantime::format_duration(rest);
    let unit = if days == 1 { "day" } else { "days" };
    if days == 0 {
        time.to_string()
    } else if rest.is_zero() {
        format!("{days} {unit}")
    } else {
        format!("{days} {unit} {time}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_of_time_is_written_in_days_at_most() {
        for (given, written) in [
            ("0s", "0s"),
            ("1500ms", "1s 500ms"),
            ("90m", "1h 30m"),
            ("24h", "1 day"),
            ("36h", "1 day 12h"),
            ("90d", "90 days"),
            ("400d", "400 days"),
        ] {
            let length = humantime::parse_duration(given).unwrap();
            assert_eq!(format_duration(length), written);
        }
    }
}
