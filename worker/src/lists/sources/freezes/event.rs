//! Decodes the events by which a token freezes and unfreezes accounts.

use alloy::primitives::{Address, B256, LogData, U256, keccak256};
use alloy_json_abi::{Event, EventParam};
use serde::{Deserialize, Serialize};

use crate::config::{FreezeEventTable, FreezeMeaning};

/// The length of an ABI word, in bytes.
const WORD: usize = 32;

/// One of the separate ways in which a token can freeze an account. An unfreeze undoes only the
/// freezes of its own mechanism.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Mechanism {
    /// The token's freeze list.
    List,
    /// A role that bars its holders, by its hash.
    Role(B256),
    /// The account comes from a seed file, which does not say how it was frozen. Any unfreeze
    /// undoes this.
    Seed,
}

/// A freeze or an unfreeze of one account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    pub account: Address,
    pub mechanism: Mechanism,
    pub is_frozen: bool,
}

/// A checked description of one event. Arguments are known by their positions in the signature.
#[derive(Clone, Debug, Serialize)]
pub struct FreezeEvent {
    signature: String,
    /// The hash of the signature, which is a log's first topic.
    pub topic: B256,
    arguments: Vec<Argument>,
    means: FreezeMeaning,
    account: usize,
    /// The argument that tells a freeze from an unfreeze, if the event can be either.
    switch: Option<usize>,
    /// The argument that holds a role, and the role for which the event counts.
    role: Option<(usize, B256)>,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Argument {
    is_indexed: bool,
    is_array: bool,
}

impl FreezeEvent {
    /// Checks a description. The error names the event, and says what is unclear about it.
    pub fn new(table: &FreezeEventTable) -> Result<Self, String> {
        Self::parse(table).map_err(|problem| format!("event `{}`: {problem}", table.signature))
    }

    fn parse(table: &FreezeEventTable) -> Result<Self, String> {
        let event = Event::parse(table.signature.trim())
            .ok()
            .filter(|event| !event.anonymous)
            .ok_or("write it as Solidity declares it, such as `Blocked(address indexed who)`")?;
        let inputs = &event.inputs;
        if let Some(input) = inputs.iter().find(|input| !is_supported(&input.ty)) {
            return Err(format!("the type `{}` is not supported", input.ty));
        }
        let only = |what: &str, fits: &dyn Fn(&EventParam) -> bool| {
            let mut fitting = inputs.iter().enumerate().filter(|(_, input)| fits(input));
            match (fitting.next(), fitting.next()) {
                (Some((_, input)), None) if input.indexed && is_array(input) => Err(format!(
                    "its {what} is an indexed array, of which a log has only the hash"
                )),
                (Some((position, _)), None) => Ok(position),
                _ => Err(format!("it must have exactly one {what}")),
            }
        };
        let account = match &table.account {
            Some(name) => only(&format!("address argument named `{name}`"), &|input| {
                element(input) == "address" && input.name == *name
            }),
            None => only("address argument, unless `account` names one", &|input| {
                element(input) == "address"
            }),
        }?;
        let switch = match table.means {
            FreezeMeaning::Frozen | FreezeMeaning::Unfrozen => None,
            FreezeMeaning::FrozenIfTrue | FreezeMeaning::FrozenIfFalse => {
                Some(only("bool argument", &|input| element(input) == "bool")?)
            }
            FreezeMeaning::FrozenIfNonzero => Some(only("uint argument", &|input| {
                element(input).starts_with("uint")
            })?),
        };
        let role = match &table.role {
            Some(role) => Some((
                only("bytes32 argument", &|input| input.ty == "bytes32")?,
                role_hash(role)?,
            )),
            None => None,
        };
        let argument = |input: &EventParam| Argument {
            is_indexed: input.indexed,
            is_array: is_array(input),
        };
        Ok(Self {
            signature: event.signature(),
            topic: event.selector(),
            arguments: inputs.iter().map(argument).collect(),
            means: table.means,
            account,
            switch,
            role,
        })
    }

    pub fn can_freeze(&self) -> bool {
        self.means != FreezeMeaning::Unfrozen
    }

    /// Whether one log could count as both this event and `other`.
    pub fn overlaps(&self, other: &Self) -> bool {
        let roles_differ = self.role.zip(other.role).is_some_and(|(a, b)| a != b);
        self.topic == other.topic && !roles_differ
    }

    /// The changes that a log makes, which are none if it is another event's. A log of this event
    /// that does not fit its description is an error, since it may hide a freeze.
    pub fn changes(&self, log: &LogData) -> Result<Vec<Change>, String> {
        if log.topics().first() != Some(&self.topic) {
            return Ok(Vec::new());
        }
        self.decode(log).ok_or_else(|| {
            format!(
                "a log of `{}` does not fit its description; check which arguments are indexed",
                self.signature
            )
        })
    }

