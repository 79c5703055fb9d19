//! What a packet says, and who is party to it. Nothing here does I/O.

pub mod events;
mod family;
mod header;
mod message;
pub mod options;
mod parties;
mod payer;
mod rules;
mod senders;
#[cfg(test)]
mod tests;
mod transaction;

pub use family::Family;
pub use header::{Eid, Guid, Header, Malformed, Packet, Pathway, PayloadHash};
pub use message::{Format, Kind, Message, Misfit};
pub use parties::{Found, Party, Reading, Role, Terms};
pub use payer::Funding;
pub use rules::{EventRules, Rule};
pub use senders::Bus;
pub use transaction::Transaction;
