//! How a chain reads the 32 bytes that LayerZero gives every address.

use alloy::primitives::{Address, B256};

use super::{Eid, Party, Role};
use crate::domain::account::{Account, native};

/// A group of chains that share an address format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChainFamily {
    Evm,
    Tron,
    Solana,
    /// Aptos, Sui and others whose addresses are 32 bytes in hex.
    Word,
}

impl ChainFamily {
    /// Returns the family of a chain. The mainnet and testnet eids come from LayerZero's
    /// `lz-definitions` 3.1.13, and any other eid is taken for an EVM chain.
    pub fn of(eid: Eid) -> Self {
        match eid.0 {
            30420 | 40420 => Self::Tron,
            30168 | 40168 => Self::Solana,
            // Aptos, Movement, Initia, TON, Sui, IOTA, Starknet, Canton and Stellar.
            30108 | 30325 | 30326 | 30343 | 30378 | 30423 | 30500 | 30567 | 30600 => Self::Word,
            40108 | 40325 | 40326 | 40343 | 40378 | 40423 | 40500 | 40567 | 40600 => Self::Word,
            _ => Self::Evm,
        }
    }

    /// Reads a 32-byte address as a chain of this family does. EVM chains and Tron ignore the upper
    /// 12 bytes, so junk there must not hide an address.
    pub fn read(self, word: B256) -> Account {
        match self {
            Self::Evm => Account::Evm(Address::from_word(word)),
            Self::Tron => Account::Tron(Address::from_word(word)),
            Self::Solana => Account::Solana(word),
            Self::Word => Account::Word(word),
        }
    }
}

/// Writes a party's address as its own chain does, if that is not how a packet's parties are stored.
pub fn native_spelling(src: Eid, dst: Eid, Party { role, address }: &Party) -> Option<String> {
    let word = address.word()?;
    let is_on_destination = matches!(
        role,
        Role::Recipient | Role::DstOapp | Role::NativeDrop | Role::Embedded
    );
    let chain = if is_on_destination { dst } else { src };
    let is_contract = matches!(role, Role::SrcOapp | Role::DstOapp);
    match chain.0 {
        30343 | 40343 => Some(native::write_ton(word, chain.0 == 40343)),
        30326 | 40326 => native::write_initia(word),
        30600 | 40600 if is_contract => Some(native::write_stellar_contract(word)),
        // The bytes do not say whether they are an account or a contract. Most are accounts.
        30600 | 40600 => Some(native::write_stellar_account(word)),
        _ => None,
    }
}
