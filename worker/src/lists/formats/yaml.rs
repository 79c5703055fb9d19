//! Parses YAML into the same values as JSON. Every scalar but `true`, `false` and `null` stays text,
//! since YAML would take an unquoted `0x…` for a number.

use std::{collections::HashMap, io::Read};

use saphyr_parser::{Event, Parser, ScalarStyle};
use serde_json::{Map, Value};

use super::{Error, FieldChoice, ParsedItem, Sink, item::MAX_DEPTH, plain, tree, tree::TreeReader};

/// The limit on a document, which is held in memory. It has room for half a million addresses.
const MAX_BYTES: usize = 32 << 20;
/// What one value counts against that limit when an anchor or an alias copies it, beside its text.
const VALUE_BYTES: usize = 32;

/// How surely the start of a text shows YAML.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Certainty {
    /// It has a heading above bullets or indented lines, as a text may have too.
    Possible,
    /// It has a document marker, or keys inside keys.
    Certain,
}

/// Recognises YAML by its nesting. YAML that has none reads the same as text.
pub fn recognise(head: &[u8]) -> Option<Certainty> {
    let head = String::from_utf8_lossy(head);
    let lines = head.split(['\r', '\n']).map(str::trim_end);
    let lines: Vec<_> = lines
        .filter(|line| !line.is_empty() && !line.trim_start().starts_with('#'))
        .collect();
    let first = *lines.first()?;
    let is_marked = first == "---" || first.starts_with("%YAML");
    if !is_marked && value_after_key(first).is_none() {
        return None;
    }
    let is_inner = |line: &str| line.starts_with([' ', '-']);
    let mut pairs = lines.iter().zip(lines.iter().skip(1));
    let has_nesting = pairs.any(|(line, next)| {
        let opens =
            value_after_key(line).is_some_and(|value| value.is_empty() || line.starts_with('-'));
        opens && is_inner(next)
    });
    let has_inner_keys = lines
        .iter()
        .any(|line| is_inner(line) && value_after_key(line).is_some());
    match (has_nesting, is_marked || has_inner_keys) {
        (true, true) => Some(Certainty::Certain),
        (true, false) => Some(Certainty::Possible),
        (false, _) => None,
    }
}

/// The value on a line that starts with a key, without any anchor or comment.
fn value_after_key(line: &str) -> Option<&str> {
    let line = line.trim_start().trim_start_matches("- ");
    let (key, value) = line
        .split_once(": ")
        .or_else(|| Some((line.strip_suffix(':')?, "")))?;
    let is_key = key
        .chars()
        .all(|c| c.is_alphanumeric() || "_-.'\" ".contains(c));
    let value = value.trim();
    is_key.then_some(if value.starts_with(['&', '#']) {
        ""
    } else {
        value
    })
}

/// Parses a document. One that is only possibly YAML is read as text if it is not.
pub fn read(
    document: impl Read,
    certainty: Certainty,
    setting: &FieldChoice,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let mut text = String::new();
    let mut limited = document.take(MAX_BYTES as u64);
    limited
        .read_to_string(&mut text)
        .map_err(|cause| match limited.limit() {
            0 => Error::YamlTooLarge,
            _ => cause.into(),
        })?;
    if limited.limit() == 0 {
        return Err(Error::YamlTooLarge);
    }
    // The parser takes a NUL for the end of the document.
    if let Some((before, _)) = text.split_once('\0') {
        return Err(Error::Binary(before.split('\n').count() as u64));
    }
    let documents = match parse(&text) {
        Err(Error::Yaml { .. }) if certainty == Certainty::Possible && setting.is_empty() => {
            return plain::read(text.as_bytes(), sink);
        }
        documents => documents?,
    };

    sink(ParsedItem::Format("YAML"));
    let mut reader = TreeReader::new(sink);
    for document in documents {
        match document {
            Value::Array(elements) => elements
                .iter()
                .for_each(|element| reader.add(element, true)),
            Value::Object(members) if tree::is_error_reply(&members) => {
                return Err(Error::ServerError);
            }
            other => reader.add(&other, false),
        }
    }
    reader.finish(setting)
}

/// A sequence or a mapping that has been opened and not yet closed.
enum Open {
    Sequence(Vec<Value>),
    /// The members so far, and the key whose value comes next.
    Mapping(Map<String, Value>, Option<String>),
}

/// Returns each document of a stream.
fn parse(text: &str) -> Result<Vec<Value>, Error> {
    let mut documents = Vec::new();
    let mut open = Vec::new();
    let mut anchors = HashMap::new();
    let mut bytes_left = MAX_BYTES;
    let mut copy =
        |value: &Value, depth: usize| charge(value, depth, &mut bytes_left).map(|()| value.clone());
    for event in Parser::new_from_str(text) {
        let (event, _) = event.map_err(|cause| Error::Yaml {
            line: cause.marker().line(),
            column: cause.marker().col().saturating_add(1),
        })?;
        let (value, anchor) = match event {
            Event::SequenceStart(..) | Event::MappingStart(..) if open.len() >= MAX_DEPTH => {
                return Err(Error::TooDeep);
            }
            Event::SequenceStart(anchor, _) => {
                open.push((Open::Sequence(Vec::new()), anchor));
                continue;
            }
            Event::MappingStart(anchor, _) => {
                open.push((Open::Mapping(Map::new(), None), anchor));
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => match open.pop() {
                Some((Open::Sequence(elements), anchor)) => (elements.into(), anchor),
                Some((Open::Mapping(members, _), anchor)) => (members.into(), anchor),
                None => continue,
            },
            Event::Scalar(text, style, anchor, _) => (scalar(&text, style), anchor),
            Event::Alias(anchor) => (
                copy(anchors.get(&anchor).unwrap_or(&Value::Null), open.len())?,
                0,
            ),
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, copy(&value, 0)?);
        }
        match open.last_mut() {
            None => documents.push(value),
            Some((Open::Sequence(elements), _)) => elements.push(value),
            Some((Open::Mapping(members, pending), _)) => match (pending.take(), value) {
                (None, Value::String(key)) => *pending = Some(key),
                (None, key) => *pending = Some(key.to_string()),
                (Some(key), value) => tree::insert(members, key, value),
            },
        }
    }
    Ok(documents)
}

fn scalar(text: &str, style: ScalarStyle) -> Value {
    match text {
        _ if style != ScalarStyle::Plain => text.into(),
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        _ => text.into(),
    }
}

/// Counts a copy of a value against the limits. A few aliases of aliases could otherwise fill the
/// memory.
fn charge(value: &Value, depth: usize, bytes_left: &mut usize) -> Result<(), Error> {
    if depth > MAX_DEPTH {
        return Err(Error::TooDeep);
    }
    let text_bytes = match value {
        Value::String(text) => text.len(),
        Value::Object(members) => members.keys().map(String::len).sum(),
        _ => 0,
    };
    let left = bytes_left.checked_sub(text_bytes.saturating_add(VALUE_BYTES));
    *bytes_left = left.ok_or(Error::YamlTooLarge)?;
    let elements = value.as_array().into_iter().flatten();
    let members = value.as_object().into_iter().flat_map(Map::values);
    elements
        .chain(members)
        .try_for_each(|inner| charge(inner, depth.saturating_add(1), bytes_left))
}
