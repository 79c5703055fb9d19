//! Cases: the withheld packets, grouped by party and cause.
//!
//! A case is not stored. It is worked out from the decisions that withhold its packets, and from
//! what reviewers have signed about it.
//!
//! | File | Job |
//! |---|---|
//! | `queue` | Groups the withheld packets |
//! | `summary` | One case as a row of the queue |
//! | `filter` | Searches and sorts the queue |
//! | `detail` | One case in full, with what the lists said then and say now |
//! | `signing` | Makes the message that a reviewer signs, and checks the signature |

mod detail;
mod filter;
mod queue;
mod signing;
mod summary;

pub use self::{
    detail::{CaseDetail, hits_now},
    filter::{CaseFilter, CasePage},
    queue::{CaseQueue, OpenCase},
    signing::{ActionError, ActionRequest},
    summary::CaseSummary,
};
pub use crate::domain::case::{CaseId, Cause};
