//! The kinds of event that webhooks are told about.

use serde::{Deserialize, Serialize};

/// The event that a webhook alert reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AlertKind {
    /// A packet was vetoed.
    Veto,
    /// A packet was held.
    Hold,
    /// A withheld packet blocks the later packets on its pathway.
    Blocked,
    /// Attestations from a source chain were halted.
    Halt,
    /// A list has expired, or needs a person's attention for another reason.
    List,
}

impl AlertKind {
    pub const ALL: [Self; 5] = [
        Self::Veto,
        Self::Hold,
        Self::Blocked,
        Self::Halt,
        Self::List,
    ];
}
