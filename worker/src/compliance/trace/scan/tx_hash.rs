//! Transaction hashes of any chain, in hex or base58.

use std::str::FromStr;

use alloy::primitives::B256;

use crate::domain::text;

/// A transaction's hash on any chain, written as Scan knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TxHash(pub(super) String);

/// The error for text that is not a transaction hash.
#[derive(Debug, thiserror::Error)]
#[error("a transaction hash is 64 hex digits, or base58 of 32 or 64 bytes")]
pub struct NotAHash;

impl FromStr for TxHash {
    type Err = NotAHash;

    fn from_str(text: &str) -> Result<Self, NotAHash> {
        let text = text::trim(text);
        let lower = text.to_ascii_lowercase();
        if lower.parse::<B256>().is_ok() {
            return Ok(Self(lower));
        }
        let length = bs58::decode(text).onto(&mut [0; 64]);
        matches!(length, Ok(32 | 64))
            .then(|| Self(text.to_owned()))
            .ok_or(NotAHash)
    }
}

impl TxHash {
    /// Returns the hash's 32 bytes if it is written in hex, as an EVM chain's is.
    pub fn evm(&self) -> Option<B256> {
        self.0.parse().ok()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Lists the spellings under which Scan may know the hash. Scan writes some chains' hashes with
    /// `0x` and others' without, and users copy either.
    pub(super) fn spellings(&self) -> Vec<String> {
        let other = self
            .0
            .strip_prefix("0x")
            .map_or_else(|| format!("0x{}", self.0), str::to_owned);
        [self.0.clone()]
            .into_iter()
            .chain(self.evm().map(|_| other))
            .collect()
    }
}

impl From<B256> for TxHash {
    fn from(hash: B256) -> Self {
        Self(hash.to_string())
    }
}
