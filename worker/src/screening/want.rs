//! A fact that a screening would have liked to have, and how to fetch it.

use std::sync::Arc;

use super::{ChainFacts, chain_facts::Query};
use crate::{
    domain::account::Account,
    lists::{
        fetch::{Cached, Requester, Status},
        lookup::Lookup,
    },
};

/// Why a fact should be fetched, from the least pressing reason to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// The fact is known, and will expire.
    Renewal,
    /// The last attempt failed.
    Retry,
    /// Nothing is known, and no attempt has ended yet.
    First,
}

impl Need {
    pub(super) fn of<V, E>(cached: &Cached<V, E>) -> Option<Self> {
        match cached.status {
            Status::Unknown => Some(Self::First),
            _ if !cached.is_due => None,
            Status::Known(_) => Some(Self::Renewal),
            Status::Failed(_) => Some(Self::Retry),
        }
    }
}

/// Tells one packet's wants apart, so that a fetch which is under way is not started again.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum WantKey {
    LookUp { name: String, of_omitted_parties: bool },
    Chain(Box<Query>),
}

#[derive(Clone)]
pub struct Want {
    pub need: Need,
    pub(super) request: Request,
}

#[derive(Clone)]
pub(super) enum Request {
    LookUp { lookup: Arc<Lookup>, accounts: Arc<[Account]>, of_omitted_parties: bool },
    Chain { chains: Arc<ChainFacts>, query: Box<Query> },
}

impl Want {
    pub fn key(&self) -> WantKey {
        match &self.request {
            Request::LookUp { lookup, of_omitted_parties, .. } => {
                WantKey::LookUp { name: lookup.name().to_owned(), of_omitted_parties: *of_omitted_parties }
            }
            Request::Chain { query, .. } => WantKey::Chain(query.clone()),
        }
    }

    /// Returns once an attempt has ended. The next screening finds its outcome.
    pub async fn fetch(self, requester: Requester) {
        match self.request {
            Request::LookUp { lookup, accounts, of_omitted_parties: true } => {
                lookup.fetch(&accounts, requester.in_background()).await;
            }
            Request::LookUp { lookup, accounts, .. } => lookup.fetch(&accounts, requester).await,
            Request::Chain { chains, query } if self.need == Need::Retry => {
                chains.fetch(&query, requester.in_background()).await;
            }
            Request::Chain { chains, query } => chains.fetch(&query, requester).await,
        }
    }
}
