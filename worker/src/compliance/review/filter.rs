//! Parses a packet search, as a person words it in flags or in a URL, into a query for the
//! database.

use std::time::Duration;

use alloy::primitives::{Address, B256};
use serde::{
    Deserialize, Serialize,
    de::{DeserializeOwned, IntoDeserializer, value},
};

use crate::{
    config::Deployment,
    domain::{account::Account, clock::Timestamp, packet::Eid, text::trim},
    store::PacketQuery,
};

const DAY: Duration = Duration::from_hours(24);

// The filters of a packet search, as typed. This is no doc comment, because clap could show it as a
// command's help.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PacketFilter {
    /// pending, pass, hold or veto; several with commas
    #[arg(long)]
    pub verdict: Option<String>,
    /// Such as withheld or delivered; several with commas
    #[arg(long)]
    pub state: Option<String>,
    /// A party to the packet, in any role
    #[arg(long)]
    pub address: Option<String>,
    /// The source chain's name or eid
    #[arg(long, value_name = "CHAIN")]
    pub from: Option<String>,
    /// The destination chain's name or eid
    #[arg(long, value_name = "CHAIN")]
    pub to: Option<String>,
    /// An OApp's name, or its address at either end
    #[arg(long)]
    pub oapp: Option<String>,
    /// Sent at or after a date (2026-01-31), a time in UTC (2026-01-31T12:00:00Z) or a while ago
    /// (7d)
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,
    /// Sent at or before a time; a date includes its whole day
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
    /// The source transaction's hash
    #[arg(long, value_name = "HASH")]
    pub tx: Option<String>,
    /// Only deliveries with a party that has been listed since
    #[arg(long)]
    #[serde(default)]
    pub listed_since_delivery: bool,
    /// Only packets that a reviewer has released
    #[arg(long)]
    #[serde(default)]
    pub released: bool,
    /// A listed party's name, an address, or the first 6 or more hex digits of a guid, a
    /// transaction's hash or an address
    #[arg(long, value_name = "TEXT")]
    pub search: Option<String>,
}

/// A filter's value that could not be parsed, and what to give instead.
#[derive(Debug, thiserror::Error)]
#[error("`{given}` will not do for `{field}`: {problem}")]
pub struct FilterError {
    field: &'static str,
    given: String,
    problem: String,
}

impl PacketFilter {
    /// Parses the filters into a database query. The names of chains and OApps are looked up in
    /// `deployment`.
    pub fn query(&self, deployment: &Deployment) -> Result<PacketQuery, FilterError> {
        let since = read("since", &self.since, |text| Ok(span(text)?.0))?;
        let ends_later = |end: Timestamp| match since {
            Some(start) if start >= end => {
                Err("it is earlier than `since`; swap the two".to_owned())
            }
            _ => Ok(end),
        };
        let hash = |text: &str| {
            text.parse::<B256>().map_err(|_| {
                "a hash has 64 hex digits; to search by its start, run `packets` with just that"
                    .to_owned()
            })
        };
        Ok(PacketQuery {
            transaction: read("tx", &self.tx, hash)?,
            verdicts: read("verdict", &self.verdict, words)?.unwrap_or_default(),
            states: read("state", &self.state, words)?.unwrap_or_default(),
            address: read("address", &self.address, account)?,
            src: read("from", &self.from, |text| chain(text, deployment))?,
            dst: read("to", &self.to, |text| chain(text, deployment))?,
            oapps: read("oapp", &self.oapp, |text| oapp(text, deployment))?.unwrap_or_default(),
            since,
            before: read("until", &self.until, |text| ends_later(span(text)?.1))?,
            listed_since_delivery: self.listed_since_delivery,
            released: self.released,
            term: read("search", &self.search, str::parse)?,
            ..PacketQuery::default()
        })
    }
}

/// Parses one filter's value, if it was given, and names the filter in any error.
fn read<T>(
    field: &'static str,
    given: &Option<String>,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Option<T>, FilterError> {
    let parse = |given: &String| {
        parse(trim(given)).map_err(|problem| FilterError {
            field,
            given: given.clone(),
            problem,
        })
    };
    given.as_ref().map(parse).transpose()
}

/// Parses a comma-separated list of an enum's variants, in any letter case.
fn words<T: DeserializeOwned>(text: &str) -> Result<Vec<T>, String> {
    let word = |word: &str| T::deserialize(trim(word).to_lowercase().into_deserializer());
    text.split(',')
        .map(word)
        .collect::<Result<_, value::Error>>()
        .map_err(|cause| cause.to_string())
}

fn account(text: &str) -> Result<Account, String> {
    let account = text.parse::<Account>().map_err(|cause| cause.to_string())?;
    Ok(account.in_packet_form())
}

/// Parses a chain's name or eid. Any eid is accepted, since the database may remember a chain that
/// the deployment has dropped.
fn chain(text: &str, deployment: &Deployment) -> Result<Eid, String> {
    let named = deployment
        .chains
        .iter()
        .find(|chain| chain.name.eq_ignore_ascii_case(text));
    named
        .map(|chain| chain.eid)
        .or_else(|| text.parse().ok())
        .ok_or_else(|| {
            let names: Vec<_> = deployment
                .chains
                .iter()
                .map(|chain| chain.name.as_str())
                .collect();
            format!("give one of {}, or an eid", names.join(", "))
        })
}

/// Parses an OApp's name or address into its address on each chain. A bare address is matched on
/// every chain.
fn oapp(text: &str, deployment: &Deployment) -> Result<Vec<(Eid, Address)>, String> {
    let named = deployment
        .oapps
        .iter()
        .find(|oapp| oapp.name.eq_ignore_ascii_case(text));
    let address_on = |chain: &str| match named {
        Some(oapp) => oapp.contracts.get(chain).map(|contracts| contracts.address),
        None => account(text).ok()?.evm(),
    };
    let ends: Vec<_> = deployment
        .chains
        .iter()
        .filter_map(|chain| Some((chain.eid, address_on(&chain.name)?)))
        .collect();
    if ends.is_empty() {
        let names: Vec<_> = deployment
            .oapps
            .iter()
            .map(|oapp| oapp.name.as_str())
            .collect();
        return Err(format!("give an address, or one of {}", names.join(", ")));
    }
    Ok(ends)
}

/// Parses a date, a time or a duration ago. Returns the first moment that the text covers, and the
/// first that it does not.
fn span(text: &str) -> Result<(Timestamp, Timestamp), String> {
    let time = |text: &str| {
        humantime::parse_rfc3339_weak(text)
            .ok()
            .map(Timestamp::from)
    };
    if let Some(start) = time(&format!("{text}T00:00:00Z")) {
        return Ok((start, start.plus(DAY)));
    }
    let ago = || {
        humantime::parse_duration(text)
            .ok()
            .map(|ago| Timestamp::now().minus(ago))
    };
    let at = time(text).or_else(ago).ok_or_else(|| {
        "give a date (2026-01-31), a time in UTC (2026-01-31T12:00:00Z) or a while ago (7d)"
            .to_owned()
    })?;
    Ok((at, at.plus(Duration::from_millis(1))))
}
