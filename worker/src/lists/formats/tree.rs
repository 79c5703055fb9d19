//! Walks the values of a JSON or YAML document, and files the text in them under the path of its keys.

use serde_json::{Map, Value};

use super::{
    EntryLocation, Error, FieldChoice, Sink,
    fields::{Context, FieldId, Fields, Shape},
    opensanctions,
    opensanctions::Entities,
    passage::Passage,
    plain,
    status::StatusField,
};
use crate::domain::{account, hit::ListedParty};

/// Reads the top-level values of one document.
pub struct TreeReader<'a, 'b> {
    pub fields: Fields<'a, 'b>,
    entities: Entities,
    /// How many top-level values have been read.
    count: u64,
}

/// Where a value is in its document.
#[derive(Clone, Copy)]
struct Position<'a> {
    field: FieldId,
    place: EntryLocation,
    /// Whether the value is one of many: in an array, or under an address.
    is_record: bool,
    context: &'a Context,
}

impl<'a, 'b> TreeReader<'a, 'b> {
    pub fn new(sink: &'a mut Sink<'b>) -> Self {
        Self {
            fields: Fields::new(sink),
            entities: Entities::default(),
            count: 0,
        }
    }

    /// Reads an element of a top-level array if `is_element`, and otherwise a whole top-level value.
    pub fn add(&mut self, value: &Value, is_element: bool) {
        self.count = self.count.saturating_add(1);
        let position = Position {
            field: FieldId::ROOT,
            place: EntryLocation::Entry(self.count),
            is_record: is_element,
            context: &Context::default(),
        };
        self.entry(value, position);
    }

    pub fn finish(self, setting: &FieldChoice) -> Result<(), Error> {
        if self.entities.is_empty() {
            return self.fields.finish(setting);
        }
        self.entities.finish(self.fields.sink);
        self.fields.finish(&FieldChoice::default())
    }

    /// Reads a value that should hold an address, and reports it if it holds none.
    fn entry(&mut self, value: &Value, at: Position<'_>) {
        let outcome = match value {
            Value::Null => Ok(()),
            Value::Bool(_) => Err(account::Error::Unknown),
            Value::Number(_) => Err(account::Error::Number),
            Value::String(text) => {
                let cell = [(at.field, text.as_str())];
                self.fields
                    .add_record(at.place, cell, &mut at.context.clone())
            }
            Value::Array(cells) => self.row(cells, at),
            Value::Object(_) if opensanctions::is_entity(value) => {
                self.entities.add(value, None, at.place);
                Ok(())
            }
            Value::Object(members) => self.object(members, at),
        };
        if let Err(cause) = outcome {
            self.fields.add_blank(at.field, at.place, cause);
        }
    }

    /// Reads an array inside an array, which is a row of cells.
    fn row(&mut self, cells: &[Value], at: Position<'_>) -> Result<(), account::Error> {
        let texts = cells.iter().filter_map(Value::as_str);
        let texts = texts.map(|text| (at.field, text));
        let outcome = self
            .fields
            .add_record(at.place, texts, &mut at.context.clone());
        let at = Position {
            is_record: true,
            ..at
        };
        for nested in cells.iter().filter(|cell| is_nested(cell)) {
            self.entry(nested, at);
        }
        outcome
    }

    /// Reads an object, which may be an entry, a wrapper around entries, or a map from address to
    /// reason.
    fn object(
        &mut self,
        members: &Map<String, Value>,
        at: Position<'_>,
    ) -> Result<(), account::Error> {
        let records_before = self.fields.record_count();
        let has_address_keys = members.keys().any(|key| is_address(key, false));
        let (by_address, named): (Vec<_>, Vec<_>) = members
            .iter()
            .partition(|(key, _)| has_address_keys && is_address(key, true));
        for (number, (address, value)) in (1..).zip(by_address) {
            let place = self.place_within(at.place, number);
            self.address_key(address, value, Position { place, ..at });
        }
        let outcome = self.members(None, named, at);
        match outcome {
            _ if self.fields.record_count() > records_before => Ok(()),
            Ok(false) if !members.is_empty() => Err(account::Error::Unknown),
            other => other.map(drop),
        }
    }

    /// Reads a key that is an address, with the reason, the flag or the object that it maps to.
    fn address_key(&mut self, address: &str, value: &Value, at: Position<'_>) {
        let mut context = at.context.clone();
        let mut members = Vec::new();
        let value_key = if value.is_array() { "values" } else { "reason" }.to_owned();
        match value {
            Value::Bool(is_listed) => context
                .status
                .read(StatusField::InForce, &is_listed.to_string()),
            Value::Object(object) => members.extend(object),
            Value::String(text) => {
                // A number is a score or an amount.
                if text.contains(char::is_alphabetic) {
                    context.status.read(StatusField::InForce, text);
                }
                context.status.read_remark(text);
                members.push((&value_key, value));
            }
            _ => members.push((&value_key, value)),
        }
        let at = Position {
            is_record: true,
            context: &context,
            ..at
        };
        // The key is an address, so the record is never blank.
        _ = self.members(Some(address), members, at);
    }

