//! Sending one account's transactions on one chain.
//!
//! A transaction is sent again, and its fees raised, only while its caller still waits for it. A
//! transaction that nobody waits for, such as an attestation that a new listing has overtaken, is
//! withdrawn: an empty transaction replaces it.
//!
//! A transaction that the providers refuse is planned again, with a fresh estimate and the going
//! price. If they refuse that too, the call goes back to its caller, and the next call gets its
//! nonce.
//!
//! | File | Job |
//! |---|---|
//! | `handle` | [`TransactionSender`], which callers use |
//! | `pool` | The task that assigns nonces, and signs, broadcasts and replaces transactions |
//! | `attempt` | What the pool knows of one nonce |
//! | `estimate` | Choosing a gas limit |
//! | `fees` | Quoting fees, and raising them for a replacement |
//! | `refusal` | Telling why providers refused a transaction |
//! | `outcome` | Finding out which transaction used a nonce |

mod attempt;
mod estimate;
mod fees;
mod handle;
mod outcome;
mod pool;
mod refusal;

pub use self::{
    handle::{Call, SendError, SendRequest, TransactionSender},
    outcome::{Mined, NonceUse},
};
