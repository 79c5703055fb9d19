//! The decision logic: [`decide()`] takes a packet's [`Facts`] and the policies in force, and gives
//! a [`Decision`].
//!
//! Nothing here does I/O, so a stored decision can be made again from its facts.
//!
//! | File | Holds |
//! |---|---|
//! | `definition` | A [`Policy`], and the [`Scope`] of packets that it applies to |
//! | `template` | What each [`Template`] checks. Start here to add one |
//! | `agents`, `exposure` | What the `agent_limit` and `exposure` templates check |
//! | `evaluate` | The evaluation machinery that all templates share |
//! | [`abi`] | Policies as the `PolicyRegistry` contract stores them |
//! | `facts` | Everything that a verdict rests on |
//! | `fact_query` | The facts that a policy can ask for, and their values |
//! | `exemption` | Which violations an [`Exemption`] lifts |
//! | `decide` | How list hits, violations and missing facts become a verdict |
//! | `decision` | A verdict and its findings |
//! | `logic_v1` | Version 1 of the logic, which old trails and releases still need |
//! | [`ledger`] | The sliding-window totals behind `periodic_volume` |
//! | `named_accounts` | The accounts that denylists and allowlists name |

pub mod abi;
mod agents;
mod decide;
mod decision;
mod definition;
mod evaluate;
mod exemption;
mod exposure;
mod fact_query;
mod facts;
pub mod ledger;
mod logic_v1;
mod named_accounts;
mod template;
#[cfg(test)]
mod tests;

pub use self::{
    agents::Agents,
    decide::decide,
    decision::{Decision, Finding, FindingKind, Verdict, hit_id},
    definition::{Policy, Scope},
    evaluate::open_fact_queries,
    exemption::{Exemption, Grant},
    fact_query::{ExposureQuery, FactQuery, FactValue, Window},
    facts::{
        DeliveredBefore, Facts, LogicVersion, Precedent, RoleLimits, ScreenedParty, UnavailableFact,
    },
    named_accounts::NamedAccounts,
    template::{CapOwner, Credential, Indexer, MAX_DEPTH, Template},
};
pub use super::token_amount::TokenAmount;
