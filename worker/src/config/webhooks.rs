//! The `[[webhooks]]` tables: which URLs are told of which alerts.

use alloy::primitives::{B256, keccak256};
use serde::Deserialize;
use url::Url;

use super::{Env, Secret};
use crate::domain::alert::AlertKind;

/// One `[[webhooks]]` table, as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WebhookTable {
    url: Secret,
    secret: Option<Secret>,
    #[serde(default)]
    format: WebhookFormat,
    events: Option<Vec<AlertKind>>,
}

/// The form of a webhook's body: our own JSON, or a message for Slack.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WebhookFormat {
    #[default]
    Json,
    Slack,
}

/// A validated webhook, with its variables expanded.
pub struct Webhook {
    /// The webhook's name in logs and metrics, such as `webhook#2`. The URL is not shown, since it
    /// may hold a secret.
    pub label: String,
    pub url: Url,
    /// The key that signs each call, by which the receiver can tell our calls from others'.
    pub secret: Option<Secret>,
    pub format: WebhookFormat,
    /// The kinds of alert that are sent.
    pub events: Vec<AlertKind>,
    /// Whether the table names its `events`. If not, the receiver may be older than some of them.
    pub names_its_events: bool,
}

impl Webhook {
    /// Returns the webhook's key in the store. It is the hash of the URL, so it does not depend on
    /// the webhook's position in the file.
    pub fn key(&self) -> B256 {
        keccak256(self.url.as_str())
    }
}

/// Validates every table, and refuses two that have the same URL.
pub(super) fn resolve(tables: &[WebhookTable], env: &Env) -> Result<Vec<Webhook>, String> {
    let mut hooks = Vec::<Webhook>::new();
    for (table, position) in tables.iter().zip(1_u32..) {
        let label = format!("webhook#{position}");
        let hook = table
            .resolve(label.clone(), env)
            .map_err(|problem| format!("{label}: {problem}"))?;
        if let Some(duplicate) = hooks.iter().find(|known| known.url == hook.url) {
            return Err(format!(
                "{label}: {} has the same `url`; list all its `events` in one table",
                duplicate.label
            ));
        }
        hooks.push(hook);
    }
    Ok(hooks)
}

impl WebhookTable {
    fn resolve(&self, label: String, env: &Env) -> Result<Webhook, String> {
        let url = Url::parse(env.expand(self.url.expose())?.trim()).ok();
        let url = url
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or("`url` must be http or https")?;
        let secret = self
            .secret
            .as_ref()
            .map(|secret| env.expand(secret.expose()))
            .transpose()?;
        let secret = secret.filter(|secret| !secret.is_empty()).map(Secret::new);
        if secret.is_none() && self.format == WebhookFormat::Json {
            return Err(
                "give a `secret`, by which the receiver can tell our calls from others'".to_owned(),
            );
        }
        let events = self.events.clone().unwrap_or_else(|| AlertKind::ALL.into());
        if events.is_empty() {
            return Err("`events` is empty; leave it out to get all of them".to_owned());
        }
        Ok(Webhook {
            label,
            url,
            secret,
            format: self.format,
            events,
            names_its_events: self.events.is_some(),
        })
    }
}
