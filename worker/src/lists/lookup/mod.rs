//! Services that publish no list, and answer about one address at a time.
//!
//! An answer is a hit or its absence, and counts until its `max_age`. Anything else is a doubt.

mod api;
mod client;
mod oracle;
mod rate_limit;
mod settings;

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;

pub use self::client::{Lookup, LookupAnswer};
use self::{api::VendorApi, oracle::Oracle};
use crate::{
    config,
    config::Config,
    domain::{
        account::Account,
        hit::{Action, Hit},
    },
};

/// Every look-up that applies. Clones share one cache and one rate limit.
#[derive(Clone, Default)]
pub struct Lookups(Vec<Arc<Lookup>>);

/// What the look-ups say about one account. No hit means clear only while there are no `doubts`.
#[derive(Clone, Debug, Default)]
pub struct LookupReport {
    pub hits: Vec<Hit>,
    /// A sentence for each look-up that could block the account and has not answered.
    pub doubts: Vec<String>,
}

impl Lookups {
    /// Asks nothing yet.
    pub fn open(config: &Config) -> Result<Self, config::Error> {
        let lookups = settings::resolve(config)?.into_iter();
        Ok(Self(
            lookups
                .map(|(terms, service)| Arc::new(Lookup::new(terms, service)))
                .collect(),
        ))
    }

    pub fn all(&self) -> &[Arc<Lookup>] {
        &self.0
    }

    /// How long the most short-lived answer counts.
    pub fn max_age(&self) -> Option<Duration> {
        self.0.iter().map(|lookup| lookup.terms.max_age).min()
    }

    /// For `assess`: a report for each account, however long that takes. With no look-up there are none.
    pub async fn ask_all(&self, accounts: &[Account]) -> Vec<LookupReport> {
        let mut reports = Vec::new();
        for (lookup, outcomes) in self
            .0
            .iter()
            .zip(join_all(self.0.iter().map(|one| one.ask_all(accounts))).await)
        {
            reports.resize_with(accounts.len(), LookupReport::default);
            for ((report, account), outcome) in reports.iter_mut().zip(accounts).zip(outcomes) {
                match outcome {
                    _ if !lookup.covers(account) => {}
                    Ok(answer) => report.hits.extend(lookup.hit(answer)),
                    Err(_) if lookup.action() == Action::Flag => {}
                    Err(failure) => report.doubts.push(lookup.doubt(account, &failure)),
                }
            }
        }
        reports
    }
}

/// Why a service has given no answer. The text never holds a key or a URL.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LookupError {
    #[error("the question is waiting its turn")]
    Unanswered,
    #[error("the service has asked us to wait")]
    PutOff(Duration),
    #[error("{0}")]
    Outage(String),
    /// The nodes through which an oracle is read have given different answers.
    #[error("{0}")]
    Disagreement(String),
}

enum Service {
    Oracle(Box<Oracle>),
    Api(VendorApi),
}

impl Service {
    /// An oracle has no way to list an address of another kind of chain.
    fn covers(&self, account: &Account) -> bool {
        matches!(self, Self::Api(_)) || account.evm().is_some()
    }

    async fn ask(&self, account: &Account) -> Result<Option<String>, LookupError> {
        match (self, account.evm()) {
            (Self::Oracle(oracle), Some(address)) => oracle.ask(address).await,
            (Self::Oracle(_), None) => Err(LookupError::Unanswered),
            (Self::Api(api), Some(address)) => api.ask(&address.into()).await,
            (Self::Api(api), None) => api.ask(account).await,
        }
    }
}
