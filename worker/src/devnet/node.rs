//! Reads from a local node, and sends transactions to it without their senders' keys. The methods
//! that control the node have Hardhat's names, which anvil also knows.

use std::{sync::Arc, time::Duration};

use alloy::{
    primitives::{Address, B256, Bytes, U64, U256},
    sol_types::{SolCall, SolValue},
};
use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::POLL;
use crate::{
    admin::wiring::creation,
    chain::{Call, responses::Receipt, rpc::Provider},
};

/// The gas limit of every call, which covers a send of the largest message. A fixed limit spares an
/// estimate, which anvil cannot make for a contract that is not mined yet.
const CALL_GAS: u64 = 2_000_000;
/// The usual gas limit of a deployment. Under Osaka, the largest contract that the EVM allows takes
/// under 6 million.
const DEPLOY_GAS: u64 = 8_000_000;
/// How long to wait for a receipt. This is many blocks at any sensible block time, so only a
/// dropped transaction runs into it.
const RECEIPT_DEADLINE: Duration = Duration::from_secs(120);
/// The balance of a funded account: 10,000 ether, as anvil gives its own accounts.
const FUNDED_BALANCE: u128 = 10_000 * 10u128.pow(18);

/// A client of one local node.
#[derive(Clone)]
pub struct LocalNode {
    pub rpc: Provider,
    /// The gas limit of every deployment in a batch.
    pub deploy_gas: u64,
    /// Held while a transaction is submitted, because anvil gives the same nonce to two that arrive
    /// together.
    submit_lock: Arc<Mutex<()>>,
}

/// An unsigned transaction, as `eth_sendTransaction` takes it.
#[derive(Clone, Debug, Serialize)]
pub struct Transaction {
    pub from: Address,
    pub to: Option<Address>,
    pub data: Bytes,
    pub value: U256,
    pub gas: U64,
}

impl Transaction {
    pub fn call(from: Address, to: Address, call: &impl SolCall) -> Self {
        Self {
            from,
            to: Some(to),
            data: call.abi_encode().into(),
            value: U256::ZERO,
            gas: U64::from(CALL_GAS),
        }
    }
}

impl LocalNode {
    pub fn new(name: &str, url: &str) -> Result<Self> {
        Ok(Self {
            rpc: Provider::new(name, url.parse()?)?,
            deploy_gas: DEPLOY_GAS,
            submit_lock: Arc::default(),
        })
    }

    /// Calls a view function at the latest block.
    pub async fn read<C: SolCall>(&self, to: Address, call: &C) -> Result<C::Return> {
        Ok(self.rpc.call(to, call, json!("latest")).await?)
    }

    /// Sends a call and waits for it to succeed.
    pub async fn send(&self, from: Address, to: Address, call: &impl SolCall) -> Result<Receipt> {
        self.execute(&Transaction::call(from, to, call)).await
    }

    /// Sends a transaction and waits for it to succeed.
    pub async fn execute(&self, transaction: &Transaction) -> Result<Receipt> {
        self.confirm(transaction, self.submit(transaction).await?)
            .await
    }

    /// Gives an account ether for its gas, and lets it send without its key.
    pub async fn fund(&self, account: Address) -> Result<()> {
        self.control("hardhat_impersonateAccount", json!([account]))
            .await?;
        self.control(
            "hardhat_setBalance",
            json!([account, U256::from(FUNDED_BALANCE)]),
        )
        .await
    }

    pub async fn mine(&self, blocks: u64) -> Result<()> {
        self.control("hardhat_mine", json!([U64::from(blocks)]))
            .await
    }

    /// Calls an RPC method whose result is of no use, such as one of anvil's own `anvil_*` and
    /// `evm_*` methods.
    pub async fn control(&self, method: &'static str, params: Value) -> Result<()> {
        self.rpc.request::<Value>(method, params).await?;
        Ok(())
    }

    /// An account's transaction count at the block `tag`, such as `latest` or `pending`.
    pub async fn nonce(&self, account: Address, tag: &str) -> Result<u64> {
        Ok(self
            .rpc
            .request::<U64>("eth_getTransactionCount", json!([account, tag]))
            .await?
            .to())
    }

