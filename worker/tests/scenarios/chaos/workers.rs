//! The active worker and the standby, as processes of the binary under test.

use std::{
    collections::BTreeMap,
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use alloy::primitives::Address;
use compliance_dvn::devnet::WorkerProcess;
use rusqlite::{Connection, OpenFlags};
use rustix::process::Signal;

use super::model::List;
use crate::outcome::BINARY;

/// The lines of each worker's log that a failed run prints.
const LOG_LINES: usize = 30;

/// Which of the two workers is meant: the active one or the standby.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Active,
    Standby,
}

impl Role {
    pub const BOTH: [Self; 2] = [Self::Active, Self::Standby];

    pub fn config(self) -> String {
        format!("{self:?}.toml").to_lowercase()
    }

    pub fn database(self) -> String {
        format!("{self:?}.db").to_lowercase()
    }
}

/// The processes of the two workers.
pub struct Workers {
    folder: PathBuf,
    /// The value of `SSL_CERT_FILE` for every command.
    trusted_certificates: Option<PathBuf>,
    running: BTreeMap<Role, WorkerProcess>,
    starts: u64,
}

impl Workers {
    pub fn new(folder: &Path, trusted_certificates: Option<&Path>) -> Self {
        Self {
            folder: folder.to_owned(),
            trusted_certificates: trusted_certificates.map(Path::to_owned),
            running: BTreeMap::new(),
            starts: 0,
        }
    }

    /// Returns a command of the binary under test, with the named config file.
    pub fn command(&self, config: &str, arguments: &str) -> Command {
        let mut command = Command::new(env::var_os("CHAOS_BINARY").unwrap_or(BINARY.into()));
        command
            .current_dir(&self.folder)
            .env_remove("PRIVATE_KEY")
            .env_remove("TEST_DENYLIST");
        command
            .arg("--config")
            .arg(self.folder.join(config))
            .args(arguments.split(' '));
        if let Some(file) = &self.trusted_certificates {
            command.env("SSL_CERT_FILE", file);
        }
        command
    }

    pub fn start(&mut self, role: Role) {
        self.starts += 1;
        let log = self
            .folder
            .join(format!("{role:?}-{:03}.log", self.starts).to_lowercase());
        let mut command = self.command(&role.config(), "run");
        self.running.insert(
            role,
            WorkerProcess::spawn(command.env("RUST_LOG", "info"), log).unwrap(),
        );
    }

    /// Stops the worker as `kill -9` does.
    pub async fn kill(&mut self, role: Role) {
        self.expect_alive();
        let mut worker = self.running.remove(&role).unwrap();
        worker.process.signal(Signal::KILL).unwrap();
        worker.process.wait().await.unwrap();
    }

    pub fn expect_alive(&mut self) {
        for (role, worker) in &mut self.running {
            assert_eq!(
                worker.process.exited().unwrap(),
                None,
                "the {role:?} worker has stopped by itself"
            );
        }
    }

    pub fn have_started(&self) -> bool {
        self.running
            .values()
            .all(|worker| worker.log().contains("worker started"))
    }

    /// Whether every running worker has loaded a version of the list that does, or does not, name
    /// the address.
    pub fn have_listing(&self, list: List, address: Address, is_listed: bool) -> bool {
        let query = "SELECT count(*) FROM list_history WHERE list = ? AND address = ? AND removed_at IS NULL";
        let address = format!("{address:#x}");
        self.counts(query, [list.name(), &address])
            .all(|count| count.is_some_and(|count| (count > 0) == is_listed))
    }

    /// Whether every running worker has loaded, for both source chains, a set of policies with both
    /// of these names.
    pub fn have_policies(&self, [first, second]: &[String; 2]) -> bool {
        let query = "SELECT count(*) FROM trail WHERE kind = 'policy' AND instr(entry, ?) AND instr(entry, ?)";
        self.counts(query, [first, second])
            .all(|count| count >= Some(2))
    }

    /// Whether the sheet of exemptions that each running worker loaded last has this many in force.
    pub fn have_exemptions(&self, count: usize) -> bool {
        self.running.values().all(|worker| {
            let log = worker.log();
            let last = log.lines().rfind(|line| line.contains("exemptions loaded"));
            last.is_some_and(|line| line.ends_with(&format!("in_force={count}")))
        })
    }

    /// Runs a counting query on each running worker's database. A worker that is still starting may
    /// give `None`.
    fn counts(&self, query: &str, parameters: [&str; 2]) -> impl Iterator<Item = Option<i64>> {
        self.running.keys().map(move |role| {
            let path = self.folder.join(role.database());
            let database =
                Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).ok()?;
            database.query_row(query, parameters, |row| row.get(0)).ok()
        })
    }

    /// Copies the logs, databases and configs of the run to another folder.
    fn keep_files(&self, target: &Path) -> std::io::Result<()> {
        fs::create_dir_all(target)?;
        for file in fs::read_dir(&self.folder)?
            .flatten()
            .filter(|file| file.path().is_file())
        {
            fs::copy(file.path(), target.join(file.file_name()))?;
        }
        Ok(())
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for (role, worker) in std::mem::take(&mut self.running) {
            let log = worker.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- the {role:?} worker's log ends:\n{}",
                lines[lines.len().saturating_sub(LOG_LINES)..].join("\n")
            );
        }
        if let Some(Err(cause)) =
            env::var_os("CHAOS_KEEP").map(|target| self.keep_files(Path::new(&target)))
        {
            eprintln!("cannot copy the run's files to CHAOS_KEEP: {cause}");
        }
    }
}
