//! Writes counts, shares, amounts and times for people.

use alloy::primitives::U256;

use crate::domain::{clock::Timestamp, policy::TokenAmount};

/// Writes a whole number with its digits in groups of three, as in "12,345".
pub fn grouped(number: impl ToString) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev();
    let groups: Vec<_> = groups.map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// Writes a number with its noun, as in "1 transfer" or "2 transfers".
pub fn counted(number: u64, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", grouped(number))
}

/// Writes an amount of tokens: exactly below 1,000, and from there on to the nearest whole token.
pub fn tokens(amount: TokenAmount) -> String {
    if amount < TokenAmount::from_units(U256::from(1000), 0) {
        return amount.to_string();
    }
    let half = TokenAmount::from_units(U256::from(5), 1);
    grouped(amount.plus(half).to_units(0))
}

/// Returns `part` divided by `whole`, or zero if `whole` is zero.
pub fn ratio(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// Does for amounts what [`ratio`] does for counts.
pub fn value_ratio(part: TokenAmount, whole: TokenAmount) -> f64 {
    f64::from(part.0) / f64::from(whole.0).max(1.0)
}

/// Writes a share as a percentage. Rounding never makes "some" look like none or all.
pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.001 {
        "<0.1%".to_owned()
    } else if share > 0.999 && share < 1.0 {
        ">99.9%".to_owned()
    } else {
        format!("{}%", one_decimal(share * 100.0))
    }
}

/// Writes an average. Rounding never makes "some" look like none.
pub fn average(value: f64) -> String {
    if value > 0.0 && value < 0.1 {
        "<0.1".to_owned()
    } else if value < 100.0 {
        one_decimal(value)
    } else {
        grouped(value.round())
    }
}

fn one_decimal(value: f64) -> String {
    format!("{value:.1}").trim_end_matches(".0").to_owned()
}

/// Writes a time in UTC to the minute, as in "2026-01-31 12:00".
pub fn minute(time: Timestamp) -> String {
    let start = time.to_string().replace('T', " ");
    start.chars().take("2026-01-31 12:00".len()).collect()
}
