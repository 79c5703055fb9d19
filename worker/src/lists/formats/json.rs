//! Parses JSON: arrays of addresses or of objects, one object on each line, and the documents of
//! Nitro and OpenSanctions.

use std::{
    fmt,
    io::{BufReader, Read},
};

use serde::{
    Deserializer,
    de::{self, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Map, Value};

use super::{
    EntryLocation, EntryNote, Error, MalformedCause, MalformedEntry, ParsedItem, Sink,
    entry_fields, entry_fields::EntryFields, nitro, opensanctions, opensanctions::Entities,
};
use crate::domain::{account, account::Account};

/// Parses one array if `is_array`, and otherwise a sequence of objects.
pub fn read(document: impl Read, is_array: bool, sink: &mut Sink<'_>) -> Result<(), Error> {
    let mut parser = serde_json::Deserializer::from_reader(BufReader::new(document));
    let mut reader = EntryReader {
        sink,
        entities: Entities::default(),
        count: 0,
    };
    if is_array {
        parser.deserialize_seq(&mut reader)?;
        parser.end()?;
    } else {
        let mut has_entities = false;
        // `end` fails, and consumes nothing, while another object follows.
        while parser
            .end()
            .map(|()| false)
            .or_else(|cause| if cause.is_io() { Err(cause) } else { Ok(true) })?
        {
            let TopLevelObject { fields, hashes } =
                parser.deserialize_map(TopLevelObject::default())?;
            let has_error = |key| {
                fields.get(key).is_some_and(|error| {
                    !error.is_null() && *error != false && *error != Value::Array(Vec::new())
                })
            };
            if has_error("error") || has_error("errors") {
                return Err(Error::ServerError);
            }
            if let Some(hashes) = hashes {
                fields
                    .values()
                    .filter(|value| is_nested(value) && has_address(value))
                    .for_each(|value| reader.entry(value));
                hashes.emit(&fields, reader.sink)?;
                parser.end()?;
                continue;
            }
            let object = Value::Object(fields);
            // An object that follows entities and is not one is a server's error message, sent in
            // place of the rest of the file.
            let follows_entity = has_entities;
            has_entities = opensanctions::is_entity(&object);
            if follows_entity && object.get("schema").is_none() {
                return Err(Error::Truncated);
            }
            reader.entry(&object);
        }
    }
    reader.entities.finish(reader.sink);
    Ok(())
}

/// Walks JSON values and passes on the entries in them.
struct EntryReader<'a, 'b> {
    sink: &'a mut Sink<'b>,
    entities: Entities,
    /// How many top-level entries have been read.
    count: u64,
}

impl EntryReader<'_, '_> {
    /// Reads the next top-level entry.
    fn entry(&mut self, value: &Value) {
        self.count = self.count.saturating_add(1);
        self.value(value, EntryLocation::Entry(self.count));
    }

    /// Reads a value of any type, at any depth.
    fn value(&mut self, value: &Value, place: EntryLocation) {
        match value {
            Value::Null => {}
            Value::String(text) => {
                EntryFields::of_cells([(true, text.as_str())].into_iter()).emit(place, self.sink)
            }
            Value::Array(cells) => {
                EntryFields::of_cells(
                    cells
                        .iter()
                        .filter_map(Value::as_str)
                        .map(|cell| (true, cell)),
                )
                .emit(place, self.sink);
                cells
                    .iter()
                    .filter(|cell| is_nested(cell))
                    .for_each(|nested| self.value(nested, place));
            }
            Value::Object(_) if opensanctions::is_entity(value) => {
                self.entities.add(value, None, place)
            }
            Value::Object(fields) => self.object(fields, place),
            Value::Number(_) => (self.sink)(ParsedItem::Malformed(MalformedEntry::form(
                place,
                account::Error::Number,
            ))),
            Value::Bool(_) => (self.sink)(ParsedItem::Malformed(MalformedEntry::form(
                place,
                account::Error::Unknown,
            ))),
        }
    }

    /// Reads an object, which may be an entry, a wrapper around entries, or a map from address to
    /// reason.
    fn object(&mut self, fields: &Map<String, Value>, place: EntryLocation) {
        let mut cells = Vec::new();
        let mut is_wrapper = false;
        let is_entry = fields.iter().any(|(key, value)| {
            value.is_string() && entry_fields::names_addresses(key) && has_address(value)
        });
        for (key, value) in fields {
            let is_named = entry_fields::names_addresses(key);
            match (crate::domain::text::trim(key).parse::<Account>(), value) {
                (Ok(Account::Other(_)) | Err(account::Error::Unknown), Value::String(text)) => {
                    cells.push((is_named, text.as_str()))
                }
                (Ok(Account::Other(_)) | Err(account::Error::Unknown), _) => {
                    let holds_entries =
                        is_named && !value.is_null() || !is_entry && has_address(value);
                    // A number beside the entries, as in `"accounts": 2`, is no entry.
                    if holds_entries && (is_nested(value) || value.is_f64()) {
                        is_wrapper = true;
                        self.members(value, place);
                    } else if has_address(value) {
                        (self.sink)(ParsedItem::Malformed(MalformedEntry {
                            place,
                            cause: MalformedCause::OtherColumn,
                        }));
                    }
                }
                (Ok(account), _) => {
                    is_wrapper = true;
                    (self.sink)(ParsedItem::Entry(
                        account,
                        &EntryNote::new(value.as_str().unwrap_or_default(), Vec::new()),
                    ));
                    if is_nested(value) && has_address(value) {
                        (self.sink)(ParsedItem::Malformed(MalformedEntry {
                            place,
                            cause: MalformedCause::OtherColumn,
                        }));
                    }
                }
                (Err(cause), _) => {
                    (self.sink)(ParsedItem::Malformed(MalformedEntry::form(place, cause)))
                }
            }
        }
        let record = EntryFields::of_cells(cells.into_iter());
        if record.is_blank()
            && !is_wrapper
            && !fields.keys().any(|key| entry_fields::names_addresses(key))
            && !fields.is_empty()
        {
            (self.sink)(ParsedItem::Malformed(MalformedEntry::form(
                place,
                account::Error::Unknown,
            )));
        } else if !(is_wrapper && record.is_prose()) {
            record.emit(place, self.sink);
        }
    }

    /// Reads the entries inside a wrapper. Those in the document's first top-level value are
    /// numbered; any others share the location of their parent.
    fn members(&mut self, value: &Value, place: EntryLocation) {
        let members = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        for (member, number) in members.iter().zip(1..=u64::MAX) {
            let location = if self.count == 1 {
                EntryLocation::Entry(number)
            } else {
                place
            };
            self.value(member, location);
        }
    }
}

fn is_nested(value: &Value) -> bool {
    value.is_array() || value.is_object()
}

/// Whether any string or key in the value, at any depth, starts with an address.
fn has_address(value: &Value) -> bool {
    // A mistyped address counts, so that it is reported.
    let is_meant = |word: &str| {
        !matches!(
            word.parse::<Account>(),
            Err(account::Error::Unknown | account::Error::Number)
        )
    };
    let is_address = |text: &str| super::words(text).next().is_some_and(is_meant);
    match value {
        Value::String(text) => is_address(text),
        Value::Array(values) => values.iter().any(has_address),
        Value::Object(fields) => fields
            .iter()
            .any(|(key, value)| is_address(key) || has_address(value)),
        _ => false,
    }
}

/// Passes on each element as it is parsed, so that the array is never held whole.
impl<'de> Visitor<'de> for &mut EntryReader<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of addresses")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        while let Some(element) = elements.next_element()? {
            self.entry(&element);
        }
        Ok(())
    }
}

/// A top-level object. Nitro's hashes are kept apart from the other fields, and are packed as they
/// are parsed.
#[derive(Default)]
struct TopLevelObject {
    fields: Map<String, Value>,
    hashes: Option<nitro::Items>,
}

impl<'de> Visitor<'de> for TopLevelObject {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some(key) = fields.next_key::<String>()? {
            let is = |name| key.trim().eq_ignore_ascii_case(name);
            if is("hashes") || is("address_hashes") {
                self.hashes
                    .get_or_insert_default()
                    .append(fields.next_value::<Option<_>>()?.unwrap_or_default());
                continue;
            }
            if is("salt") || is("hashing_scheme") {
                self.hashes.get_or_insert_default();
            }
            // The later of two equal keys would hide the entries under the earlier.
            if self
                .fields
                .insert(key, fields.next_value()?)
                .is_some_and(|earlier| is_nested(&earlier))
            {
                return Err(de::Error::custom("a key is repeated"));
            }
        }
        Ok(self)
    }
}
