//! Exact amounts of whole tokens, as policies and people write them.

use std::{fmt, str::FromStr};

use alloy::primitives::U256;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The precision of a [`TokenAmount`]. It is finer than any token's shared decimals, so that every
/// comparison is exact.
const DECIMALS: u8 = 18;

/// An amount of whole tokens, in units of 10⁻¹⁸.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TokenAmount(pub U256);

impl TokenAmount {
    /// Converts from the smallest units of a token with these decimals. Anything finer than 18
    /// decimals is dropped.
    pub fn from_units(units: U256, decimals: u8) -> Self {
        let up = power_of_ten(DECIMALS.saturating_sub(decimals));
        let down = power_of_ten(decimals.saturating_sub(DECIMALS));
        Self(
            units
                .saturating_mul(up)
                .checked_div(down)
                .unwrap_or_default(),
        )
    }

    /// Converts to the smallest units of a token with these decimals. Anything finer is dropped, as
    /// an OFT drops its dust.
    pub fn to_units(self, decimals: u8) -> U256 {
        self.0
            .saturating_mul(power_of_ten(decimals))
            .checked_div(power_of_ten(DECIMALS))
            .unwrap_or_default()
    }

    /// Adds two amounts, saturating at the largest.
    pub fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    /// Subtracts an amount, saturating at zero.
    pub fn minus(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

fn power_of_ten(exponent: u8) -> U256 {
    U256::from(10).saturating_pow(U256::from(exponent))
}

impl FromStr for TokenAmount {
    type Err = &'static str;

    /// Parses an amount such as `1_000` or `0.25`. A comma is refused: it means thousands to some
    /// and decimals to others.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().replace('_', "");
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        let is_plain = !whole.is_empty()
            && whole
                .bytes()
                .chain(fraction.bytes())
                .all(|byte| byte.is_ascii_digit());
        let units = (is_plain && fraction.len() <= DECIMALS.into())
            .then(|| format!("{whole}{fraction:0<18}"));
        let units = units.and_then(|units| U256::from_str_radix(&units, 10).ok());
        units
            .map(Self)
            .ok_or("give whole tokens such as \"1000\" or \"0.25\", with at most 18 decimals")
    }
}

impl fmt::Display for TokenAmount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (whole, fraction) = self.0.div_rem(power_of_ten(DECIMALS));
        let digits = format!("{whole}.{:018}", fraction.to::<u64>());
        f.pad(digits.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl Serialize for TokenAmount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for TokenAmount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text.parse(),
            serde_json::Value::Number(number) if number.is_u64() => number.to_string().parse(),
            _ => Err("put an amount in quotes, such as \"0.25\", so that it is read exactly"),
        }
        .map_err(de::Error::custom)
    }
}
