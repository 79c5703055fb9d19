//! Signing an account's transactions, with a key in memory or one that never leaves AWS KMS.
//!
//! | File | Job |
//! |---|---|
//! | `key` | [`Signer`], which opens a role's key wherever it is kept |
//! | `keystore` | Decrypting a keystore file |
//! | `kms` | Signing through AWS KMS |
//! | `error` | [`Error`], which holds no secret |

mod error;
mod key;
mod keystore;
mod kms;

pub use self::{error::Error, key::Signer};