    /// Starts an empty batch of transactions from one account.
    pub async fn batch(&self, from: Address) -> Result<TransactionBatch<'_>> {
        Ok(TransactionBatch {
            node: self,
            from,
            first_nonce: self.nonce(from, "pending").await?,
            transactions: Vec::new(),
        })
    }

    /// Sends a transaction and returns its hash, without waiting for it to be mined.
    pub async fn submit(&self, transaction: &Transaction) -> Result<B256> {
        let _guard = self.submit_lock.lock().await;
        Ok(self
            .rpc
            .request("eth_sendTransaction", json!([transaction]))
            .await?)
    }

    /// Runs a transaction as an `eth_call`, and fails if it reverts.
    pub(super) async fn simulate(&self, transaction: &Transaction) -> Result<()> {
        self.control("eth_call", json!([transaction, "latest"]))
            .await
    }

    /// Waits for a transaction's receipt, and fails if the transaction reverted or is not mined in
    /// time.
    async fn confirm(&self, transaction: &Transaction, hash: B256) -> Result<Receipt> {
        let chain = self.rpc.label();
        let receipt = tokio::time::timeout(RECEIPT_DEADLINE, self.receipt(hash)).await;
        let receipt =
            receipt.with_context(|| format!("{chain} did not mine transaction {hash}"))??;
        if !receipt.succeeded {
            // A receipt does not say why a transaction reverted, and a simulation usually does.
            self.simulate(transaction)
                .await
                .with_context(|| format!("transaction {hash} reverted"))?;
            bail!("transaction {hash} reverted on {chain}");
        }
        Ok(receipt)
    }

    async fn receipt(&self, hash: B256) -> Result<Receipt> {
        loop {
            match self
                .rpc
                .request("eth_getTransactionReceipt", json!([hash]))
                .await?
            {
                Some(receipt) => return Ok(receipt),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }
}

/// Transactions of one account that are sent together. The account must send nothing else
/// meanwhile, because the addresses of new contracts follow from its nonce.
pub struct TransactionBatch<'a> {
    node: &'a LocalNode,
    from: Address,
    first_nonce: u64,
    transactions: Vec<Transaction>,
}

impl TransactionBatch<'_> {
    pub fn sender(&self) -> Address {
        self.from
    }

    /// Adds a contract call to the batch.
    pub fn call(&mut self, to: Address, call: &impl SolCall) {
        self.transactions
            .push(Transaction::call(self.from, to, call));
    }

    /// Adds the deployment of a build artifact's contract to the batch, and returns the address
    /// that it will have.
    pub fn deploy<A: SolValue>(&mut self, artifact: &str, arguments: &A) -> Result<Address>
    where
        for<'a> <A::SolType as alloy::sol_types::SolType>::Token<'a>:
            alloy::sol_types::abi::TokenSeq<'a>,
    {
        let call = creation::of_artifact(artifact, &arguments.abi_encode_params());
        Ok(self.push(call.context("a build artifact has no bytecode")?))
    }

    /// Adds a call or a deployment to the batch. Returns the new contract's address, which means
    /// nothing for a call.
    pub fn push(&mut self, Call { to, data, value }: Call) -> Address {
        let nonce = self
            .first_nonce
            .saturating_add(self.transactions.len() as u64);
        let address = self.from.create(nonce);
        let gas = U64::from(if to.is_some() {
            CALL_GAS
        } else {
            self.node.deploy_gas
        });
        self.transactions.push(Transaction {
            from: self.from,
            to,
            data,
            value,
            gas,
        });
        address
    }

    /// Sends the batch and returns its receipts. Mines a block rather than wait for one, and fails
    /// unless every transaction succeeded.
    pub async fn run(self) -> Result<Vec<Receipt>> {
        let mut hashes = Vec::new();
        for transaction in &self.transactions {
            hashes.push(self.node.submit(transaction).await?);
        }
        let automines: bool = self
            .node
            .rpc
            .request("hardhat_getAutomine", json!([]))
            .await?;
        if !automines {
            self.node.mine(1).await?;
        }
        let mut receipts = Vec::new();
        for (transaction, hash) in self.transactions.iter().zip(hashes) {
            receipts.push(self.node.confirm(transaction, hash).await?);
        }
        Ok(receipts)
    }
}
