//! Turns a list's `source` setting into the right kind of source, and gives all kinds one
//! interface.

use std::{path::Path, sync::Arc, time::Duration};

use alloy::primitives::Address;
use url::Url;

use super::{
    Confirmed, SourceState, builtin, file, freezes, freezes::FreezeSource, mirror::Mirror,
    remote::RemoteSource,
};
use crate::{
    config::{Config, ListTable},
    domain::text,
    lists::{
        entries::{Entries, EntriesBuilder},
        formats::{EntryNote, FieldChoice},
    },
};

/// Where one list's entries come from.
pub enum ListSource {
    /// Entries that never change: a list compiled into the binary, or `TEST_DENYLIST`.
    Fixed(Arc<Entries>),
    /// A local file, which is watched for changes.
    File(file::FileSource),
    /// A list that is fetched over HTTP, from S3 or from a contract.
    Remote(Box<RemoteSource>),
    /// The accounts that a token has frozen, which are followed on each of its chains.
    Freezes(Box<FreezeSource>),
}

/// When a remote list is fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchMode {
    /// Fetch the list only if its refresh is due.
    IfDue,
    /// Fetch the list now.
    Now,
    /// Fetch the list now, and apply its removals however many there are.
    AcceptingShrink,
}

impl ListSource {
    /// Builds the source that a `[[lists]]` table names, without fetching anything. A relative path
    /// starts at `folder`.
    pub fn new(table: &ListTable, folder: &Path, config: &Config) -> Result<Self, String> {
        let source = table.source.expose().trim();
        let remote = || {
            let mirror = Mirror::new(source, table, config)?;
            let remote = RemoteSource::new(vec![mirror], table, config)?;
            Ok(Self::Remote(remote.into()))
        };
        match scheme(source).as_deref() {
            Some(freezes::SCHEME) => Ok(Self::Freezes(
                FreezeSource::new(table, folder, config)?.into(),
            )),
            _ if table.freezes.is_some() => Err(
                "`freezes` is for a list whose source is `freezes:PRESET`; remove it here"
                    .to_owned(),
            ),
            None if source.is_empty() => Err("`source` is empty; give a path or a URL".to_owned()),
            None if source.parse::<Address>().is_ok() => remote(),
            None => match table.remote_only_key() {
                Some(key) => Err(format!(
                    "`{key}` is for a list that is fetched, and this one is a file; remove the key"
                )),
                None => Ok(Self::File(file::FileSource::new(
                    folder.join(source),
                    table,
                    config,
                ))),
            },
            Some("http" | "https" | "s3") => remote(),
            Some("builtin") => builtin::source(table, config),
            Some(scheme) => Err(format!(
                "`{scheme}:` is no kind of source; give a path, https://, s3://, a contract, builtin: or freezes:"
            )),
        }
    }

    /// Builds a fixed list from addresses separated by commas or whitespace. A malformed address is
    /// an error and is not skipped, because its author is there to correct it.
    pub fn inline(addresses: &str) -> Result<Self, String> {
        let mut entries = EntriesBuilder::default();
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

    /// Loads the state that can be known without the network.
    pub fn open(&self) -> SourceState {
        match self {
            Self::Fixed(entries) => SourceState {
                entries: Some(entries.clone()),
                confirmed: Confirmed::Always,
                ..SourceState::default()
            },
            Self::File(file) => file.open(),
            Self::Remote(remote) => remote.open(),
            Self::Freezes(freezes) => freezes.current(),
        }
    }

    /// Checks the source once and returns its new state. Parsing runs off the async threads.
    pub async fn check(&self, before: SourceState, urgency: FetchMode) -> SourceState {
        match self {
            Self::Fixed(_) => before,
            Self::File(file) => file.check(before, urgency).await,
            Self::Remote(remote) => remote.check(urgency).await,
            Self::Freezes(freezes) => freezes.check(urgency).await,
        }
    }

    /// How long to wait between checks, or `None` if the source never needs checking.
    pub fn check_interval(&self) -> Option<Duration> {
        match self {
            Self::Fixed(_) => None,
            Self::File(_) => Some(file::POLL),
            Self::Remote(remote) => Some(remote.check_interval()),
            Self::Freezes(freezes) => Some(freezes.check_interval()),
        }
    }

    /// How long a copy can be relied on without being confirmed against the source.
    pub fn max_age(&self) -> Duration {
        match self {
            Self::Fixed(_) => Duration::MAX,
            Self::File(_) => file::MAX_UNSEEN,
            Self::Remote(remote) => remote.max_age(),
            Self::Freezes(freezes) => freezes.max_age(),
        }
    }

    /// Whether the list is brought up to date over the network.
    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Remote(_) | Self::Freezes(_))
    }
}

