//! Environment variables, the `.env` file, and the expansion of `${NAME}` in config values.
//!
//! The `shellexpand` crate is not used, because it also expands a bare `$NAME`, which would corrupt
//! a password or a URL that holds a dollar sign, and would name part of that secret in its error.
//! It also lets an unclosed `${` pass in silence.

use std::{collections::HashMap, fmt, path::Path};

use serde::Deserialize;

use super::Error;

/// The variables of the process's environment, and those of one folder's `.env` file. The process's
/// own take precedence.
#[derive(Clone, Default)]
pub struct Env {
    dotenv: HashMap<String, String>,
}

impl Env {
    /// Reads the `.env` file in a folder, if there is one.
    pub fn load(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(".env");
        // A folder of this name is usually a Python environment, and a pipe could block for ever.
        let is_other_kind = path.metadata().is_ok_and(|found| !found.is_file());
        if is_other_kind || !super::is_present(&path) {
            return Ok(Self::default());
        }
        let dotenv =
            dotenvy::from_read_iter(super::read(&path)?.as_bytes()).collect::<Result<_, _>>();
        // The parser's own message is not used, since it quotes the line, which may hold a key.
        let problem =
            "a line is not of the form NAME=value; put quotes around a value that has blanks";
        dotenv
            .map(|dotenv| Self { dotenv })
            .map_err(|_| Error::new(&path, problem))
    }

    pub fn get(&self, name: &str) -> Option<String> {
        let inherited = std::env::var_os(name).map(|value| value.to_string_lossy().into_owned());
        inherited.or_else(|| self.dotenv.get(name).cloned())
    }

    /// Replaces each `${NAME}` with the variable's value. A variable that is not set is an error.
    pub(super) fn expand(&self, template: &str) -> Result<String, String> {
        let mut expanded = String::new();
        let mut rest = template;
        while let Some((before, reference)) = rest.split_once("${") {
            let (name, after) = reference
                .split_once('}')
                .ok_or("a `${` has no closing `}`; add it")?;
            let value = self
                .get(name)
                .ok_or_else(|| format!("{name} is not set; export it, or add it to .env"))?;
            expanded.extend([before, &value]);
            rest = after;
        }
        Ok(expanded + rest)
    }

    /// Does what [`Self::expand`] does, for a value that must not be blank. A `.env` that was copied
    /// from `.env.example` sets every variable to nothing.
    pub(super) fn expand_required(&self, template: &str) -> Result<String, String> {
        let expanded = self.expand(template)?;
        let reference = template.trim().strip_prefix("${");
        match reference.and_then(|rest| rest.split_once('}')) {
            Some((name, _)) if expanded.trim().is_empty() => Err(format!(
                "{name} is empty; give it a value in the environment, or in .env"
            )),
            _ => Ok(expanded),
        }
    }
}

/// A string that must not be printed, such as a key or a URL that holds one.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn new(value: impl Into<String>) -> Self {
        Self(value.into())
    }

    /// Returns the string itself, which the caller must keep out of logs and errors.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}
