//! Works out from the config which look-ups apply, and with what settings.

use std::{ops::RangeInclusive, time::Duration};

use super::{
    Service,
    api::{Vendor, VendorApi},
    oracle::Oracle,
};
use crate::{
    config::{Config, Error, LookupService, LookupTable},
    domain::hit::Action,
};

/// The default `max_age`. It outlasts a transfer from screening to commit, so a transfer costs one
/// request for each party.
const DEFAULT_MAX_AGE: Duration = Duration::from_secs(600);
/// The shortest `max_age` allowed. With less, an answer could expire between the screening that
/// passes a packet and the one just before signing.
const MIN_MAX_AGE: Duration = Duration::from_secs(5);
/// The default `timeout`. A working service answers within a second.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// The allowed values of `requests_per_second`: from below TRM's 100 a day without a key, to its
/// 1,000 a second with one.
const RATES: RangeInclusive<f64> = 0.001..=1000.0;

/// A `[[lookups]]` table with every default filled in.
pub struct LookupSettings {
    pub name: String,
    pub action: Action,
    pub tags: Vec<String>,
    pub score: u8,
    /// How long an answer can be relied on.
    pub max_age: Duration,
    pub timeout: Duration,
    /// The least time between the starts of two requests.
    pub interval: Duration,
}

/// Returns the settings and service of each `[[lookups]]` table.
pub(super) fn resolve(config: &Config) -> Result<Vec<(LookupSettings, Service)>, Error> {
    let mut lookups = Vec::<(LookupSettings, Service)>::new();
    for table in config.lookups()? {
        let refuse = |problem: &str| {
            Error::new(
                config.path(),
                format!("look-up `{}`: {problem}", table.name),
            )
        };
        if lookups
            .iter()
            .any(|(settings, _)| settings.name == table.name)
        {
            return Err(refuse("another look-up has this name; give each its own"));
        }
        let settings = settings(&table).map_err(refuse)?;
        let service = service(&table, config).map_err(|problem| refuse(&problem))?;
        lookups.push((settings, service));
    }
    Ok(lookups)
}

/// Validates a table and fills in its defaults.
fn settings(table: &LookupTable) -> Result<LookupSettings, &'static str> {
    let rate = table.requests_per_second.unwrap_or(default_rate(table));
    if table.name.trim().is_empty() {
        Err("`name` is empty; give it one")
    } else if table.score.is_some_and(|score| score > 100) {
        Err("`score` must be from 0 to 100")
    } else if table.max_age.is_some_and(|max_age| max_age < MIN_MAX_AGE) {
        Err("`max_age` must be at least 5s")
    } else if table.timeout == Some(Duration::ZERO) {
        Err("`timeout` must be more than zero")
    } else if !RATES.contains(&rate) {
        Err("`requests_per_second` must be from 0.001 to 1000")
    } else {
        Ok(LookupSettings {
            name: table.name.clone(),
            action: table.action,
            tags: table
                .tags
                .clone()
                .unwrap_or_else(|| vec!["sanctions".to_owned()]),
            score: table.score.unwrap_or(table.action.default_score()),
            max_age: table.max_age.unwrap_or(DEFAULT_MAX_AGE),
            timeout: table.timeout.unwrap_or(DEFAULT_TIMEOUT),
            interval: Duration::from_secs_f64(rate.recip()),
        })
    }
}

/// The default `requests_per_second` of a table's service.
fn default_rate(table: &LookupTable) -> f64 {
    match table.service {
        // TRM's limit without a key.
        LookupService::TrmApi if table.key.is_none() => 1.0,
        // TRM's specification allows 1,000 with a key, but a client of its API reports this limit.
        LookupService::TrmApi => 10.0,
        // Under Chainalysis's 5,000 in five minutes, and a small share of what a node's provider
        // allows.
        _ => 15.0,
    }
}

/// Builds the service that a table names, refusing keys that belong to another kind of service.
fn service(table: &LookupTable, config: &Config) -> Result<Service, String> {
    let api =
        |vendor| VendorApi::new(vendor, table.url.as_ref(), table.key.as_ref()).map(Service::Api);
    match table.service {
        LookupService::ChainalysisOracle if table.url.is_some() || table.key.is_some() => Err(
            "an oracle takes no `url` or `key`; it is read through the nodes of its `chain`"
                .to_owned(),
        ),
        LookupService::ChainalysisOracle => {
            oracle(table, config).map(|oracle| Service::Oracle(Box::new(oracle)))
        }
        _ if table.chain.is_some() || table.address.is_some() => {
            Err("only an oracle takes `chain` and `address`; remove them".to_owned())
        }
        LookupService::ChainalysisApi if table.key.is_none() => {
            Err("Chainalysis's API needs a `key`".to_owned())
        }
        LookupService::ChainalysisApi => api(Vendor::Chainalysis),
        LookupService::TrmApi => api(Vendor::Trm),
    }
}

fn oracle(table: &LookupTable, config: &Config) -> Result<Oracle, String> {
    let chain = table
        .chain
        .as_deref()
        .ok_or("an oracle needs the `chain` to read it on")?;
    let networks = config
        .deployment()
        .and_then(|deployment| config.networks(&deployment));
    let mut networks = networks.map_err(|cause| cause.to_string())?.into_iter();
    let network = networks.find(|network| network.chain.name.eq_ignore_ascii_case(chain));
    Oracle::new(
        network.ok_or_else(|| format!("there is no [chains.{chain}] table to read it through; add one"))?,
        // The address has no default, because an oracle that is no longer updated answers "clear"
        // for everybody listed since.
        table
            .address
            .ok_or("give its `address`; Chainalysis is reported to have stopped updating its own in March 2026")?,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trm_is_asked_ten_times_a_second_with_a_key_and_once_without() {
        let interval = |key: &str| {
            let table = toml::from_str(&format!("name = 'trm'\nservice = 'trm-api'\n{key}"));
            settings(&table.unwrap()).unwrap().interval.as_millis()
        };
        assert_eq!(["key = 'k'", ""].map(interval), [100, 1000]);
    }
}
