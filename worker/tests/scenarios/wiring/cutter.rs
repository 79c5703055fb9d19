//! Killing a command between sending a transaction and learning what became of it.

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

#[derive(Debug, PartialEq, Eq)]
pub enum End {
    Killed,
    Exited(i32),
}

/// Stands between the commands and both chains.
pub struct Cutter(pub [Proxy; 2]);

impl Cutter {
    pub async fn new(world: &World) -> Self {
        let [alpha] = world.proxies(&world.alpha).await;
        let [beta] = world.proxies(&world.beta).await;
        Self([alpha, beta])
    }

    /// Lets a command send this many of the owner's transactions, and answers nothing after the last.
    pub async fn run(&self, world: &mut World, arguments: &str, transactions: u64) -> End {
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

        let goal = sent(world, "pending").await + transactions;
        world.spawn(&mut world.command(arguments));
        let end = until("the command to send or to end", async || {
            match sent(world, "pending").await == goal {
                true => Some(End::Killed),
                false => world
                    .worker()
                    .process
                    .exited()
                    .unwrap()
                    .map(|status| End::Exited(status.code().unwrap())),
            }
        })
        .await;
        world.kill().await;
        self.0.iter().for_each(Proxy::mend);
        end
    }
}

/// The sum of the owner's nonces.
pub async fn sent(world: &World, tag: &str) -> u64 {
    world.alpha.node.nonce(world.owner, tag).await.unwrap()
        + world.beta.node.nonce(world.owner, tag).await.unwrap()
}
