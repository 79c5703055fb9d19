//! The kinds of event that webhooks are told about.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AlertKind {
    Veto,
    Hold,
    Blocked,
    Halt,
}

impl AlertKind {
    pub const ALL: [Self; 4] = [Self::Veto, Self::Hold, Self::Blocked, Self::Halt];
}
