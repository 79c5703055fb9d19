//! Sending one account's transactions on one chain.
//!
//! A transaction is sent again, and its price raised, only while its caller still waits for it. One that nobody
//! waits for, such as an attestation that a new listing has overtaken, is replaced by an empty one.

mod fees;
mod pool;

use std::sync::Arc;

use alloy::{
    primitives::{Address, B256, Bytes, U256},
    sol_types::SolCall,
};
use serde_json::json;
use tokio::sync::{Notify, mpsc, oneshot};

use self::{
    fees::Fees,
    pool::{Pool, SendRequest},
};
use super::{
    Error, Reader, Signer,
    responses::{Block, TransactionOutcome},
};
use crate::{store, store::Store};

/// The most that one transaction may use since EIP-7825.
pub const GAS_CAP: u64 = 1 << 24;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Call {
    /// `None` creates a contract.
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

/// The call's nonce is used up: by one of its transactions, or by somebody else's.
pub struct Mined {
    /// A height at which that is so.
    pub by_block: u64,
    /// One for each price that was offered.
    hashes: Vec<B256>,
}

pub struct Sender {
    reader: Arc<Reader>,
    account: Address,
    orders: mpsc::UnboundedSender<SendRequest>,
    nudge: Arc<Notify>,
}

impl Sender {
    /// The future does the sending. It ends if the journal cannot be written, or once the `Sender` is dropped.
    pub fn new(
        reader: Arc<Reader>,
        signer: Signer,
        journal: Store,
    ) -> (Self, impl Future<Output = Result<(), store::Error>> + use<>) {
        let (orders, inbox) = mpsc::unbounded_channel();
        let sender = Self {
            reader: reader.clone(),
            account: signer.address(),
            orders,
            nudge: Arc::default(),
        };
        let pool = Pool::run(reader, signer, journal, inbox, sender.nudge.clone());
        (sender, pool)
    }

    pub fn account(&self) -> Address {
        self.account
    }

    /// A gas limit for the call, or its revert.
    pub async fn estimate(&self, call: &Call) -> Result<u64, Error> {
        estimate(&self.reader, self.account, call).await
    }

    /// What a node wants the account to hold before it takes a transaction with this limit.
    pub async fn cost(&self, gas: u64, head: &Block) -> Result<U256, Error> {
        let fees = Fees::quote(&self.reader, head)
            .await?
            .capped(self.reader.network.max_fee);
        Ok(U256::from(fees.max).saturating_mul(U256::from(gas)))
    }

    /// Waits for as long as it takes. Dropping the future withdraws the call, unless it is mined first.
    pub async fn send(&self, call: Call, gas: u64) -> Option<Mined> {
        struct Nudge<'a>(&'a Notify);

        impl Drop for Nudge<'_> {
            fn drop(&mut self) {
                self.0.notify_one();
            }
        }

        let _on_withdrawal = Nudge(&self.nudge);
        let (caller, mined) = oneshot::channel();
        self.orders.send(SendRequest { call, gas, caller }).ok()?;
        mined.await.ok()
    }

    /// `None` if somebody else's transaction took the nonce. A node can show the nonce before it has the receipt, so
    /// that is believed only a poll later.
    pub async fn outcome(&self, mined: &Mined) -> Result<Option<TransactionOutcome>, Error> {
        if let Some(outcome) = self.receipt(mined).await? {
            return Ok(Some(outcome));
        }
        tokio::time::sleep(self.reader.network.poll_interval).await;
        self.receipt(mined).await
    }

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

/// The providers' estimate, and a quarter more for state that changes.
async fn estimate(
    reader: &Reader,
    from: Address,
    Call { to, data, value }: &Call,
) -> Result<u64, Error> {
    let params = json!([{"from": from, "to": to, "data": data, "value": value}]);
    let gas = u64::try_from(reader.survey("eth_estimateGas", params).await?).unwrap_or(u64::MAX);
    Ok(gas.saturating_add(gas / 4).min(GAS_CAP))
}
