//! Reads and writes Arbitrum Nitro's address filter: a salt, a hashing scheme and an array of
//! hashes.

use std::{fmt, io};

use alloy::{
    hex,
    primitives::{Address, B256},
};
use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Map, Value};
use uuid::Uuid;

use super::{EntryLocation, EntryNote, Error, Notice, ParsedItem, Salting, Sink};
use crate::domain::account;

const STRING_SCHEME: &str = "sha256-stringinput";
const RAW_SCHEME: &str = "sha256-rawbytesinput";

/// The items of the array under `hashes` or `address_hashes`. Both hashes and plain addresses are
/// collected, because the scheme that says which to expect may come after the array.
#[derive(Default)]
pub struct Items {
    hashes: Vec<B256>,
    plain: Vec<Address>,
    /// The position of each item that is neither a hash nor an address, counted from 1.
    malformed: Vec<u64>,
}

impl Items {
    pub fn append(&mut self, mut more: Self) {
        // The shorter array is appended to the longer, so that the longer is not copied.
        if self.hashes.len() < more.hashes.len() {
            std::mem::swap(&mut self.hashes, &mut more.hashes);
        }
        self.hashes.append(&mut more.hashes);
        self.plain.append(&mut more.plain);
        self.malformed.append(&mut more.malformed);
    }

    /// Checks the items against the document's scheme, and passes them on. `fields` are the
    /// document's other keys.
    pub fn emit(self, fields: &Map<String, Value>, sink: &mut Sink<'_>) -> Result<(), Error> {
        let field = |wanted| {
            fields
                .iter()
                .find(|(key, _)| key.eq_ignore_ascii_case(wanted))
                .and_then(|(_, value)| value.as_str())
        };
        let scheme = field("hashing_scheme")
            .unwrap_or_default()
            .trim()
            .to_ascii_lowercase();
        let is_plain = scheme == "plaintext";
        let has_wrong_kind = if is_plain {
            !self.hashes.is_empty()
        } else {
            !self.plain.is_empty()
        };
        if has_wrong_kind {
            return Err(Error::Hashes(
                "the length of an entry does not fit its `hashing_scheme`",
            ));
        }
        for number in self.malformed {
            sink(ParsedItem::Notice(Notice::malformed(
                EntryLocation::Entry(number),
                account::Error::Unknown,
            )));
        }
        if is_plain {
            self.plain
                .into_iter()
                .for_each(|address| sink(ParsedItem::Entry(address.into(), &EntryNote::default())));
        } else {
            let salt = field("salt").unwrap_or_default().trim();
            sink(ParsedItem::Hashes(salting(&scheme, salt)?, self.hashes));
        }
        Ok(())
    }
}

/// Works out how addresses were hashed from a document's `hashing_scheme` and `salt`.
fn salting(scheme: &str, salt: &str) -> Result<Salting, Error> {
    let bytes = hex::decode(salt).ok().filter(|bytes| !bytes.is_empty());
    match (scheme, Uuid::try_parse(salt), bytes) {
        (RAW_SCHEME, Ok(uuid), _) => Ok(Salting::raw(uuid.as_bytes())),
        ("" | "sha256" | STRING_SCHEME, Ok(uuid), _) => Ok(Salting::Text {
            salt: uuid.into_bytes(),
            written: salt.to_owned(),
        }),
        // The first lists had a salt in hex, and hashed its bytes.
        ("" | "sha256" | RAW_SCHEME, _, Some(bytes)) => Ok(Salting::raw(&bytes)),
        ("" | "sha256" | STRING_SCHEME | RAW_SCHEME, ..) => {
            Err(Error::Hashes("its `salt` is missing or is no UUID"))
        }
        _ => Err(Error::Hashes(
            "its `hashing_scheme` is not sha256-stringinput, sha256-rawbytesinput or plaintext",
        )),
    }
}

impl<'de> Deserialize<'de> for Items {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Items {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of hashes")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        for number in 1..=u64::MAX {
            match items.next_element()? {
                Some(Item::Hash(hash)) => self.hashes.push(hash),
                Some(Item::Plain(address)) => self.plain.push(address),
                Some(Item::Malformed) => self.malformed.push(number),
                None => break,
            }
        }
        Ok(self)
    }
}

/// One item of the array: a string, or an object with a string under `hash`. The string is decoded
/// without being copied, since there may be millions.
enum Item {
    Hash(B256),
    Plain(Address),
    Malformed,
}

impl<'de> Deserialize<'de> for Item {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::Malformed)
    }
}

impl<'de> Visitor<'de> for Item {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a hash")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let text = text.trim();
        let digits = text.strip_prefix("0X").unwrap_or(text);
        Ok(digits
            .parse()
            .map(Self::Hash)
            .or_else(|_| digits.parse().map(Self::Plain))
            .unwrap_or(self))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some(key) = fields.next_key::<String>()? {
            if key.eq_ignore_ascii_case("hash") {
                self = fields.next_value()?;
            } else {
                fields.next_value::<IgnoredAny>()?;
            }
        }
        Ok(self)
    }
}

/// The `hashing_scheme` of a filter that is written.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Scheme {
    /// sha256-stringinput
    String,
    /// sha256-rawbytesinput
    Raw,
}

/// The shape of the array in a filter that is written.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Layout {
    /// `hashes`, an array of strings
    Hashes,
    /// `address_hashes`, an array of objects, which only Nitro 3.10.0 reads
    AddressHashes,
}

/// Writes addresses as a Nitro filter. The hashes are sorted, so that their order tells nothing
/// about the addresses.
pub fn write(
    addresses: impl Iterator<Item = Address>,
    salt: Uuid,
    scheme: Scheme,
    layout: Layout,
    mut file: impl io::Write,
) -> io::Result<()> {
    let (scheme, salting) = match scheme {
        Scheme::String => (STRING_SCHEME, Salting::text(salt)),
        Scheme::Raw => (RAW_SCHEME, Salting::raw(salt.as_bytes())),
    };
    let (key, before, after) = match layout {
        Layout::Hashes => ("hashes", "", ""),
        Layout::AddressHashes => ("address_hashes", r#"{"hash":"#, "}"),
    };
    let hashes = addresses.map(|address| salting.hash(address)).collect();
    write!(
        file,
        r#"{{"id":"{}","salt":"{salt}","hashing_scheme":"{scheme}","{key}":["#,
        Uuid::new_v4()
    )?;
    let hashes = super::Hashes::new(salting, hashes);
    for (index, hash) in hashes.sorted().iter().enumerate() {
        let comma = if index == 0 { "" } else { "," };
        write!(file, r#"{comma}{before}"{hash}"{after}"#)?;
    }
    writeln!(file, "]}}")?;
    file.flush()
}
