//! One `[[lookups]]` table, as it is written.

use std::time::Duration;

use alloy::primitives::Address;
use serde::Deserialize;

use super::Secret;
use crate::domain::hit::Action;

/// One `[[lookups]]` table: a service that is asked about each address, and what a hit does.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LookupTable {
    pub name: String,
    pub service: LookupService,
    #[serde(default)]
    pub action: Action,
    /// The tags that each hit gets.
    pub tags: Option<Vec<String>>,
    /// The score of a hit, from 0 to 100. It is only reported: `action` alone decides.
    pub score: Option<u8>,
    /// How long an answer is reused, and so how late a new listing can be seen.
    #[serde(default, with = "humantime_serde")]
    pub max_age: Option<Duration>,
    /// The time limit for one request.
    #[serde(default, with = "humantime_serde")]
    pub timeout: Option<Duration>,
    pub requests_per_second: Option<f64>,
    /// The base URL of an API.
    pub url: Option<Secret>,
    /// The key for an API.
    pub key: Option<Secret>,
    /// The name of the chain that an oracle is on.
    pub chain: Option<String>,
    /// The address of an oracle's contract.
    pub address: Option<Address>,
}

/// The screening services that a look-up can ask.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LookupService {
    ChainalysisOracle,
    ChainalysisApi,
    TrmApi,
}
