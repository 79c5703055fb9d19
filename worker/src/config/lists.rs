//! One `[[lists]]` table, as it is written.

use std::{collections::BTreeMap, time::Duration};

use alloy::primitives::B256;
use serde::Deserialize;

use super::Secret;
use crate::domain::hit::Action;

/// One `[[lists]]` table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListTable {
    pub name: String,
    pub source: Secret,
    #[serde(default)]
    pub action: Action,
    pub tags: Option<Vec<String>>,
    pub score: Option<u8>,
    #[serde(default, with = "humantime_serde")]
    pub max_age: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    pub refresh: Option<Duration>,
    #[serde(default)]
    pub tron_twins: bool,
    #[serde(default)]
    pub private: bool,

    #[serde(default)]
    pub fallbacks: Vec<Secret>,
    pub max_shrink_percent: Option<u8>,
    #[serde(default, with = "humantime_serde")]
    pub timeout: Option<Duration>,
    pub sha256: Option<B256>,
    pub checksum_url: Option<Secret>,
    pub user_agent: Option<String>,
    #[serde(default)]
    pub headers: BTreeMap<String, Secret>,
    pub endpoint: Option<Secret>,
    pub region: Option<String>,
    pub chain: Option<String>,
    /// A URL from the command line, which is fetched anew and not cached.
    #[serde(skip)]
    pub is_passing: bool,
}

impl ListTable {
    pub fn plain(name: &str, source: &str) -> Self {
        Self {
            name: name.to_owned(),
            source: Secret::new(source),
            ..Self::default()
        }
    }

    /// A key that is set, and that a file would ignore.
    pub fn remote_key(&self) -> Option<&'static str> {
        let keys = [
            ("fallbacks", !self.fallbacks.is_empty()),
            ("max_shrink_percent", self.max_shrink_percent.is_some()),
            ("sha256", self.sha256.is_some()),
            ("checksum_url", self.checksum_url.is_some()),
            ("headers", !self.headers.is_empty()),
            ("chain", self.chain.is_some()),
        ];
        keys.into_iter()
            .find(|(_, is_set)| *is_set)
            .map(|(key, _)| key)
    }
}
