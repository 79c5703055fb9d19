//! What signs an account's transactions: a key in memory, or one that never leaves AWS KMS.

mod keystore;
mod kms;

use std::{fmt, path::Path, sync::Arc};

use alloy::{
    primitives::{Address, B256, Signature},
    signers::{SignerSync, local::PrivateKeySigner},
};

pub use self::kms::Location as KmsKey;
use crate::config::Env;

#[derive(Clone)]
pub struct Signer(Arc<Kind>);

enum Kind {
    Local(PrivateKeySigner),
    Kms(kms::Key),
}

/// It never holds a key, a password or a URL.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct Error {
    problem: String,
    /// Whether the settings may be right, and a later attempt succeed.
    pub(crate) is_outage: bool,
}

impl Error {
    fn outage(problem: impl ToString) -> Self {
        Self { problem: problem.to_string(), is_outage: true }
    }

    pub(crate) fn at(self, key: &str) -> Self {
        Self { problem: format!("{key}: {}", self.problem), ..self }
    }
}

impl From<String> for Error {
    fn from(problem: String) -> Self {
        Self { problem, is_outage: false }
    }
}

impl From<&str> for Error {
    fn from(problem: &str) -> Self {
        problem.to_owned().into()
    }
}

impl Signer {
    /// Decrypts a keystore such as `cast wallet import` writes.
    pub fn keystore(path: &Path, password: &str) -> Result<Self, Error> {
        keystore::open(path, password).map(Self::from).map_err(Error::from)
    }

    /// Blocks until KMS has given the public key.
    pub fn kms(location: &KmsKey, env: &Env) -> Result<Self, Error> {
        kms::Key::open(location, env).map(|key| Self(Arc::new(Kind::Kms(key))))
    }

    pub fn address(&self) -> Address {
        match &*self.0 {
            Kind::Local(key) => key.address(),
            Kind::Kms(key) => key.address,
        }
    }

    pub async fn sign_hash(&self, hash: &B256) -> Result<Signature, Error> {
        match &*self.0 {
            Kind::Local(key) => key.sign_hash_sync(hash).map_err(|cause| cause.to_string().into()),
            Kind::Kms(key) => key.sign(hash).await,
        }
    }
}

impl From<PrivateKeySigner> for Signer {
    fn from(key: PrivateKeySigner) -> Self {
        Self(Arc::new(Kind::Local(key)))
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Signer").field(&self.address()).finish()
    }
}
