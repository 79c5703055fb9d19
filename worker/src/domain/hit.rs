//! What a list says about an account, and what that does to a transfer.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What a hit does to a transfer, from the mildest to the strictest.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// Records the finding, and lets the transfer pass.
    Flag,
    /// Stops the transfer until the reason has gone or a reviewer releases it.
    Hold,
    /// Stops the transfer. Only a reviewer can release it.
    #[default]
    Veto,
}

impl Action {
    /// Returns the risk score for a list or look-up whose config sets none. The values are evenly
    /// spaced, so that scores sort as actions do.
    pub fn default_score(self) -> u8 {
        match self {
            Self::Flag => 20,
            Self::Hold => 60,
            Self::Veto => 100,
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Flag => "flag",
            Self::Hold => "hold",
            Self::Veto => "veto",
        })
    }
}

/// One account found on one list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hit {
    /// The name of the list.
    pub list: String,
    /// A short hash of the list's content.
    pub version: String,
    pub action: Action,
    pub tags: Vec<String>,
    pub score: u8,
    /// What the list says about the account. The text comes from outside, and is not trusted.
    pub reason: String,
}

impl fmt::Display for Hit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} ({}, version {}): {}",
            self.list, self.action, self.version, self.reason
        )
    }
}
