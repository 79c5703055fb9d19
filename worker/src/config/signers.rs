//! One `[signers.ROLE]` table: where a role's key is kept.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{Env, Secret};

const CHOICES: &str = "give `key`; or `keystore` with one of `password` and `password_file`; \
                       or `kms`, which alone takes `region` and `endpoint`";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SignerTable {
    key: Option<Secret>,
    keystore: Option<Secret>,
    password: Option<Secret>,
    password_file: Option<Secret>,
    kms: Option<Secret>,
    region: Option<Secret>,
    endpoint: Option<Secret>,
}

/// Where a key is kept. Nothing has been opened or asked yet.
pub struct KeySource {
    /// The setting that names the key, such as `signers.owner.keystore`. An error about the key starts with it.
    pub setting: String,
    pub location: KeyLocation,
}

pub enum KeyLocation {
    Hex(Secret),
    Keystore { path: PathBuf, password: Password },
    Kms(KmsKey),
}

pub enum Password {
    Given(Secret),
    /// `setting` is the name under which the file is given.
    InFile {
        path: PathBuf,
        setting: String,
    },
}

pub struct KmsKey {
    /// The key's id, its ARN, or an alias.
    pub id: String,
    pub region: Option<String>,
    pub endpoint: Option<String>,
}

impl SignerTable {
    /// `name` is the name of the table, with which an error starts.
    pub(super) fn resolve(
        &self,
        name: &str,
        folder: &Path,
        env: &Env,
    ) -> Result<KeySource, String> {
        let expand = |key: &str, value: &Secret| {
            env.expand(value.expose())
                .map_err(|problem| format!("{name}.{key}: {problem}"))
        };
        let source = |key: &str, location| KeySource {
            setting: format!("{name}.{key}"),
            location,
        };
        let Self {
            key,
            keystore,
            password,
            password_file,
            kms,
            region,
            endpoint,
        } = self;
        let has_stray_keys = (keystore.is_none()
            && (password.is_some() || password_file.is_some()))
            || (kms.is_none() && (region.is_some() || endpoint.is_some()));

        match (key, keystore, kms) {
            _ if has_stray_keys => Err(format!("{name}: {CHOICES}")),
            (Some(key), None, None) => Ok(source(
                "key",
                KeyLocation::Hex(Secret::new(expand("key", key)?)),
            )),
            (None, Some(keystore), None) => {
                let password = match (password, password_file) {
                    (Some(password), None) => {
                        Password::Given(Secret::new(expand("password", password)?))
                    }
                    (None, Some(file)) => Password::InFile {
                        path: locate(folder, &expand("password_file", file)?),
                        setting: format!("{name}.password_file"),
                    },
                    _ => return Err(format!("{name}: {CHOICES}")),
                };
                let path = locate(folder, &expand("keystore", keystore)?);
                Ok(source("keystore", KeyLocation::Keystore { path, password }))
            }
            (None, None, Some(id)) => {
                let key = KmsKey {
                    id: expand("kms", id)?,
                    region: region
                        .as_ref()
                        .map(|region| expand("region", region))
                        .transpose()?,
                    endpoint: endpoint
                        .as_ref()
                        .map(|endpoint| expand("endpoint", endpoint))
                        .transpose()?,
                };
                Ok(source("kms", KeyLocation::Kms(key)))
            }
            _ => Err(format!("{name}: {CHOICES}")),
        }
    }
}

/// Foundry keeps its keystores under the home folder, so `~/` is understood.
fn locate(folder: &Path, path: &str) -> PathBuf {
    path.strip_prefix("~/")
        .and_then(|rest| Some(dirs::home_dir()?.join(rest)))
        .unwrap_or_else(|| folder.join(path))
}
