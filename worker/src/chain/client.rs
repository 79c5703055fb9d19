//! One account on one chain, for a command that sends a few transactions and exits.

use std::{sync::Arc, time::Duration};

use alloy::{
    primitives::{Address, B256, U64, U256, utils::format_ether},
    sol_types::SolCall,
};
use serde_json::json;
use tokio::{sync::watch, task::JoinSet};

use super::{
    Call, Error, Mined, NonceUse, Reader, SendRequest, Signer, TransactionSender,
    bindings::describe_error, responses::TransactionOutcome, rpc,
};
use crate::{
    config::Network,
    domain::{clock::format_duration, text::Printable},
    store,
    store::Store,
};

/// How long a transaction is waited for, which leaves time for every raise of its fees.
const TIMEOUT: Duration = Duration::from_secs(600);
/// How long a transaction may take before its hash is logged, for a user who stops waiting.
const QUIET_FOR: Duration = Duration::from_secs(2);

/// Reads one chain, and sends one account's transactions to it. Dropping the client stops the tasks
/// that follow the chain and send.
pub struct Client {
    pub reader: Arc<Reader>,
    sender: TransactionSender,
    _tasks: JoinSet<()>,
}

/// Why a [`Client`] could not connect, or could not get a call mined successfully.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error(transparent)]
    Provider(#[from] rpc::Error),
    #[error(transparent)]
    Chain(#[from] Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(
        "{chain}: the call reverts with {cause}, so nothing was sent; run `status` to check the contracts and this account's role"
    )]
    Refused { chain: String, cause: String },
    #[error("{chain}: {account:#x} has {} and needs up to {}; fund it", format_ether(*.has), format_ether(*.needs))]
    Unfunded {
        chain: String,
        account: Address,
        has: U256,
        needs: U256,
    },
    #[error("{chain}: transaction {} reverted{}; run `status` before you try again", .outcome.transaction_hash, cause_suffix(.cause.as_deref()))]
    Reverted {
        chain: String,
        outcome: Box<TransactionOutcome>,
        cause: Option<String>,
    },
    #[error(
        "{chain}: transaction {by} of the same account took the nonce, so ours will never be mined. \
         Look at what {by} did: it may have done the same"
    )]
    Displaced { chain: String, by: B256 },
    /// A transaction was broadcast, and may have been mined or may yet be.
    #[error(
        "{chain}: {cause}. Do not repeat the command, which could pay twice, until a block explorer \
         shows what became of transaction {}",
        .hashes.iter().map(B256::to_string).collect::<Vec<_>>().join(" or its replacement ")
    )]
    Undetermined {
        chain: String,
        cause: String,
        /// The transactions that were signed for the call. At most one of them can be mined.
        hashes: Vec<B256>,
    },
    #[error(
        "{chain}: nothing was sent, because {cause}; run the command again when that is mended"
    )]
    Unsent { chain: String, cause: String },
}

impl Client {
    /// Connects to a chain. Fails unless a quorum of providers answers and serves this chain.
    pub async fn connect(network: Network, signer: impl Into<Signer>) -> Result<Self, ClientError> {
        Self::over(Arc::new(Reader::new(network)?), signer).await
    }

    /// Connects through a reader that the caller keeps. Whatever is read through it afterwards
    /// includes this client's transactions, even if a provider lags.
    pub async fn over(reader: Arc<Reader>, signer: impl Into<Signer>) -> Result<Self, ClientError> {
        reader.head_now().await?;
        let (sender, sending) =
            TransactionSender::new(reader.clone(), signer.into(), Store::in_memory()?);
        let mut tasks = JoinSet::new();
        let follower = reader.clone();
        // The tasks' results can be dropped: should either task end, the next read or transaction
        // fails.
        tasks.spawn(async move { drop(follower.follow().await) });
        tasks.spawn(async move { drop(sending.await) });
        Ok(Self {
            reader,
            sender,
            _tasks: tasks,
        })
    }

    pub fn account(&self) -> Address {
        self.sender.account()
    }

