//! The screening engine: the only code that gathers facts and asks `policy::decide` for a verdict.
//!
//! ```text
//! subject -> gather facts -> decide -> decision with findings
//! ```
//!
//! The worker, `trace`, `policy check`, `policy replay`, `release` and the API each build a
//! [`Subject`], and print or store the [`Screening`]. Whatever a caller cannot supply becomes a
//! missing fact, so it gets `pending` and never a pass that the worker would not give.
//!
//! Gathering never waits. It uses what is in memory, and names each fact that is not in a
//! [`FactRequest`]. The worker fetches those in the background and screens the packet again, and a
//! command awaits them in [`Engine::screen`].
//!
//! | File | Holds |
//! |---|---|
//! | `engine` | The [`Engine`], with its sources of facts, and screening for a caller that can wait |
//! | `subject` | What is screened: a sent packet or a proposed transfer |
//! | `gather` | One [`Round`] of gathering facts and deciding |
//! | `parties` | Finding a subject's parties, and checking them against lists and look-ups |
//! | `wrapper` | Confirming which log names a Nexus packet's sender |
//! | `payer` | Confirming who paid for a transfer |
//! | `exemptions` | Finding the exemptions of the parties |
//! | `fact_request` | A fact to fetch before the next screening |
//! | `chain_facts` | Fetching and caching the facts that only a chain can give |
//! | `exposure` | The index of token transfers that answers `exposure` policies |
//! | `policy_sets` | The policy set in force for each source chain |
//! | [`replay`] | Deciding past packets again under other policies |
//! | `warnings` | Settings that are valid and can have no effect |

mod chain_facts;
mod engine;
mod exemptions;
mod exposure;
mod fact_request;
mod gather;
mod parties;
mod payer;
mod policy_sets;
pub mod replay;
mod subject;
mod warnings;
mod wrapper;

pub use self::{
    chain_facts::ChainFacts,
    engine::{Engine, Ledger, ListView, Screening},
    exposure::{AddressExposure, BusyAddress, ExposureIndex, ExposureScope, IndexUser},
    fact_request::{FactRequest, FactRequestKey, FetchReason},
    gather::{Gathered, Round},
    policy_sets::{Policies, PolicySet, read_policies},
    subject::{Deadline, EarlierFacts, ProposedTransfer, SourceTransaction, Subject},
    warnings::setting_warnings,
};
