//! The executor's loop, which reads one chain's logs and sends `lzReceive` for each packet that is
//! due.

use std::{collections::HashMap, sync::Arc, time::Duration};

use alloy::{
    primitives::{Address, Log, U64, U256},
    sol_types::SolEvent,
};
use anyhow::Result;
use serde_json::json;
use tokio::{sync::Mutex, task::JoinSet};

use super::inbox::Inbox;
use crate::{
    chain::{bindings::Endpoint, responses, responses::Block},
    devnet::{LocalChain, Transaction},
    domain::packet::{Packet, PayloadHash, events::PacketSent, options, options::ExecutorOptions},
};

/// The pause between rounds. An idle round is one request, and at this rate a packet is delivered
/// in the block after its commit.
const PAUSE: Duration = Duration::from_millis(100);
/// The gas after which a round stops sending. It is half a block, which leaves the other half to
/// the worker and the users.
const ROUND_GAS: u64 = 30_000_000;
/// The blocks that one `eth_getLogs` covers. This keeps the logs of a rescan, even of blocks full
/// of sends, under the size limit for one response.
const SCAN_BLOCKS: u64 = 50;

/// Every packet ever sent on any chain, with its executor options, by payload hash. A hash names
/// its content for good, so no reorg can make an entry wrong.
type Outbox = Arc<Mutex<HashMap<PayloadHash, (Packet, ExecutorOptions)>>>;

/// The executor of one chain, which reads that chain's logs and delivers packets to it.
struct Executor {
    chain: LocalChain,
    account: Address,
    outbox: Outbox,
    inbox: Inbox,
    /// The last block whose logs have been read.
    cursor: Option<Block>,
}

/// Starts an executor for each chain. They run until the returned set is dropped.
pub async fn start(chains: &[LocalChain]) -> Result<JoinSet<()>> {
    let account = Address::random();
    let outbox = Outbox::default();
    let mut tasks = JoinSet::new();
    for chain in chains {
        chain.node.fund(account).await?;
        let executor = Executor {
            chain: chain.clone(),
            account,
            outbox: outbox.clone(),
            inbox: Inbox::default(),
            cursor: None,
        };
        tasks.spawn(executor.run());
    }
    Ok(tasks)
}

impl Executor {
    /// Runs rounds for ever. Of a series of failed rounds, only the first is logged.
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

    /// Reads the new logs and delivers what is due, unless the last round's transactions are still
    /// pending.
    async fn round(&mut self) -> Result<()> {
        self.catch_up().await?;
        if self.inbox.due().next().is_none() || self.is_awaiting_a_block().await? {
            return Ok(());
        }
        // The block that took the last round's transactions may have come since the first look.
        self.catch_up().await?;
        self.deliver().await
    }

    /// Whether the executor has transactions that are not mined yet.
    async fn is_awaiting_a_block(&self) -> Result<bool> {
        let node = &self.chain.node;
        Ok(node.nonce(self.account, "pending").await? > node.nonce(self.account, "latest").await?)
    }

    /// Applies the endpoint's new logs to the outbox and the inbox. After a reorg, the inbox is
    /// rebuilt from the first block.
    async fn catch_up(&mut self) -> Result<()> {
        let rpc = &self.chain.node.rpc;
        let head: Block = rpc
            .request("eth_getBlockByNumber", json!(["latest", false]))
            .await?;
        // Without a cursor the next round starts over, which is also the remedy for an error half
        // way.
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
            let to = head.number.min(from.saturating_add(SCAN_BLOCKS - 1));
            let filter = json!([{"address": self.chain.spec.endpoint, "fromBlock": U64::from(from), "toBlock": U64::from(to)}]);
            let logs: Vec<responses::Log> = rpc.request("eth_getLogs", filter).await?;
            for log in logs {
                match decode_packet_sent(&log.event) {
                    Some((packet, options)) => {
                        let mut outbox = self.outbox.lock().await;
                        outbox.insert(packet.payload_hash(), (packet, options));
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

    /// Submits `lzReceive` for the packets that are due, up to `ROUND_GAS`. A first attempt is not
    /// simulated, because a simulation would not count the deliveries just before it, which make it
    /// cheaper. After a failure a packet is sent again only when a simulation succeeds.
    async fn deliver(&mut self) -> Result<()> {
        let node = &self.chain.node;
        let endpoint = self.chain.spec.endpoint;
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
            let transaction = delivery(self.account, endpoint, packet, paid);
            let is_first = committed.record_attempt();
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

/// Decodes a `PacketSent` log. Returns `None` for any other log, and for a packet or options that
/// are malformed.
fn decode_packet_sent(log: &Log) -> Option<(Packet, ExecutorOptions)> {
    let event = PacketSent::decode_log(log).ok()?;
    Some((
        Packet::decode(&event.encodedPayload).ok()?,
        options::decode(&event.options)?,
    ))
}

/// Builds the `lzReceive` transaction for a packet, with the gas and the value that its sender paid
/// for.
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

/// The gas that the EVM charges for a transaction before the call starts. The executor options do
/// not pay for it.
fn intrinsic_gas(calldata: &[u8]) -> u64 {
    calldata
        .iter()
        .map(|byte| if *byte == 0 { 4 } else { 16 })
        .fold(21_000, u64::saturating_add)
}
