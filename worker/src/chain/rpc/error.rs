//! The ways in which a request to one provider can fail.

use std::time::Duration;

use alloy::primitives::Bytes;

/// A failed request to one provider.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{provider}: {method}: {cause}")]
pub struct Error {
    /// The provider's label, never its URL.
    pub provider: String,
    pub method: &'static str,
    pub cause: Cause,
}

/// Why a request to one provider failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Cause {
    /// The connection failed, or the request timed out.
    #[error("no answer: {0}")]
    Unreachable(String),
    #[error("HTTP status {0}")]
    Status(u16),
    /// The provider is limiting our rate, and may have said how long to wait.
    #[error("it is limiting our rate")]
    Throttled(Option<Duration>),
    /// The node is working, and answered with a JSON-RPC error. `data` holds a contract's revert
    /// data, if there is any.
    #[error("{message} (code {code})")]
    Refused {
        code: i64,
        message: String,
        data: Option<Bytes>,
    },
    /// The node lacks the block or transaction, because it lags or is on another fork.
    #[error("it does not have that block or transaction")]
    Behind,
    #[error("it serves chain id {0}")]
    WrongChain(u64),
    /// The reply is malformed or too large.
    #[error("the answer cannot be read: {0}")]
    Garbled(String),
}

impl Cause {
    /// Whether the node ran a call and the contract refused it.
    pub fn is_contract_failure(&self) -> bool {
        matches!(self, Self::Refused { code, message, .. } if is_contract_failure(*code, message))
    }
}

/// Whether a JSON-RPC error reports that a contract refused a call. Contracts from before `REVERT`
/// refuse with an invalid opcode or jump. Nethermind calls all of these a "VM execution error".
pub(super) fn is_contract_failure(code: i64, message: &str) -> bool {
    const WORDINGS: [&str; 6] = [
        "revert",
        "invalid opcode",
        "invalidfeopcode",
        "invalid jump",
        "invalidjump",
        "vm execution error",
    ];
    let message = message.to_lowercase();
    code == 3 || WORDINGS.iter().any(|words| message.contains(words))
}
