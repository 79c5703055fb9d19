//! What a rule needs to know that is not in the packet. Each is asked only if the verdict can turn on it.

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use super::{Agents, Credential, TokenAmount};
use crate::domain::{
    account::Account,
    packet::{Eid, MessageKind},
};

/// About one packet, whose OApp and source block it leaves unsaid.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FactQuery {
    /// The OApp's `sharedDecimals`.
    Decimals,
    /// The store answers this one, and a chain each of the others.
    Total(Window),
    Attested {
        credential: Credential,
        account: Address,
    },
    AgentLimit {
        agents: Agents,
        account: Address,
    },
    /// From whom the account received the token, from `window` seconds before the packet's block up to and with it.
    Received {
        token: Option<Address>,
        account: Address,
        window: u64,
    },
}

/// Which of the OApp's packets from the same source chain share a cap with this one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Window {
    pub seconds: u64,
    /// Only this payer's packets. `None` counts everybody's.
    #[serde(rename = "sender")]
    pub payer: Option<Account>,
    pub to: Option<Eid>,
    pub kinds: Vec<MessageKind>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FactValue {
    Decimals(u8),
    /// How much of a window other packets use, in shared decimals.
    Total {
        /// The sum of the packets that have passed.
        #[serde(with = "wide_number")]
        counted: u128,
        /// The sum of the packets that have no verdict yet, and may not count in the end.
        #[serde(with = "wide_number")]
        undecided: u128,
    },
    /// The uid of a live attestation.
    Attested(Option<B256>),
    /// The lowest cap among the named agents whose wallet the account is. `None` if it is none of theirs.
    AgentLimit(Option<TokenAmount>),
    /// The total from each payer. Facts keep only the listed ones.
    Received(Vec<(Address, TokenAmount)>),
    /// The chain has answered, with something that fails the rule, such as a cap that is not 32 bytes.
    Unusable(String),
    /// Why there is no answer for now.
    Unavailable(String),
    /// The chain's providers have given different answers.
    Disputed(String),
}

/// Writes a total as a JSON number while it fits 64 bits, and as a string of digits beyond that. serde_json's `Value`
/// and serde's tagged enums hold no wider number, and a sum of 64-bit amounts can be wider.
mod wide_number {
    use serde::{Deserialize, Deserializer, Serializer, de};

    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Written {
        Number(u64),
        Digits(String),
    }

    pub fn serialize<S: Serializer>(total: &u128, serializer: S) -> Result<S::Ok, S::Error> {
        match u64::try_from(*total) {
            Ok(number) => serializer.serialize_u64(number),
            Err(_) => serializer.collect_str(total),
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u128, D::Error> {
        match Written::deserialize(deserializer)? {
            Written::Number(number) => Ok(number.into()),
            Written::Digits(digits) => digits.parse().map_err(de::Error::custom),
        }
    }
}
