//! A fact that a screening would have liked to have, and how to fetch it.

use std::sync::Arc;

use super::{ChainFacts, chain_facts::ChainQuery};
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
    pub(super) fn of<V, E>(cached: &Cached<V, E>) -> Option<Self> {
        match cached.status {
            FetchStatus::Unknown => Some(Self::First),
            _ if !cached.is_due => None,
            FetchStatus::Known(_) => Some(Self::Renewal),
            FetchStatus::Failed(_) => Some(Self::Retry),
        }
    }
}

/// Tells one packet's wants apart, so that a fetch which is under way is not started again.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FactRequestKey {
    LookUp {
        name: String,
        of_omitted_parties: bool,
    },
    Chain(Box<ChainQuery>),
}

#[derive(Clone)]
pub struct FactRequest {
    pub need: FetchReason,
    pub(super) request: FetchTarget,
}

#[derive(Clone)]
pub(super) enum FetchTarget {
    LookUp {
        lookup: Arc<Lookup>,
        accounts: Arc<[Account]>,
        of_omitted_parties: bool,
    },
    Chain {
        chains: Arc<ChainFacts>,
        query: Box<ChainQuery>,
    },
}

impl FactRequest {
    pub fn key(&self) -> FactRequestKey {
        match &self.request {
            FetchTarget::LookUp {
                lookup,
                of_omitted_parties,
                ..
            } => FactRequestKey::LookUp {
                name: lookup.name().to_owned(),
                of_omitted_parties: *of_omitted_parties,
            },
            FetchTarget::Chain { query, .. } => FactRequestKey::Chain(query.clone()),
        }
    }

    /// Returns once an attempt has ended. The next screening finds its outcome.
    pub async fn fetch(self, requester: Requester) {
        match self.request {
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
            FetchTarget::Chain { chains, query } if self.need == FetchReason::Retry => {
                chains.fetch(&query, requester.in_background()).await;
            }
            FetchTarget::Chain { chains, query } => chains.fetch(&query, requester).await,
        }
    }
}
