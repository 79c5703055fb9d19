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
//! | `request`, `error` | What a reviewer asks for, and why it may be refused |
//! | `withheld_packet` | Asks the chains whether packets are withheld, and whether their blocks are final |
//! | `decision` | Checks a release or a rejection, and works out what a release waives |
//! | `prepared` | The outcome of those checks, and checking it again on the reviewer's machine |
//! | `reviewer` | An account's powers as a reviewer on one chain |
//! | `transactions` | Builds the transactions that the reviewer signs |

mod decision;
mod error;
mod filter;
mod history;
mod paging;
mod prepared;
mod request;
mod reviewer;
mod row;
mod totals;
mod transactions;
mod withheld_packet;

pub use self::{
    decision::ReviewChecks,
    error::{Error, FailedCheck, Refusal},
    filter::{FilterError, PacketFilter},
    history::{PacketHistory, TimelineEvent},
    paging::search,
    prepared::{PreparedBatch, PreparedReview},
    request::{PacketToReview, ReviewAction, ReviewReason, ReviewRequest},
    reviewer::Reviewer,
    row::{PacketRow, in_tokens},
    totals::{WithheldTotal, withheld},
    transactions::{ReviewTransaction, direct_call, plan_transactions},
};
