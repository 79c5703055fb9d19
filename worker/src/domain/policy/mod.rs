//! Facts in, verdict out. Nothing here does I/O, so a stored decision can be made again from its facts.

pub mod abi;
mod decide;
mod decision;
mod evaluate;
mod fact_query;
mod facts;
mod first_logic;
pub mod ledger;
mod mentions;
mod template;
#[cfg(test)]
mod tests;
mod tokens;

pub use self::{
    decide::decide,
    decision::{Decision, Finding, FindingKind, Verdict, hit_id},
    evaluate::questions,
    fact_query::{FactQuery, FactValue, Window},
    facts::{Facts, LogicVersion, Precedent, RoleLimits, ScreenedParty, UnavailableFact},
    mentions::NamedAccounts,
    template::{Agents, CapOwner, Credential, Indexer, MAX_DEPTH, Policy, Scope, Template},
    tokens::TokenAmount,
};
