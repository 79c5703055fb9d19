//! One `[[lists]]` table, as it is written.

use std::{collections::BTreeMap, time::Duration};

use alloy::primitives::B256;
use serde::{Deserialize, Deserializer};

use super::{FreezesTable, Secret};
use crate::domain::hit::Action;

/// One `[[lists]]` table: where a list comes from, and what a hit on it does.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListTable {
    pub name: String,
    /// A path, an HTTP or S3 URL, a contract's address, `builtin:NAME` or `freezes:PRESET`.
    pub source: Secret,
    #[serde(default)]
    pub action: Action,
    /// The tags that each hit gets, beside those of the entry.
    pub tags: Option<Vec<String>>,
    /// The score of a hit, from 0 to 100. It is only reported: `action` alone decides.
    pub score: Option<u8>,
    /// How long a copy of a remote list may be used after its last good fetch, or how recently a
    /// file must have been written.
    #[serde(default, with = "humantime_serde")]
    pub max_age: Option<Duration>,
    /// How often a remote list is fetched.
    #[serde(default, with = "humantime_serde")]
    pub refresh: Option<Duration>,
    /// Whether a Tron address and the EVM address of the same key count as one.
    #[serde(default)]
    pub tron_twins: bool,
    /// Whether the list's addresses must never be published.
    #[serde(default)]
    pub private: bool,
    /// The columns that hold the list's addresses.
    #[serde(default, deserialize_with = "one_or_more")]
    pub column: Vec<String>,
    /// The keys, or the sheets of a workbook, that hold the list's addresses.
    #[serde(default, deserialize_with = "one_or_more")]
    pub key: Vec<String>,

    /// The sources that are tried in order when `source` fails.
    #[serde(default)]
    pub fallbacks: Vec<Secret>,
    /// The largest share of the list that may go in one refresh.
    pub max_shrink_percent: Option<u8>,
    /// How long the fallbacks may stand in for `source`, from its last good fetch.
    #[serde(default, with = "humantime_serde")]
    pub max_fallback_age: Option<Duration>,
    /// How old the date that the document gives itself may be before an alert is raised.
    #[serde(default, with = "humantime_serde")]
    pub max_document_age: Option<Duration>,
    /// The time limit for one whole fetch.
    #[serde(default, with = "humantime_serde")]
    pub timeout: Option<Duration>,
    /// The checksum that the download must have.
    pub sha256: Option<B256>,
    /// The URL of a file that holds the download's checksum.
    pub checksum_url: Option<Secret>,
    pub user_agent: Option<String>,
    /// The HTTP headers that are sent to the source's own host.
    #[serde(default)]
    pub headers: BTreeMap<String, Secret>,
    /// The URL of an S3-compatible store.
    pub endpoint: Option<Secret>,
    /// The region of an S3 bucket.
    pub region: Option<String>,
    /// The name of the chain that a contract source is on.
    pub chain: Option<String>,
    /// The token and the events that a `freezes:` source follows.
    pub freezes: Option<FreezesTable>,
    /// Whether the list was given on the command line for one run. Such a URL is fetched anew and
    /// not cached.
    #[serde(skip)]
    pub is_ad_hoc: bool,
}

/// Reads a name, a column's number, or an array of them.
pub(super) fn one_or_more<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<String>, D::Error> {
    let values = match toml::Value::deserialize(deserializer)? {
        toml::Value::Array(values) => values,
        single => vec![single],
    };
    let name = |value| match value {
        toml::Value::String(name) if !name.trim().is_empty() => Ok(name),
        toml::Value::Integer(number @ 1..) => Ok(number.to_string()),
        _ => Err(serde::de::Error::custom(
            "give a name, a number from 1, or an array of them",
        )),
    };
    values.into_iter().map(name).collect()
}

impl ListTable {
    /// Builds a table that has only a name and a source, and every other setting at its default.
    pub fn plain(name: &str, source: &str) -> Self {
        Self {
            name: name.to_owned(),
            source: Secret::new(source),
            ..Self::default()
        }
    }

    /// Returns a key that is set and that only a remote source uses, so that a list in a local file
    /// would ignore it.
    pub fn remote_only_key(&self) -> Option<&'static str> {
        let keys = [
            ("fallbacks", !self.fallbacks.is_empty()),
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
