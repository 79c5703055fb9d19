//! The real worker as a child process, with its log in a file.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result};

use super::{Devnet, Process};

/// The environment variables that are not passed on, because the caller's own values would change
/// what happens on a devnet.
const IGNORED_VARIABLES: [&str; 2] = ["PRIVATE_KEY", "TEST_DENYLIST"];

impl Devnet {
    /// A command of the `compliance-dvn` binary, set to use this devnet.
    pub fn command(&self, binary: &Path) -> Command {
        let mut command = Command::new(binary);
        command
            .current_dir(self.folder().path())
            .arg("--config")
            .arg(self.folder().config());
        for name in IGNORED_VARIABLES {
            command.env_remove(name);
        }
        command
    }
}

/// A running worker, whose log goes to a file. Dropping it kills the worker.
pub struct WorkerProcess {
    pub process: Process,
    log: PathBuf,
}

impl WorkerProcess {
    /// Starts a command from `Devnet::command`, with its standard error going to the file `log`.
    pub fn spawn(command: &mut Command, log: PathBuf) -> Result<Self> {
        let process = Process::spawn(command.stdout(Stdio::null()).stderr(File::create(&log)?));
        Ok(Self {
            process: process.context("cannot start the worker")?,
            log,
        })
    }

    /// Everything that the worker has logged so far.
    pub fn log(&self) -> String {
        crate::domain::text::decode(&fs::read(&self.log).unwrap_or_default())
    }
}
