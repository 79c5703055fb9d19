//! Tells other programs about vetoes, holds, releases, and whatever else needs a person.
//!
//! `sender.rs` posts the store's alerts to one webhook, and `payload.rs` formats and signs each.

mod payload;
mod sender;

pub use self::sender::WebhookSender;
