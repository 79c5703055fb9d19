//! What follows the walkthrough on each kind of node: a backlog, a batch of vetoes, and a search of
//! both chains for a transaction that reverted.

use alloy::primitives::{Address, B256, U64};
use compliance_dvn::{
    chain::responses::Receipt,
    devnet::{LocalChain, SentDemoTransfer, TransferOutcome},
};
use serde::Deserialize;
use serde_json::json;

use crate::{
    walkthrough::{Issuer, LISTED},
    world::World,
};

/// The most transfers that one transaction sends.
const TRANSFERS_AT_ONCE: usize = 30;
/// The number of vetoes in a batch.
pub const VETOES: usize = 12;

#[derive(Deserialize)]
struct BlockBody {
    transactions: Vec<B256>,
}

/// Stops the worker, and then sends a transfer to each recipient.
pub async fn send_while_down(world: &mut World, recipients: &[Address]) -> Vec<SentDemoTransfer> {
    world.kill().await;
    let mut sent = Vec::new();
    for chunk in recipients.chunks(TRANSFERS_AT_ONCE) {
        let transfers: Vec<_> = chunk.iter().map(|to| world.transfer_to(*to)).collect();
        sent.extend(world.route(world.user, &transfers).await);
    }
    assert_eq!(sent.len(), recipients.len());
    sent
}

/// Stops the worker, and then sends this many clean transfers.
pub async fn build_backlog(world: &mut World, length: usize) -> Vec<SentDemoTransfer> {
    let recipients: Vec<_> = (0..length).map(|_| Address::random()).collect();
    send_while_down(world, &recipients).await
}

pub async fn expect_all(world: &World, sent: &[SentDemoTransfer], outcome: TransferOutcome) {
    for transfer in sent {
        world.expect(transfer, outcome).await;
    }
}

/// Has the worker find a run of listed recipients as it starts, and a clean transfer behind them.
pub async fn veto_a_batch(world: &mut World, issuer: &Issuer) {
    let mut recipients = vec![LISTED; VETOES];
    recipients.push(Address::random());
    let sent = send_while_down(world, &recipients).await;
    issuer.start_worker(world);
    expect_all(world, &sent[..VETOES], TransferOutcome::Vetoed).await;
    expect_all(world, &sent[VETOES..], TransferOutcome::Delivered).await;
    assert!(world.balance(LISTED).await.is_zero());
}

/// Returns the receipt of every transaction in every block.
pub async fn all_receipts(chain: &LocalChain) -> Vec<Receipt> {
    let rpc = &chain.node.rpc;
    let head: U64 = rpc.request("eth_blockNumber", json!([])).await.unwrap();
    let mut receipts = Vec::new();
    for height in 0..=head.to::<u64>() {
        let params = json!([U64::from(height), false]);
        let block: BlockBody = rpc.request("eth_getBlockByNumber", params).await.unwrap();
        for hash in block.transactions {
            let receipt = rpc.request("eth_getTransactionReceipt", json!([hash]));
            receipts.push(receipt.await.unwrap());
        }
    }
    receipts
}

/// Asserts that no transaction on either chain has reverted. That includes the executor's
/// deliveries, each of which has exactly the gas that its packet's options paid for.
pub async fn expect_no_revert(world: &World) {
    for chain in [&world.alpha, &world.beta] {
        let receipts = all_receipts(chain).await;
        assert!(!receipts.is_empty());
        if let Some(reverted) = receipts.iter().find(|receipt| !receipt.succeeded) {
            let hash = json!([reverted.transaction_hash]);
            let lookup = chain.node.rpc.request("eth_getTransactionByHash", hash);
            let transaction: serde_json::Value = lookup.await.unwrap();
            panic!(
                "a transaction reverted on {}: {transaction}",
                chain.spec.name
            );
        }
    }
}
