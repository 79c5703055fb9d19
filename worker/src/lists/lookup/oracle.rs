//! Look-ups in a contract that has the `isSanctioned` function of Chainalysis's oracle, read by
//! quorum.

use std::time::{Duration, Instant};

use alloy::primitives::Address;
use tokio::sync::Mutex;

use super::LookupError;
use crate::{
    chain,
    chain::{Reader, bindings::SanctionsRegistry::isSanctionedCall},
    config::Network,
};

/// The longest that requests share a head. An older one could miss a listing, or on a fast chain
/// name a block whose state the nodes have dropped.
const HEAD_LIFETIME: Duration = Duration::from_secs(1);

/// A sanctions oracle on one chain.
pub struct Oracle {
    reader: Reader,
    address: Address,
    /// The latest block number, and when it was read.
    head: Mutex<Option<(u64, Instant)>>,
}

impl Oracle {
    pub fn new(network: Network, address: Address) -> Result<Self, String> {
        Ok(Self {
            reader: Reader::new(network).map_err(|cause| cause.to_string())?,
            address,
            head: Mutex::default(),
        })
    }

    /// Calls `isSanctioned`. Returns the reason for a hit, or `None` if the account is not listed.
    pub async fn ask(&self, account: Address) -> Result<Option<String>, LookupError> {
        let outage = |cause: chain::Error| match cause.is_disagreement() {
            true => LookupError::Disagreement(cause.to_string()),
            false => LookupError::Outage(cause.to_string()),
        };
        let block = self.height().await.map_err(outage)?;
        let is_listed = self
            .reader
            .call(self.address, &isSanctionedCall { account }, block)
            .await
            .map_err(outage)?;
        let oracle = self.address;
        let chain = self.reader.name();
        Ok(is_listed.then(|| {
            format!("sanctioned, says the oracle {oracle:#x} on {chain} at block {block}")
        }))
    }

    /// The number of the chain's latest block, which requests share for a short time.
    async fn height(&self) -> Result<u64, chain::Error> {
        let mut head = self.head.lock().await;
        let lifetime = self.reader.network.poll_interval.min(HEAD_LIFETIME);
        match *head {
            Some((height, read)) if read.elapsed() < lifetime => Ok(height),
            _ => {
                let height = self.reader.head_now().await?.block.number;
                *head = Some((height, Instant::now()));
                Ok(height)
            }
        }
    }
}
