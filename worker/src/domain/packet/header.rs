//! LayerZero's packet encoding, version 1.

use std::{fmt, str::FromStr};

use alloy::primitives::{Address, B256, Bytes, keccak256};
use serde::{Deserialize, Serialize};

const VERSION: u8 = 1;

/// Defines a newtype that is printed, parsed and serialised as its inner value.
macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $name {
            type Err = <$inner as FromStr>::Err;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    };
}

identifier!(
    /// An endpoint id: LayerZero's number for a chain, which is not the chain id.
    Eid(u32)
);
identifier!(
    /// The id by which a Nexus names one of its tokens, the same on every chain.
    NexusToken(u32)
);
identifier!(
    /// A packet's globally unique id, the hash of its nonce and its pathway. After a reorg, the
    /// same guid may come back with another payload.
    Guid(B256)
);
identifier!(
    /// The hash of a packet's guid and message, which is what a DVN attests.
    PayloadHash(B256)
);

/// One direction between two OApps. A nonce on a pathway is delivered only when no earlier nonce is
/// missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pathway {
    pub src: Eid,
    pub sender: B256,
    pub dst: Eid,
    pub receiver: B256,
}

impl Pathway {
    /// The sending OApp, on an EVM chain.
    pub fn sender_address(&self) -> Address {
        Address::from_word(self.sender)
    }

    /// The receiving OApp, on an EVM chain.
    pub fn receiver_address(&self) -> Address {
        Address::from_word(self.receiver)
    }
}

impl fmt::Display for Pathway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}:{:#x}->{}:{:#x}",
            self.src,
            self.sender_address(),
            self.dst,
            self.receiver_address()
        )
    }
}

/// A packet's header, which identifies the packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub nonce: u64,
    pub pathway: Pathway,
}

impl Header {
    /// Encodes the header as the 81 bytes that a receive library takes.
    pub fn encode(&self) -> Vec<u8> {
        [&[VERSION][..], &self.identity()].concat()
    }

    /// Decodes the 81 bytes that a receive library takes.
    pub fn decode(encoded: &[u8]) -> Option<Self> {
        let mut fields = FieldReader(encoded);
        let (version, header) = Self::read(&mut fields)?;
        (version == VERSION && fields.0.is_empty()).then_some(header)
    }

    /// Reads the version and the header, without checking the version.
    fn read(fields: &mut FieldReader<'_>) -> Option<(u8, Self)> {
        let [version] = fields.take()?;
        let nonce = u64::from_be_bytes(fields.take()?);
        let pathway = Pathway {
            src: Eid(u32::from_be_bytes(fields.take()?)),
            sender: fields.word()?,
            dst: Eid(u32::from_be_bytes(fields.take()?)),
            receiver: fields.word()?,
        };
        Some((version, Self { nonce, pathway }))
    }

    pub fn guid(&self) -> Guid {
        Guid(keccak256(self.identity()))
    }

    /// Returns the encoded header without its version byte, which is what the guid hashes.
    fn identity(&self) -> Vec<u8> {
        let Pathway {
            src,
            sender,
            dst,
            receiver,
        } = self.pathway;
        [
            &self.nonce.to_be_bytes()[..],
            &src.0.to_be_bytes(),
            &sender.0,
            &dst.0.to_be_bytes(),
            &receiver.0,
        ]
        .concat()
    }
}

/// A LayerZero packet: a header, and the OApp's message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub header: Header,
    pub message: Bytes,
}

/// Why some bytes are not an encoded packet.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MalformedPacket {
    #[error("the packet has {0} bytes, fewer than the 113 of a header and a guid")]
    TooShort(usize),
    #[error("the packet has version {0}, and only version 1 is known")]
    Version(u8),
    #[error("the packet's guid is not the hash of its header")]
    Guid,
}

impl Packet {
    /// Decodes the `encodedPayload` of a `PacketSent` event, and checks its version and its guid.
    pub fn decode(encoded: &[u8]) -> Result<Self, MalformedPacket> {
        let (version, guid, packet) =
            Self::split(FieldReader(encoded)).ok_or(MalformedPacket::TooShort(encoded.len()))?;
        if version != VERSION {
            return Err(MalformedPacket::Version(version));
        }
        if guid != packet.guid() {
            return Err(MalformedPacket::Guid);
        }
        Ok(packet)
    }

    /// Reads the version, the stated guid and the packet, without checking them.
    fn split(mut fields: FieldReader<'_>) -> Option<(u8, Guid, Self)> {
        let (version, header) = Header::read(&mut fields)?;
        let guid = Guid(fields.word()?);
        Some((
            version,
            guid,
            Self {
                header,
                message: fields.rest(),
            },
        ))
    }

    pub fn encode(&self) -> Vec<u8> {
        [&self.header.encode()[..], &self.guid().0.0, &self.message].concat()
    }

    pub fn guid(&self) -> Guid {
        self.header.guid()
    }

    pub fn payload_hash(&self) -> PayloadHash {
        PayloadHash(keccak256([&self.guid().0.0[..], &self.message].concat()))
    }
}

/// Reads the fields of packed bytes from left to right. It holds the bytes that are still unread.
pub(super) struct FieldReader<'a>(pub &'a [u8]);

impl FieldReader<'_> {
    /// Reads the next `N` bytes, or returns `None` if fewer are left.
    pub fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    /// Reads the next 32 bytes.
    pub fn word(&mut self) -> Option<B256> {
        self.take().map(B256::new)
    }

    pub fn rest(self) -> Bytes {
        Bytes::copy_from_slice(self.0)
    }
}
