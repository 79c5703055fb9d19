//! The sources that are known by name: `builtin:ofac`, `builtin:opensanctions`,
//! `builtin:mixers`, and OpenSanctions' other data sets that hold wallets.

use std::sync::Arc;

use url::Url;

use super::{ListSource, http, mirror::Mirror, mixers, remote::RemoteSource};
use crate::config::{Config, ListTable};

const OFAC_URL: &str =
    "https://sanctionslistservice.ofac.treas.gov/api/PublicationPreview/exports/SDN_ADVANCED.XML";
/// The fallback for OFAC's own file: the addresses that 0xB10C extracts from it, in one file for
/// each ticker.
const OFAC_EXTRACTS_URL: &str =
    "https://raw.githubusercontent.com/0xB10C/ofac-sanctioned-digital-currency-addresses/lists";
/// The folder of OpenSanctions' data sets. The data is under CC BY-NC 4.0: commercial use needs a
/// licence from OpenSanctions.
const OPENSANCTIONS_DATASETS_URL: &str = "https://data.opensanctions.org/datasets/latest";
/// OpenSanctions' export of the SDN list, which `builtin:opensanctions` reads.
const SDN_DATASET: &str = "us_ofac_sdn";
/// The data sets of OpenSanctions that are built in under their own names, each with its default
/// tag: Israel's seizure orders, Japan's sanctions, and the wallets that the FBI ties to a theft by
/// the Lazarus Group.
const DATASETS: [(&str, &str); 3] = [
    ("il_mod_crypto", "sanctions"),
    ("jp_mof_sanctions", "sanctions"),
    ("us_fbi_lazarus_crypto", "theft"),
];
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
    let dataset = |name: &str| {
        let folder = url("OPENSANCTIONS_DATASETS_URL", OPENSANCTIONS_DATASETS_URL)?;
        Ok::<_, String>(beneath(&folder, &format!("{name}/entities.ftm.json")))
    };
    let mirrors = match name(table).as_deref() {
        Some("mixers") => return Ok(ListSource::Fixed(Arc::new(mixers::entries()))),
        Some("opensanctions") => {
            let default = dataset(SDN_DATASET)?;
            vec![Mirror::urls([url("OPENSANCTIONS_URL", default.as_str())?])]
        }
        Some(name) if dataset_tag(name).is_some() => vec![Mirror::urls([dataset(name)?])],
        Some("ofac") => {
            let folder = url("OFAC_EXTRACTS_URL", OFAC_EXTRACTS_URL)?;
            // The JSON files are used and not the text ones, because in JSON truncation shows, and
            // an empty list differs from an empty reply.
            let file = |ticker| beneath(&folder, &format!("sanctioned_addresses_{ticker}.json"));
            vec![
                Mirror::urls([url("OFAC_URL", OFAC_URL)?]),
                Mirror::urls(TICKERS.map(file)),
            ]
        }
        _ => {
            let datasets = DATASETS.map(|(name, _)| name).join(", builtin:");
            return Err(format!(
                "the built-in sources are builtin:ofac, builtin:opensanctions, builtin:mixers, builtin:{datasets}"
            ));
        }
    };
    Ok(ListSource::Remote(
        RemoteSource::new(mirrors, table, config)?.into(),
    ))
}

/// The URL of a file in a folder. It keeps the folder's query, which may hold a token.
fn beneath(folder: &Url, file: &str) -> Url {
    let mut url = folder.clone();
    url.set_path(&format!("{}/{file}", folder.path().trim_end_matches('/')));
    url
}

/// The default tag of one of the `DATASETS`, or `None` for any other name.
fn dataset_tag(name: &str) -> Option<&'static str> {
    let (_, tag) = DATASETS.into_iter().find(|(known, _)| *known == name)?;
    Some(tag)
}

/// The default tag of a built-in list, or `None` for any other list.
pub fn tag(table: &ListTable) -> Option<&'static str> {
    Some(match name(table)?.as_str() {
        "mixers" => "mixer",
        name => dataset_tag(name).unwrap_or("sanctions"),
    })
}

/// The licence notice that the operator must see before relying on a list, if its source has one.
pub fn notice(table: &ListTable) -> Option<&'static str> {
    let is_theirs = table
        .source
        .expose()
        .to_ascii_lowercase()
        .contains("opensanctions")
        || name(table).is_some_and(|name| dataset_tag(&name).is_some());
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
