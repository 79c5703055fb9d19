//! The handle through which callers estimate calls, send them, and learn how they ended.

use std::sync::Arc;

use alloy::{
    primitives::{Address, B256, Bytes, U256, address},
    sol_types::SolCall,
};
use tokio::sync::{Notify, mpsc, oneshot, watch};

use super::{Mined, NonceUse, attempt::Ticket, estimate, fees::Fees, outcome, pool::Pool};
use crate::{
    chain::{Error, Reader, Signer, responses::Block},
    store,
    store::Store,
};

/// The OP Stack's `GasPriceOracle`, which prices a transaction's data on Ethereum.
const GAS_PRICE_ORACLE: Address = address!("420000000000000000000000000000000000000F");
/// The most bytes that an unsigned transaction has beside its calldata.
const ENVELOPE_BYTES: usize = 128;

alloy::sol! {
    function getL1FeeUpperBound(uint256 unsignedSize) external view returns (uint256);
}

/// What a transaction does, without its nonce, gas limit and fees.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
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

/// A call that is to be mined.
pub struct SendRequest {
    pub call: Call,
    pub gas: u64,
    /// Whether the caller can do the same work in smaller calls, should this one be refused.
    pub can_be_split: bool,
    /// Is given the hash of each transaction that is signed for the call, before it is broadcast.
    pub signed: Option<watch::Sender<Vec<B256>>>,
}

impl SendRequest {
    /// A request for a call that cannot be split.
    pub fn new(call: Call, gas: u64) -> Self {
        Self {
            call,
            gas,
            can_be_split: false,
            signed: None,
        }
    }
}

/// Why the sender gave up on a call.
#[derive(Debug, thiserror::Error)]
pub enum SendError {
    /// The providers refused the call, and refused it again with a fresh estimate and price. That
    /// does not prove that it will never be mined.
    #[error("the providers refuse the transaction: {cause}")]
    Refused {
        cause: Error,
        /// Whether a mempool may hold the call, so that the sender pays for an empty transaction to
        /// replace it.
        needs_cancelling: bool,
    },
    #[error("the task that sends transactions has ended")]
    Stopped,
}

/// A handle for sending one account's transactions on one chain.
pub struct TransactionSender {
    reader: Arc<Reader>,
    account: Address,
    requests: mpsc::UnboundedSender<Ticket>,
    /// Wakes the pool when a caller stops waiting.
    withdrawals: Arc<Notify>,
    /// Tells the pool that a request is about to come.
    forewarnings: Arc<Notify>,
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
            forewarnings: Arc::default(),
        };
        let pool = Pool::run(
            reader,
            signer,
            journal,
            inbox,
            sender.withdrawals.clone(),
            sender.forewarnings.clone(),
        );
        (sender, pool)
    }

    pub fn account(&self) -> Address {
        self.account
    }

    /// Has the account's nonce and the market fees read now, while the caller is still preparing its
    /// call, so that the call need not wait for them.
    pub fn get_ready(&self) {
        self.forewarnings.notify_one();
    }

    /// Returns a gas limit for the call. If the call would revert, the error holds the revert.
    pub async fn estimate(&self, call: &Call) -> Result<u64, Error> {
        self.estimate_since(call, 0).await
    }

    /// Returns a gas limit for a call that was planned from the state at `block`, which the head
    /// that the providers report may not have reached.
    pub async fn estimate_since(&self, call: &Call, block: u64) -> Result<u64, Error> {
        estimate::gas_limit(&self.reader, self.account, call, block).await
    }

    /// Returns the balance, in wei, that a node requires before it accepts `call` with this gas
    /// limit. On the OP Stack that includes a fee for the call's data on Ethereum.
    pub async fn cost(&self, call: &Call, gas: u64, head: &Block) -> Result<U256, Error> {
        let fees = Fees::quote(&self.reader, head)
            .await?
            .capped(self.reader.network.max_fee);
        let size = U256::from(call.data.len().saturating_add(ENVELOPE_BYTES));
        let data_fee = getL1FeeUpperBoundCall { unsignedSize: size };
        // Other chains have no such contract.
        let data_fee = self
            .reader
            .call(GAS_PRICE_ORACLE, &data_fee, head.number)
            .await
            .unwrap_or_default();
        Ok(U256::from(fees.max)
            .saturating_mul(U256::from(gas))
            .saturating_add(data_fee)
            .saturating_add(call.value))
    }

    /// Sends the call, and waits without a time limit until its nonce is used or the providers have
    /// refused it. Dropping the future withdraws the call, unless it is mined first.
    pub async fn send(&self, request: SendRequest) -> Result<Mined, SendError> {
        /// Wakes the pool when dropped, so that a withdrawn call is replaced at once.
        struct NotifyOnDrop<'a>(&'a Notify);

        impl Drop for NotifyOnDrop<'_> {
            fn drop(&mut self) {
                self.0.notify_one();
            }
        }

        let _on_withdrawal = NotifyOnDrop(&self.withdrawals);
        let (caller, mined) = oneshot::channel();
        self.requests
            .send(Ticket { request, caller })
            .map_err(|_| SendError::Stopped)?;
        mined.await.map_err(|_| SendError::Stopped)?
    }

    /// Finds out whether the call's own transaction used the nonce, and how it ended.
    pub async fn outcome(&self, mined: &Mined) -> NonceUse {
        outcome::find(&self.reader, self.account, mined).await
    }
}