    /// Calls a view function at the head.
    pub async fn read<C: SolCall>(&self, to: Address, call: &C) -> Result<C::Return, Error> {
        let head = self.reader.head().await?;
        self.reader.call(to, call, head.block.number).await
    }

    /// Sends a call, and returns once it is mined and has succeeded. A call that would revert, or
    /// cannot be paid for, is not sent.
    pub async fn transact(&self, call: Call) -> Result<TransactionOutcome, ClientError> {
        let chain = self.reader.name().to_owned();
        let account = self.account();
        let gas = self
            .sender
            .estimate(&call)
            .await
            .map_err(|error| match dvn_error(&error) {
                Some(cause) => ClientError::Refused {
                    chain: chain.clone(),
                    cause,
                },
                None => error.into(),
            })?;
        let head = self.reader.head().await?.block;
        let needs = self.sender.cost(&call, gas, &head).await?;
        let has = self
            .reader
            .request("eth_getBalance", json!([account, U64::from(head.number)]))
            .await?;
        if has < needs {
            return Err(ClientError::Unfunded {
                chain,
                account,
                has,
                needs,
            });
        }

        let (signed, hashes) = watch::channel(Vec::new());
        let request = SendRequest {
            signed: Some(signed),
            ..SendRequest::new(call.clone(), gas)
        };
        let undetermined = |cause: String| match hashes.borrow().clone() {
            hashes if hashes.is_empty() => ClientError::Unsent {
                chain: chain.clone(),
                cause,
            },
            hashes => ClientError::Undetermined {
                chain: chain.clone(),
                cause,
                hashes,
            },
        };
        let mined = self.send(request, hashes.clone()).await;
        let mined = mined.map_err(undetermined)?;
        self.reader.stay_at_or_above(mined.by_block);
        let outcome = match self.sender.outcome(&mined).await {
            NonceUse::Ours(outcome) => outcome,
            NonceUse::Displaced(by) => return Err(ClientError::Displaced { chain, by }),
            NonceUse::NoReceipt(Some(hash)) => {
                return Err(ClientError::Undetermined {
                    chain,
                    cause: "the transaction was mined, but no receipt says whether it succeeded"
                        .to_owned(),
                    hashes: vec![hash],
                });
            }
            NonceUse::NoReceipt(None) => {
                let cause = "the transaction's nonce is used, but no provider has its receipt";
                return Err(undetermined(cause.to_owned()));
            }
        };
        self.reader.stay_at_or_above(outcome.block_number);
        if outcome.succeeded {
            return Ok(outcome);
        }
        // A receipt does not say why a transaction reverted, and replaying the call usually does.
        let replay = self.sender.estimate(&call).await;
        Err(ClientError::Reverted {
            chain,
            outcome: Box::new(outcome),
            cause: replay.err().as_ref().and_then(dvn_error),
        })
    }

    /// Sends a request and waits until its nonce is used, or else says why the wait ended. `hashes`
    /// follows the transactions that are signed for it.
    async fn send(
        &self,
        request: SendRequest,
        mut hashes: watch::Receiver<Vec<B256>>,
    ) -> Result<Mined, String> {
        let timeout = self.reader.network.wait(TIMEOUT);
        let signed = hashes.clone();
        let log_hashes = async {
            tokio::time::sleep(QUIET_FOR).await;
            while hashes.changed().await.is_ok() {
                if let Some(tx) = hashes.borrow_and_update().last() {
                    let chain = Printable(self.reader.name());
                    tracing::info!(%chain, %tx, "waiting for the transaction to be mined");
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            mined = self.sender.send(request) => mined.map_err(|error| error.to_string()),
            () = tokio::time::sleep(timeout) => {
                let step = if signed.borrow().is_empty() { "signed" } else { "mined" };
                Err(format!("the transaction was not {step} in {}", format_duration(timeout)))
            }
            never = log_hashes => never,
        }
    }
}

/// Describes the DVN's custom error, if that is what a call reverted with.
fn dvn_error(error: &Error) -> Option<String> {
    error.revert_data().and_then(describe_error)
}

fn cause_suffix(cause: Option<&str>) -> String {
    cause
        .map(|cause| format!(" with {cause}"))
        .unwrap_or_default()
}
