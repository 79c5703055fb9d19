//! The devnet's folder, whose files tell a worker or a script where the chains are.

use std::{
    fs::{self, File, Permissions, TryLockError},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use alloy::{primitives::Address, signers::local::PrivateKeySigner};
use anyhow::{Context, Result};

use super::{Accounts, Keys, LocalChain, Manifest};
use crate::config::{DEFAULT_FILE as CONFIG, Deployment};

const MANIFEST: &str = "devnet.json";
const DEPLOYMENT: &str = "layerzero.config.json";
const DENYLIST: &str = "denylist.txt";
const SECOND_REVIEWER: &str = "second-reviewer.toml";
/// Every file that describes one run's chains, in the order of removal. The manifest is the proof
/// that a devnet wrote the others, so it is removed last.
const FILES: [&str; 14] = [
    "compliance-dvn.scan.db-wal",
    "compliance-dvn.scan.db-shm",
    "compliance-dvn.scan.db",
    "compliance-dvn.observe.db-wal",
    "compliance-dvn.observe.db-shm",
    "compliance-dvn.observe.db",
    "compliance-dvn.db-wal",
    "compliance-dvn.db-shm",
    "compliance-dvn.db",
    SECOND_REVIEWER,
    DENYLIST,
    DEPLOYMENT,
    CONFIG,
    MANIFEST,
];
/// The first line of the config file, which marks it as a devnet's.
const BANNER: &str = "# Written by `compliance-dvn devnet`. The keys are throwaways, and the next start replaces this file.";
/// The private key of anvil's first account, which is the devnet's `user`. It is the same in every
/// anvil, and no secret.
const USER_KEY: &str = "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80";

/// The error for a folder that a devnet cannot use: it is locked, cannot be written, or holds
/// somebody else's files.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {problem}; choose another folder", path.display())]
pub struct UnusableFolder {
    path: PathBuf,
    problem: String,
}

/// The folder that holds a devnet's files. It is locked against other devnets until this is
/// dropped.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Locks the folder, and clears away what an earlier devnet left in it.
    pub(super) fn claim(path: &Path) -> Result<Self, UnusableFolder> {
        let unusable = |problem: String| UnusableFolder {
            path: path.to_owned(),
            problem,
        };
        let failed = |cause: io::Error| unusable(cause.to_string());
        let lock = fs::create_dir_all(path)
            .and_then(|()| File::open(path))
            .map_err(failed)?;
        lock.try_lock().map_err(|cause| match cause {
            TryLockError::WouldBlock => unusable("another devnet is running in it".to_owned()),
            TryLockError::Error(cause) => failed(cause),
        })?;

        let folder = Self {
            path: std::path::absolute(path).map_err(failed)?,
            _lock: lock,
        };
        let old_copies = old_database_copies(path).map_err(failed)?;
        let present: Vec<_> = old_copies
            .iter()
            .map(String::as_str)
            .chain(FILES)
            .filter(|name| path.join(name).symlink_metadata().is_ok())
            .collect();
        if let Some(name) = present.iter().find(|name| !folder.is_from_a_devnet(name)) {
            return Err(unusable(format!("it holds a {name} that no devnet wrote")));
        }
        present
            .iter()
            .try_for_each(|name| fs::remove_file(path.join(name)))
            .map_err(failed)?;
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path of the worker's config file.
    pub fn config(&self) -> PathBuf {
        self.path.join(CONFIG)
    }

    /// The path of a config file that is the worker's first one, but with the second reviewer's key.
    pub fn second_reviewer_config(&self) -> PathBuf {
        self.path.join(SECOND_REVIEWER)
    }

    /// The path of the denylist, whose addresses the worker vetoes.
    pub fn denylist(&self) -> PathBuf {
        self.path.join(DENYLIST)
    }

    /// Adds an address to the denylist.
    pub fn add_to_denylist(&self, address: Address) -> io::Result<()> {
        // The line goes out in one write, so that a worker never reads half of it.
        File::options()
            .append(true)
            .open(self.denylist())?
            .write_all(format!("{address:#x}\n").as_bytes())
    }

    /// Adds tables to the end of the worker's config.
    pub fn add_to_config(&self, tables: &str) -> io::Result<()> {
        let mut config = File::options().append(true).open(self.config())?;
        config.write_all(tables.as_bytes())
    }

    /// Whether an earlier devnet wrote the file `name`, which may then be removed. A config file
    /// may have been edited since, but it must still be about the chains in the manifest.
    fn is_from_a_devnet(&self, name: &str) -> bool {
        let read = |name| fs::read_to_string(self.path.join(name)).unwrap_or_default();
        let manifest: Option<Manifest> = serde_json::from_str(&read(MANIFEST)).ok();
        let Some(spec) = manifest.and_then(|manifest| manifest.chains.into_iter().next()) else {
            return false;
        };
        match name {
            CONFIG | SECOND_REVIEWER => [BANNER, &spec.rpc]
                .iter()
                .any(|mark| read(name).contains(mark)),
            DEPLOYMENT => read(DEPLOYMENT)
                .to_lowercase()
                .contains(&format!("{:#x}", spec.endpoint)),
            _ => true,
        }
    }

    /// Writes the config files, an empty denylist and the manifest.
    pub(super) fn write(
        &self,
        chains: &[LocalChain],
        accounts: Accounts,
        keys: &Keys,
        deployment: &Deployment,
    ) -> Result<()> {
        self.create(CONFIG, 0o600, &worker_config(chains, keys, &keys.reviewer))?;
        let second = worker_config(chains, keys, &keys.second_reviewer);
        self.create(SECOND_REVIEWER, 0o600, &second)?;
        self.create(
            DEPLOYMENT,
            0o644,
            &(serde_json::to_string_pretty(deployment)? + "\n"),
        )?;
        self.create(DENYLIST, 0o644, "")?;
        // The manifest comes last, so that a script may take it as the sign that the devnet is
        // ready.
        self.create(
            MANIFEST,
            0o644,
            &(serde_json::to_string_pretty(&Manifest::new(chains, accounts))? + "\n"),
        )
    }

    /// Creates a file atomically, with the Unix permissions `mode`. Fails if the file exists.
    fn create(&self, name: &str, mode: u32, text: &str) -> Result<()> {
        let path = self.path.join(name);
        let create = || -> io::Result<File> {
            let mut file = tempfile::Builder::new()
                .permissions(Permissions::from_mode(mode))
                .tempfile_in(&self.path)?;
            file.write_all(text.as_bytes())?;
            Ok(file.persist_noclobber(&path)?)
        };
        create()
            .map(drop)
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

/// The names of the copies that workers have kept in `folder` before they migrated a database.
fn old_database_copies(folder: &Path) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        let database = name.split_once(".schema-").map(|(database, _)| database);
        if database.is_some_and(|database| FILES.contains(&database)) {
            names.push(name);
        }
    }
    Ok(names)
}

/// The text of the worker's config file for this devnet.
fn worker_config(chains: &[LocalChain], keys: &Keys, reviewer: &PrivateKeySigner) -> String {
    let signers = [
        ("operator", &keys.operator),
        ("reviewer", reviewer),
        ("owner", &keys.owner),
    ]
    .map(|(role, key)| format!("[signers.{role}]\nkey = \"{}\"\n", key.to_bytes()));
    let sender = [format!("[signers.sender]\nkey = \"{USER_KEY}\"\n")];
    let chains: Vec<_> = chains
        .iter()
        .map(|chain| {
            format!(
                "[chains.{}]\nrpc = [\"{}\"]\npoll_interval = \"100ms\"\nspeed_up = 10\n",
                chain.spec.name, chain.spec.rpc
            )
        })
        .collect();
    let lists = [("denylist", DENYLIST), ("mixers", "builtin:mixers")].map(|(name, source)| {
        format!("[[lists]]\nname = \"{name}\"\nsource = \"{source}\"\naction = \"veto\"\n")
    });
    [
        &[format!("{BANNER}\n")][..],
        &signers,
        &sender,
        &chains,
        &lists,
    ]
    .concat()
    .join("\n")
}
