//! Salted SHA-256 hashes of EVM addresses, by which a list is shared without being readable.

use alloy::{
    hex,
    primitives::{Address, B256, Bytes},
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use crate::lists::prefix_index::PrefixIndex;

/// How an address is combined with a salt before it is hashed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Salting {
    /// The salt as text, `::0x`, and the address in lower case. `written` is the salt as the file
    /// spells it.
    Text { salt: [u8; 16], written: String },
    /// The salt's bytes, then the address's.
    Raw(Bytes),
}

impl Salting {
    pub fn text(salt: Uuid) -> Self {
        Self::Text {
            salt: salt.into_bytes(),
            written: salt.to_string(),
        }
    }

    pub fn raw(salt: &[u8]) -> Self {
        Self::Raw(Bytes::copy_from_slice(salt))
    }

    /// The hash that Nitro's code computes.
    pub fn hash(&self, address: Address) -> B256 {
        match self {
            Self::Text { salt, .. } => {
                let mut buffer = Uuid::encode_buffer();
                let salt = Uuid::from_bytes(*salt)
                    .hyphenated()
                    .encode_lower(&mut buffer);
                sha256(&[
                    salt.as_bytes(),
                    b"::",
                    lower_case(address).as_str().as_bytes(),
                ])
            }
            Self::Raw(salt) => sha256(&[salt, address.as_slice()]),
        }
    }

    /// The hash that an early Nitro list would hold, which was over raw bytes. It applies to a salt
    /// of 32 hex digits, which may be either an early list's salt or a UUID without hyphens.
    fn legacy_hash(&self, address: Address) -> Option<B256> {
        let Self::Text { salt, written } = self else {
            return None;
        };
        (!written.contains('-')).then(|| sha256(&[salt, address.as_slice()]))
    }

    /// The hashes that a publisher would get by following Nitro's documentation, which leaves out
    /// the `::`. There are two, because the documentation's example has a checksummed address.
    fn documented_hashes(&self, address: Address) -> Option<[B256; 2]> {
        let Self::Text { written, .. } = self else {
            return None;
        };
        let checksummed = address.to_checksum_buffer(None);
        let lower = lower_case(address);
        Some(
            [checksummed.as_str(), lower.as_str()]
                .map(|text| sha256(&[written.as_bytes(), text.as_bytes()])),
        )
    }
}

fn lower_case(address: Address) -> hex::Buffer<20, true> {
    hex::Buffer::new().const_format(&address.into_array())
}

fn sha256(parts: &[&[u8]]) -> B256 {
    B256::new(
        parts
            .iter()
            .fold(Sha256::new(), Sha256::chain_update)
            .finalize()
            .into(),
    )
}

/// The sorted hashes that were made with one salt. Each costs its 32 bytes, and 2 more in the
/// index.
#[derive(Clone, Debug)]
pub struct Hashes {
    salting: Salting,
    sorted: Box<[B256]>,
    index: PrefixIndex,
}

impl Hashes {
    pub fn new(salting: Salting, mut hashes: Vec<B256>) -> Self {
        hashes.sort_unstable();
        hashes.dedup();
        Self {
            salting,
            index: PrefixIndex::new(hashes.iter().map(|hash| &hash[..])),
            sorted: hashes.into(),
        }
    }

    pub fn salting(&self) -> &Salting {
        &self.salting
    }

    pub fn sorted(&self) -> &[B256] {
        &self.sorted
    }

    /// Whether the address is listed, under any of the ways in which its hash may have been
    /// computed.
    pub fn contains(&self, address: Address) -> bool {
        let has = |hash: &B256| {
            self.sorted
                .get(self.index.range(&hash[..]))
                .is_some_and(|near| near.binary_search(hash).is_ok())
        };
        has(&self.salting.hash(address))
            || self
                .salting
                .documented_hashes(address)
                .is_some_and(|spellings| spellings.iter().any(has))
            || self.salting.legacy_hash(address).as_ref().is_some_and(has)
    }
}
