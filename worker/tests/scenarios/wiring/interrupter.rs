//! A helper that kills a command after it has sent a transaction, and before it has learned the
//! result.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};

use alloy::{
    consensus::{Transaction, TxEnvelope},
    eips::Decodable2718,
    primitives::Bytes,
};

use crate::{
    proxy::{Fault, Proxy},
    world::{World, until},
};

pub const BROADCAST: &str = "eth_sendRawTransaction";

/// How a command that `Interrupter` ran has ended.
#[derive(Debug, PartialEq, Eq)]
pub enum CommandEnd {
    Killed,
    Exited(i32),
}

/// A proxy in front of each chain, which lets a test interrupt a command after a chosen number of
/// transactions.
pub struct Interrupter(pub [Proxy; 2]);

impl Interrupter {
    pub async fn new(world: &World) -> Self {
        let [alpha] = world.proxies(&world.alpha).await;
        let [beta] = world.proxies(&world.beta).await;
        Self([alpha, beta])
    }

    /// Runs a command, and kills it once it has sent this many of the owner's transactions, unless
    /// it exits first. The proxies answer no request after the last of those transactions.
    pub async fn run(&self, world: &mut World, arguments: &str, transactions: u64) -> CommandEnd {
        let seen = Arc::new(Mutex::new(HashSet::new()));
        for proxy in &self.0 {
            let seen = seen.clone();
            proxy.set(move |call| {
                let mut seen = seen.lock().unwrap();
                if seen.len() as u64 == transactions {
                    return Fault::Hang;
                }
                if call.method == BROADCAST {
                    let raw: Bytes = serde_json::from_value(call.params[0].clone()).unwrap();
                    let transaction = TxEnvelope::decode_2718_exact(&raw).unwrap();
                    seen.insert((transaction.chain_id(), transaction.nonce()));
                }
                Fault::None
            });
        }

        let goal = owner_transaction_count(world, "pending").await + transactions;
        world.spawn(&mut world.command(arguments));
        let end = until("the command to send or to end", async || {
            match owner_transaction_count(world, "pending").await == goal {
                true => Some(CommandEnd::Killed),
                false => world
                    .worker()
                    .process
                    .exited()
                    .unwrap()
                    .map(|status| CommandEnd::Exited(status.code().unwrap())),
            }
        })
        .await;
        world.kill().await;
        self.0.iter().for_each(Proxy::clear_faults);
        end
    }
}

/// Returns the number of transactions that the owner has sent on both chains, as of the block tag
/// `tag`.
pub async fn owner_transaction_count(world: &World, tag: &str) -> u64 {
    world.alpha.node.nonce(world.owner, tag).await.unwrap()
        + world.beta.node.nonce(world.owner, tag).await.unwrap()
}
