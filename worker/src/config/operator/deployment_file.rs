//! Finding the deployment file that belongs to a config, and deciding whether it may be absent.

use std::path::{Path, PathBuf};

use super::Config;
use crate::config::{Deployment, Error, is_present};

/// The name of the deployment file when the config gives none.
const DEFAULT_NAME: &str = "layerzero.config.json";

impl Config {
    pub fn deployment_path(&self) -> PathBuf {
        let name = self.file.deployment.as_deref();
        self.folder().join(name.unwrap_or(Path::new(DEFAULT_NAME)))
    }

    /// Reads the deployment file, which must exist. Each call reads it anew.
    pub fn deployment(&self) -> Result<Deployment, Error> {
        let path = self.deployment_path();
        if !is_present(&path) {
            let problem = "cannot be read, since there is no such file; copy the deployment file there, or give its path as `deployment` in the config";
            return Err(Error::new(&path, problem));
        }
        Deployment::load(&path)
    }

    /// Whether the config has a `deployment` key, so that the file's absence is a mistake.
    pub fn names_deployment(&self) -> bool {
        self.file.deployment.is_some()
    }

    /// Reads the deployment file. Gives an empty deployment only if there is no such file and
    /// nothing in the config refers to one.
    pub fn deployment_or_empty(&self) -> Result<Deployment, Error> {
        let is_needed =
            self.names_deployment() || self.has_policies() || !self.file.chains.is_empty();
        if is_needed || is_present(&self.deployment_path()) {
            self.deployment()
        } else {
            Ok(Deployment::default())
        }
    }

    /// Fails if there is a deployment file and it is broken, or lacks the chain of a `[chains]`
    /// table. The settings of such a table would otherwise be dropped in silence.
    pub fn check_deployment(&self) -> Result<(), Error> {
        if !is_present(&self.deployment_path()) {
            return Ok(());
        }
        let deployment = self.deployment()?;
        for name in self.file.chains.keys() {
            let refuse = |problem| Error::new(&self.path, format!("chains.{name}: {problem}"));
            deployment.chain_named(name).map_err(refuse)?;
        }
        Ok(())
    }
}
