//! What a reviewer asks for.

use std::fmt;

use alloy::primitives::B256;
use serde::{Deserialize, Serialize};

use crate::domain::{job::RecordStatus, packet::Guid, review_reason, text};

/// The longest reason for a review with its authority, in bytes. A reason stays on chain for good,
/// at a price for each byte; this is room for a paragraph.
const MAX_REASON_BYTES: usize = 1000;

/// What a reviewer has decided to do with withheld packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReviewAction {
    Release,
    Reject,
}

/// A request to check that some packets may be released or rejected.
#[derive(Clone, Debug, Serialize)]
pub struct ReviewRequest {
    pub action: ReviewAction,
    pub packets: Vec<PacketToReview>,
    /// Whether to release a packet though a party is listed or denied, or a list is in doubt.
    pub force: bool,
}

/// One packet of a [`ReviewRequest`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PacketToReview {
    pub guid: Guid,
    /// The hash of the decision that the reviewer has read. The default is the worker's latest.
    pub decision: Option<B256>,
}

/// A reviewer's reason for a release or a rejection, and the authority for it if there is one. Both
/// go on chain, so they are public.
#[derive(Clone, Debug, Serialize)]
pub struct ReviewReason {
    reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    authority: Option<String>,
}

impl ReviewRequest {
    /// The most packets of one request. They are checked well within the API's time limit.
    pub const MAX_PACKETS: usize = 200;
}

impl ReviewAction {
    /// The status that the DVN's record gets.
    pub fn outcome(self) -> RecordStatus {
        match self {
            Self::Release => RecordStatus::Released,
            Self::Reject => RecordStatus::Rejected,
        }
    }
}

impl fmt::Display for ReviewAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl ReviewReason {
    /// Trims both texts. A blank authority counts as none.
    pub fn new(reason: &str, authority: Option<&str>) -> Result<Self, String> {
        let authority = authority.map(text::trim).filter(|it| !it.is_empty());
        let trimmed = Self {
            reason: text::trim(reason).to_owned(),
            authority: authority.map(str::to_owned),
        };
        if trimmed.reason.is_empty() {
            Err("a review needs a reason; give one".to_owned())
        } else if trimmed.on_chain().len() > MAX_REASON_BYTES {
            Err(format!(
                "a reason has at most {MAX_REASON_BYTES} bytes, with its authority; shorten it"
            ))
        } else {
            Ok(trimmed)
        }
    }

    pub fn has_authority(&self) -> bool {
        self.authority.is_some()
    }

    /// The text that the transaction carries.
    pub fn on_chain(&self) -> String {
        review_reason::join(&self.reason, self.authority.as_deref())
    }
}
