//! One `[signers.ROLE]` table: where a role's key is kept.

use std::path::{Path, PathBuf};

use alloy::signers::local::PrivateKeySigner;
use serde::Deserialize;

use super::{Env, Secret};
use crate::chain::{KmsKey, Signer, SignerError};

const CHOICES: &str = "give `key`; or `keystore` with one of `password` and `password_file`; \
                       or `kms`, which alone takes `region` and `endpoint`";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    key: Option<Secret>,
    keystore: Option<Secret>,
    password: Option<Secret>,
    password_file: Option<Secret>,
    kms: Option<Secret>,
    region: Option<Secret>,
    endpoint: Option<Secret>,
}

impl Table {
    /// `name` is the table's, which an error starts with.
    pub(super) fn resolve(&self, name: &str, folder: &Path, env: &Env) -> Result<Signer, SignerError> {
        let at = |key: &str, problem: SignerError| problem.at(&format!("{name}.{key}"));
        let expand = |key, value: &Secret| env.expand(value.expose()).map_err(|problem| at(key, problem.into()));
        let Self { key, keystore, password, password_file, kms, region, endpoint } = self;
        let has_stray_keys = (keystore.is_none() && (password.is_some() || password_file.is_some()))
            || (kms.is_none() && (region.is_some() || endpoint.is_some()));

        match (key, keystore, kms) {
            _ if has_stray_keys => Err(format!("{name}: {CHOICES}").into()),
            (Some(key), None, None) => from_hex(&expand("key", key)?).map_err(|problem| at("key", problem.into())),
            (None, Some(keystore), None) => {
                let password = match (password, password_file) {
                    (Some(password), None) => expand("password", password)?,
                    (None, Some(file)) => {
                        let text = super::read(&locate(folder, &expand("password_file", file)?));
                        let text = text.map_err(|_| at("password_file", "the file cannot be read".into()))?;
                        text.trim_end().to_owned()
                    }
                    _ => return Err(format!("{name}: {CHOICES}").into()),
                };
                Signer::keystore(&locate(folder, &expand("keystore", keystore)?), &password)
                    .map_err(|problem| at("keystore", problem))
            }
            (None, None, Some(id)) => {
                let location = KmsKey {
                    id: expand("kms", id)?,
                    region: region.as_ref().map(|region| expand("region", region)).transpose()?,
                    endpoint: endpoint.as_ref().map(|endpoint| expand("endpoint", endpoint)).transpose()?,
                };
                Signer::kms(&location, env).map_err(|problem| at("kms", problem))
            }
            _ => Err(format!("{name}: {CHOICES}").into()),
        }
    }
}

pub(super) fn from_hex(key: &str) -> Result<Signer, String> {
    let key = key.trim().parse::<PrivateKeySigner>();
    key.map(Signer::from).map_err(|_| "it is not a private key of 64 hex digits".to_owned())
}

/// Foundry keeps its keystores under the home folder, so `~/` is understood.
fn locate(folder: &Path, path: &str) -> PathBuf {
    path.strip_prefix("~/").and_then(|rest| Some(dirs::home_dir()?.join(rest))).unwrap_or_else(|| folder.join(path))
}
