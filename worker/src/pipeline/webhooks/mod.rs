//! Telling other programs about vetoes, holds, blocked pathways and halts.

mod payload;
mod sender;

pub use self::sender::WebhookSender;
