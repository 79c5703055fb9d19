//! One account on one chain, for a command that sends a few transactions and exits.

use std::{sync::Arc, time::Duration};

use alloy::{
    primitives::{Address, U64, U256, utils::format_ether},
    sol_types::SolCall,
};
use serde_json::json;
use tokio::task::JoinSet;

use super::{
    Call, Error, Reader, Signer, TransactionSender, bindings::ComplianceDVN::ComplianceDVNErrors,
    responses::TransactionOutcome, rpc,
};
use crate::{config::Network, store, store::Store};

/// How many poll intervals a transaction is waited for. At the default interval this is ten
/// minutes, which leaves time for every raise of its fees.
const POLLS_UNTIL_TIMEOUT: u32 = 600;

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
    #[error("{chain}: the call reverts with {cause}; nothing was sent")]
    Refused { chain: String, cause: String },
    #[error("{chain}: {account:#x} has {} and needs up to {}; fund it", format_ether(*.has), format_ether(*.needs))]
    Unfunded {
        chain: String,
        account: Address,
        has: U256,
        needs: U256,
    },
    #[error("{chain}: transaction {} reverted{}", .outcome.transaction_hash, cause_suffix(.cause.as_deref()))]
    Reverted {
        chain: String,
        outcome: Box<TransactionOutcome>,
        cause: Option<String>,
    },
    #[error("{chain}: another transaction of {account:#x} took the nonce; try again")]
    Displaced { chain: String, account: Address },
    #[error(
        "{chain}: the transaction was not mined in {}, and still may be; look at {account:#x} before trying again",
        humantime::format_duration(*.waited)
    )]
    Unmined {
        chain: String,
        account: Address,
        waited: Duration,
    },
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
        let needs = self
            .sender
            .cost(gas, &head)
            .await?
            .saturating_add(call.value);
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

        let waited = self
            .reader
            .network
            .poll_interval
            .saturating_mul(POLLS_UNTIL_TIMEOUT);
        let Ok(Some(mined)) =
            tokio::time::timeout(waited, self.sender.send(call.clone(), gas)).await
        else {
            return Err(ClientError::Unmined {
                chain,
                account,
                waited,
            });
        };
        match self.sender.outcome(&mined).await? {
            Some(outcome) if outcome.succeeded => Ok(outcome),
            Some(outcome) => {
                // A receipt does not say why a transaction reverted, and replaying the call usually
                // does.
                let replay = self.sender.estimate(&call).await;
                let cause = replay.err().as_ref().and_then(dvn_error);
                Err(ClientError::Reverted {
                    chain,
                    outcome: Box::new(outcome),
                    cause,
                })
            }
            None => Err(ClientError::Displaced { chain, account }),
        }
    }
}

/// Describes the DVN's custom error, if that is what a call reverted with.
fn dvn_error(error: &Error) -> Option<String> {
    error.revert_data().and_then(ComplianceDVNErrors::describe)
}

fn cause_suffix(cause: Option<&str>) -> String {
    cause
        .map(|cause| format!(" with {cause}"))
        .unwrap_or_default()
}
