//! Parses OpenSanctions' exports: FollowTheMoney entities, flat or nested, and
//! `targets.simple.csv`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use csv::StringRecord;
use serde_json::Value;

use super::{EntryLocation, EntryNote, MalformedEntry, ParsedItem, Sink, emit, words};
use crate::domain::account;

const WALLET_SCHEMA: &str = "CryptoWallet";

/// Whether a JSON value is a FollowTheMoney entity.
pub fn is_entity(value: &Value) -> bool {
    value.get("schema").is_some_and(Value::is_string)
        && value.get("properties").is_some_and(Value::is_object)
}

/// The wallets and names read so far. Wallets are kept until the end of the file, because a holder
/// may come after its wallet.
#[derive(Default)]
pub struct Entities {
    /// The wallets, by entity id.
    wallets: BTreeMap<String, Wallet>,
    /// The display name of every other entity, by its id.
    captions: HashMap<String, String>,
}

/// One `CryptoWallet` entity.
#[derive(Default)]
struct Wallet {
    /// The wallet's addresses, each with its location in the document. An account at an exchange
    /// has no address.
    keys: BTreeMap<String, EntryLocation>,
    holders: BTreeSet<String>,
    topics: Vec<String>,
    datasets: BTreeSet<String>,
}

impl Entities {
    /// Adds an entity and those nested in it. `holder` is the id of the entity under whose
    /// `cryptoWallets` this one is nested.
    pub fn add(&mut self, entity: &Value, holder: Option<&str>, place: EntryLocation) {
        let text = |key| entity.get(key).and_then(Value::as_str);
        let property = |name| {
            strings(
                entity
                    .get("properties")
                    .and_then(|properties| properties.get(name)),
            )
        };
        let id = text("id").unwrap_or_default();
        if text("schema") == Some(WALLET_SCHEMA) {
            let wallet = self.wallets.entry(id.to_owned()).or_default();
            wallet
                .keys
                .extend(property("publicKey").map(|key| (key.to_owned(), place)));
            wallet
                .holders
                .extend(property("holder").chain(holder).map(str::to_owned));
            wallet
                .datasets
                .extend(strings(entity.get("datasets")).map(str::to_owned));
            for topic in property("topics").map(tag) {
                if !wallet.topics.contains(&topic) {
                    wallet.topics.push(topic);
                }
            }
        } else if let Some(caption) = text("caption").or_else(|| property("name").next()) {
            self.captions.insert(id.to_owned(), caption.to_owned());
        }
        for (name, values) in entity
            .get("properties")
            .and_then(Value::as_object)
            .into_iter()
            .flatten()
        {
            for nested in values
                .as_array()
                .into_iter()
                .flatten()
                .filter(|value| value.is_object())
            {
                self.add(nested, (name == "cryptoWallets").then_some(id), place);
            }
        }
    }

    /// Passes on every wallet's addresses, with a note that names its holders and datasets.
    pub fn finish(self, sink: &mut Sink<'_>) {
        for (id, wallet) in self.wallets {
            let Wallet {
                keys,
                holders,
                topics,
                datasets,
            } = wallet;
            let holders = holders
                .iter()
                .map(|holder| self.captions.get(holder).unwrap_or(holder).as_str());
            let datasets = Vec::from_iter(datasets).join(", ");
            let note = note(&id, &Vec::from_iter(holders).join(", "), &datasets, topics);
            keys.iter()
                .for_each(|(value, place)| emit(value, &note, *place, sink));
        }
    }
}

/// The values of a property, with the id in place of a nested entity.
fn strings(property: Option<&Value>) -> impl Iterator<Item = &str> {
    let values = property.map(|value| {
        value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice)
    });
    values
        .into_iter()
        .flatten()
        .filter_map(|value| value.get("id").unwrap_or(value).as_str())
}

/// Turns a topic into a tag. Only `sanction` changes, because other lists spell it `sanctions`.
fn tag(topic: &str) -> String {
    if topic == "sanction" {
        "sanctions"
    } else {
        topic
    }
    .to_owned()
}

fn note(id: &str, holders: &str, datasets: &str, tags: Vec<String>) -> EntryNote {
    let clause = |word, text: &str| {
        if text.is_empty() {
            String::new()
        } else {
            format!(" {word} {text}")
        }
    };
    EntryNote::new(
        &format!(
            "wallet {id}{}{}",
            clause("of", holders),
            clause("in", datasets)
        ),
        tags,
    )
}

/// The header of `targets.simple.csv`, which has gained columns over the years.
pub struct Columns(Vec<String>);

impl Columns {
    /// Recognises the export's header, or returns `None` for any other row.
    pub fn of(header: &StringRecord) -> Option<Self> {
        let names: Vec<_> = header
            .iter()
            .map(|name| name.trim().to_ascii_lowercase())
            .collect();
        ["id", "schema", "identifiers"]
            .iter()
            .all(|needed| names.iter().any(|name| name == needed))
            .then_some(Self(names))
    }

    /// Passes on the addresses in a row, if the row is a wallet.
    pub fn read(&self, row: &StringRecord, place: EntryLocation, sink: &mut Sink<'_>) {
        let cell = |wanted: &str| {
            self.0
                .iter()
                .zip(row)
                .find(|(name, _)| *name == wanted)
                .map_or("", |(_, cell)| cell.trim())
        };
        if !cell("schema").eq_ignore_ascii_case(WALLET_SCHEMA) {
            return;
        }
        // This export has neither holder nor topics. A wallet's aliases and sanctions come nearest.
        let tags = Vec::from_iter((!cell("sanctions").is_empty()).then(|| tag("sanction")));
        let note = note(cell("id"), cell("aliases"), cell("dataset"), tags);
        for word in BTreeSet::from_iter(words(cell("identifiers")).chain(words(cell("name")))) {
            match word.parse() {
                Ok(account) => sink(ParsedItem::Entry(account, &note)),
                // Both cells may also hold a label, or the number of an account at an exchange.
                Err(account::Error::Unknown) => {}
                Err(cause) => sink(ParsedItem::Malformed(MalformedEntry::form(place, cause))),
            }
        }
    }
}
