//! Scenarios for `init`: the table of known chains (`table`), reading an OFT from its chains
//! (`discovery`), and what `wire` makes of the defaults that `init` writes (`defaults`).

mod defaults;
mod discovery;
mod table;

use std::{fs, process::Command};

use serde_json::Value;
use tempfile::TempDir;

use crate::outcome::{BINARY, Outcome};

/// An empty folder in which an issuer runs `init`.
struct Issuer(TempDir);

impl Issuer {
    /// Makes the folder, with `variables` as its `.env`.
    fn with_env(variables: &str) -> Self {
        let issuer = Self(tempfile::tempdir().unwrap());
        fs::write(issuer.0.path().join(".env"), variables).unwrap();
        issuer
    }

    fn run(&self, arguments: &str) -> Outcome {
        let mut command = Command::new(BINARY);
        command
            .args(arguments.split(' '))
            .current_dir(&self.0)
            .env_clear();
        tokio::task::block_in_place(|| Outcome::of(&mut command))
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn deployment(&self) -> Value {
        self.read("layerzero.config.json").parse().unwrap()
    }

    /// Describes each pathway of the deployment file as "from to confirmations".
    fn pathways(&self) -> Vec<String> {
        let deployment = self.deployment();
        let pathways = deployment["oapps"][0]["pathways"].as_array().unwrap();
        let describe =
            |way: &Value| format!("{} {} {}", way["from"], way["to"], way["confirmations"]);
        pathways
            .iter()
            .map(|way| describe(way).replace('"', ""))
            .collect()
    }
}
