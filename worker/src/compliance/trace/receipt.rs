//! Parses saved transaction receipts: a node's reply, the output of `cast receipt --json`, a forge
//! broadcast record, or several of those in one file.

use std::io::{self, Read};

use alloy::primitives::{Address, B256, Bytes, Log};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::domain::{packet::Transaction, text};

/// The largest file that is read. This is several times the receipts of the fullest real block.
const MAX_BYTES: u64 = 64 << 20;

/// Why a file could not be read as receipts. The messages are written to follow the file's name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("it is over 64 MiB, the limit for a file of receipts; split it")]
    TooLarge,
    #[error("it is not JSON ({0}); save the output of `cast receipt TX --json`")]
    NotJson(#[from] serde_json::Error),
    #[error("it holds a node's error, not a receipt: {0}; save the receipt again")]
    Refusal(String),
    #[error(
        "it holds no receipt, since the transaction was not mined yet or was only simulated; save the receipt again once it is mined"
    )]
    Empty,
    #[error(
        "it has no `logs`, so it is not a receipt; save the output of `cast receipt TX --json`"
    )]
    NoLogs,
    #[error(
        "{place} of a receipt is missing or is not {expected}; save the output of `cast receipt TX --json`"
    )]
    Field {
        place: String,
        expected: &'static str,
    },
}

/// A transaction's origin, target and logs, read from a saved receipt.
#[derive(Debug)]
pub struct SavedReceipt {
    /// The transaction's hash, if the receipt gives a valid one.
    pub hash: Option<B256>,
    pub transaction: Transaction,
}

/// Reads every receipt in a file. Fails if there is none.
pub fn read(source: impl Read) -> Result<Vec<SavedReceipt>, Error> {
    let mut bytes = Vec::new();
    let mut limited = source.take(MAX_BYTES.saturating_add(1));
    let length = limited.read_to_end(&mut bytes)?;
    if length as u64 > MAX_BYTES {
        return Err(Error::TooLarge);
    }
    let text = text::decode(&bytes);
    let mut receipts = Vec::new();
    // DOS tools end a file with Ctrl-Z.
    let json = text::trim(text.trim_end_matches('\x1a'));
    for document in serde_json::Deserializer::from_str(json).into_iter() {
        collect(&document?, &mut receipts)?;
    }
    if receipts.is_empty() {
        Err(Error::Empty)
    } else {
        Ok(receipts)
    }
}

/// Adds the receipts in a JSON value to `receipts`, looking inside arrays, JSON-RPC replies and
/// broadcast records.
fn collect(value: &Value, receipts: &mut Vec<SavedReceipt>) -> Result<(), Error> {
    if let Some(items) = value.as_array() {
        items.iter().try_for_each(|item| collect(item, receipts))
    } else if let Some(logs) = member(value, "logs") {
        receipts.push(receipt(value, logs)?);
        Ok(())
    } else if let Some(error) = member(value, "error").filter(|error| !error.is_null()) {
        Err(Error::Refusal(
            member(error, "message").unwrap_or(error).to_string(),
        ))
    } else if let Some(inner) = member(value, "result").or_else(|| member(value, "receipts")) {
        collect(inner, receipts)
    } else if value.is_null() {
        Ok(())
    } else {
        Err(Error::NoLogs)
    }
}

fn receipt(value: &Value, logs: &Value) -> Result<SavedReceipt, Error> {
    let logs = logs.as_array().ok_or(Error::Field {
        place: "`logs`".to_owned(),
        expected: "an array",
    })?;
    let origin = hex(member(value, "from"), "an address", || "`from`".to_owned())?;
    let logs = logs
        .iter()
        .zip(1..)
        .map(|(value, number)| log(value, number))
        .collect::<Result<_, _>>()?;
    let hash = hex(member(value, "transactionHash"), "a hash", String::new).ok();
    Ok(SavedReceipt {
        hash,
        transaction: Transaction::new(origin, logs).with_target(target(value)?),
    })
}

/// Parses a receipt's `to`, which is absent or empty if the transaction created a contract.
fn target(receipt: &Value) -> Result<Option<Address>, Error> {
    let is_empty =
        |to: &Value| to.is_null() || matches!(to.as_str().map(text::trim), Some("" | "0x"));
    let Some(to) = member(receipt, "to").filter(|to| !is_empty(to)) else {
        return Ok(None);
    };
    let address: Address = hex(Some(to), "an address", || "`to`".to_owned())?;
    Ok((!address.is_zero()).then_some(address))
}

/// Parses one log. `number` is its position in the receipt, from 1, for error messages.
fn log(value: &Value, number: usize) -> Result<Log, Error> {
    let place = |name| move || format!("`{name}` in log {number}");
    let address: Address = hex(member(value, "address"), "an address", place("address"))?;
    let data: Bytes = hex(member(value, "data"), "hex", place("data"))?;
    let bad_topics = || Error::Field {
        place: place("topics")(),
        expected: "an array of up to four topics",
    };
    let topics = member(value, "topics")
        .and_then(Value::as_array)
        .ok_or_else(bad_topics)?;
    let topics = topics
        .iter()
        .map(|topic| hex(Some(topic), "32 bytes of hex", place("topics")));
    Log::new(address, topics.collect::<Result<_, _>>()?, data).ok_or_else(bad_topics)
}

/// Looks up a member of a JSON object, ignoring the key's case and any spaces around it.
fn member<'a>(value: &'a Value, name: &str) -> Option<&'a Value> {
    value
        .as_object()?
        .iter()
        .find(|(key, _)| key.trim().eq_ignore_ascii_case(name))
        .map(|(_, member)| member)
}

/// Parses a JSON string of hex digits. `place` and `expected` word the error if the value is
/// missing or invalid.
fn hex<T: DeserializeOwned>(
    value: Option<&Value>,
    expected: &'static str,
    place: impl FnOnce() -> String,
) -> Result<T, Error> {
    let digits = value
        .and_then(Value::as_str)
        .map(|digits| text::trim(digits).to_ascii_lowercase());
    let parsed = digits.and_then(|digits| serde_json::from_value(digits.into()).ok());
    parsed.ok_or_else(|| Error::Field {
        place: place(),
        expected,
    })
}
