//! What tokens are worth in US dollars, by the prices in the config.

use std::{fmt, iter::Sum};

use alloy::primitives::U256;
use chrono::NaiveDate;
use serde::{Serialize, Serializer};

use super::field::{Field, Missing, filled};
use crate::{
    compliance::{summary::numbers::grouped, transfer::Transfer},
    config::ReportSettings,
    domain::policy::TokenAmount,
};

/// An amount of US dollars, in whole cents. It displays as `1234.50`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usd(U256);

impl Usd {
    /// Multiplies an amount by a price, and rounds to the nearest cent.
    pub fn of(amount: TokenAmount, price: TokenAmount) -> Self {
        // Both factors have 18 decimals, and a cent has 2.
        let cent = U256::from(10).saturating_pow(U256::from(34));
        let exact = amount.0.saturating_mul(price.0);
        let rounded = exact.saturating_add(cent.wrapping_shr(1));
        Self(rounded.checked_div(cent).unwrap_or_default())
    }

    /// Writes the amount for a page, as in "$1,234.50".
    pub fn for_people(&self) -> String {
        format!("${}", with_groups(self))
    }
}

impl Sum for Usd {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        Self(amounts.fold(U256::ZERO, |sum, it| sum.saturating_add(it.0)))
    }
}

impl fmt::Display for Usd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (dollars, cents) = self.0.div_rem(U256::from(100));
        write!(f, "{dollars}.{:02}", cents.to::<u8>())
    }
}

impl Serialize for Usd {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Writes a decimal number exactly, with its whole part in groups of three digits.
pub fn with_groups(number: impl ToString) -> String {
    let number = number.to_string();
    match number.split_once('.') {
        Some((whole, fraction)) => format!("{}.{fraction}", grouped(whole)),
        None => grouped(number),
    }
}

/// Adds up values. The total is missing if any of them is, since a part would pass for the whole.
pub fn total<'a>(values: impl Iterator<Item = &'a Field<Usd>> + Clone) -> Field<Usd> {
    match values.clone().find_map(Field::missing) {
        Some(missing) => Field::Missing(missing.clone()),
        None => Field::Known(values.filter_map(Field::known).copied().sum()),
    }
}

/// The price of one token, as the config gives it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Price {
    pub usd: TokenAmount,
    pub on: Option<NaiveDate>,
    pub source: Option<String>,
}

impl Price {
    /// The price of a transfer's token on a date.
    pub fn of(transfer: &Transfer, on: NaiveDate, settings: &ReportSettings) -> Option<Self> {
        let table = settings.price(transfer.oapp.as_ref()?, transfer.token_id, on)?;
        Some(Self {
            usd: table.usd,
            on: table.on,
            source: table.source.as_deref().and_then(filled),
        })
    }
}

impl fmt::Display for Price {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let usd = with_groups(self.usd);
        let padding = match usd.split_once('.') {
            None => ".00",
            Some((_, fraction)) if fraction.len() == 1 => "0",
            Some(_) => "",
        };
        write!(f, "${usd}{padding}")?;
        if let Some(date) = self.on {
            write!(f, " on {date}")?;
        }
        match &self.source {
            Some(source) => write!(f, " ({source})"),
            None => Ok(()),
        }
    }
}

/// What an amount of a token is worth on a date.
#[derive(Clone, Debug, Serialize)]
pub struct Valuation {
    pub value_usd: Field<Usd>,
    pub price: Option<Price>,
}

impl Valuation {
    pub fn of(transfer: &Transfer, on: NaiveDate, settings: &ReportSettings) -> Self {
        let price = Price::of(transfer, on, settings);
        let token = &transfer.token;
        let value_usd = match (transfer.amount, &price) {
            (Some(amount), Some(price)) => Field::Known(Usd::of(amount, price.usd)),
            (Some(_), None) if transfer.oapp.is_some() => {
                let what = format!("the price of {token} on or before {on}");
                Field::Missing(Missing::new('F', what, "report.prices"))
            }
            // A price is given for an OApp of the deployment file, and needs an amount.
            _ => Field::Missing(Missing {
                field: 'F',
                what: format!("the value of a transfer of {token} that no price applies to"),
                key: None,
            }),
        };
        Self { value_usd, price }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_exact_to_the_nearest_cent() {
        for (amount, price, value) in [
            ("1234567.891", "1", "$1,234,567.89"),
            ("0.005", "1", "$0.01"),
            ("0.004999", "1", "$0.00"),
            ("3", "0.335", "$1.01"),
            (
                "18446744073709551615",
                "1000000000000",
                "$18,446,744,073,709,551,615,000,000,000,000.00",
            ),
        ] {
            let product = Usd::of(amount.parse().unwrap(), price.parse().unwrap());
            assert_eq!(product.for_people(), value);
        }
    }
}
