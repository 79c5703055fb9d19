//! Removing the parts of a provider's URL from its error messages. Providers echo the key in errors
//! such as "unknown API key".

use std::cmp::Reverse;

use base64::{Engine, prelude::BASE64_STANDARD};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::domain::text::Printable;

/// The length to which a node's error text is cut, so that it fits a log line.
const MAX_MESSAGE_CHARS: usize = 300;
/// The length of the shortest part of a URL that counts as a secret. Shorter parts are words such
/// as "v2" or "rpc", and hiding them would mangle the message.
const MIN_SECRET_LEN: usize = 4;

/// Every part of a URL that could be a key, in each spelling that could come back. The longest are
/// first.
pub struct Secrets(Vec<String>);

impl Secrets {
    pub fn of(url: &Url) -> Self {
        let components = [
            url.username(),
            url.password().unwrap_or_default(),
            url.path(),
            url.query().unwrap_or_default(),
        ];
        let parts = components
            .into_iter()
            .flat_map(|component| component.split(['/', '&', '=']));
        let parts = parts.chain(
            url.domain()
                .into_iter()
                .flat_map(|domain| domain.split('.')),
        );
        let mut secrets: Vec<_> = parts
            .flat_map(|part| [part.to_owned(), decode(part)])
            .chain(credentials(url))
            .collect();
        let runs = secrets
            .iter()
            .flat_map(|secret| secret.split(|c: char| !c.is_ascii_alphanumeric()));
        secrets.extend(runs.map(str::to_owned).collect::<Vec<_>>());
        secrets.retain(|secret| secret.len() >= MIN_SECRET_LEN);
        secrets.sort_by_key(|secret| Reverse(secret.len()));
        Self(secrets)
    }

    /// Replaces each secret in a message with `***`, and makes the message short and safe to print.
    pub fn scrub(&self, message: &str) -> String {
        let scrubbed = self.0.iter().fold(message.to_owned(), |message, secret| {
            message.replace(secret, "***")
        });
        Printable(scrubbed.chars().take(MAX_MESSAGE_CHARS).collect::<String>()).to_string()
    }
}

/// Returns the URL's user and password as HTTP's Basic scheme sends them, or `None` if the URL has
/// neither.
pub fn credentials(url: &Url) -> Option<String> {
    let pair = format!(
        "{}:{}",
        decode(url.username()),
        decode(url.password().unwrap_or_default())
    );
    (pair != ":").then(|| BASE64_STANDARD.encode(pair))
}

fn decode(part: &str) -> String {
    percent_decode_str(part).decode_utf8_lossy().into_owned()
}
