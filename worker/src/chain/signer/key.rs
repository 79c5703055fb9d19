//! Opening the key that the config gives a role, and signing with it.

use std::{fmt, sync::Arc};

use alloy::{
    primitives::{Address, B256, Signature},
    signers::{SignerSync, local::PrivateKeySigner},
};

use super::{Error, keystore, kms};
use crate::{
    config,
    config::{Config, Env, KeyLocation, KeySource, Password, SignerRole},
};

/// Signs for one account, with a key in memory or in AWS KMS.
#[derive(Clone)]
pub struct Signer(Arc<Kind>);

/// Where a signer's key is held.
enum Kind {
    Local(PrivateKeySigner),
    Kms(kms::KmsSigner),
}

impl Signer {
    /// Opens the key that the config gives a role. Blocks while a keystore is decrypted or KMS is
    /// asked.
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
                key.map(Self::from).map_err(|_| {
                    Error::from("it is not a private key of 64 hex digits; copy the key again")
                })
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

/// Returns a keystore's password, reading its file if it is in one.
fn read_password(password: &Password) -> Result<String, Error> {
    match password {
        Password::Given(password) => Ok(password.expose().to_owned()),
        Password::InFile { path, setting } => match config::read(path) {
            Ok(text) => Ok(text.trim_end().to_owned()),
            Err(_) => Err(Error::from(
                "the file cannot be read; check its path and its permissions",
            )
            .at(setting)),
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
