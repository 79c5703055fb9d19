//! A stand-in for a token that has USDC's freeze list.

use alloy::{
    hex,
    primitives::{Address, U64, U256, keccak256},
};
use compliance_dvn::{
    chain::Call,
    devnet::{LocalChain, LocalNode, Transaction},
};

/// The creation code. Given two words, the contract logs them as a log's two topics. It answers any
/// other call with a word of zeros, as `isBlacklisted` does for a clean account.
const CODE: &[u8] =
    &hex!("601580 6009 5f 39 5f f3 36 6040 14 600b 57 6020 5f f3 5b 6020 35 5f 35 5f 5f a2 00");

/// The stand-in on one chain.
pub struct FreezingToken {
    pub address: Address,
    node: LocalNode,
    issuer: Address,
}

impl FreezingToken {
    pub async fn deploy(chain: &LocalChain) -> Self {
        let issuer = Address::random();
        chain.node.fund(issuer).await.unwrap();
        let mut batch = chain.node.batch(issuer).await.unwrap();
        let address = batch.push(Call {
            to: None,
            data: CODE.into(),
            value: U256::ZERO,
        });
        batch.run().await.unwrap();
        Self {
            address,
            node: chain.node.clone(),
            issuer,
        }
    }

    /// The transaction that logs `event`, with the account as its one indexed argument.
    pub fn logging(&self, event: &str, account: Address) -> Transaction {
        Transaction {
            from: self.issuer,
            to: Some(self.address),
            data: [keccak256(event).0, account.into_word().0].concat().into(),
            value: U256::ZERO,
            gas: U64::from(100_000),
        }
    }

    pub fn freezing(&self, account: Address) -> Transaction {
        self.logging("Blacklisted(address)", account)
    }

    /// Freezes an account, and returns the number of the block that did.
    pub async fn freeze(&self, account: Address) -> u64 {
        let receipt = self.node.execute(&self.freezing(account)).await;
        receipt.unwrap().block_number
    }

    pub async fn unfreeze(&self, account: Address) {
        let unfreezing = self.logging("UnBlacklisted(address)", account);
        self.node.execute(&unfreezing).await.unwrap();
    }
}
