//! The SQLite database through which the stages of the pipeline hand work to each other.
//!
//! Most files add methods to [`Store`]. Each method is one transaction.
//!
//! | File | Holds |
//! |---|---|
//! | `database`, `schema`, `error` | Opening, migrating and copying the file, and what can go wrong |
//! | `old_copy` | The copy that is kept before a migration |
//! | `columns` | Converting values to and from columns |
//! | `chains` | What has been read from each chain, and undoing it after a reorg |
//! | `transactions` | The source transactions of packets |
//! | `jobs` | Reading and writing jobs |
//! | `queues` | Which jobs each stage should look at next |
//! | `nonces` | The sequence of nonces on each pathway |
//! | `runs` | The nonces above each pathway's checkpoint on the endpoint |
//! | `attestations` | What other DVNs have attested |
//! | `approvals` | First approvals at a review desk |
//! | `ledger` | The amounts that count against `periodic_volume` caps |
//! | `signed_transactions` | The worker's own transactions, until their nonces are used |
//! | `trail`, `anchors` | The audit trail, and when its hash was last put on chain |
//! | `decisions`, `lists` | Past decisions, and the history of policies and lists |
//! | `cases` | The packets under review, and the reviewers' signed actions |
//! | `releases`, `late_listings` | The packets that a reviewer let through, and deliveries whose party was listed later |
//! | `past` | What reports read of the past |
//! | `alerts` | The outbox of webhook alerts |
//! | `lapses` | The lapses of enforcement that last now |
//! | `observation` | Keeping observed packets apart from enforced ones, and where observing starts |
//! | `transfer_index` | The token transfers behind `exposure` policies, in a database of their own |
//! | `search`, `tallies` | Finding and counting packets |

mod alerts;
mod anchors;
mod approvals;
mod attestations;
mod cases;
mod chains;
mod columns;
mod database;
mod decisions;
mod error;
mod jobs;
mod lapses;
mod late_listings;
mod ledger;
mod lists;
mod nonces;
mod observation;
mod old_copy;
mod past;
mod queues;
mod releases;
mod runs;
mod schema;
mod search;
mod signed_transactions;
mod tallies;
#[cfg(test)]
mod tests;
mod trail;
mod transactions;
mod transfer_index;

pub use self::{
    alerts::{Alert, Subscription},
    anchors::Anchoring,
    approvals::Approval,
    chains::{Halt, ScannedRange},
    database::Store,
    error::{Error, Problem},
    jobs::{JobBatch, RouteKey},
    lapses::{BypassingPacket, OpenLapse},
    late_listings::LateListing,
    ledger::LedgerQuery,
    lists::ListVersion,
    nonces::NonceCheckpoint,
    observation::ObservedChain,
    past::{PacketPast, PastDecision, PastReview},
    queues::SweepGroup,
    releases::Release,
    search::{PacketQuery, PacketSnapshot, TrailMention},
    signed_transactions::SignedTransaction,
    tallies::Tally,
    trail::TrailRow,
    transfer_index::{Checkpoint, IndexedTransfer, Span, TokenId, TransferIndex},
};
