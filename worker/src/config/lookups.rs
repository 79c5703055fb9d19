//! One `[[lookups]]` table, as it is written.

use std::time::Duration;

use alloy::primitives::Address;
use serde::Deserialize;

use super::Secret;
use crate::domain::hit::Action;

/// One `[[lookups]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LookupTable {
    pub name: String,
    pub service: LookupService,
    #[serde(default)]
    pub action: Action,
    pub tags: Option<Vec<String>>,
    pub score: Option<u8>,
    #[serde(default, with = "humantime_serde")]
    pub max_age: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    pub timeout: Option<Duration>,
    pub requests_per_second: Option<f64>,
    pub url: Option<Secret>,
    pub key: Option<Secret>,
    pub chain: Option<String>,
    pub address: Option<Address>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LookupService {
    ChainalysisOracle,
    ChainalysisApi,
    TrmApi,
}