    /// Reads the named members of an object as one record, and then whatever is nested in them.
    /// Returns whether a member is named for addresses, which makes an object with none a list that
    /// is empty.
    fn members(
        &mut self,
        address: Option<&str>,
        members: Vec<(&String, &Value)>,
        at: Position<'_>,
    ) -> Result<bool, account::Error> {
        let mut context = at.context.clone();
        let mut cells = Vec::from_iter(address.map(|address| (at.field, address)));
        let mut nested = Vec::new();
        let mut has_list = false;
        for (key, value) in members {
            // A key such as a chain's id or a row's number says nothing about what is under it.
            if !key.contains(char::is_alphabetic) && address.is_none() {
                nested.push((at.field, value));
                continue;
            }
            let shape = match at.is_record {
                _ if is_nested(value) => Shape::Group,
                true => Shape::RecordKey,
                false => Shape::SingleKey,
            };
            let field = self.fields.field(at.field, key, shape);
            if value.is_number() {
                self.fields
                    .read_party(field, &value.to_string(), &mut context.party);
            }
            for element in value
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(Value::as_str)
            {
                self.fields.read_party(field, element, &mut context.party);
            }
            match value {
                Value::String(text) => cells.push((field, text)),
                Value::Array(_) | Value::Object(_) => nested.push((field, value)),
                other => self
                    .fields
                    .read_status(field, &other.to_string(), &mut context.status),
            }
            has_list |= self.fields.is_named_for_list(field) && is_nested(value);
        }
        let outcome = self.fields.add_record(at.place, cells, &mut context);

        // The title of a whole list is no reason for each of its entries.
        if !at.is_record {
            context.remarks.clear();
            context.party = ListedParty::default();
            context.status.doubt_removal();
        }
        for (field, value) in nested {
            self.nested(
                value,
                Position {
                    field,
                    context: &context,
                    ..at
                },
            );
        }
        match outcome {
            Err(cause) if at.is_record || !has_list => Err(cause),
            _ => Ok(has_list),
        }
    }

    fn nested(&mut self, value: &Value, at: Position<'_>) {
        match value {
            Value::Array(elements) => {
                for (number, element) in (1..).zip(elements) {
                    let place = if at.is_record {
                        at.place
                    } else {
                        self.place_within(at.place, number)
                    };
                    self.entry(
                        element,
                        Position {
                            place,
                            is_record: true,
                            ..at
                        },
                    );
                }
            }
            // An object that is no entry may be any metadata, and need not have an address.
            Value::Object(members) if !opensanctions::is_entity(value) => {
                _ = self.object(members, at)
            }
            other => self.entry(other, at),
        }
    }

    /// The entries inside a document's first top-level value are numbered. Any others share the
    /// place of their parent.
    fn place_within(&self, parent: EntryLocation, number: u64) -> EntryLocation {
        if self.count == 1 {
            EntryLocation::Entry(number)
        } else {
            parent
        }
    }
}

pub fn is_nested(value: &Value) -> bool {
    value.is_array() || value.is_object()
}

/// Whether a key is an address, whole or damaged. A long name can look like an address of some other
/// chain, so those count only if `is_among_addresses`.
fn is_address(key: &str, is_among_addresses: bool) -> bool {
    let passage = Passage::read(key);
    let mut listed = passage.listed.iter();
    !passage.damaged.is_empty()
        || listed.any(|found| is_among_addresses || found.account.is_proven())
}

/// Whether a top-level object is a server's report of a failure.
pub fn is_error_reply(members: &Map<String, Value>) -> bool {
    members.iter().any(|(key, value)| {
        let code = value.as_u64().or_else(|| value.as_str()?.parse().ok());
        match key.to_ascii_lowercase().replace('_', "").as_str() {
            "message" | "detail" => {
                let text = value.as_str().unwrap_or_default().to_lowercase();
                members.len() <= 3 && plain::ERROR_PHRASES.iter().any(|it| text.contains(it))
            }
            "error" | "errors" | "errorcode" | "errormessage" => {
                !value.is_null()
                    && *value != 0
                    && *value != ""
                    && *value != false
                    && *value != Value::Array(Vec::new())
            }
            "success" | "ok" => *value == false,
            "status" | "statuscode" | "code" => {
                matches!(code, Some(400..=599)) || *value == "error"
            }
            _ => false,
        }
    })
}

/// Adds a member to an object. A key that is repeated gets an array of all its values, so that the
/// later does not hide the entries under the earlier.
pub fn insert(object: &mut Map<String, Value>, key: String, value: Value) {
    let elements = |value| match value {
        Value::Array(elements) => elements,
        single => vec![single],
    };
    let merged = match object.remove(&key) {
        Some(earlier) if earlier != value => {
            let mut all = elements(earlier);
            all.extend(elements(value));
            Value::Array(all)
        }
        _ => value,
    };
    object.insert(key, merged);
}
