//! One `[chains.NAME]` table: how to reach a deployed chain, and how far to trust its tip.

use std::time::Duration;

use alloy::primitives::utils::parse_units;
use serde::Deserialize;
use url::Url;

use super::{Deployment, Env, Secret, deployment};

/// Half the block time of most rollups that LayerZero reaches.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// Above all but the worst hours that Ethereum has had.
const MAX_FEE_GWEI: f64 = 500.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ChainTable {
    rpc: Vec<Secret>,
    quorum: Option<usize>,
    #[serde(default, with = "humantime_serde")]
    poll_interval: Option<Duration>,
    finality: Option<toml::Value>,
    max_fee_gwei: Option<f64>,
    #[serde(default)]
    pub call_trace: bool,
}

/// What the operator asks of a source block, beyond the confirmations that the OApp does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finality {
    Depth(u64),
    /// `safe` or `finalized`.
    Tag(&'static str),
}

#[derive(Clone)]
pub struct Network {
    pub chain: deployment::Chain,
    pub rpc: Vec<Url>,
    pub quorum: usize,
    /// Every other pace on this chain is a multiple of it.
    pub poll_interval: Duration,
    pub finality: Finality,
    /// What a rejection waits for: `finality` if that is set, and else the `finalized` tag.
    pub irreversible: Finality,
    /// In wei for each unit of gas.
    pub max_fee: u128,
    /// Whether to screen everything that a source transaction called.
    pub call_trace: bool,
}

impl ChainTable {
    pub(super) fn resolve(
        &self,
        name: &str,
        deployment: &Deployment,
        env: &Env,
    ) -> Result<Network, String> {
        let chain = deployment.named(name)?;
        let rpc = self.urls(env)?;
        let quorum = self.quorum.unwrap_or((rpc.len() / 2).saturating_add(1));
        if !(1..=rpc.len()).contains(&quorum) {
            return Err(format!(
                "`rpc` has {} entries, which cannot make a quorum of {quorum}",
                rpc.len()
            ));
        }
        let poll_interval = self.poll_interval.unwrap_or(POLL_INTERVAL);
        if poll_interval.is_zero() {
            return Err("`poll_interval` must be more than zero".to_owned());
        }
        let max_fee = parse_units(
            &self.max_fee_gwei.unwrap_or(MAX_FEE_GWEI).to_string(),
            "gwei",
        )
        .ok();
        let max_fee = max_fee
            .filter(|fee| !fee.is_negative())
            .and_then(|fee| fee.get_absolute().try_into().ok());
        let max_fee = max_fee
            .filter(|fee| *fee > 0)
            .ok_or("`max_fee_gwei` must be more than zero")?;
        let finality = self.finality()?;
        let call_trace = self.call_trace;
        let irreversible = if self.finality.is_some() {
            finality
        } else {
            Finality::Tag("finalized")
        };
        Ok(Network {
            chain: chain.clone(),
            rpc,
            quorum,
            poll_interval,
            finality,
            irreversible,
            max_fee,
            call_trace,
        })
    }

    fn urls(&self, env: &Env) -> Result<Vec<Url>, String> {
        let mut urls = Vec::new();
        for (url, position) in self.rpc.iter().zip(1..) {
            let url = Url::parse(env.expand(url.expose())?.trim())
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https" | "ws" | "wss"))
                .ok_or_else(|| {
                    format!("entry {position} of `rpc` is not an http, https, ws or wss URL")
                })?;
            if urls.contains(&url) {
                return Err(format!(
                    "entry {position} of `rpc` repeats another, which would give one node two votes"
                ));
            }
            urls.push(url);
        }
        Ok(urls)
    }

    fn finality(&self) -> Result<Finality, &'static str> {
        match &self.finality {
            None => Some(Finality::Depth(0)),
            Some(toml::Value::Integer(depth)) => (*depth).try_into().ok().map(Finality::Depth),
            Some(toml::Value::String(word)) => ["safe", "finalized"]
                .into_iter()
                .find(|tag| word.eq_ignore_ascii_case(tag))
                .map(Finality::Tag),
            Some(_) => None,
        }
        .ok_or("`finality` must be a number of blocks, \"safe\" or \"finalized\"")
    }
}
