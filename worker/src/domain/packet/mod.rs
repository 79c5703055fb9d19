//! Decoding a LayerZero packet, and finding the parties to its transfer.
//!
//! | File | Holds |
//! |---|---|
//! | `header` | The packet's encoding, and its identifiers |
//! | `message` | The message formats of token OApps |
//! | [`options`] | The executor options |
//! | `family` | How each kind of chain reads a 32-byte address |
//! | `transaction` | The source transaction, with its logs indexed |
//! | [`events`] | The events that a send logs |
//! | `senders` | Finding a packet's sender in those events |
//! | `payer` | Finding the user behind a router |
//! | `movements` | Reading how a token's funds moved, for following them over several hops |
//! | `smart_accounts` | Finding the ERC-4337 account or the Safe behind a send |
//! | `numbers` | Telling a number from an address |
//! | `event_rules` | Finding the accounts that other events name |
//! | `parties` | [`DecodedTransfer`], which brings the message and the parties together |

mod event_rules;
pub mod events;
mod family;
mod header;
mod message;
mod movements;
mod numbers;
pub mod options;
mod parties;
mod payer;
mod senders;
mod smart_accounts;
#[cfg(test)]
mod tests;
mod transaction;

pub use self::{
    event_rules::{EventRule, EventRules},
    family::{ChainFamily, native_spelling},
    header::{Eid, Guid, Header, MalformedPacket, NexusToken, Packet, Pathway, PayloadHash},
    message::{DecodeError, Message, MessageFormat, MessageKind},
    movements::{Movement, TokenContracts},
    numbers::is_padded_number,
    parties::{DecodeSettings, DecodedTransfer, FetchedParties, Party, Role},
    payer::Funding,
    senders::{Bus, SenderClaim},
    transaction::Transaction,
};
