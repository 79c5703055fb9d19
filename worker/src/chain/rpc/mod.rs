//! JSON-RPC to one provider. A provider's URL may hold a key, so nothing that leaves this module
//! contains the URL.
//!
//! | File | Job |
//! |---|---|
//! | `provider` | [`Provider`]: requests, deadlines, back-off, and the HTTP transport |
//! | `socket` | The WebSocket transport |
//! | `secrets` | Removing the parts of the URL from error messages |
//! | `error` | [`Error`] and its [`Cause`] |

mod error;
mod provider;
mod secrets;
mod socket;

pub(super) use self::provider::undecodable_output;
pub use self::{
    error::{Cause, Error},
    provider::Provider,
    socket::Announcement,
};
