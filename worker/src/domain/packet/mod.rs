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

pub use self::event_rules::{EventRules, Rule};

pub use self::{
    family::Family,
    header::{Eid, Guid, Header, Malformed, Packet, Pathway, PayloadHash},
    message::{Format, Kind, Message, Misfit},
    parties::{Found, Party, Reading, Role, Terms},
    payer::Funding,
    senders::Bus,
    transaction::Transaction,
};
