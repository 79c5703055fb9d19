//! The `[report]` tables: what a report needs that no chain and no list can tell.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::U256;
use chrono::NaiveDate;
use serde::{Deserialize, Deserializer, de};

use super::Deployment;
use crate::domain::{
    account::Account, calendar, packet::NexusToken, text, token_amount::TokenAmount,
};

/// The highest price of a token, in dollars. Below it, no packet's value can overflow.
const HIGHEST_PRICE: u64 = 1_000_000_000_000;

/// The `[report]` tables. Every key is optional, since a report marks what is missing.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ReportSettings {
    pub holder: HolderTable,
    pub prices: Vec<PriceTable>,
    /// Legal authorities, by the name of a sanctions programme, a list or a policy.
    pub authorities: BTreeMap<String, String>,
    /// What the holder knows of sanctions targets, by their addresses.
    pub targets: BTreeMap<Account, TargetTable>,
}

/// `[report.holder]`: who holds the blocked property, and whom a regulator can ask about it.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct HolderTable {
    pub name: String,
    pub address: String,
    pub contact_name: String,
    pub contact_phone: String,
    pub contact_email: String,
}

/// One `[[report.prices]]` table: what one token is worth.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PriceTable {
    /// The OApp's name in the deployment file.
    pub oapp: String,
    /// Which of its tokens, if the OApp is a Nexus.
    pub token_id: Option<NexusToken>,
    pub usd: TokenAmount,
    /// The date of the price. A price without one holds on any date.
    #[serde(default, deserialize_with = "date")]
    pub on: Option<NaiveDate>,
    pub source: Option<String>,
}

/// One `[report.targets.ADDRESS]` table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TargetTable {
    pub name: Option<String>,
    pub location: Option<String>,
}

impl ReportSettings {
    /// Refuses a price that could never be used, or that another contradicts.
    pub(super) fn validate(&self, deployment: &Deployment) -> Result<(), String> {
        let mut priced = BTreeSet::new();
        for price in &self.prices {
            let name = &price.oapp;
            let problem = if !deployment.oapps.iter().any(|oapp| price.is_of(&oapp.name)) {
                "is for no OApp of the deployment file; correct its `oapp`"
            } else if price.usd > TokenAmount::from_units(U256::from(HIGHEST_PRICE), 0) {
                "is over a trillion dollars; give the price of one whole token"
            } else if !priced.insert((name.to_lowercase(), price.token_id, price.on)) {
                "is given twice for one date; keep one"
            } else {
                continue;
            };
            return Err(format!(
                "[[report.prices]]: the price of `{name}` {problem}"
            ));
        }
        Ok(())
    }

    /// The price that holds on a date: the latest that is not dated after it, or else one without a
    /// date.
    pub fn price(
        &self,
        oapp: &str,
        token_id: Option<NexusToken>,
        on: NaiveDate,
    ) -> Option<&PriceTable> {
        let prices = self.prices.iter();
        prices
            .filter(|price| price.is_of(oapp) && price.token_id == token_id)
            .filter(|price| price.on <= Some(on))
            .max_by_key(|price| price.on)
    }

    /// The authority that is given for a programme, a list or a policy, in any letter case.
    pub fn authority(&self, name: &str) -> Option<&str> {
        let mut authorities = self.authorities.iter();
        let (_, authority) = authorities.find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(text::trim(authority))
    }

    /// What is given about the party with this address, in whichever notation.
    pub fn target(&self, party: &Account) -> Option<&TargetTable> {
        let mut targets = self.targets.iter();
        let found = targets.find(|(known, _)| known.in_packet_form() == *party);
        found.map(|(_, target)| target)
    }
}

impl PriceTable {
    fn is_of(&self, oapp: &str) -> bool {
        self.oapp.eq_ignore_ascii_case(oapp)
    }
}

/// Reads a date, with or without quotes.
fn date<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<NaiveDate>, D::Error> {
    let given = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(given) => given,
        toml::Value::Datetime(given) => given.to_string(),
        _ => String::new(),
    };
    let date = calendar::parse_date(&given);
    date.map(Some).map_err(de::Error::custom)
}
