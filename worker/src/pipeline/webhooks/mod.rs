//! Tells other programs about vetoes, holds, blocked pathways, halts and lapses of enforcement.
//!
//! `sender.rs` posts the store's alerts to one webhook, and `payload.rs` formats and signs each.

mod payload;
mod sender;

pub use self::sender::WebhookSender;
