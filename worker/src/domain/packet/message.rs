//! Decoding the messages of token OApps: OFT, ONFT, Nexus, Stargate and USDT0's legacy mesh.

use std::fmt;

use alloy::primitives::{B256, Bytes, U256};
use serde::{Deserialize, Serialize};

use super::{NexusToken, header::FieldReader};

/// The layout of an OApp's messages. It is configured, because most layouts also parse as another
/// one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum MessageFormat {
    Oft,
    Onft,
    OftV1,
    Stargate,
    Usdt0Legacy,
    /// LayerZero's Nexus, which carries many tokens: a token id and then an OFT message.
    Nexus,
    /// Any other OApp. Its message is only searched for listed addresses.
    Opaque,
}

impl fmt::Display for MessageFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What a message does.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum MessageKind {
    Send,
    /// A send that also calls its recipient.
    Compose,
    /// Strangers' sends in one packet.
    Bus,
    /// The OApp's own bookkeeping, which no user sends.
    Admin,
    #[default]
    Opaque,
}

impl fmt::Display for MessageKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The fields of a decoded message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    pub kind: MessageKind,
    /// The recipients, as their senders wrote them. The destination may ignore the upper bytes.
    pub recipients: Vec<B256>,
    /// The amount in the OApp's shared decimals. For a bus, this is the sum of its passengers'
    /// amounts.
    pub amount: Option<u64>,
    /// The id of the token that an ONFT sends.
    pub token_id: Option<U256>,
    /// The account that a compose message names as its sender.
    pub compose_from: Option<B256>,
    /// The bytes that only the recipient understands.
    pub payload: Bytes,
}

/// A message does not fit the format that its OApp is configured with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a message of {length} bytes does not fit the {format} format")]
pub struct DecodeError {
    format: MessageFormat,
    length: usize,
}

impl MessageFormat {
    /// The kinds of message that an OApp of this format sends.
    pub fn kinds(self) -> &'static [MessageKind] {
        match self {
            Self::Oft | Self::Onft | Self::OftV1 | Self::Nexus => {
                &[MessageKind::Send, MessageKind::Compose]
            }
            Self::Stargate => &[
                MessageKind::Send,
                MessageKind::Compose,
                MessageKind::Bus,
                MessageKind::Admin,
            ],
            Self::Usdt0Legacy => &[MessageKind::Send, MessageKind::Compose, MessageKind::Admin],
            Self::Opaque => &[MessageKind::Opaque],
        }
    }

    /// The token that a message carries, if the format is [`Self::Nexus`].
    pub fn nexus_token(self, message: &[u8]) -> Option<NexusToken> {
        let id = message.first_chunk().filter(|_| self == Self::Nexus)?;
        Some(NexusToken(u32::from_be_bytes(*id)))
    }

    pub fn decode(self, message: &[u8]) -> Result<Message, DecodeError> {
        let mut fields = FieldReader(message);
        match self {
            Self::Oft => oft(fields),
            Self::Onft => onft(fields),
            Self::OftV1 => oft_v1(fields),
            Self::Stargate => stargate(fields),
            Self::Usdt0Legacy => legacy_mesh(fields),
            Self::Nexus => fields.take::<4>().and_then(|_token| oft(fields)),
            Self::Opaque => Some(Message {
                payload: fields.rest(),
                ..Message::default()
            }),
        }
        .ok_or(DecodeError {
            format: self,
            length: message.len(),
        })
    }
}

impl Message {
    pub(super) fn admin() -> Self {
        Self {
            kind: MessageKind::Admin,
            ..Self::default()
        }
    }

    /// Reads what follows the fields of a send: either nothing, or the composing sender and its
    /// payload.
    fn composing(self, mut fields: FieldReader<'_>) -> Option<Self> {
        if fields.0.is_empty() {
            return Some(self);
        }
        Some(Self {
            kind: MessageKind::Compose,
            compose_from: Some(fields.word()?),
            payload: fields.rest(),
            ..self
        })
    }
}

/// Reads the recipient and the amount with which an OFT's message begins.
fn send(fields: &mut FieldReader<'_>) -> Option<Message> {
    let recipients = vec![fields.word()?];
    let amount = Some(u64::from_be_bytes(fields.take()?));
    Some(Message {
        kind: MessageKind::Send,
        recipients,
        amount,
        ..Message::default()
    })
}

fn oft(mut fields: FieldReader<'_>) -> Option<Message> {
    send(&mut fields)?.composing(fields)
}

fn onft(mut fields: FieldReader<'_>) -> Option<Message> {
    let recipients = vec![fields.word()?];
    let token_id = Some(fields.word()?.into());
    Message {
        kind: MessageKind::Send,
        recipients,
        token_id,
        ..Message::default()
    }
    .composing(fields)
}

fn oft_v1(mut fields: FieldReader<'_>) -> Option<Message> {
    match (fields.take()?, send(&mut fields)?) {
        ([0], send) if fields.0.is_empty() => Some(send),
        ([1], send) => {
            let compose_from = Some(fields.word()?);
            let _gas = fields.take::<8>()?;
            Some(Message {
                kind: MessageKind::Compose,
                compose_from,
                payload: fields.rest(),
                ..send
            })
        }
        _ => None,
    }
}

/// Decodes a Stargate taxi or bus message. Credit messages have no type byte, and are recognised by
/// `is_stargate_credits`.
fn stargate(mut fields: FieldReader<'_>) -> Option<Message> {
    match fields.take()? {
        [1] => fields.take::<2>().and_then(|_asset| oft(fields)),
        [2] => {
            let _native_drops = fields.word()?;
            let mut bus = Message {
                kind: MessageKind::Bus,
                ..Message::default()
            };
            while !fields.0.is_empty() {
                let _asset = fields.take::<2>()?;
                let passenger = send(&mut fields)?;
                let _drop = fields.take::<1>()?;
                bus.amount = Some(bus.amount.unwrap_or(0).saturating_add(passenger.amount?));
                bus.recipients.extend(passenger.recipients);
            }
            Some(bus).filter(|bus| !bus.recipients.is_empty())
        }
        _ => None,
    }
}

/// Whether a message has the layout of Stargate's credit message: a count of batches, each with an
/// asset and a count of credits, each with an eid and an amount.
pub(super) fn is_stargate_credits(message: &[u8]) -> bool {
    let mut fields = FieldReader(message);
    let mut skip = || {
        let [batches] = fields.take()?;
        (0..batches).try_for_each(|_| {
            let [_, _, credits] = fields.take()?;
            (0..credits).try_for_each(|_| fields.take::<12>().map(drop))
        })
    };
    skip().is_some() && fields.0.is_empty()
}

/// Decodes a message of USDT0's legacy mesh, which begins with a two-byte type.
fn legacy_mesh(mut fields: FieldReader<'_>) -> Option<Message> {
    match u16::from_be_bytes(fields.take()?) {
        // Type 1 is the owner's withdrawal, which has a recipient but no sender.
        1 => oft(fields)
            .filter(|send| send.kind == MessageKind::Send)
            .map(|send| Message {
                kind: MessageKind::Admin,
                ..send
            }),
        2 | 4 => oft(fields),
        3 => Some(Message {
            payload: fields.rest(),
            ..Message::admin()
        }),
        _ => None,
    }
}
