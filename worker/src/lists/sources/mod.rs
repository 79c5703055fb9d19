//! Where a list's bytes come from, and how current our copy of them is.

mod builtin;
mod cache;
mod download;
mod file;
mod http;
mod mirror;
mod mixers;
mod remote;
mod s3;

use std::{
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use alloy::primitives::Address;
use url::Url;

pub use self::{builtin::notice, file::comments_beside};
use self::{mirror::Mirror, remote::RemoteSource};
use super::{
    entries::{Builder, Entries},
    formats::EntryNote,
};
use crate::{
    config::{Config, ListTable},
    domain::{clock::Timestamp, text},
};

pub enum ListSource {
    Fixed(Arc<Entries>),
    File(file::FileSource),
    Remote(Box<RemoteSource>),
}

/// When a remote list is fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    IfDue,
    Now,
    /// Now, and whatever it has dropped is dropped here too.
    AcceptingShrink,
}

/// All that a source tells the snapshot.
#[derive(Clone, Debug, Default)]
pub struct SourceState {
    /// The last good copy. It goes on hitting, whatever fails later.
    pub entries: Option<Arc<Entries>>,
    pub confirmed: Confirmed,
    /// When its content last changed, as far as is known.
    pub changed: Timestamp,
    /// Entries that the source has dropped, and that stay until somebody accepts that.
    pub kept: usize,
    /// Whether the copy came from the cache with its refresh overdue, and no attempt to fetch it has ended since.
    pub awaits_first_fetch: bool,
    /// Why the latest check failed.
    pub failure: Option<SourceError>,
}

/// When the copy was last known to match its source.
#[derive(Clone, Copy, Debug, Default)]
pub enum Confirmed {
    #[default]
    Never,
    At(SystemTime),
    Always,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceError {
    /// Holds no secret, and nothing that differs from one try to the next.
    pub cause: String,
    /// Whether the copy is in doubt at once, or serves until its `max_age`.
    pub discredits_copy: bool,
}

impl ListSource {
    /// Fetches nothing. Relative paths start at `folder`.
    pub fn new(spec: &ListTable, folder: &Path, config: &Config) -> Result<Self, String> {
        let source = spec.source.expose().trim();
        let remote = || {
            Ok(Self::Remote(
                RemoteSource::new(vec![Mirror::new(source, spec, config)?], spec, config)?.into(),
            ))
        };
        match scheme(source).as_deref() {
            None if source.is_empty() => Err("`source` is empty".to_owned()),
            None if source.parse::<Address>().is_ok() => remote(),
            None => match spec.remote_key() {
                Some(key) => Err(format!(
                    "`{key}` is for a list that is fetched, and this one is a file"
                )),
                None => Ok(Self::File(file::FileSource::new(
                    folder.join(source),
                    spec.max_age,
                ))),
            },
            Some("http" | "https" | "s3") => remote(),
            Some("builtin") => builtin::source(spec, config),
            Some(scheme) => Err(format!(
                "`{scheme}:` is no kind of source; give a path, https://, s3://, a contract or builtin:"
            )),
        }
    }

    /// Addresses between commas. A mistake is refused and not skipped, since its author is at hand.
    pub fn inline(addresses: &str) -> Result<Self, String> {
        let mut entries = Builder::default();
        let words = addresses
            .split(|c: char| c == ',' || c.is_whitespace())
            .map(text::trim);
        for (word, position) in words.filter(|word| !word.is_empty()).zip(1..=usize::MAX) {
            let account = word
                .parse()
                .map_err(|cause| format!("entry {position} is not an address: {cause}"))?;
            entries.add(account, &EntryNote::default());
        }
        Ok(Self::Fixed(Arc::new(entries.finish())))
    }

    /// What can be known without the network.
    pub fn open(&self) -> SourceState {
        match self {
            Self::Fixed(entries) => SourceState {
                entries: Some(entries.clone()),
                confirmed: Confirmed::Always,
                ..SourceState::default()
            },
            Self::File(watch) => watch.open(),
            Self::Remote(remote) => remote.open(),
        }
    }

