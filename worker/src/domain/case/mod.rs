//! Cases: withheld packets grouped by party and cause, and what reviewers sign about them.
//!
//! | File | Holds |
//! |---|---|
//! | `cause` | The party and the cause that put a packet in a case, and the case's id |
//! | `action` | A reviewer's note, claim or confirmation, and the message that is signed for it |

mod action;
mod cause;

pub use self::{
    action::{ActionKind, CoveredPacket, SignedAction},
    cause::{CaseId, Cause},
};
