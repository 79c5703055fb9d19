//! A contract with the `isSanctioned` of Chainalysis's oracle, read by quorum.

use std::time::Instant;

use alloy::primitives::Address;
use tokio::sync::Mutex;

use super::LookupError;
use crate::{
    chain,
    chain::{Reader, bindings::SanctionsRegistry::isSanctionedCall},
    config::Network,
};

pub struct Oracle {
    reader: Reader,
    address: Address,
    /// The height that questions share for one poll, and when it was read.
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

    async fn height(&self) -> Result<u64, chain::Error> {
        let mut head = self.head.lock().await;
        match *head {
            Some((height, read)) if read.elapsed() < self.reader.network.poll_interval => {
                Ok(height)
            }
            _ => Ok(head
                .insert((self.reader.head_now().await?.block.number, Instant::now()))
                .0),
        }
    }
}
