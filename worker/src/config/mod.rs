//! Both config files, validated once into typed values.

pub mod deployment;
mod env;
mod error;
mod known_chains;
mod letter_case;
mod lists;
mod lookups;
mod network;
mod operator;
mod parties;
mod policies;
mod signers;
pub mod webhooks;

pub use self::{
    deployment::Deployment,
    env::{Env, Secret},
    error::Error,
    known_chains::KnownChain,
    lists::ListTable,
    lookups::{LookupService, LookupTable},
    network::{Finality, Network},
    operator::{ApiSettings, Config, DEFAULT_FILE, SignerRole},
    parties::PartySettings,
    signers::{KeyLocation, KeySource, KmsKey, Password},
};

/// Far beyond any real config, and small enough that a wrong path is refused at once.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// Reads a small text file in any ordinary encoding, with its line ends made Unix ones.
pub fn read(path: &std::path::Path) -> Result<String, Error> {
    use std::io::Read;

    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|cause| Error::new(path, format!("cannot be read: {cause}")))?;
    if bytes.len() as u64 == MAX_FILE_BYTES {
        return Err(Error::new(
            path,
            "is over 4 MiB, the limit for a config file",
        ));
    }
    Ok(crate::domain::text::decode(&bytes)
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}
