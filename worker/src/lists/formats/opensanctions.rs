//! Parses OpenSanctions' exports: FollowTheMoney entities, flat or nested, and
//! `targets.simple.csv`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use csv::StringRecord;
use serde_json::Value;

use super::{
    Cause, EntryLocation, EntryNote, Notice, ParsedItem, Sink, emit, emit_date,
    party::PartyField,
    scan,
    scan::Token,
    status::{EntryStatus, StatusField},
};
use crate::domain::{account::Account, hit::ListedParty};

const WALLET_SCHEMA: &str = "CryptoWallet";
const SANCTION_SCHEMA: &str = "Sanction";
/// The properties in which the UK's and the EU's lists name wallets that have no entity of their own.
const FREE_TEXT: [&str; 5] = ["notes", "description", "summary", "reason", "provisions"];
/// How many of a wallet's identifiers are compared with its name, which is usually the first of them.
const MAX_IDENTIFIERS: usize = 100;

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
    /// The end date of each sanction that has one, by the id of the entity that it is against.
    end_dates: HashMap<String, Vec<Option<String>>>,
    /// The sanctions programmes of each entity that has any, by the entity's id.
    programmes: HashMap<String, BTreeSet<String>>,
    /// Each address in free text, with its place and the name of its property.
    in_free_text: Vec<(Account, EntryLocation, &'static str)>,
    /// The latest time at which OpenSanctions has found any of the entities at its source.
    last_seen: String,
    has_entities: bool,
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
    pub fn is_empty(&self) -> bool {
        !self.has_entities
    }

    /// Adds an entity and those nested in it. `holder` is the id of the entity under whose
    /// `cryptoWallets` or `sanctions` this one is nested.
    pub fn add(&mut self, entity: &Value, holder: Option<&str>, place: EntryLocation) {
        self.has_entities = true;
        let text = |key| entity.get(key).and_then(Value::as_str);
        let property = |name| {
            strings(
                entity
                    .get("properties")
                    .and_then(|properties| properties.get(name)),
            )
        };
        let id = text("id").unwrap_or_default();
        if let Some(time) = text("last_seen").filter(|time| *time > self.last_seen.as_str()) {
            time.clone_into(&mut self.last_seen);
        }
        // A programme's title serves where OpenSanctions has given it no id.
        let mut programmes: Vec<_> = property("programId").collect();
        if programmes.is_empty() {
            programmes.extend(property("program"));
        }
        if text("schema") == Some(SANCTION_SCHEMA) {
            let targets = property("entity").chain(holder);
            targets.for_each(|target| self.add_programmes(target, &programmes));
        } else {
            self.add_programmes(id, &programmes);
        }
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
        } else if text("schema") == Some(SANCTION_SCHEMA) {
            let end_date = property("endDate").max().map(str::to_owned);
            for target in property("entity").chain(holder) {
                let end_dates = self.end_dates.entry(target.to_owned()).or_default();
                end_dates.push(end_date.clone());
            }
        } else if let Some(caption) = text("caption").or_else(|| property("name").next()) {
            self.captions.insert(id.to_owned(), caption.to_owned());
        }
        for name in FREE_TEXT {
            for token in property(name).flat_map(scan::tokens) {
                if let Token::Address(found) = token
                    && found.account.is_proven()
                    && !found.is_bare_hex
                {
                    self.in_free_text.push((found.account, place, name));
                }
            }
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
                let is_own = matches!(name.as_str(), "cryptoWallets" | "sanctions");
                self.add(nested, is_own.then_some(id), place);
            }
        }
    }

    fn add_programmes(&mut self, entity: &str, programmes: &[&str]) {
        if !programmes.is_empty() {
            let known = self.programmes.entry(entity.to_owned()).or_default();
            known.extend(programmes.iter().map(|&programme| programme.to_owned()));
        }
    }

    /// Passes on every wallet's addresses, with a note that names its holders and datasets.
    pub fn finish(self, sink: &mut Sink<'_>) {
        sink(ParsedItem::Format("OpenSanctions' entities"));
        emit_date(&self.last_seen, sink);
        for (account, place, name) in self.in_free_text {
            sink(Notice::about(place, Cause::FreeTextOnly(name.to_owned()), account).into());
        }
        for (id, wallet) in self.wallets {
            let Wallet {
                keys,
                holders,
                topics,
                datasets,
            } = wallet;
            // The wallet's sanctions have an end only if every one of them has.
            let targets = std::iter::once(&id).chain(&holders);
            // A wallet that has no holder is itself what is listed.
            let listed = targets.clone().map(|target| {
                let is_party = holders.is_empty() || *target != id;
                let programmes = self.programmes.get(target).into_iter().flatten();
                ListedParty {
                    name: self.captions.get(target).cloned(),
                    entity_id: is_party.then(|| target.clone()),
                    programmes: programmes.cloned().collect(),
                }
            });
            let party = ListedParty::merge(listed);
            let end_dates = targets.filter_map(|id| self.end_dates.get(id)).flatten();
            let end_dates: Option<Vec<_>> = end_dates.map(Option::as_deref).collect();
            let mut status = EntryStatus::default();
            if let Some(last) = end_dates.into_iter().flatten().max() {
                status.read(StatusField::EndDate, last);
            }

            let holders = holders
                .iter()
                .map(|holder| self.captions.get(holder).unwrap_or(holder).as_str());
            let datasets = Vec::from_iter(datasets).join(", ");
            let note = note(&id, &Vec::from_iter(holders).join(", "), &datasets, topics);
            let note = status.note(&note.text, note.tags.into()).about(&party);
            keys.iter()
                .for_each(|(value, place)| emit(value, &note, &status, *place, sink));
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
        emit_date(cell("last_seen"), sink);
        // This export has neither holder nor topics. A wallet's aliases and sanctions come nearest.
        let tags = Vec::from_iter((!cell("sanctions").is_empty()).then(|| tag("sanction")));
        let mut party = ListedParty::default();
        PartyField::Name.read(cell("aliases"), &mut party);
        PartyField::Id.read(cell("id"), &mut party);
        PartyField::Programmes.read(cell("program_ids"), &mut party);
        let note = note(cell("id"), cell("aliases"), cell("dataset"), tags).about(&party);
        // Both cells may also hold a label, or the number of an account at an exchange.
        let mut tokens = scan::tokens(cell("identifiers"));
        for token in scan::tokens(cell("name")) {
            if !tokens
                .iter()
                .take(MAX_IDENTIFIERS)
                .any(|known| *known == token)
            {
                tokens.push(token);
            }
        }
        for token in tokens {
            match token {
                Token::Address(found) => EntryStatus::default().emit(found, &note, place, sink),
                Token::Damaged(cause) => sink(Notice::malformed(place, cause).into()),
                _ => {}
            }
        }
    }
}
