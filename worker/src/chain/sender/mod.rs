//! Sending one account's transactions on one chain.
//!
//! A transaction is sent again, and its fees raised, only while its caller still waits for it. A
//! transaction that nobody waits for, such as an attestation that a new listing has overtaken, is
//! withdrawn: an empty transaction replaces it.
//!
//! | File | Job |
//! |---|---|
//! | `handle` | [`TransactionSender`], which callers use |
//! | `pool` | The task that assigns nonces, and signs, broadcasts and replaces transactions |
//! | `fees` | Quoting fees, and raising them for a replacement |

mod fees;
mod handle;
mod pool;

pub use self::handle::{Call, GAS_CAP, Mined, TransactionSender};
