//! The fields of a report that may be missing, and the holder's details, which all come from the
//! config.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::{config::HolderTable, domain::text};

/// A field that a report must have and lacks.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Missing {
    /// The field's letter in 31 CFR 501.603(b)(1)(ii).
    pub field: char,
    pub what: String,
    /// The key of the config that would fill the field, or `None` if no key can.
    pub key: Option<String>,
}

impl Missing {
    pub fn new(field: char, what: impl Into<String>, key: impl Into<String>) -> Self {
        Self {
            field,
            what: what.into(),
            key: Some(key.into()),
        }
    }
}

impl fmt::Display for Missing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.key {
            Some(key) => write!(f, "MISSING: set {key}"),
            None => f.write_str("MISSING: enter by hand"),
        }
    }
}

/// A value that a report must have. If it is missing it displays as a mark, and is `null` in JSON.
#[derive(Clone, Debug)]
pub enum Field<T> {
    Known(T),
    Missing(Missing),
}

impl<T> Field<T> {
    pub fn new(value: Option<T>, missing: impl FnOnce() -> Missing) -> Self {
        value.map_or_else(|| Self::Missing(missing()), Self::Known)
    }

    pub fn known(&self) -> Option<&T> {
        match self {
            Self::Known(value) => Some(value),
            Self::Missing(_) => None,
        }
    }

    pub fn missing(&self) -> Option<&Missing> {
        match self {
            Self::Known(_) => None,
            Self::Missing(missing) => Some(missing),
        }
    }

    pub fn map<U>(&self, convert: impl FnOnce(&T) -> U) -> Field<U> {
        match self {
            Self::Known(value) => Field::Known(convert(value)),
            Self::Missing(missing) => Field::Missing(missing.clone()),
        }
    }
}

impl<T: fmt::Display> fmt::Display for Field<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Known(value) => value.fmt(f),
            Self::Missing(missing) => missing.fmt(f),
        }
    }
}

impl<T: Serialize> Serialize for Field<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.known().serialize(serializer)
    }
}

/// Returns text from the config on one line, or `None` if it is blank.
pub fn filled(given: &str) -> Option<String> {
    let lines = given.lines().map(text::trim);
    let lines: Vec<_> = lines.filter(|line| !line.is_empty()).collect();
    (!lines.is_empty()).then(|| lines.join(", "))
}

/// Who holds the property, and whom a regulator can ask about it.
#[derive(Clone, Debug, Serialize)]
pub struct Holder {
    pub name: Field<String>,
    pub address: Field<String>,
    pub contact_name: Field<String>,
    pub contact_phone: Field<String>,
    pub contact_email: Field<String>,
}

impl Holder {
    pub fn new(table: &HolderTable) -> Self {
        let field = |given: &str, what: &str, key: &str| {
            let missing = || Missing::new('A', what, format!("report.holder.{key}"));
            Field::new(filled(given), missing)
        };
        Self {
            name: field(&table.name, "the holder's name", "name"),
            address: field(&table.address, "the holder's address", "address"),
            contact_name: field(&table.contact_name, "a contact's name", "contact_name"),
            contact_phone: field(
                &table.contact_phone,
                "the contact's telephone",
                "contact_phone",
            ),
            contact_email: field(&table.contact_email, "the contact's email", "contact_email"),
        }
    }

    /// Each field with its label.
    pub fn labelled(&self) -> [(&'static str, &Field<String>); 5] {
        [
            ("Name", &self.name),
            ("Address", &self.address),
            ("Contact", &self.contact_name),
            ("Telephone", &self.contact_phone),
            ("Email", &self.contact_email),
        ]
    }

    pub fn missing(&self) -> impl Iterator<Item = &Missing> {
        let fields = self.labelled().into_iter();
        fields.filter_map(|(_, field)| field.missing())
    }
}
