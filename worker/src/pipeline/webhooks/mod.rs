//! Tells other programs about vetoes, holds, releases, and whatever else needs a person.
//!
//! `sender.rs` posts the store's alerts to one webhook, `pacing.rs` says when each may go, and
//! `payload.rs` formats and signs it.

mod pacing;
mod payload;
mod sender;

pub use self::sender::WebhookSender;
