//! The `[exposure]` table: how the transfers behind `exposure` policies are followed.

use std::time::Duration;

use alloy::primitives::Address;
use serde::Deserialize;

use super::{ListTable, lists::one_or_more};
use crate::domain::text::Printable;

/// The `[exposure]` table, as it is written.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct ExposureTable {
    #[serde(deserialize_with = "one_or_more")]
    stop_at: Vec<String>,
    #[serde(with = "humantime_serde")]
    max_age: Duration,
    max_transfers: usize,
}

/// The settings of the index of transfers.
#[derive(Clone, Debug)]
pub struct ExposureSettings {
    /// The addresses at which paths end.
    pub stop_addresses: Vec<Address>,
    /// The lists of further such addresses.
    pub stop_lists: Vec<ListTable>,
    /// How far the index of a chain other than the packet's source may lag.
    pub max_age: Duration,
    /// The most transfers of one token that the index takes.
    pub max_transfers: usize,
}

impl Default for ExposureTable {
    fn default() -> Self {
        Self {
            stop_at: Vec::new(),
            // This outlasts a provider's restart.
            max_age: Duration::from_mins(5),
            // This takes about half a gigabyte of memory.
            max_transfers: 10_000_000,
        }
    }
}

impl ExposureTable {
    pub fn resolve(&self) -> Result<ExposureSettings, String> {
        if self.max_age.is_zero() || self.max_transfers == 0 {
            return Err("`max_age` and `max_transfers` must be more than zero".to_owned());
        }
        let mut stop_addresses = Vec::new();
        let mut stop_lists = Vec::new();
        for (entry, position) in self.stop_at.iter().map(|it| it.trim()).zip(1_u32..) {
            if !entry.starts_with("0x") && !entry.starts_with("0X") {
                stop_lists.push(ListTable {
                    // An address that leaves this list makes screening stricter, so no removal
                    // needs to be confirmed.
                    max_shrink_percent: Some(100),
                    ..ListTable::plain(&format!("stop_at {position}"), entry)
                });
                continue;
            }
            let address = entry.to_lowercase().parse().map_err(|_| {
                let entry = Printable(entry);
                format!("`{entry}` in `stop_at` is not 0x and 40 hex digits")
            })?;
            stop_addresses.push(address);
        }
        Ok(ExposureSettings {
            stop_addresses,
            stop_lists,
            max_age: self.max_age,
            max_transfers: self.max_transfers,
        })
    }
}
