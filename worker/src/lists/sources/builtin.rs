//! The sources that are known by name.

use std::sync::Arc;

use super::{ListSource, http, mirror::Mirror, mixers, remote::RemoteSource};
use crate::config::{Config, ListTable};

const OFAC_URL: &str =
    "https://sanctionslistservice.ofac.treas.gov/api/PublicationPreview/exports/SDN_ADVANCED.XML";
const OFAC_EXTRACTS_URL: &str =
    "https://raw.githubusercontent.com/0xB10C/ofac-sanctioned-digital-currency-addresses/lists";
/// The data is under CC BY-NC 4.0: commercial use needs a licence from OpenSanctions.
const OPENSANCTIONS_URL: &str =
    "https://data.opensanctions.org/datasets/latest/us_ofac_sdn/entities.ftm.json";
/// All that 0xB10C publishes. A ticker does not name a chain: some EVM addresses are only under USDT.
const TICKERS: [&str; 18] = [
    "ARB", "BCH", "BSC", "BSV", "BTG", "DASH", "ETC", "ETH", "LTC", "SOL", "TRX", "USDC", "USDT",
    "XBT", "XMR", "XRP", "XVG", "ZEC",
];

pub fn source(spec: &ListTable, config: &Config) -> Result<ListSource, String> {
    let url = |variable: &str, default: &str| {
        let url = config
            .env()
            .get(variable)
            .filter(|url| !url.trim().is_empty());
        http::parse(url.as_deref().unwrap_or(default))
            .map_err(|problem| format!("{variable}: {problem}"))
    };
    let mirrors = match name(spec).as_deref() {
        Some("mixers") => return Ok(ListSource::Fixed(Arc::new(mixers::entries()))),
        Some("opensanctions") => vec![Mirror::urls([url("OPENSANCTIONS_URL", OPENSANCTIONS_URL)?])],
        Some("ofac") => {
            let folder = url("OFAC_EXTRACTS_URL", OFAC_EXTRACTS_URL)?;
            // JSON and not text, because there a cut file shows, and an empty list differs from an empty reply.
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
        RemoteSource::new(mirrors, spec, config)?.into(),
    ))
}

pub fn tag(spec: &ListTable) -> Option<&'static str> {
    Some(if name(spec)? == "mixers" {
        "mixer"
    } else {
        "sanctions"
    })
}

/// What its user must know before relying on it.
pub fn notice(spec: &ListTable) -> Option<&'static str> {
    let is_theirs = spec
        .source
        .expose()
        .to_ascii_lowercase()
        .contains("opensanctions");
    is_theirs.then_some(
        "OpenSanctions' data is under CC BY-NC 4.0; commercial use needs a licence from them",
    )
}

pub fn name(spec: &ListTable) -> Option<String> {
    spec.source
        .expose()
        .trim()
        .to_ascii_lowercase()
        .strip_prefix("builtin:")
        .map(str::to_owned)
}
