//! The options and argument parsers that several commands share.

use std::path::{Path, PathBuf};

use super::Output;
use crate::{config, config::Config};

// The options that every command takes. A doc comment here could replace the program's own help
// text.
#[derive(clap::Args)]
pub(super) struct Global {
    /// The operator's config file [default: compliance-dvn.toml]
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// Print JSON Lines
    #[arg(long, global = true)]
    pub(super) json: bool,
}

impl Global {
    /// Loads the config file, which must exist. A broken deployment file is an error too, whether or
    /// not the command uses it.
    pub(super) fn config(&self) -> Result<Config, config::Error> {
        let path = self.config.as_deref();
        let path = path.unwrap_or(Path::new(config::DEFAULT_FILE));
        if !config::is_present(path) {
            let problem = "cannot be read, since there is no such file; give the config's path with \
                           --config, write a new one with `init`, or try `demo`, which needs none";
            return Err(config::Error::new(path, problem));
        }
        let config = Config::load(path)?;
        config.check_deployment()?;
        Ok(config)
    }

    /// Whether a config file is named, or the default one is there.
    pub(super) fn has_config(&self) -> bool {
        self.config.is_some() || config::is_present(Path::new(config::DEFAULT_FILE))
    }

    /// Loads the config file, or the defaults if there is none. This is for commands that also work
    /// without a config file.
    pub(super) fn config_or_defaults(&self) -> Result<Config, config::Error> {
        if self.has_config() {
            return self.config();
        }
        let config = Config::defaults()?;
        config.check_deployment()?;
        Ok(config)
    }

    pub(super) fn output(&self) -> Output {
        Output::new(self.json)
    }
}

/// The `--observed` option, for the commands that read what a worker has stored.
#[derive(clap::Args, Clone, Copy, Default)]
pub(super) struct Database {
    /// Use the database of `run --observe` [default: only if no enforcing worker has one]
    #[arg(long)]
    observed: bool,
}

impl Database {
    /// Returns the enforcing worker's database, unless the observer's is asked for or is the only one.
    pub(super) fn path(self, config: &Config) -> PathBuf {
        let (enforced, observed) = (config.database(), config.observer_database());
        let is_only_observed = !config::is_present(&enforced) && config::is_present(&observed);
        if !self.observed && !is_only_observed {
            return enforced;
        }
        tracing::info!("using the database of `run --observe`, whose verdicts are not enforced");
        observed
    }
}

/// Parses an EVM address that tokens or powers go to. A slip there cannot be undone, so the zero
/// address is refused, and an address in mixed case must have a valid checksum.
pub(super) fn evm_address(text: &str) -> Result<alloy::primitives::Address, String> {
    let text = text.trim();
    let address: alloy::primitives::Address =
        text.parse().map_err(|_| "give 0x and 40 hex digits")?;
    let digits = text.trim_start_matches("0x");
    let is_mixed = digits != digits.to_lowercase() && digits != digits.to_uppercase();
    if is_mixed && !address.to_checksum(None).ends_with(digits) {
        return Err(
            "its checksum is wrong, so it may hold a typing mistake; copy it again".to_owned(),
        );
    }
    if address.is_zero() {
        Err("nobody owns the zero address; give a real one".to_owned())
    } else {
        Ok(address)
    }
}
