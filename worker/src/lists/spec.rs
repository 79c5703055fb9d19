//! Which lists apply, and on what terms.

use std::{collections::BTreeMap, fmt, path::Path, time::Duration};

use alloy::primitives::B256;
use serde::{Deserialize, Serialize};

use super::sources::{self, Source};
use crate::{
    config::{Config, Error, Secret},
    text::Printable,
};

const TEST_DENYLIST: &str = "TEST_DENYLIST";
const DEFAULTS: [&str; 3] = ["ofac", "opensanctions", "mixers"];

/// What a hit does to a transfer, from the mildest to the strictest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Flag,
    Hold,
    #[default]
    Veto,
}

impl Action {
    /// Evenly spaced, so that scores sort as actions do.
    pub(super) fn default_score(self) -> u8 {
        match self {
            Self::Flag => 20,
            Self::Hold => 60,
            Self::Veto => 100,
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Flag => "flag",
            Self::Hold => "hold",
            Self::Veto => "veto",
        })
    }
}

/// One `[[lists]]` table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spec {
    pub name: String,
    pub source: Secret,
    #[serde(default)]
    pub action: Action,
    pub tags: Option<Vec<String>>,
    pub score: Option<u8>,
    #[serde(default, with = "humantime_serde")]
    pub max_age: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    pub refresh: Option<Duration>,
    #[serde(default)]
    pub tron_twins: bool,
    #[serde(default)]
    pub private: bool,

    #[serde(default)]
    pub fallbacks: Vec<Secret>,
    pub max_shrink_percent: Option<u8>,
    #[serde(default, with = "humantime_serde")]
    pub timeout: Option<Duration>,
    pub sha256: Option<B256>,
    pub checksum_url: Option<Secret>,
    pub user_agent: Option<String>,
    #[serde(default)]
    pub headers: BTreeMap<String, Secret>,
    pub endpoint: Option<Secret>,
    pub region: Option<String>,
    pub chain: Option<String>,
    /// A URL from the command line, which is fetched anew and not cached.
    #[serde(skip)]
    pub is_passing: bool,
}

/// What being on a list means, with every default filled in.
#[derive(Debug)]
pub struct Terms {
    pub name: String,
    pub action: Action,
    pub tags: Vec<String>,
    pub score: u8,
    pub max_age: Duration,
    /// Whether a Tron address and the EVM address of the same key count as one.
    pub tron_twins: bool,
    /// Whether its addresses must not be published.
    pub private: bool,
    /// As it may be printed.
    pub source: String,
    pub notice: Option<&'static str>,
}

impl Spec {
    fn plain(name: &str, source: &str) -> Self {
        Self { name: name.to_owned(), source: Secret::new(source), ..Self::default() }
    }

    /// A key that is set, and that a file would ignore.
    pub(super) fn remote_key(&self) -> Option<&'static str> {
        let keys = [
            ("fallbacks", !self.fallbacks.is_empty()),
            ("max_shrink_percent", self.max_shrink_percent.is_some()),
            ("sha256", self.sha256.is_some()),
            ("checksum_url", self.checksum_url.is_some()),
            ("headers", !self.headers.is_empty()),
            ("chain", self.chain.is_some()),
        ];
        keys.into_iter().find(|(_, is_set)| *is_set).map(|(key, _)| key)
    }

    fn validate(&self, earlier: &[(Terms, Source)]) -> Result<(), String> {
        let problem = if self.name.trim().is_empty() {
            "`name` is empty"
        } else if self.name == TEST_DENYLIST || earlier.iter().any(|(terms, _)| terms.name == self.name) {
            "another list has this name; give each its own"
        } else if [self.score, self.max_shrink_percent].iter().any(|share| *share > Some(100)) {
            "`score` and `max_shrink_percent` must be from 0 to 100"
        } else if [self.max_age, self.refresh, self.timeout].contains(&Some(Duration::ZERO)) {
            "`max_age`, `refresh` and `timeout` must be more than zero"
        } else if self.sha256.is_some() && self.checksum_url.is_some() {
            "give `sha256` or `checksum_url`, and not both"
        } else {
            return Ok(());
        };
        Err(problem.to_owned())
    }

    fn with(&self, source: Source) -> (Terms, Source) {
        let terms = Terms {
            name: self.name.clone(),
            action: self.action,
            tags: self.tags.clone().unwrap_or_else(|| sources::default_tags(self)),
            score: self.score.unwrap_or(self.action.default_score()),
            max_age: source.max_age(),
            tron_twins: self.tron_twins,
            private: self.private,
            source: sources::label(self.source.expose()),
            notice: sources::notice(self),
        };
        (terms, source)
    }
}

/// The lists named on the command line, else those in the config, else the defaults. Then `TEST_DENYLIST`.
pub fn resolve(config: &Config, only: &[String]) -> Result<Vec<(Terms, Source)>, Error> {
    let (specs, origin, folder) = match config.lists() {
        _ if !only.is_empty() => (named(only), Path::new("--list"), Path::new("")),
        Some([]) => {
            return Err(Error::new(config.path(), "`lists` is empty; name a list, or remove it for the defaults"));
        }
        Some(specs) => (specs.to_vec(), config.path(), config.folder()),
        None => {
            let defaults = DEFAULTS.map(|name| Spec::plain(name, &format!("builtin:{name}")));
            (defaults.to_vec(), Path::new("the default lists"), config.folder())
        }
    };

    let mut lists = Vec::new();
    for spec in specs {
        let source = spec.validate(&lists).and_then(|()| Source::new(&spec, folder, config));
        let source = source.map_err(|problem| Error::new(origin, format!("list `{}`: {problem}", spec.name)))?;
        for key in sources::unused_keys(&spec, &source) {
            tracing::warn!("list `{}`: `{key}` has no effect with this kind of source", Printable(&spec.name));
        }
        lists.push(spec.with(source));
    }
    if let Some(addresses) = config.env().get(TEST_DENYLIST).filter(|value| !value.trim().is_empty()) {
        let source = Source::inline(&addresses).map_err(|problem| Error::new(Path::new(TEST_DENYLIST), problem))?;
        lists.push(Spec::plain(TEST_DENYLIST, "").with(source));
    }
    Ok(lists)
}

/// Each is named after its source, with a number where two would read the same.
fn named(only: &[String]) -> Vec<Spec> {
    let mut specs = Vec::<Spec>::new();
    for (source, position) in only.iter().zip(1..=only.len()) {
        let label = sources::label(source);
        let is_taken = specs.iter().any(|spec| spec.name == label);
        let is_passing = !label.starts_with("builtin:");
        let name = if is_taken { format!("{label} ({position})") } else { label };
        specs.push(Spec { is_passing, ..Spec::plain(&name, source) });
    }
    specs
}
