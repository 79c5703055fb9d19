//! Keeps a URL out of what a node says. Providers echo the key in errors such as "unknown API key".

use std::cmp::Reverse;

use base64::{Engine, prelude::BASE64_STANDARD};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::domain::text::Printable;

/// A node's error text is kept to what fits a log line.
const MAX_MESSAGE_CHARS: usize = 300;
/// Shorter parts are words such as "v2" or "rpc", which would mangle the message.
const SHORTEST: usize = 4;

/// Every part of a URL that could be a key, in each spelling that could come back. The longest are first.
pub struct Secrets(Vec<String>);

impl Secrets {
    pub fn of(url: &Url) -> Self {
        let places = [
            url.username(),
            url.password().unwrap_or_default(),
            url.path(),
            url.query().unwrap_or_default(),
        ];
        let parts = places
            .into_iter()
            .flat_map(|place| place.split(['/', '&', '=']));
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
        secrets.retain(|secret| secret.len() >= SHORTEST);
        secrets.sort_by_key(|secret| Reverse(secret.len()));
        Self(secrets)
    }

    pub fn scrub(&self, message: &str) -> String {
        let scrubbed = self.0.iter().fold(message.to_owned(), |message, secret| {
            message.replace(secret, "***")
        });
        Printable(scrubbed.chars().take(MAX_MESSAGE_CHARS).collect::<String>()).to_string()
    }
}

/// The URL's user and password, as HTTP's Basic scheme sends them.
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
