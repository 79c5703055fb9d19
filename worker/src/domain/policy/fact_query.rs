//! The facts that a policy can need beyond the packet itself. Each is fetched only if the verdict
//! can turn on it.

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use super::{Agents, Credential, TokenAmount, facts::is_default};
use crate::domain::{
    account::Account,
    exposure::Exposure,
    packet::{Eid, MessageKind, NexusToken},
};

/// A fact that a policy needs about one packet. The packet's OApp, token and source block are
/// implied.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FactQuery {
    /// The OApp's `sharedDecimals`.
    Decimals,
    /// How much of a cap other packets use. The store answers this query.
    Total(Window),
    /// Whether the account holds a live EAS attestation that matches the credential.
    Attested {
        credential: Credential,
        account: Address,
    },
    /// The cap that the account has as the wallet of one of these agents.
    AgentLimit { agents: Agents, account: Address },
    /// Who sent the token to the account, from `window` seconds before the packet's block up to and
    /// including that block. With no `token`, the OApp's own is meant.
    Received {
        token: Option<Address>,
        account: Address,
        window: u64,
    },
    /// What the account has received of tainted funds. The index of transfers answers this query.
    Exposure(ExposureQuery),
}

/// What an `exposure` policy asks about one account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ExposureQuery {
    pub token: Option<Address>,
    pub account: Address,
    pub window: u64,
    pub hops: u8,
    /// The policy's maximum. The search may stop once it has found more than this.
    pub max: TokenAmount,
}

impl ExposureQuery {
    /// The query that a node can answer in place of this one, for the first hop.
    pub fn of_a_node(self) -> FactQuery {
        FactQuery::Received {
            token: self.token,
            account: self.account,
            window: self.window,
        }
    }
}

/// A sliding window of a `periodic_volume` cap. It selects the packets, of the same OApp and source
/// chain, that share the cap with the packet being screened.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Window {
    pub seconds: u64,
    /// The payer whose packets count. `None` counts everybody's.
    #[serde(rename = "sender")]
    pub payer: Option<Account>,
    /// The destination whose packets count. `None` counts every destination's.
    pub to: Option<Eid>,
    /// The kinds of message that count. An empty list counts every kind.
    pub kinds: Vec<MessageKind>,
    /// The token whose packets count, if the OApp is a Nexus. Two tokens never share a total.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token_id: Option<NexusToken>,
}

/// The answer to a [`FactQuery`], or the reason why there is none.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FactValue {
    Decimals(u8),
    /// How much of a window other packets use, in shared decimals.
    Total {
        /// The sum of the packets that have passed.
        #[serde(with = "wide_number")]
        counted: u128,
        /// The sum of the packets that this worker or another may still pass, and that may not
        /// count in the end.
        #[serde(with = "wide_number")]
        undecided: u128,
        /// The sum of the holds that would be lifted first. Only a held packet has any.
        #[serde(default, skip_serializing_if = "is_default", with = "wide_number")]
        held: u128,
    },
    /// The uid of a live attestation, or `None` if the account has none.
    Attested(Option<B256>),
    /// The lowest cap among the named agents whose wallet the account is. `None` if it is none of
    /// theirs.
    AgentLimit(Option<TokenAmount>),
    /// The total that the account received from each address. [`Facts`](super::Facts) keep only the
    /// listed addresses.
    Received(Vec<(Address, TokenAmount)>),
    /// The account's exposure, with the paths that show it.
    Exposure(Exposure),
    /// The answer is on its way, and this says what it waits for.
    Awaited(String),
    /// The chain has answered with something that violates the policy, such as a cap that is not 32
    /// bytes.
    Unusable(String),
    /// There is no answer for now, for this reason.
    Unavailable(String),
    /// The chain's providers have given different answers.
    Disputed(String),
}

impl FactValue {
    /// Why there is no usable answer, if there is none.
    pub fn why_missing(&self) -> Option<&str> {
        match self {
            Self::Awaited(cause)
            | Self::Unusable(cause)
            | Self::Unavailable(cause)
            | Self::Disputed(cause) => Some(cause),
            _ => None,
        }
    }
}

/// Writes a total as a JSON number while it fits 64 bits, and as a string of digits beyond that.
/// serde_json's `Value` and serde's tagged enums hold no wider number, and a sum of 64-bit amounts
/// can be wider.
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
