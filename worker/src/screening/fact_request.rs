//! A fact that a screening lacks or must renew, and how to fetch it.

use std::sync::Arc;

use super::{ChainFacts, ExposureIndex, chain_facts::ChainQuery, exposure::Question};
use crate::{
    domain::account::Account,
    lists::{
        fetch::{Cached, FetchStatus, Requester},
        lookup::Lookup,
    },
};

/// Why a fact should be fetched, from the least pressing reason to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FetchReason {
    /// The fact is known, and will expire.
    Renewal,
    /// The last attempt failed.
    Retry,
    /// Nothing is known, and no attempt has ended yet.
    First,
}

impl FetchReason {
    /// Why a cached fact should be fetched, or `None` if no fetch is due.
    pub(super) fn of<V, E>(cached: &Cached<V, E>) -> Option<Self> {
        match cached.status {
            FetchStatus::Unknown => Some(Self::First),
            _ if !cached.is_due => None,
            FetchStatus::Known(_) => Some(Self::Renewal),
            FetchStatus::Failed(_) => Some(Self::Retry),
        }
    }
}

/// Tells one packet's fact requests apart, so that a fetch which is under way is not started again.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FactRequestKey {
    LookUp {
        name: String,
        of_omitted_parties: bool,
    },
    Chain(Box<ChainQuery>),
    Exposure(Box<Question>),
}

/// A request to fetch a fact into its cache, where the next screening finds it.
#[derive(Clone)]
pub struct FactRequest {
    pub reason: FetchReason,
    pub(super) target: FetchTarget,
}

/// What a [`FactRequest`] fetches, and from where.
#[derive(Clone)]
pub(super) enum FetchTarget {
    LookUp {
        lookup: Arc<Lookup>,
        accounts: Arc<[Account]>,
        /// Whether the accounts are those that a crowded transaction's facts leave out. These are
        /// fetched at background priority.
        of_omitted_parties: bool,
    },
    Chain {
        chains: Arc<ChainFacts>,
        query: Box<ChainQuery>,
    },
    Exposure {
        index: ExposureIndex,
        question: Box<Question>,
    },
}

impl FactRequest {
    pub fn key(&self) -> FactRequestKey {
        match &self.target {
            FetchTarget::LookUp {
                lookup,
                of_omitted_parties,
                ..
            } => FactRequestKey::LookUp {
                name: lookup.name().to_owned(),
                of_omitted_parties: *of_omitted_parties,
            },
            FetchTarget::Chain { query, .. } => FactRequestKey::Chain(query.clone()),
            FetchTarget::Exposure { question, .. } => FactRequestKey::Exposure(question.clone()),
        }
    }

    /// Fetches the fact, and returns once an attempt has ended. The next screening finds the
    /// outcome in the cache.
    pub async fn fetch(self, requester: Requester) {
        match self.target {
            FetchTarget::LookUp {
                lookup,
                accounts,
                of_omitted_parties: true,
            } => {
                lookup.fetch(&accounts, requester.in_background()).await;
            }
            FetchTarget::LookUp {
                lookup, accounts, ..
            } => lookup.fetch(&accounts, requester).await,
            FetchTarget::Chain { chains, query } if self.reason == FetchReason::Retry => {
                chains.fetch(&query, requester.in_background()).await;
            }
            FetchTarget::Chain { chains, query } => chains.fetch(&query, requester).await,
            FetchTarget::Exposure { index, question } => index.prepare(&question).await,
        }
    }
}
