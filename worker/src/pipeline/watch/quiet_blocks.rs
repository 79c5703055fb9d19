//! Finds long runs of blocks in which our OApps sent nothing, so that their logs need not be read.
//!
//! Each packet raises its pathway's `outboundNonce`. If every pathway has the same nonce at two
//! blocks, no packet lies between them, so bisection closes in on the blocks that have some. That
//! takes nodes which keep old state. With others, every range of logs is read.

use std::collections::BTreeMap;

use futures_util::future::try_join_all;

use crate::{
    chain::{Error, Reader},
    domain::packet::Pathway,
};

/// A run of blocks is split only if its logs take this many times the requests that the split does.
/// So where no block is quiet, the search adds at most half to the requests.
const WORTH_SPLITTING: u64 = 4;
/// After a nonce could not be read, the logs of this many shortest runs are read before the next try.
const RUNS_BEFORE_RETRY: u64 = 16;

/// What is known of the blocks from the cursor up to and including a later one.
#[derive(Clone, Copy)]
pub enum Stretch {
    /// None of our packets was sent in these blocks.
    Quiet(u64),
    /// The logs of these blocks must be read.
    Unknown(u64),
}

/// The search on one chain.
pub struct QuietBlocks {
    pathways: Vec<Pathway>,
    /// The pathways' nonces at each block that has been probed.
    nonces: BTreeMap<u64, Vec<u64>>,
    /// No block is probed until the cursor has passed this one.
    paused_until: Option<u64>,
}

impl QuietBlocks {
    pub fn new(pathways: Vec<Pathway>) -> Self {
        Self {
            pathways,
            nonces: BTreeMap::new(),
            paused_until: None,
        }
    }

    /// Forgets the probed nonces, which a reorg may have changed.
    pub fn forget(&mut self) {
        self.nonces.clear();
    }

    /// Says what to do with the blocks from `from` on, up to `head` at most. One request for logs
    /// covers `log_width` blocks.
    pub async fn next(&mut self, reader: &Reader, from: u64, head: u64, log_width: u64) -> Stretch {
        let shortest = log_width
            .saturating_mul(WORTH_SPLITTING)
            .saturating_mul(self.pathways.len() as u64);
        if head.saturating_sub(from) <= shortest {
            self.forget();
            return Stretch::Unknown(head);
        }
        if self.paused_until.is_some_and(|block| from <= block) {
            return Stretch::Unknown(head);
        }
        let stretch = self.bisect(reader, from, head, shortest).await;
        stretch.unwrap_or_else(|_| {
            let pause = shortest.saturating_mul(RUNS_BEFORE_RETRY);
            self.paused_until = Some(from.saturating_add(pause));
            self.forget();
            Stretch::Unknown(head)
        })
    }

    /// Halves the blocks from `from` on until the first part is quiet, or no longer than `shortest`.
    async fn bisect(
        &mut self,
        reader: &Reader,
        from: u64,
        head: u64,
        shortest: u64,
    ) -> Result<Stretch, Error> {
        let before = match self.nonces.range(..from).next_back() {
            Some((_, nonces)) => nonces.clone(),
            None => self.probe(reader, from.saturating_sub(1)).await?,
        };
        let probed = self.nonces.range(from..=head).next();
        let (mut last, mut after) = match probed {
            Some((block, nonces)) => (*block, nonces.clone()),
            None => (head, self.probe(reader, head).await?),
        };
        while after != before {
            if last.saturating_sub(from) <= shortest {
                return Ok(Stretch::Unknown(last));
            }
            last = from.midpoint(last);
            after = self.probe(reader, last).await?;
        }
        Ok(Stretch::Quiet(last))
    }

    /// Reads and keeps every pathway's nonce at a block.
    async fn probe(&mut self, reader: &Reader, block: u64) -> Result<Vec<u64>, Error> {
        let each = self.pathways.iter();
        let nonces = try_join_all(each.map(|pathway| nonce_at(reader, *pathway, block))).await?;
        self.nonces.insert(block, nonces.clone());
        Ok(nonces)
    }
}

/// Returns how many packets a pathway had sent by a block, which may be older than the endpoint.
pub async fn nonce_at(reader: &Reader, pathway: Pathway, block: u64) -> Result<u64, Error> {
    match reader.outbound_nonce(pathway, block).await {
        // The providers agree that no contract answers there yet.
        Err(Error::Mismatch { .. }) => Ok(0),
        nonce => nonce,
    }
}
