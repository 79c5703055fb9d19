//! The sources that are known by name: `builtin:ofac`, `builtin:opensanctions` and
//! `builtin:mixers`.

use std::sync::Arc;

use super::{ListSource, http, mirror::Mirror, mixers, remote::RemoteSource};
use crate::config::{Config, ListTable};

const OFAC_URL: &str =
    "https://sanctionslistservice.ofac.treas.gov/api/PublicationPreview/exports/SDN_ADVANCED.XML";
/// The fallback for OFAC's own file: the addresses that 0xB10C extracts from it, in one file for
/// each ticker.
const OFAC_EXTRACTS_URL: &str =
    "https://raw.githubusercontent.com/0xB10C/ofac-sanctioned-digital-currency-addresses/lists";
/// OpenSanctions' export of the SDN list. The data is under CC BY-NC 4.0: commercial use needs a
/// licence from OpenSanctions.
const OPENSANCTIONS_URL: &str =
    "https://data.opensanctions.org/datasets/latest/us_ofac_sdn/entities.ftm.json";
/// Every ticker for which 0xB10C publishes a file. All are fetched, because a ticker does not name
/// a chain: some EVM addresses are only under USDT.
const TICKERS: [&str; 18] = [
    "ARB", "BCH", "BSC", "BSV", "BTG", "DASH", "ETC", "ETH", "LTC", "SOL", "TRX", "USDC", "USDT",
    "XBT", "XMR", "XRP", "XVG", "ZEC",
];

/// Builds the built-in source that a table names. An environment variable can replace each default
/// URL.
pub fn source(table: &ListTable, config: &Config) -> Result<ListSource, String> {
    let url = |variable: &str, default: &str| {
        let url = config
            .env()
            .get(variable)
            .filter(|url| !url.trim().is_empty());
        http::parse(url.as_deref().unwrap_or(default))
            .map_err(|problem| format!("{variable}: {problem}"))
    };
    let mirrors = match name(table).as_deref() {
        Some("mixers") => return Ok(ListSource::Fixed(Arc::new(mixers::entries()))),
        Some("opensanctions") => vec![Mirror::urls([url("OPENSANCTIONS_URL", OPENSANCTIONS_URL)?])],
        Some("ofac") => {
            let folder = url("OFAC_EXTRACTS_URL", OFAC_EXTRACTS_URL)?;
            // The JSON files are used and not the text ones, because in JSON truncation shows, and
            // an empty list differs from an empty reply.
            let file = |ticker| {
                let mut url = folder.clone();
                url.set_path(&format!(
                    "{}/sanctioned_addresses_{ticker}.json",
                    folder.path().trim_end_matches('/')
                ));
                url
            };
            vec![
                Mirror::urls([url("OFAC_URL", OFAC_URL)?]),
                Mirror::urls(TICKERS.map(file)),
            ]
        }
        _ => {
            return Err(
                "the built-in sources are builtin:ofac, builtin:opensanctions and builtin:mixers"
                    .to_owned(),
            );
        }
    };
    Ok(ListSource::Remote(
        RemoteSource::new(mirrors, table, config)?.into(),
    ))
}

/// The default tag of a built-in list, or `None` for any other list.
pub fn tag(table: &ListTable) -> Option<&'static str> {
    Some(if name(table)? == "mixers" {
        "mixer"
    } else {
        "sanctions"
    })
}

/// The licence notice that the operator must see before relying on a list, if its source has one.
pub fn notice(table: &ListTable) -> Option<&'static str> {
    let is_theirs = table
        .source
        .expose()
        .to_ascii_lowercase()
        .contains("opensanctions");
    is_theirs.then_some(
        "OpenSanctions' data is under CC BY-NC 4.0; commercial use needs a licence from them",
    )
}

/// The part of a table's source after `builtin:`, in lower case, or `None` if the source is not
/// built in.
pub fn name(table: &ListTable) -> Option<String> {
    table
        .source
        .expose()
        .trim()
        .to_ascii_lowercase()
        .strip_prefix("builtin:")
        .map(str::to_owned)
}
