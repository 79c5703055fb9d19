//! The screening engine: the only code that gathers facts and asks `policy::decide` for a verdict.
//!
//! ```text
//! subject -> gather facts -> decide -> decision with findings
//! ```
//!
//! The worker, `trace`, `policy check`, `policy replay`, `release` and the API each build a [`Subject`], and print or
//! store the [`Screening`]. Whatever a caller cannot supply becomes a missing fact, so it gets `pending` and never a
//! pass that the worker would not give.
//!
//! Gathering never waits. It uses what is in memory, and names what is not in [`Want`]s. The worker fetches those in the
//! background and screens the packet again, and a command awaits them in [`Engine::screen`].

mod chain_facts;
mod engine;
mod gather;
mod parties;
mod payer;
mod policies;
pub mod replay;
mod subject;
mod want;
mod warnings;

pub use self::{
    chain_facts::ChainFacts,
    engine::{Engine, Ledger, ListView, Screening},
    gather::{Gathered, Round},
    policies::{Policies, PolicySet, read_policies},
    subject::{Deadline, EarlierFacts, ProposedTransfer, SourceTransaction, Subject},
    want::{FactRequest, FactRequestKey, FetchReason},
    warnings::setting_warnings,
};
