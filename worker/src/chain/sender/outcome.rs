//! Finding out which transaction used a nonce, and how it ended.
//!
//! A missing receipt proves nothing: providers index receipts late, and a load balancer may send
//! the request to a back end that lags. So our transaction counts as displaced only when a block
//! shows another one with its nonce.

use std::time::Instant;

use alloy::primitives::{Address, B256, U64};
use serde::Deserialize;
use serde_json::json;

use crate::chain::{Error, Reader, responses::TransactionOutcome};

/// The most blocks that are searched for the transaction that used a nonce. The nonce is read at
/// every poll, so there are more only after an outage.
const MOST_BLOCKS_SEARCHED: usize = 64;

/// Notice that a call's nonce has been used, by one of the call's transactions or by somebody
/// else's. [`TransactionSender::outcome`](super::TransactionSender::outcome) tells which.
pub struct Mined {
    /// A block number by which the nonce had been used.
    pub by_block: u64,
    /// A block number at which the nonce had not been used yet.
    pub(super) unused_at: u64,
    pub(super) nonce: u64,
    /// The hashes of the transactions signed for the call, oldest first.
    pub(super) hashes: Vec<B256>,
}

/// What used a call's nonce.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NonceUse {
    /// One of the call's transactions was mined, and this is its receipt.
    Ours(TransactionOutcome),
    /// Another transaction of the account, which has this hash, was mined in place of ours.
    Displaced(B256),
    /// No receipt came in time. The hash is that of our transaction, if a block shows it mined.
    NoReceipt(Option<B256>),
}

impl NonceUse {
    /// The hash of our transaction, if it is known to have succeeded.
    pub fn success(&self) -> Option<B256> {
        match self {
            Self::Ours(outcome) if outcome.succeeded => Some(outcome.transaction_hash),
            _ => None,
        }
    }
}

/// A block as it is returned with its transactions.
#[derive(Clone, PartialEq, Deserialize)]
struct FullBlock {
    transactions: Vec<MinedTransaction>,
}

/// The fields that identify a transaction in a block.
#[derive(Clone, PartialEq, Deserialize)]
struct MinedTransaction {
    hash: B256,
    from: Address,
    /// Some chains' system transactions have no nonce.
    nonce: Option<U64>,
}

/// Waits for the receipt of one of the call's transactions, or for proof that another took the
/// nonce. Failing providers are asked again, for as long as the reader waits for lagging ones.
pub async fn find(reader: &Reader, account: Address, mined: &Mined) -> NonceUse {
    let start = Instant::now();
    let mut ours = None;
    if let Some(outcome) = receipt(reader, &mined.hashes).await {
        return NonceUse::Ours(outcome);
    }
    loop {
        tokio::time::sleep(reader.network.poll_interval).await;
        if let Some(outcome) = receipt(reader, &mined.hashes).await {
            return NonceUse::Ours(outcome);
        }
        if ours.is_none() {
            match search_blocks(reader, account, mined).await {
                Ok(Some(hash)) if mined.hashes.contains(&hash) => ours = Some(hash),
                Ok(Some(hash)) => return NonceUse::Displaced(hash),
                Ok(None) | Err(_) => {}
            }
        }
        if start.elapsed() >= reader.patience() {
            return NonceUse::NoReceipt(ours);
        }
    }
}

/// Asks once for the receipt of each of these transactions, newest first.
async fn receipt(reader: &Reader, hashes: &[B256]) -> Option<TransactionOutcome> {
    for hash in hashes.iter().rev() {
        let receipt = reader.request("eth_getTransactionReceipt", json!([hash]));
        if let Ok(Some(outcome)) = receipt.await {
            return Some(outcome);
        }
    }
    None
}

/// Returns the hash of the account's transaction with the nonce, from the blocks in which the nonce
/// was used. There is none if an EIP-7702 authorisation used it.
async fn search_blocks(
    reader: &Reader,
    account: Address,
    mined: &Mined,
) -> Result<Option<B256>, Error> {
    let blocks = mined.unused_at.saturating_add(1)..=mined.by_block;
    for number in blocks.rev().take(MOST_BLOCKS_SEARCHED) {
        let params = json!([U64::from(number), true]);
        let block: FullBlock = reader
            .request_non_null("eth_getBlockByNumber", params)
            .await?;
        let found = block.transactions.iter().find(|transaction| {
            transaction.from == account && transaction.nonce == Some(U64::from(mined.nonce))
        });
        if let Some(transaction) = found {
            return Ok(Some(transaction.hash));
        }
    }
    Ok(None)
}
