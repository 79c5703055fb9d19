//! Parses JSON: one array, or any number of objects, among them the documents of Nitro and
//! OpenSanctions.

use std::{
    fmt,
    io::{BufReader, Read},
};

use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Map, Value};

use super::{Error, FieldChoice, ParsedItem, Sink, nitro, opensanctions, tree, tree::TreeReader};

/// Parses one array if `is_array`, and otherwise a sequence of objects.
pub fn read(
    document: impl Read,
    is_array: bool,
    setting: &FieldChoice,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    sink(ParsedItem::Format("JSON"));
    let mut parser = serde_json::Deserializer::from_reader(BufReader::new(document));
    let mut reader = TreeReader::new(sink);
    if is_array {
        parser.deserialize_seq(TopLevelArray(&mut reader))?;
        parser.end()?;
        return reader.finish(setting);
    }

    let mut has_entities = false;
    // `end` fails, and consumes nothing, while another object follows.
    while parser
        .end()
        .map(|()| false)
        .or_else(|cause| if cause.is_io() { Err(cause) } else { Ok(true) })?
    {
        let TopLevelObject { mut fields, hashes } =
            parser.deserialize_map(TopLevelObject::default())?;
        if tree::is_error_reply(&fields) {
            return Err(Error::ServerError);
        }
        if let Some(hashes) = hashes {
            (reader.fields.sink)(ParsedItem::Format("Nitro's address filter"));
            hashes.emit(&fields, reader.fields.sink)?;
            fields.retain(|key, value| {
                tree::is_nested(value) && super::names::Name::new(key).is_for_addresses()
            });
            reader.add(&fields.into(), false);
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
        reader.add(&object, false);
    }
    reader.finish(setting)
}

/// Passes on each element as it is parsed, so that the array is never held whole.
struct TopLevelArray<'r, 'a, 'b>(&'r mut TreeReader<'a, 'b>);

impl<'de> Visitor<'de> for TopLevelArray<'_, '_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of addresses")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        while let Some(Lossless(element)) = elements.next_element()? {
            self.0.add(&element, true);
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
            let Lossless(value) = fields.next_value()?;
            tree::insert(&mut self.fields, key, value);
        }
        Ok(self)
    }
}

/// A JSON value in which a repeated key keeps all its values. A plain `Value` keeps only the last.
struct Lossless(Value);

impl<'de> Deserialize<'de> for Lossless {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(LosslessVisitor).map(Self)
    }
}

struct LosslessVisitor;

impl<'de> Visitor<'de> for LosslessVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Value, A::Error> {
        let mut array = Vec::new();
        while let Some(Lossless(element)) = elements.next_element()? {
            array.push(element);
        }
        Ok(array.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some((key, Lossless(value))) = members.next_entry()? {
            tree::insert(&mut object, key, value);
        }
        Ok(object.into())
    }
}
