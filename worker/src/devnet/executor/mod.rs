//! Delivers committed packets, of any OApp. Like LayerZero's executor, it never commits for a custom DVN.

mod inbox;

use std::{collections::HashMap, sync::Arc, time::Duration};

use alloy::{
    primitives::{Address, Log, U64, U256},
    sol_types::SolEvent,
};
use anyhow::Result;
use serde_json::json;
use tokio::{sync::Mutex, task::JoinSet};

use self::inbox::Inbox;
use super::{LocalChain, node::Transaction};
use crate::{
    chain::{bindings::Endpoint, responses, responses::Block},
    domain::packet::{Packet, PayloadHash, events::PacketSent, options, options::ExecutorOptions},
};

/// An idle round is one request. This often, a packet is delivered in the block after its commit.
const PAUSE: Duration = Duration::from_millis(100);
/// Half a block, which leaves the other half to the worker and the users.
const ROUND_GAS: u64 = 30_000_000;
/// Keeps the logs of a rescan, even of blocks full of sends, under the limit for one answer.
const SCAN_BLOCKS: u64 = 50;

/// Every packet ever sent. A hash names its content for good, so no reorg can make an entry wrong.
type Outbox = Arc<Mutex<HashMap<PayloadHash, (Packet, ExecutorOptions)>>>;

/// Reads one chain, and delivers to it.
struct Executor {
    chain: LocalChain,
    account: Address,
    outbox: Outbox,
    inbox: Inbox,
    /// The last block whose logs have been read.
    cursor: Option<Block>,
}

pub async fn start(chains: &[LocalChain]) -> Result<JoinSet<()>> {
    let account = Address::random();
    let outbox = Outbox::default();
    let mut tasks = JoinSet::new();
    for chain in chains {
        chain.node.fund(account).await?;
        let chain = chain.clone();
        let outbox = outbox.clone();
        tasks.spawn(
            Executor {
                chain,
                account,
                outbox,
                inbox: Inbox::default(),
                cursor: None,
            }
            .run(),
        );
    }
    Ok(tasks)
}

impl Executor {
    async fn run(mut self) {
        let mut failing = false;
        loop {
            let round = self.round().await;
            if let (Err(cause), false) = (&round, failing) {
                tracing::warn!("the executor will keep trying: {cause:#}");
            }
            failing = round.is_err();
            tokio::time::sleep(PAUSE).await;
        }
    }

    async fn round(&mut self) -> Result<()> {
        self.catch_up().await?;
        if self.inbox.due().next().is_none() || self.is_awaiting_a_block().await? {
            return Ok(());
        }
        // The block that took the last round's transactions may have come since the first look.
        self.catch_up().await?;
        self.deliver().await
    }

    async fn is_awaiting_a_block(&self) -> Result<bool> {
        let node = &self.chain.node;
        Ok(node.nonce(self.account, "pending").await? > node.nonce(self.account, "latest").await?)
    }

    async fn catch_up(&mut self) -> Result<()> {
        let rpc = &self.chain.node.rpc;
        let head: Block = rpc
            .request("eth_getBlockByNumber", json!(["latest", false]))
            .await?;
        // Without a cursor the next round starts over, which is also the remedy for an error half way.
        let first = match self.cursor.take() {
            Some(cursor) if cursor == head || self.is_canonical(&cursor).await? => {
                cursor.number.saturating_add(1)
            }
            _ => {
                self.inbox = Inbox::default();
                0
            }
        };
        for from in (first..=head.number).step_by(SCAN_BLOCKS.try_into()?) {
            let range =
                [from, head.number.min(from.saturating_add(SCAN_BLOCKS - 1))].map(U64::from);
            let filter = json!([{"address": self.chain.site.endpoint, "fromBlock": range[0], "toBlock": range[1]}]);
            for log in rpc
                .request::<Vec<responses::Log>>("eth_getLogs", filter)
                .await?
            {
                match sent(&log.event) {
                    Some(sent) => {
                        drop(self.outbox.lock().await.insert(sent.0.payload_hash(), sent))
                    }
                    None => self.inbox.apply(&log.event),
                }
            }
        }
        self.cursor = Some(head);
        Ok(())
    }

    async fn is_canonical(&self, block: &Block) -> Result<bool> {
        let params = json!([U64::from(block.number), false]);
        let now: Option<Block> = self
            .chain
            .node
            .rpc
            .request("eth_getBlockByNumber", params)
            .await?;
        Ok(now.is_some_and(|now| now.hash == block.hash))
    }

    /// A first try is sent unseen: a simulation would not count the deliveries just before it, which make it cheaper.
    /// After a failure a packet is sent again only when a simulation succeeds.
    async fn deliver(&mut self) -> Result<()> {
        let LocalChain { node, site, .. } = &self.chain;
        let mut gas = 0u64;
        for committed in self.inbox.due() {
            let Some((packet, paid)) = self
                .outbox
                .lock()
                .await
                .get(&committed.payload_hash)
                .cloned()
            else {
                continue;
            };
            let transaction = delivery(self.account, site.endpoint, packet, paid);
            let is_first = committed.count_try();
            if !is_first && node.simulate(&transaction).await.is_err() {
                continue;
            }
            node.submit(&transaction).await?;
            gas = gas.saturating_add(transaction.gas.to());
            if gas >= ROUND_GAS {
                break;
            }
        }
        Ok(())
    }
}

fn sent(log: &Log) -> Option<(Packet, ExecutorOptions)> {
    let event = PacketSent::decode_log(log).ok()?;
    Some((
        Packet::decode(&event.encodedPayload).ok()?,
        options::decode(&event.options)?,
    ))
}

fn delivery(
    from: Address,
    endpoint: Address,
    packet: Packet,
    paid: ExecutorOptions,
) -> Transaction {
    let transaction = Transaction::call(from, endpoint, &Endpoint::lzReceiveCall::of(&packet));
    let gas = u64::try_from(paid.gas)
        .unwrap_or(u64::MAX)
        .saturating_add(intrinsic_gas(&transaction.data));
    Transaction {
        gas: U64::from(gas.min(ROUND_GAS)),
        value: U256::from(paid.value),
        ..transaction
    }
}

/// What the EVM takes before the call starts. The options do not pay for it.
fn intrinsic_gas(calldata: &[u8]) -> u64 {
    calldata
        .iter()
        .map(|byte| if *byte == 0 { 4 } else { 16 })
        .fold(21_000, u64::saturating_add)
}
