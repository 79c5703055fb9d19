//! What a packet says, and who is party to it. Nothing here does I/O.

mod event_rules;
pub mod events;
mod family;
mod header;
mod message;
pub mod options;
mod parties;
mod payer;
mod senders;
#[cfg(test)]
mod tests;
mod transaction;

pub use self::{
    event_rules::{EventRule, EventRules},
    family::ChainFamily,
    header::{Eid, Guid, Header, MalformedPacket, Packet, Pathway, PayloadHash},
    message::{DecodeError, Message, MessageFormat, MessageKind},
    parties::{DecodeSettings, DecodedTransfer, FetchedParties, Party, Role},
    payer::Funding,
    senders::Bus,
    transaction::Transaction,
};