    /// Looks at the source once, parsing off the async threads.
    pub async fn check(&self, before: SourceState, urgency: Urgency) -> SourceState {
        match self {
            Self::Fixed(_) => before,
            Self::File(watch) => watch.check(before).await,
            Self::Remote(remote) => remote.check(urgency).await,
        }
    }

    /// How long to wait between checks. `None` is for ever.
    pub fn pause(&self) -> Option<Duration> {
        match self {
            Self::Fixed(_) => None,
            Self::File(_) => Some(file::POLL),
            Self::Remote(remote) => Some(remote.pause()),
        }
    }

    /// How long a copy serves without being confirmed.
    pub fn max_age(&self) -> Duration {
        match self {
            Self::Fixed(_) => Duration::MAX,
            Self::File(_) => file::MAX_UNSEEN,
            Self::Remote(remote) => remote.max_age(),
        }
    }

    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Remote(_))
    }
}

/// The keys of a list's table that are set, and that neither its source nor its fallbacks use.
pub fn unused_keys(spec: &ListTable, source: &ListSource) -> Vec<&'static str> {
    let primary = spec.source.expose().trim();
    let is_remote = source.is_remote();
    let fallbacks = spec
        .fallbacks
        .iter()
        .map(|fallback| fallback.expose().trim());
    let all: Vec<_> = [primary]
        .into_iter()
        .chain(fallbacks)
        .filter(|_| is_remote)
        .collect();
    let uses = |schemes: &[&str]| {
        all.iter()
            .filter_map(|it| scheme(it))
            .any(|it| schemes.contains(&it.as_str()))
    };
    let is_contract = |source: &str| source.parse::<Address>().is_ok();
    let starts_with_http = is_remote && scheme(primary).is_some_and(|scheme| scheme != "s3");

    // Each key, whether it is set, and whether it is used.
    let keys = [
        (
            "max_age",
            spec.max_age.is_some(),
            !matches!(source, ListSource::Fixed(_)),
        ),
        ("refresh", spec.refresh.is_some(), is_remote),
        ("timeout", spec.timeout.is_some(), is_remote),
        ("fallbacks", !spec.fallbacks.is_empty(), is_remote),
        (
            "max_shrink_percent",
            spec.max_shrink_percent.is_some(),
            is_remote,
        ),
        (
            "sha256",
            spec.sha256.is_some(),
            is_remote && builtin::name(spec).is_none() && !is_contract(primary),
        ),
        (
            "checksum_url",
            spec.checksum_url.is_some(),
            is_remote && !is_contract(primary),
        ),
        (
            "user_agent",
            spec.user_agent.is_some(),
            uses(&["http", "https", "builtin"]) || spec.checksum_url.is_some(),
        ),
        ("headers", !spec.headers.is_empty(), starts_with_http),
        ("endpoint", spec.endpoint.is_some(), uses(&["s3"])),
        ("region", spec.region.is_some(), uses(&["s3"])),
        (
            "chain",
            spec.chain.is_some(),
            all.iter().any(|source| is_contract(source)),
        ),
    ];
    keys.into_iter()
        .filter(|(_, is_set, is_used)| *is_set && !is_used)
        .map(|(key, ..)| key)
        .collect()
}

pub fn default_tags(spec: &ListTable) -> Vec<String> {
    builtin::tag(spec).map(str::to_owned).into_iter().collect()
}

/// A source as it may be printed: without the user, password, query and fragment of a URL.
pub fn label(source: &str) -> String {
    let source = source.trim();
    match (scheme(source).as_deref(), Url::parse(source)) {
        // A URL that lacks its scheme is taken for a path, and may still have a query.
        (None | Some("builtin"), _) => source.split('?').next().unwrap_or_default().to_owned(),
        (Some(scheme), Ok(url)) if url.has_host() => {
            format!(
                "{scheme}://{}",
                url.authority().rsplit('@').next().unwrap_or_default()
            ) + url.path()
        }
        (Some(scheme), _) => format!("{scheme}:"),
    }
}

fn scheme(source: &str) -> Option<String> {
    let (scheme, _) = source.split_once(':')?;
    let is_scheme = !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_scheme.then(|| scheme.to_ascii_lowercase())
}
