//! Manual review: what a reviewer reads about packets, and the calls that a reviewer signs. Nothing
//! here holds a key or sends a transaction.
//!
//! | File | Job |
//! |---|---|
//! | `filter` | Parses a search as a person words it |
//! | `paging` | Reads the packets that a search finds |
//! | `row` | Sums up one packet |
//! | `history` | Gathers all that is known of one packet |
//! | `totals` | Adds up the withheld tokens |
//! | `decision` | Checks and prepares a release or a rejection |

mod decision;
mod filter;
mod history;
mod paging;
mod row;
mod totals;

pub use self::{
    decision::{Error, FailedCheck, ReleaseRequest, ReviewCase, ReviewReason, ReviewTransaction},
    filter::{FilterError, PacketFilter},
    history::{PacketHistory, TimelineEvent},
    paging::search,
    row::PacketRow,
    totals::{WithheldTotal, withheld},
};
