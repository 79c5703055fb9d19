//! One interface to both kinds of look-up service, and the ways in which a request can fail.

use std::time::Duration;

use super::{api::VendorApi, oracle::Oracle};
use crate::domain::account::Account;

/// Why a service has given no answer. The text never holds a key or a URL.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LookupError {
    /// No request about the account has finished yet.
    #[error("the question is waiting its turn")]
    Unanswered,
    /// The service has asked for a pause of this length, with a 429 or a `Retry-After` header.
    #[error("the service has asked us to wait")]
    RateLimited(Duration),
    /// The request failed or timed out, or its reply was unusable.
    #[error("{0}")]
    Outage(String),
    /// The nodes through which an oracle is read have given different answers.
    #[error("{0}")]
    Disagreement(String),
}

/// The service behind a look-up: an on-chain oracle, or a vendor's HTTP API.
pub enum Service {
    Oracle(Box<Oracle>),
    Api(VendorApi),
}

impl Service {
    /// Whether the service can answer about this kind of account. An oracle can list only EVM
    /// addresses.
    pub fn covers(&self, account: &Account) -> bool {
        matches!(self, Self::Api(_)) || account.evm().is_some()
    }

    /// Sends one request. Returns the reason why the account is listed, or `None` if it is not
    /// listed.
    pub async fn ask(&self, account: &Account) -> Result<Option<String>, LookupError> {
        match (self, account.evm()) {
            (Self::Oracle(oracle), Some(address)) => oracle.ask(address).await,
            (Self::Oracle(_), None) => Err(LookupError::Unanswered),
            (Self::Api(api), Some(address)) => api.ask(&address.into()).await,
            (Self::Api(api), None) => api.ask(account).await,
        }
    }
}
