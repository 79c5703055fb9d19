//! The EVM chains whose LayerZero addresses are built in. `script/update-chains.mjs` writes
//! `known_chains.csv` from LayerZero's address book.

use std::{sync::LazyLock, time::Duration};

use alloy::primitives::Address;
use serde::Deserialize;

use super::deployment::Chain;
use crate::domain::packet::Eid;

const TABLE: &str = include_str!("known_chains.csv");
/// How many names are suggested for an unknown one.
const SUGGESTIONS: usize = 4;

/// What the address book lacks about a chain.
struct Details {
    eid: u32,
    /// The name that the chain usually goes by.
    name: &'static str,
    block_millis: u64,
    explorer: &'static str,
}

#[rustfmt::skip]
static DETAILS: [Details; 8] = [
    Details { eid: 30101, name: "ethereum", block_millis: 12_000, explorer: "https://etherscan.io" },
    Details { eid: 30110, name: "arbitrum", block_millis: 250, explorer: "https://arbiscan.io" },
    Details { eid: 30111, name: "optimism", block_millis: 2000, explorer: "https://optimistic.etherscan.io" },
    Details { eid: 30184, name: "base", block_millis: 200, explorer: "https://basescan.org" },
    Details { eid: 40161, name: "sepolia", block_millis: 12_000, explorer: "https://sepolia.etherscan.io" },
    Details { eid: 40231, name: "arbitrum-sepolia", block_millis: 250, explorer: "https://sepolia.arbiscan.io" },
    Details { eid: 40232, name: "optimism-sepolia", block_millis: 2000, explorer: "https://sepolia-optimism.etherscan.io" },
    Details { eid: 40245, name: "base-sepolia", block_millis: 200, explorer: "https://sepolia.basescan.org" },
];

static CHAINS: LazyLock<Vec<KnownChain>> = LazyLock::new(|| {
    let table = csv::ReaderBuilder::new()
        .comment(Some(b'#'))
        .from_reader(TABLE.as_bytes());
    // A test checks that no row is dropped.
    table.into_deserialize().flatten().collect()
});

/// A chain whose LayerZero addresses are built in.
#[derive(Deserialize)]
pub struct KnownChain {
    /// The address book's name, which ends in `-mainnet` or `-testnet`.
    #[serde(rename = "name")]
    book_name: String,
    pub eid: Eid,
    chain_id: u64,
    endpoint: Address,
    send_uln: Address,
    receive_uln: Address,
    executor: Address,
}

impl KnownChain {
    /// Returns every known chain, in the order of the eids.
    pub fn all() -> &'static [Self] {
        &CHAINS
    }

    pub fn with_eid(eid: Eid) -> Option<&'static Self> {
        CHAINS.iter().find(|known| known.eid == eid)
    }

    /// Returns the built-in name of the chain with this eid. An unknown chain goes by its eid.
    pub fn name_of(eid: Eid) -> String {
        Self::with_eid(eid).map_or_else(|| format!("eid {eid}"), |known| known.name().to_owned())
    }

    /// Finds a known chain by its name or the address book's, in any letter case, or by its eid.
    /// The error suggests the nearest names.
    pub fn named(name: &str) -> Result<&'static Self, String> {
        let name = name.to_lowercase();
        let found = CHAINS.iter().find(|known| {
            known.name() == name || known.book_name == name || known.eid.to_string() == name
        });
        found.ok_or_else(|| {
            let score = |known| (strsim::jaro_winkler(&name, known), known);
            let mut scored: Vec<_> = CHAINS.iter().map(Self::name).map(score).collect();
            scored.sort_by(|a, b| b.0.total_cmp(&a.0));
            let mut near = scored.iter().map(|(_, known)| *known).take(SUGGESTIONS);
            format!(
                "`{name}` is not a known chain; the nearest is `{}`, then {}. `init --list-chains` lists them all",
                near.next().unwrap_or_default(),
                near.collect::<Vec<_>>().join(", ")
            )
        })
    }

    /// Returns the name that config files and commands use.
    pub fn name(&self) -> &str {
        match self.details() {
            Some(details) => details.name,
            None => self.book_name.trim_end_matches("-mainnet"),
        }
    }

    /// Returns the time from one block to the next, for the few chains where that is built in.
    pub fn block_time(&self) -> Option<Duration> {
        Some(Duration::from_millis(self.details()?.block_millis))
    }

    /// Returns the chain's entry for a deployment file, with none of our contracts on it yet.
    pub fn chain(&self) -> Chain {
        Chain {
            name: self.name().to_owned(),
            eid: self.eid,
            chain_id: self.chain_id,
            endpoint: self.endpoint,
            send_uln: self.send_uln,
            receive_uln: self.receive_uln,
            executor: Some(self.executor),
            explorer: self.details().map(|details| details.explorer.to_owned()),
            dvn: None,
            sanctions_registry: None,
            policy_registry: None,
            review_desk: None,
        }
    }

    fn details(&self) -> Option<&'static Details> {
        DETAILS.iter().find(|details| details.eid == self.eid.0)
    }
}

/// The kind of network that an endpoint belongs to. No pathway joins two kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Mainnet,
    Testnet,
    Local,
}

impl Stage {
    /// LayerZero V2 numbers its mainnets from 30000 and its testnets from 40000.
    pub fn of(eid: Eid) -> Self {
        match eid.0 {
            30_000..40_000 => Self::Mainnet,
            40_000..50_000 => Self::Testnet,
            _ => Self::Local,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_read_and_found_by_each_of_its_names() {
        let rows = TABLE.lines().filter(|line| line.contains(",0x")).count();
        assert!(rows > 300);
        assert_eq!(KnownChain::all().len(), rows);
        for known in KnownChain::all() {
            let eid = known.eid.to_string();
            for name in [known.name(), &known.book_name.to_uppercase(), &eid] {
                assert_eq!(KnownChain::named(name).unwrap().eid, known.eid, "{name}");
            }
        }
    }
}
