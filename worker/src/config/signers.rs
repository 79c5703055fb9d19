//! One `[signers.ROLE]` table: where a role's key is kept.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{Env, Secret};

/// The advice in the error for a table whose keys do not go together.
const CHOICES: &str = "give `key`; or `keystore` with one of `password` and `password_file`; \
                       or `kms`, which alone takes `region` and `endpoint`";

/// One `[signers.ROLE]` table, as it is written.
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

/// Where a key is kept, and the setting that says so. No keystore has been opened, and KMS has not
/// been asked.
pub struct KeySource {
    /// The setting that names the key, such as `signers.owner.keystore`. An error about the key
    /// starts with this name.
    pub setting: String,
    pub location: KeyLocation,
}

/// The places where a key can be kept.
pub enum KeyLocation {
    /// The private key itself, in hex.
    Hex(Secret),
    Keystore {
        path: PathBuf,
        password: Password,
    },
    Kms(KmsKey),
}

/// A keystore's password, or the file that holds it.
pub enum Password {
    Given(Secret),
    /// The password is in the file at `path`. `setting` is the name under which that file is given,
    /// for errors.
    InFile {
        path: PathBuf,
        setting: String,
    },
}

/// A key in AWS KMS.
pub struct KmsKey {
    /// The key's id, its ARN, or an alias.
    pub id: String,
    /// The key's region. The default is that of the ARN, or else `AWS_REGION`.
    pub region: Option<String>,
    /// The URL of KMS. The default is `AWS_ENDPOINT_URL`, or else the region's own.
    pub endpoint: Option<String>,
}

impl SignerTable {
    /// Expands the table's variables, and checks that it names exactly one place for the key.
    /// `name` is the name of the table, with which an error starts.
    pub(super) fn resolve(
        &self,
        name: &str,
        folder: &Path,
        env: &Env,
    ) -> Result<KeySource, String> {
        let expand = |key: &str, value: &Secret| {
            let expanded = match key {
                "key" | "keystore" | "kms" => env.expand_required(value.expose()),
                _ => env.expand(value.expose()),
            };
            expanded.map_err(|problem| format!("{name}.{key}: {problem}"))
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

/// Resolves a path from the config file's folder. A leading `~/` is understood, since Foundry keeps
/// its keystores under the home folder.
fn locate(folder: &Path, path: &str) -> PathBuf {
    path.strip_prefix("~/")
        .and_then(|rest| Some(dirs::home_dir()?.join(rest)))
        .unwrap_or_else(|| folder.join(path))
}
