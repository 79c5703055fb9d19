//! One `[chains.NAME]` table: how to reach a deployed chain, and how far to trust its tip.

use std::{num::NonZeroU32, time::Duration};

use alloy::primitives::utils::parse_units;
use serde::Deserialize;
use url::Url;

use super::{Deployment, Env, Secret, deployment};

/// The default `poll_interval`, which is half the block time of most rollups that LayerZero
/// reaches.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// The default `max_fee_gwei`, which is above all but the worst hours that Ethereum has had.
const MAX_FEE_GWEI: f64 = 500.0;

/// One `[chains.NAME]` table, as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ChainTable {
    rpc: Vec<Secret>,
    quorum: Option<usize>,
    #[serde(default, with = "humantime_serde")]
    poll_interval: Option<Duration>,
    speed_up: Option<NonZeroU32>,
    finality: Option<toml::Value>,
    max_fee_gwei: Option<f64>,
    #[serde(default)]
    pub call_trace: bool,
}

/// How final the operator requires a source block to be, beyond the confirmations that the OApp
/// requires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finality {
    /// The block must have this many blocks on top of it.
    Depth(u64),
    /// The block must be at or below the one with this tag, which is `safe` or `finalized`.
    Tag(&'static str),
}

/// A deployed chain, with the operator's validated settings for reading it and sending to it.
#[derive(Clone)]
pub struct Network {
    pub chain: deployment::Chain,
    /// The providers' URLs, which may hold keys and must not be printed.
    pub rpc: Vec<Url>,
    /// How many providers must give the same answer. The default is a majority.
    pub quorum: usize,
    /// How often the providers are asked for their heads. Other repeated requests are paced by this
    /// too, but no deadline is: see [`Self::wait`].
    pub poll_interval: Duration,
    /// The factor by which every fixed wait is shortened. It is 1 but on local chains.
    pub speed_up: NonZeroU32,
    /// How final a source block must be before its packets are attested.
    pub finality: Finality,
    /// How final a source block must be before one of its packets is rejected: `finality` if that
    /// is set, and else the `finalized` tag.
    pub irreversible: Finality,
    /// The cap on a transaction's fees, in wei for each unit of gas.
    pub max_fee: u128,
    /// Whether to screen everything that a source transaction called.
    pub call_trace: bool,
}

impl Network {
    /// The length on this chain of a wait that means real time, such as a deadline. It does not
    /// depend on how often the chain is polled, or on how fast it makes blocks.
    pub fn wait(&self, duration: Duration) -> Duration {
        duration
            .checked_div(self.speed_up.get())
            .unwrap_or(duration)
    }
}

impl ChainTable {
    /// Expands the table's variables, validates it, and fills in the defaults.
    pub(super) fn resolve(
        &self,
        name: &str,
        deployment: &Deployment,
        env: &Env,
    ) -> Result<Network, String> {
        let chain = deployment.chain_named(name)?;
        let rpc = self.urls(env)?;
        let quorum = self.quorum.unwrap_or((rpc.len() / 2).saturating_add(1));
        if !(1..=rpc.len()).contains(&quorum) {
            return Err(format!(
                "`rpc` has {} entries, which cannot make a quorum of {quorum}; change `quorum`, or remove it for a majority",
                rpc.len()
            ));
        }
        let poll_interval = self.poll_interval.unwrap_or(POLL_INTERVAL);
        if poll_interval.is_zero() {
            return Err("`poll_interval` must be more than zero".to_owned());
        }
        let max_fee_gwei = self.max_fee_gwei.unwrap_or(MAX_FEE_GWEI);
        let max_fee = parse_units(&max_fee_gwei.to_string(), "gwei").ok();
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
            speed_up: self.speed_up.unwrap_or(NonZeroU32::MIN),
            finality,
            irreversible,
            max_fee,
            call_trace,
        })
    }

    fn urls(&self, env: &Env) -> Result<Vec<Url>, String> {
        let mut urls = Vec::new();
        for (url, position) in self.rpc.iter().zip(1..) {
            let url = Url::parse(env.expand_required(url.expose())?.trim())
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https" | "ws" | "wss"))
                .ok_or_else(|| {
                    format!("entry {position} of `rpc` must be an http, https, ws or wss URL")
                })?;
            if urls.contains(&url) {
                return Err(format!(
                    "entry {position} of `rpc` repeats another, which would give one node two votes; remove it"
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