    fn decode(&self, log: &LogData) -> Option<Vec<Change>> {
        let mechanism = match self.role {
            Some((position, role)) if self.words(log, position)? != [role] => {
                return Some(Vec::new());
            }
            Some((_, role)) => Mechanism::Role(role),
            None => Mechanism::List,
        };
        let accounts = self.words(log, self.account)?;
        let switches = match self.switch {
            None => vec![B256::ZERO; accounts.len()],
            Some(position) if self.arguments.get(position)?.is_array => {
                self.words(log, position)?
            }
            Some(position) => self.words(log, position)?.repeat(accounts.len()),
        };
        if switches.len() != accounts.len() {
            return None;
        }
        let change = |(word, switch): (B256, B256)| {
            let account = Address::from_word(word);
            (account.into_word() == word).then_some(Change {
                account,
                mechanism,
                is_frozen: self.is_freeze(switch)?,
            })
        };
        accounts.into_iter().zip(switches).map(change).collect()
    }

    /// Whether the event is a freeze, given the value of its switch. `None` for a malformed `bool`.
    fn is_freeze(&self, switch: B256) -> Option<bool> {
        let flag = (switch <= B256::with_last_byte(1)).then_some(!switch.is_zero());
        match self.means {
            FreezeMeaning::Frozen => Some(true),
            FreezeMeaning::Unfrozen => Some(false),
            FreezeMeaning::FrozenIfTrue => flag,
            FreezeMeaning::FrozenIfFalse => flag.map(|flag| !flag),
            FreezeMeaning::FrozenIfNonzero => Some(!switch.is_zero()),
        }
    }

    /// Which arguments a log has among its topics.
    ///
    /// An event's hash does not show what is indexed, and copies of one token differ in that. A log
    /// that indexes every argument or none can be read in one way only, whatever was declared.
    fn indexed_in(&self, log: &LogData) -> Option<Vec<bool>> {
        let count = log.topics().len().checked_sub(1)?;
        let declared = self.arguments.iter().map(|argument| argument.is_indexed);
        if count == 0 || count == self.arguments.len() {
            Some(vec![count > 0; self.arguments.len()])
        } else {
            (declared.clone().filter(|is| *is).count() == count).then(|| declared.collect())
        }
    }

    /// The value of one argument: a single word, or each element of an array.
    fn words(&self, log: &LogData, position: usize) -> Option<Vec<B256>> {
        let is_array = self.arguments.get(position)?.is_array;
        let indexed = self.indexed_in(log)?;
        let is_indexed = *indexed.get(position)?;
        let earlier = indexed.iter().take(position);
        let place = earlier.filter(|other| **other == is_indexed).count();
        if is_indexed {
            let topic = log.topics().get(place.checked_add(1)?)?;
            return (!is_array).then(|| vec![*topic]);
        }
        let head = word_at(&log.data, place.checked_mul(WORD)?)?;
        if !is_array {
            return Some(vec![head]);
        }
        let start = as_usize(head)?;
        let length = as_usize(word_at(&log.data, start)?)?;
        let elements = log.data.get(start.checked_add(WORD)?..)?;
        let elements = elements.get(..length.checked_mul(WORD)?)?;
        Some(elements.chunks_exact(WORD).map(B256::from_slice).collect())
    }
}

/// Whether a type is one that Solidity has and that takes one word at the start of a log's data.
/// Tuples and arrays of a fixed length do not. A misspelt type would give a hash that no log has.
fn is_supported(ty: &str) -> bool {
    let element = ty.strip_suffix("[]").unwrap_or(ty);
    let size = |prefix: &str| element.strip_prefix(prefix)?.parse::<u16>().ok();
    let bits = size("uint").or(size("int"));
    matches!(element, "address" | "bool" | "string" | "bytes")
        || bits.is_some_and(|bits| (8..=256).contains(&bits) && bits.is_multiple_of(8))
        || size("bytes").is_some_and(|bytes| (1..=32).contains(&bytes))
}

fn is_array(input: &EventParam) -> bool {
    input.ty.ends_with("[]")
}

/// An argument's type, or that of its elements if it is an array.
fn element(input: &EventParam) -> &str {
    input.ty.strip_suffix("[]").unwrap_or(&input.ty)
}

/// A role's identifier, from its hex or from the name whose hash it is.
fn role_hash(role: &str) -> Result<B256, &'static str> {
    if role.starts_with("0x") {
        role.parse()
            .map_err(|_| "`role` must be a name, or 32 bytes of hex")
    } else {
        Ok(keccak256(role))
    }
}

fn word_at(data: &[u8], offset: usize) -> Option<B256> {
    data.get(offset..)?.first_chunk::<WORD>().map(B256::from)
}

fn as_usize(word: B256) -> Option<usize> {
    U256::from_be_bytes(word.0).try_into().ok()
}
