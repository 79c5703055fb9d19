//! anvil and LayerZero's bytecode, installed from npm into the user's cache folder on first use.

use std::{
    env::consts::{ARCH, OS},
    fs::{self, File, TryLockError},
    io::ErrorKind,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use alloy::{hex, primitives::keccak256};
use anyhow::{Context, Result, bail, ensure};

use super::{POLL, Process};
use crate::telemetry::ProgressLog;

const MANIFEST: &str = include_str!("../../devnet/package.json");
const LOCK: &str = include_str!("../../devnet/package-lock.json");
/// How many lines of npm's output to quote when it fails, which is enough to hold its error.
const LOG_LINES: usize = 8;

/// The folder of installed npm packages, which holds anvil and LayerZero's build artifacts.
pub struct Packages {
    root: PathBuf,
}

impl Packages {
    /// Finds the packages in the cache, and installs them first if they are not there.
    pub async fn install() -> Result<Self> {
        let cache = dirs::cache_dir()
            .context("there is no cache folder; set HOME")?
            .join(env!("CARGO_PKG_NAME"));
        // The folder is named after the lock file's hash, so that two versions of this binary can
        // share a cache.
        let [a, b, c, d, ..] = keccak256(LOCK).0;
        let packages = Self {
            root: cache.join(format!("devnet-{OS}-{ARCH}-{}", hex::encode([a, b, c, d]))),
        };
        if !packages.anvil()?.is_file() {
            packages
                .download(&cache)
                .await
                .with_context(|| format!("cannot install the devnet in {}", cache.display()))?;
        }
        Ok(packages)
    }

    /// The path of anvil's native binary, which needs no Node to run.
    pub fn anvil(&self) -> Result<PathBuf> {
        let platform = match (OS, ARCH) {
            ("linux", "x86_64") => "linux-amd64",
            ("linux", "aarch64") => "linux-arm64",
            ("macos", "x86_64") => "darwin-amd64",
            ("macos", "aarch64") => "darwin-arm64",
            _ => bail!(
                "anvil is not published for {OS} on {ARCH}; the devnet runs on Linux and macOS"
            ),
        };
        Ok(self.root.join(format!(
            "node_modules/@foundry-rs/anvil-{platform}/bin/anvil"
        )))
    }

    /// Reads the build artifact of one of LayerZero's contracts, as JSON text.
    pub fn artifact(&self, package: &str, folder: &str, contract: &str) -> Result<String> {
        let path = self
            .root
            .join("node_modules/@layerzerolabs")
            .join(package)
            .join("artifacts/contracts");
        let path = path
            .join(folder)
            .join(format!("{contract}.sol/{contract}.json"));
        fs::read_to_string(&path).with_context(|| {
            format!(
                "cannot read {}; delete {} and try again",
                path.display(),
                self.root.display()
            )
        })
    }

    /// Installs the packages from npm into a folder beside the final one and renames it, so that
    /// nobody sees half an installation.
    async fn download(&self, cache: &Path) -> Result<()> {
        let _progress = ProgressLog::start("installing the devnet");
        fs::create_dir_all(cache)?;
        let _lock = lock(&cache.join("devnet.lock")).await?;
        if self.anvil()?.is_file() {
            return Ok(());
        }

        tracing::info!(
            "installing anvil and LayerZero's contracts from npm; only the first run does this"
        );
        let staged = Self {
            root: cache.join("devnet-partial"),
        };
        remove(&staged.root)?;
        fs::create_dir(&staged.root)?;
        fs::write(staged.root.join("package.json"), MANIFEST)?;
        fs::write(staged.root.join("package-lock.json"), LOCK)?;
        npm_ci(&staged.root).await?;
        // The binary is an optional dependency, and npm does not report one that it failed to
        // download.
        ensure!(
            staged.anvil()?.is_file(),
            "npm did not install anvil's binary; check the network and try again"
        );
        remove(&self.root)?;
        Ok(fs::rename(&staged.root, &self.root)?)
    }
}

/// Waits for an exclusive lock on a file. The lock is held until the returned file is dropped.
async fn lock(path: &Path) -> Result<File> {
    let file = File::create(path)?;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(POLL).await,
            Err(TryLockError::Error(cause)) => return Err(cause.into()),
        }
    }
}

fn remove(folder: &Path) -> std::io::Result<()> {
    if folder.exists() {
        fs::remove_dir_all(folder)
    } else {
        Ok(())
    }
}

/// Runs `npm ci` in a folder, without the packages' install scripts.
async fn npm_ci(folder: &Path) -> Result<()> {
    let log = folder.join("npm.log");
    let mut npm = Command::new("npm");
    npm.args([
        "ci",
        "--legacy-peer-deps",
        "--ignore-scripts",
        "--include=optional",
        "--no-audit",
        "--no-fund",
    ]);
    npm.current_dir(folder)
        .stdout(Stdio::null())
        .stderr(File::create(&log)?);
    let status = match Process::spawn(&mut npm) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            bail!(
                "`npm` is not on the PATH; install Node.js, which the first run needs to download anvil"
            )
        }
        spawned => spawned?.wait().await?,
    };
    let output = crate::domain::text::decode(&fs::read(&log)?);
    let output = output
        .lines()
        .take(LOG_LINES)
        .collect::<Vec<_>>()
        .join("; ");
    ensure!(
        status.success(),
        "`npm ci` ended with {status}; check that Node.js works and reaches npm: {output}"
    );
    Ok(())
}
