//! The `[parties]` table: who counts as a party beyond the packet's own, and what a hit on each
//! role may do.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use super::Error;
use crate::domain::{
    hit::Action,
    packet::{EventRule, EventRules, Role},
    policy::RoleLimits,
};

/// The `[parties]` table, as it is written.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct PartiesTable {
    /// Whether the built-in event rules apply, as they do by default.
    default_rules: Option<bool>,
    /// The path of a JSON file of event rules.
    event_rules: Option<PathBuf>,
    /// Inline event rules, as TOML tables or as a string of JSON.
    rules: Option<Value>,
    actions: RoleLimits,
}

/// The validated `[parties]` table.
#[derive(Clone, Default)]
pub struct PartySettings {
    /// The event rules, which say which fields of which events name parties.
    pub rules: EventRules,
    /// The most severe action that a hit on each role may cause.
    pub roles: RoleLimits,
}

impl PartiesTable {
    /// Gathers the event rules, and validates the limits on roles. The last rule for an event wins:
    /// the defaults come first, then those in the `event_rules` file, then those that are inline.
    pub(super) fn resolve(&self, config: &Path, folder: &Path) -> Result<PartySettings, Error> {
        let mut rules = if self.default_rules.unwrap_or(true) {
            EventRules::default()
        } else {
            EventRules::none()
        };
        if let Some(path) = self.event_rules.as_ref().map(|path| folder.join(path)) {
            add(&mut rules, Value::String(super::read(&path)?))
                .map_err(|problem| Error::new(&path, problem))?;
        }
        if let Some(inline) = self.rules.clone() {
            add(&mut rules, inline)
                .map_err(|problem| Error::new(config, format!("parties.rules: {problem}")))?;
        }
        if [Role::Sender, Role::Payer, Role::Recipient]
            .iter()
            .any(|role| self.actions.0.get(role) == Some(&Action::Flag))
        {
            return Err(Error::new(
                config,
                "parties.actions: a listed sender, payer or recipient must be held or vetoed",
            ));
        }
        Ok(PartySettings {
            rules,
            roles: self.actions.clone(),
        })
    }
}

/// Adds the event rules of a JSON document, in either of Arbitrum Nitro's forms: its file is an
/// object with `rules`, and its inline form is a bare array.
fn add(rules: &mut EventRules, document: Value) -> Result<(), String> {
    let mut document = match document {
        Value::String(text) => serde_json::from_str(&text)
            .map_err(|cause| format!("it is not JSON: {cause}; correct it there"))?,
        parsed => parsed,
    };
    let listed = document
        .get_mut("rules")
        .map(Value::take)
        .unwrap_or(document);
    let listed: Vec<EventRule> = serde_json::from_value(listed)
        .map_err(|cause| format!("it is not a list of rules: {cause}; correct it there"))?;
    listed.iter().try_for_each(|rule| rules.add(rule))
}
