//! Event rules, which say which topics of which events name a party. They have the format of
//! Arbitrum Nitro's event filter.

use std::collections::HashMap;

use alloy::primitives::{Address, FixedBytes, Log, keccak256};
use alloy_json_abi::Event;
use serde::Deserialize;

use super::is_padded_number;

/// The default rules: the transfers and approvals of ERC-20, ERC-721 and ERC-1155. An ERC-721's
/// third topic is a token id, and so is left out.
const DEFAULTS: [(&str, &[usize]); 5] = [
    ("Transfer(address,address,uint256)", &[1, 2]),
    ("Approval(address,address,uint256)", &[1, 2]),
    ("ApprovalForAll(address,address,bool)", &[1, 2]),
    (
        "TransferSingle(address,address,address,uint256,uint256)",
        &[1, 2, 3],
    ),
    (
        "TransferBatch(address,address,address,uint256[],uint256[])",
        &[1, 2, 3],
    ),
];

/// One event rule, as the operator writes it.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct EventRule {
    /// The event's signature.
    event: String,
    /// The first four bytes of the signature's hash, in hex.
    selector: String,
    /// The indexes of the topics that name a party. The key is required: Nitro's format ignores
    /// unknown keys, so a rule that misspelt it would name nobody.
    #[serde(deserialize_with = "Option::deserialize")]
    topic_addresses: Option<Vec<usize>>,
    bypass: Option<Bypass>,
}

/// An exemption from a rule: a log names nobody if this topic equals this address.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Bypass {
    topic_index: usize,
    equals: String,
}

impl Bypass {
    /// Parses `equals`, or returns `None` if it is malformed. Nitro reads a malformed value as the
    /// zero address, which would exempt every burn by accident.
    fn address(&self) -> Option<Address> {
        let text = self.equals.trim().to_lowercase();
        let digits = text.strip_prefix("0x").unwrap_or(&text);
        let is_zero = !digits.is_empty() && digits.bytes().all(|digit| digit == b'0');
        if is_zero {
            Some(Address::ZERO)
        } else {
            digits.parse().ok()
        }
    }
}

/// A validated rule: the indexes of the topics that name a party, and the exemption if there is
/// one.
#[derive(Clone, Debug)]
struct Topics {
    parties: Vec<usize>,
    bypass: Option<(usize, Address)>,
}

/// A set of event rules, keyed by the first four bytes of the event's hash. A rule applies
/// whichever contract emits the event.
#[derive(Clone, Debug)]
pub struct EventRules(HashMap<FixedBytes<4>, Topics>);

impl Default for EventRules {
    fn default() -> Self {
        let rule = |(event, parties): (&str, &[usize])| {
            (
                selector(event),
                Topics {
                    parties: parties.to_vec(),
                    bypass: None,
                },
            )
        };
        Self(DEFAULTS.into_iter().map(rule).collect())
    }
}

impl EventRules {
    /// Returns a set with no rules, not even the default ones.
    pub fn none() -> Self {
        Self(HashMap::new())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Validates a rule and adds it, in place of any earlier rule for the same event.
    pub fn add(&mut self, rule: &EventRule) -> Result<(), String> {
        let refuse = |problem: &str| format!("the rule for `{}`: {problem}", rule.event);
        let event = Event::parse(rule.event.trim())
            .map_err(|_| refuse("`event` is not an event's signature"))?;
        let expected = selector(&event.signature());
        if rule.selector.trim().to_lowercase().parse() != Ok(expected) {
            return Err(refuse(&format!("its `selector` must be {expected}")));
        }
        let parties = rule.topic_addresses.clone().unwrap_or_default();
        let mut indexes = parties
            .iter()
            .chain(rule.bypass.iter().map(|bypass| &bypass.topic_index));
        if !indexes.all(|index| (1..=3).contains(index)) {
            return Err(refuse("a topic's index must be 1, 2 or 3"));
        }
        let bypass = match &rule.bypass {
            Some(bypass) => {
                let address = bypass
                    .address()
                    .ok_or_else(|| refuse("`bypass.equals` is not an address"))?;
                Some((bypass.topic_index, address))
            }
            None => None,
        };
        self.0.insert(expected, Topics { parties, bypass });
        Ok(())
    }

    /// Returns the addresses that a log names. Numbers are left out, and so is the zero address,
    /// which stands for a mint or a burn.
    pub fn parties(&self, log: &Log) -> impl Iterator<Item = Address> {
        let topic = move |index: usize| log.topics().get(index).copied().map(Address::from_word);
        let rule = log
            .topics()
            .first()
            .and_then(|hash| self.0.get(&FixedBytes(*hash.first_chunk()?)));
        let rule = rule.filter(|rule| {
            rule.bypass
                .is_none_or(|(index, exempt)| topic(index) != Some(exempt))
        });
        let named = rule
            .into_iter()
            .flat_map(|rule| &rule.parties)
            .filter_map(move |index| topic(*index));
        named.filter(|address| !is_padded_number(address.as_slice()))
    }
}

fn selector(signature: &str) -> FixedBytes<4> {
    let [a, b, c, d, ..] = keccak256(signature).0;
    FixedBytes([a, b, c, d])
}
