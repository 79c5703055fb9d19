//! The `[parties]` table: who counts as a party beyond the packet's own, and what a hit on each role may do.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use super::Error;
use crate::domain::{
    hit::Action,
    packet::{EventRule, EventRules, Role},
    policy::RoleLimits,
};

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct PartiesTable {
    default_rules: Option<bool>,
    event_rules: Option<PathBuf>,
    /// Tables, or a string of JSON.
    rules: Option<Value>,
    actions: RoleLimits,
}

#[derive(Clone, Default)]
pub struct PartySettings {
    pub rules: EventRules,
    pub roles: RoleLimits,
}

impl PartiesTable {
    /// The last rule for an event wins: the defaults come first, then the file's, then those that are inline.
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

/// Nitro's file is an object with `rules`, and its inline form a bare array.
fn add(rules: &mut EventRules, document: Value) -> Result<(), String> {
    let mut document = match document {
        Value::String(text) => {
            serde_json::from_str(&text).map_err(|cause| format!("it is not JSON: {cause}"))?
        }
        parsed => parsed,
    };
    let listed = document
        .get_mut("rules")
        .map(Value::take)
        .unwrap_or(document);
    let listed: Vec<EventRule> = serde_json::from_value(listed)
        .map_err(|cause| format!("it is not a list of rules: {cause}"))?;
    listed.iter().try_for_each(|rule| rules.add(rule))
}
