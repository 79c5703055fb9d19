//! The set of configured look-ups, and their combined report on an account.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;

use super::{Lookup, settings};
use crate::{
    config,
    config::Config,
    domain::{
        account::Account,
        hit::{Action, Hit},
    },
};

/// Every configured look-up. Clones share each look-up's cache and rate limit.
#[derive(Clone, Default)]
pub struct Lookups(Vec<Arc<Lookup>>);

/// What the look-ups say about one account. An empty `hits` means that the account is clear only if
/// `doubts` is empty too.
#[derive(Clone, Debug, Default)]
pub struct LookupReport {
    pub hits: Vec<Hit>,
    /// A sentence for each look-up that could block the account and has not answered.
    pub doubts: Vec<String>,
}

impl Lookups {
    /// Sets up the configured look-ups, without sending any request.
    pub fn open(config: &Config) -> Result<Self, config::Error> {
        let lookups = settings::resolve(config)?.into_iter();
        Ok(Self(
            lookups
                .map(|(settings, service)| Arc::new(Lookup::new(settings, service)))
                .collect(),
        ))
    }

    pub fn all(&self) -> &[Arc<Lookup>] {
        &self.0
    }

    /// The shortest `max_age` of any look-up, or `None` if there are no look-ups.
    pub fn max_age(&self) -> Option<Duration> {
        self.0.iter().map(|lookup| lookup.settings.max_age).min()
    }

    /// Asks every look-up about every account, however long that takes, for `assess`. Returns a
    /// report for each account in order, or no reports if there are no look-ups.
    pub async fn ask_all(&self, accounts: &[Account]) -> Vec<LookupReport> {
        let mut reports = Vec::new();
        let requests = self.0.iter().map(|lookup| lookup.ask_all(accounts));
        let outcomes_by_lookup = join_all(requests).await;
        for (lookup, outcomes) in self.0.iter().zip(outcomes_by_lookup) {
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
