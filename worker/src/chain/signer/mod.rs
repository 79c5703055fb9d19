//! What signs an account's transactions: a key in memory, or one that never leaves AWS KMS.

mod keystore;
mod kms;

use std::{fmt, sync::Arc};

use alloy::{
    primitives::{Address, B256, Signature},
    signers::{SignerSync, local::PrivateKeySigner},
};

use crate::{
    config,
    config::{Config, Env, KeyLocation, KeySource, Password, SignerRole},
};

#[derive(Clone)]
pub struct Signer(Arc<Kind>);

enum Kind {
    Local(PrivateKeySigner),
    Kms(kms::KmsSigner),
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
        Self {
            problem: problem.to_string(),
            is_outage: true,
        }
    }

    pub(crate) fn at(self, key: &str) -> Self {
        Self {
            problem: format!("{key}: {}", self.problem),
            ..self
        }
    }
}

impl From<String> for Error {
    fn from(problem: String) -> Self {
        Self {
            problem,
            is_outage: false,
        }
    }
}

impl From<&str> for Error {
    fn from(problem: &str) -> Self {
        problem.to_owned().into()
    }
}

impl Signer {
    /// Opens the key that the config gives a role. Blocks while a keystore is decrypted or KMS is asked.
    pub fn open(config: &Config, role: SignerRole) -> Result<Self, config::Error> {
        Self::from_source(&config.key_source(role)?, config.env()).map_err(|error| {
            match error.is_outage {
                true => config::Error::outage(config.path(), error),
                false => config::Error::new(config.path(), error),
            }
        })
    }

    fn from_source(source: &KeySource, env: &Env) -> Result<Self, Error> {
        let signer = match &source.location {
            KeyLocation::Hex(key) => {
                let key = key.expose().trim().parse::<PrivateKeySigner>();
                key.map(Self::from)
                    .map_err(|_| Error::from("it is not a private key of 64 hex digits"))
            }
            KeyLocation::Keystore { path, password } => {
                keystore::open(path, &read_password(password)?)
                    .map(Self::from)
                    .map_err(Error::from)
            }
            KeyLocation::Kms(key) => {
                kms::KmsSigner::open(key, env).map(|key| Self(Arc::new(Kind::Kms(key))))
            }
        };
        signer.map_err(|error| error.at(&source.setting))
    }

    pub fn address(&self) -> Address {
        match &*self.0 {
            Kind::Local(key) => key.address(),
            Kind::Kms(key) => key.address,
        }
    }

    pub async fn sign_hash(&self, hash: &B256) -> Result<Signature, Error> {
        match &*self.0 {
            Kind::Local(key) => key
                .sign_hash_sync(hash)
                .map_err(|cause| cause.to_string().into()),
            Kind::Kms(key) => key.sign(hash).await,
        }
    }
}

fn read_password(password: &Password) -> Result<String, Error> {
    match password {
        Password::Given(password) => Ok(password.expose().to_owned()),
        Password::InFile { path, setting } => match config::read(path) {
            Ok(text) => Ok(text.trim_end().to_owned()),
            Err(_) => Err(Error::from("the file cannot be read").at(setting)),
        },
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
