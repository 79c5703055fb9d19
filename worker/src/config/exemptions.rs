//! One `[[exemptions]]` table, as it is written.

use std::{collections::BTreeMap, time::Duration};

use serde::Deserialize;

use super::{ListTable, Secret};

/// One `[[exemptions]]` table: where a sheet of exemptions comes from. Its keys mean what they mean
/// for a list.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExemptionTable {
    /// The name by which decisions cite the sheet.
    #[serde(default = "default_name")]
    pub name: String,
    /// A path, or an HTTP or S3 URL.
    source: Secret,
    #[serde(default, with = "humantime_serde")]
    max_age: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    refresh: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    timeout: Option<Duration>,
    #[serde(default)]
    headers: BTreeMap<String, Secret>,
    user_agent: Option<String>,
    endpoint: Option<Secret>,
    region: Option<String>,
}

fn default_name() -> String {
    "exemptions".to_owned()
}

impl ExemptionTable {
    /// The table of a list that would be fetched in the same way.
    pub fn as_list(&self) -> ListTable {
        let table = self.clone();
        ListTable {
            name: table.name,
            source: table.source,
            max_age: table.max_age,
            refresh: table.refresh,
            timeout: table.timeout,
            headers: table.headers,
            user_agent: table.user_agent,
            endpoint: table.endpoint,
            region: table.region,
            ..ListTable::default()
        }
    }
}
