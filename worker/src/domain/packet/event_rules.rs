//! Which topics of which events name a party. The rules are written as for Arbitrum Nitro's event filter.

use std::collections::HashMap;

use alloy::primitives::{Address, FixedBytes, Log, keccak256};
use alloy_json_abi::Event;
use serde::Deserialize;

/// Transfers and approvals of ERC-20, ERC-721 and ERC-1155. An ERC-721's third topic is a token id.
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

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct EventRule {
    event: String,
    selector: String,
    /// Nitro ignores unknown keys, so this one must be there: misspelt, the rule would name nobody.
    #[serde(deserialize_with = "Option::deserialize")]
    topic_addresses: Option<Vec<usize>>,
    bypass: Option<Bypass>,
}

/// A log whose topic has this value names nobody.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Bypass {
    topic_index: usize,
    equals: String,
}

#[derive(Clone, Debug)]
struct Topics {
    parties: Vec<usize>,
    bypass: Option<(usize, Address)>,
}

/// By the first four bytes of an event's hash, whoever emits it.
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
    pub fn none() -> Self {
        Self(HashMap::new())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the place of any earlier rule for the same event.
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
        // Nitro reads a malformed value as the zero address, which would exempt every burn by accident.
        let bypass = rule.bypass.as_ref().map(
            |Bypass {
                 topic_index,
                 equals,
             }| {
                let digits = equals.trim().to_lowercase();
                let digits = digits.strip_prefix("0x").unwrap_or(&digits);
                let is_short_zero = !digits.is_empty() && digits.bytes().all(|digit| digit == b'0');
                let address = if is_short_zero {
                    Ok(Address::ZERO)
                } else {
                    digits.parse()
                };
                address
                    .map(|address| (*topic_index, address))
                    .map_err(|_| refuse("`bypass.equals` is not an address"))
            },
        );
        self.0.insert(
            expected,
            Topics {
                parties,
                bypass: bypass.transpose()?,
            },
        );
        Ok(())
    }

    /// The zero address stands for a mint or a burn, and is nobody.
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
        named.filter(|address| !address.is_zero())
    }
}

fn selector(signature: &str) -> FixedBytes<4> {
    let [a, b, c, d, ..] = keccak256(signature).0;
    FixedBytes([a, b, c, d])
}
