//! The handle through which callers estimate calls, send them, and learn how they ended.

use std::sync::Arc;

use alloy::{
    primitives::{Address, B256, Bytes, U256},
    sol_types::SolCall,
};
use serde_json::json;
use tokio::sync::{Notify, mpsc, oneshot};

use super::{
    fees::Fees,
    pool::{Pool, SendRequest},
};
use crate::{
    chain::{
        Error, Reader, Signer,
        responses::{Block, TransactionOutcome},
    },
    store,
    store::Store,
};

/// The most gas that one transaction may use since EIP-7825.
pub const GAS_CAP: u64 = 1 << 24;

/// What a transaction does, without its nonce, gas limit and fees.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Call {
    /// The address that is called. `None` creates a contract.
    pub to: Option<Address>,
    pub data: Bytes,
    pub value: U256,
}

impl Call {
    pub fn new(to: Address, call: &impl SolCall) -> Self {
        Self {
            to: Some(to),
            data: call.abi_encode().into(),
            value: U256::ZERO,
        }
    }
}

/// Notice that a call's nonce has been used, by one of the call's transactions or by somebody
/// else's. [`TransactionSender::outcome`] tells which.
pub struct Mined {
    /// A block number by which the nonce had been used.
    pub by_block: u64,
    /// The hashes of the transactions signed for the call, one for each price that was offered.
    pub(super) hashes: Vec<B256>,
}

/// A handle for sending one account's transactions on one chain.
pub struct TransactionSender {
    reader: Arc<Reader>,
    account: Address,
    requests: mpsc::UnboundedSender<SendRequest>,
    /// Wakes the pool when a caller stops waiting.
    withdrawals: Arc<Notify>,
}

impl TransactionSender {
    /// Returns a sender, and the future that does the sending, which the caller must run. The
    /// future ends if the journal cannot be written, or once the sender is dropped.
    pub fn new(
        reader: Arc<Reader>,
        signer: Signer,
        journal: Store,
    ) -> (Self, impl Future<Output = Result<(), store::Error>> + use<>) {
        let (requests, inbox) = mpsc::unbounded_channel();
        let sender = Self {
            reader: reader.clone(),
            account: signer.address(),
            requests,
            withdrawals: Arc::default(),
        };
        let pool = Pool::run(reader, signer, journal, inbox, sender.withdrawals.clone());
        (sender, pool)
    }

    pub fn account(&self) -> Address {
        self.account
    }

    /// Returns a gas limit for the call. If the call would revert, the error holds the revert.
    pub async fn estimate(&self, call: &Call) -> Result<u64, Error> {
        estimate(&self.reader, self.account, call).await
    }

    /// Returns the balance, in wei, that a node requires for gas before it accepts a transaction
    /// with this gas limit.
    pub async fn cost(&self, gas: u64, head: &Block) -> Result<U256, Error> {
        let fees = Fees::quote(&self.reader, head)
            .await?
            .capped(self.reader.network.max_fee);
        Ok(U256::from(fees.max).saturating_mul(U256::from(gas)))
    }

    /// Sends the call, and waits without a time limit until its nonce is used. Dropping the future
    /// withdraws the call, unless it is mined first. Returns `None` if the sending task has ended.
    pub async fn send(&self, call: Call, gas: u64) -> Option<Mined> {
        /// Wakes the pool when dropped, so that a withdrawn call is replaced at once.
        struct NotifyOnDrop<'a>(&'a Notify);

        impl Drop for NotifyOnDrop<'_> {
            fn drop(&mut self) {
                self.0.notify_one();
            }
        }

        let _on_withdrawal = NotifyOnDrop(&self.withdrawals);
        let (caller, mined) = oneshot::channel();
        self.requests.send(SendRequest { call, gas, caller }).ok()?;
        mined.await.ok()
    }

    /// Returns how a mined call ended, or `None` if somebody else's transaction took the nonce. A
    /// node can show the nonce before it has the receipt, so a missing receipt is believed only
    /// after one more poll interval.
    pub async fn outcome(&self, mined: &Mined) -> Result<Option<TransactionOutcome>, Error> {
        if let Some(outcome) = self.receipt(mined).await? {
            return Ok(Some(outcome));
        }
        tokio::time::sleep(self.reader.network.poll_interval).await;
        self.receipt(mined).await
    }

    /// Looks for a receipt of any of the call's transactions, newest first.
    async fn receipt(&self, mined: &Mined) -> Result<Option<TransactionOutcome>, Error> {
        for hash in mined.hashes.iter().rev() {
            if let Some(outcome) = self
                .reader
                .request("eth_getTransactionReceipt", json!([hash]))
                .await?
            {
                return Ok(Some(outcome));
            }
        }
        Ok(None)
    }
}

/// Returns a gas limit: the providers' estimate, and a quarter more in case state changes, up to
/// [`GAS_CAP`].
pub(super) async fn estimate(
    reader: &Reader,
    from: Address,
    Call { to, data, value }: &Call,
) -> Result<u64, Error> {
    let params = json!([{"from": from, "to": to, "data": data, "value": value}]);
    let gas = u64::try_from(reader.median("eth_estimateGas", params).await?).unwrap_or(u64::MAX);
    Ok(gas.saturating_add(gas / 4).min(GAS_CAP))
}
