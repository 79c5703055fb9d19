//! Which lists apply, and on what terms.

use std::{path::Path, time::Duration};

use super::{sources, sources::ListSource};
use crate::{
    config::{Config, Error, ListTable},
    domain::{hit::Action, text::Printable},
};

const TEST_DENYLIST: &str = "TEST_DENYLIST";
const DEFAULTS: [&str; 3] = ["ofac", "opensanctions", "mixers"];

/// What being on a list means, with every default filled in.
#[derive(Debug)]
pub struct ListSettings {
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

fn validate(spec: &ListTable, earlier: &[(ListSettings, ListSource)]) -> Result<(), String> {
    let problem = if spec.name.trim().is_empty() {
        "`name` is empty"
    } else if spec.name == TEST_DENYLIST || earlier.iter().any(|(terms, _)| terms.name == spec.name)
    {
        "another list has this name; give each its own"
    } else if [spec.score, spec.max_shrink_percent]
        .iter()
        .any(|share| *share > Some(100))
    {
        "`score` and `max_shrink_percent` must be from 0 to 100"
    } else if [spec.max_age, spec.refresh, spec.timeout].contains(&Some(Duration::ZERO)) {
        "`max_age`, `refresh` and `timeout` must be more than zero"
    } else if spec.sha256.is_some() && spec.checksum_url.is_some() {
        "give `sha256` or `checksum_url`, and not both"
    } else {
        return Ok(());
    };
    Err(problem.to_owned())
}

fn with_terms(spec: &ListTable, source: ListSource) -> (ListSettings, ListSource) {
    let terms = ListSettings {
        name: spec.name.clone(),
        action: spec.action,
        tags: spec
            .tags
            .clone()
            .unwrap_or_else(|| sources::default_tags(spec)),
        score: spec.score.unwrap_or(spec.action.default_score()),
        max_age: source.max_age(),
        tron_twins: spec.tron_twins,
        private: spec.private,
        source: sources::label(spec.source.expose()),
        notice: sources::notice(spec),
    };
    (terms, source)
}

/// The lists named on the command line, else those in the config, else the defaults. Then `TEST_DENYLIST`.
pub fn resolve(config: &Config, only: &[String]) -> Result<Vec<(ListSettings, ListSource)>, Error> {
    let (specs, origin, folder) = match config.lists() {
        _ if !only.is_empty() => (named(only), Path::new("--list"), Path::new("")),
        Some([]) => {
            return Err(Error::new(
                config.path(),
                "`lists` is empty; name a list, or remove it for the defaults",
            ));
        }
        Some(specs) => (specs.to_vec(), config.path(), config.folder()),
        None => {
            let defaults = DEFAULTS.map(|name| ListTable::plain(name, &format!("builtin:{name}")));
            (
                defaults.to_vec(),
                Path::new("the default lists"),
                config.folder(),
            )
        }
    };

    let mut lists = Vec::new();
    for spec in specs {
        let source = validate(&spec, &lists).and_then(|()| ListSource::new(&spec, folder, config));
        let source = source
            .map_err(|problem| Error::new(origin, format!("list `{}`: {problem}", spec.name)))?;
        for key in sources::unused_keys(&spec, &source) {
            tracing::warn!(
                "list `{}`: `{key}` has no effect with this kind of source",
                Printable(&spec.name)
            );
        }
        lists.push(with_terms(&spec, source));
    }
    if let Some(addresses) = config
        .env()
        .get(TEST_DENYLIST)
        .filter(|value| !value.trim().is_empty())
    {
        let source = ListSource::inline(&addresses)
            .map_err(|problem| Error::new(Path::new(TEST_DENYLIST), problem))?;
        lists.push(with_terms(&ListTable::plain(TEST_DENYLIST, ""), source));
    }
    Ok(lists)
}

/// Each is named after its source, with a number where two would read the same.
fn named(only: &[String]) -> Vec<ListTable> {
    let mut specs = Vec::<ListTable>::new();
    for (source, position) in only.iter().zip(1..=only.len()) {
        let label = sources::label(source);
        let is_taken = specs.iter().any(|spec| spec.name == label);
        let is_passing = !label.starts_with("builtin:");
        let name = if is_taken {
            format!("{label} ({position})")
        } else {
            label
        };
        specs.push(ListTable {
            is_passing,
            ..ListTable::plain(&name, source)
        });
    }
    specs
}