/// The keys of a list's table that are set, and that neither its source nor its fallbacks use.
pub fn unused_keys(table: &ListTable, source: &ListSource) -> Vec<&'static str> {
    let primary = table.source.expose().trim();
    let is_remote = matches!(source, ListSource::Remote(_));
    let fallbacks = table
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
    let is_file = matches!(source, ListSource::File(_));
    let reads_documents = is_file || uses(&["http", "https", "s3"]);
    let mut freeze_chains = table.freezes.iter().flat_map(|it| it.chains.values());
    let has_fields = reads_documents || freeze_chains.any(|chain| chain.seed.is_some());
    let starts_with_http = is_remote && scheme(primary).is_some_and(|scheme| scheme != "s3");

    // Each key, whether it is set, and whether it is used.
    let keys = [
        (
            "max_age",
            table.max_age.is_some(),
            !matches!(source, ListSource::Fixed(_)),
        ),
        ("refresh", table.refresh.is_some(), source.is_remote()),
        ("timeout", table.timeout.is_some(), is_remote),
        ("fallbacks", !table.fallbacks.is_empty(), is_remote),
        (
            "max_shrink_percent",
            table.max_shrink_percent.is_some(),
            is_remote || is_file,
        ),
        (
            "max_fallback_age",
            table.max_fallback_age.is_some(),
            is_remote
                && (!table.fallbacks.is_empty() || builtin::name(table).as_deref() == Some("ofac")),
        ),
        (
            "max_document_age",
            table.max_document_age.is_some(),
            reads_documents || (is_remote && builtin::name(table).is_some()),
        ),
        ("column", !table.column.is_empty(), has_fields),
        ("key", !table.key.is_empty(), has_fields),
        (
            "sha256",
            table.sha256.is_some(),
            is_remote && builtin::name(table).is_none() && !is_contract(primary),
        ),
        (
            "checksum_url",
            table.checksum_url.is_some(),
            is_remote && !is_contract(primary),
        ),
        (
            "user_agent",
            table.user_agent.is_some(),
            uses(&["http", "https", "builtin"]) || table.checksum_url.is_some(),
        ),
        ("headers", !table.headers.is_empty(), starts_with_http),
        ("endpoint", table.endpoint.is_some(), uses(&["s3"])),
        ("region", table.region.is_some(), uses(&["s3"])),
        (
            "chain",
            table.chain.is_some(),
            all.iter().any(|source| is_contract(source)),
        ),
    ];
    keys.into_iter()
        .filter(|(_, is_set, is_used)| *is_set && !is_used)
        .map(|(key, ..)| key)
        .collect()
}

/// The columns and keys that a list's table chooses.
pub fn field_choice(table: &ListTable) -> FieldChoice {
    FieldChoice {
        columns: table.column.clone(),
        keys: table.key.clone(),
    }
}

/// The tags of a list whose table gives none. Only built-in lists and freezes have default tags.
pub fn default_tags(table: &ListTable) -> Vec<String> {
    let tag = match scheme(table.source.expose().trim()).as_deref() {
        Some(freezes::SCHEME) => Some(freezes::TAG),
        _ => builtin::tag(table),
    };
    tag.map(str::to_owned).into_iter().collect()
}

/// Returns a source in a form that is safe to print: without the user, password, query and fragment
/// of a URL.
pub fn label(source: &str) -> String {
    let source = source.trim();
    match (scheme(source).as_deref(), Url::parse(source)) {
        // A URL that lacks its scheme is taken for a path, and may still have a query.
        (None | Some("builtin" | freezes::SCHEME), _) => {
            source.split('?').next().unwrap_or_default().to_owned()
        }
        (Some(scheme), Ok(url)) if url.has_host() => {
            format!(
                "{scheme}://{}",
                url.authority().rsplit('@').next().unwrap_or_default()
            ) + url.path()
        }
        (Some(scheme), _) => format!("{scheme}:"),
    }
}

/// The source's URL scheme in lower case, if it has one.
pub fn scheme(source: &str) -> Option<String> {
    let (scheme, _) = source.split_once(':')?;
    let is_scheme = !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_scheme.then(|| scheme.to_ascii_lowercase())
}
