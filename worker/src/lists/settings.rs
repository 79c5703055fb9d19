//! Works out from the config which lists apply, and with what settings.

use std::{path::Path, time::Duration};

use super::{sources, sources::ListSource};
use crate::{
    config::{Config, Error, ListTable},
    domain::{hit::Action, text::Printable},
};

/// The environment variable that lists extra addresses for testing, and the name of the list that
/// they form.
const TEST_DENYLIST: &str = "TEST_DENYLIST";
/// The built-in lists that apply when the config names none.
const DEFAULTS: [&str; 3] = ["ofac", "opensanctions", "mixers"];

/// One list's settings, with every default filled in.
#[derive(Debug)]
pub struct ListSettings {
    pub name: String,
    /// What happens to a packet when one of its parties is on the list.
    pub action: Action,
    /// The tags added to every hit on the list.
    pub tags: Vec<String>,
    /// The risk score of a hit, from 0 to 100.
    pub score: u8,
    /// How long a copy can be relied on without being confirmed against its source.
    pub max_age: Duration,
    /// Whether a Tron address and the EVM address of the same key count as one.
    pub tron_twins: bool,
    /// Whether the list's addresses must not be published.
    pub private: bool,
    /// Where the list comes from, without any credentials, so that it is safe to print.
    pub source: String,
    /// A licence notice that the operator must see before relying on the list.
    pub notice: Option<&'static str>,
}

/// Checks one `[[lists]]` table, including that no `earlier` list has its name.
fn validate(table: &ListTable, earlier: &[(ListSettings, ListSource)]) -> Result<(), String> {
    let problem = if table.name.trim().is_empty() {
        "`name` is empty; give it one"
    } else if table.name == TEST_DENYLIST
        || earlier
            .iter()
            .any(|(settings, _)| settings.name == table.name)
    {
        "another list has this name; give each its own"
    } else if [table.score, table.max_shrink_percent]
        .iter()
        .any(|share| *share > Some(100))
    {
        "`score` and `max_shrink_percent` must be from 0 to 100"
    } else if [table.max_age, table.refresh, table.timeout].contains(&Some(Duration::ZERO)) {
        "`max_age`, `refresh` and `timeout` must be more than zero"
    } else if table.sha256.is_some() && table.checksum_url.is_some() {
        "give `sha256` or `checksum_url`, and not both"
    } else {
        return Ok(());
    };
    Err(problem.to_owned())
}

/// Fills in a table's defaults, and pairs the resulting settings with the list's source.
fn with_settings(table: &ListTable, source: ListSource) -> (ListSettings, ListSource) {
    let settings = ListSettings {
        name: table.name.clone(),
        action: table.action,
        tags: table
            .tags
            .clone()
            .unwrap_or_else(|| sources::default_tags(table)),
        score: table.score.unwrap_or(table.action.default_score()),
        max_age: source.max_age(),
        tron_twins: table.tron_twins,
        private: table.private,
        source: sources::label(table.source.expose()),
        notice: sources::notice(table),
    };
    (settings, source)
}

/// Returns the settings and source of each list that applies.
///
/// These are the lists in `only`, which come from the command line; failing that, those in the
/// config; failing that, the defaults. `TEST_DENYLIST` is added last if it is set.
pub fn resolve(config: &Config, only: &[String]) -> Result<Vec<(ListSettings, ListSource)>, Error> {
    let (tables, origin, folder) = match config.lists() {
        _ if !only.is_empty() => (
            command_line_tables(only),
            Path::new("--list"),
            Path::new(""),
        ),
        Some([]) => {
            return Err(Error::new(
                config.path(),
                "`lists` is empty; name a list, or remove it for the defaults",
            ));
        }
        Some(tables) => (tables.to_vec(), config.path(), config.folder()),
        None => {
            let defaults = DEFAULTS.map(|name| ListTable::plain(name, &format!("builtin:{name}")));
            (
                defaults.to_vec(),
                Path::new("the default lists"),
                config.folder(),
            )
        }
    };

    let mut lists = resolve_tables(config, &tables, origin, folder)?;
    if let Some(addresses) = config
        .env()
        .get(TEST_DENYLIST)
        .filter(|value| !value.trim().is_empty())
    {
        let source = ListSource::inline(&addresses)
            .map_err(|problem| Error::new(Path::new(TEST_DENYLIST), problem))?;
        lists.push(with_settings(&ListTable::plain(TEST_DENYLIST, ""), source));
    }
    Ok(lists)
}

/// Returns the settings and source of each table. Errors name `origin`, and paths start at `folder`.
pub fn resolve_tables(
    config: &Config,
    tables: &[ListTable],
    origin: &Path,
    folder: &Path,
) -> Result<Vec<(ListSettings, ListSource)>, Error> {
    let mut lists = Vec::new();
    for table in tables {
        let source = validate(table, &lists).and_then(|()| ListSource::new(table, folder, config));
        let source = source
            .map_err(|problem| Error::new(origin, format!("list `{}`: {problem}", table.name)))?;
        for key in sources::unused_keys(table, &source) {
            tracing::warn!(
                "list `{}`: `{key}` has no effect with this kind of source",
                Printable(&table.name)
            );
        }
        lists.push(with_settings(table, source));
    }
    Ok(lists)
}

/// Makes a table for each source given on the command line. Each list is named after its source,
/// with a number added where two names would be the same.
fn command_line_tables(only: &[String]) -> Vec<ListTable> {
    let mut tables = Vec::<ListTable>::new();
    for (source, position) in only.iter().zip(1..=only.len()) {
        let label = sources::label(source);
        let is_taken = tables.iter().any(|table| table.name == label);
        let is_passing = !label.starts_with("builtin:");
        let name = if is_taken {
            format!("{label} ({position})")
        } else {
            label
        };
        tables.push(ListTable {
            is_ad_hoc: is_passing,
            ..ListTable::plain(&name, source)
        });
    }
    tables
}
