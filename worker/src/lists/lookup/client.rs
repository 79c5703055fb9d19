//! The client of one look-up service, which keeps to the service's rate limit and caches its
//! answers.

use std::{fmt, sync::Arc, time::Instant};

use futures_util::{StreamExt, stream};
use tokio::{
    sync::{Semaphore, watch},
    time::timeout,
};

use super::{LookupError, Service, rate_limit::RateLimit, settings::LookupSettings};
use crate::{
    domain::{
        account::Account,
        clock::{Timestamp, format_duration},
        hit::{Action, Hit},
    },
    lists::fetch::{Cached, Expired, FairQueue, FetchCache, FetchStatus, Lifetime, Requester},
};

/// How many times a request is tried when the service keeps asking for a pause.
const TRIES: u32 = 3;
/// How many requests `assess` has in flight with one service. This is enough to reach the default
/// rates.
const ASSESS_CONCURRENCY: usize = 16;
/// After this many failures in a row, `assess` takes the service to be down, and does not make its
/// user wait for the rest of a long file.
const GIVE_UP_AFTER: usize = 32;
/// The most requests in flight at once, which bounds the connections that an unresponsive service
/// can tie up.
const MAX_IN_FLIGHT: usize = 256;
/// How many of one packet's requests may be urgent. A transfer through a router has about this many
/// new parties. With this cap, a transaction that names hundreds of parties delays the next packet
/// no more than any other does.
const MAX_URGENT_REQUESTS: usize = 8;

/// One configured look-up: a service, with its cache, queue and rate limit.
pub struct Lookup {
    pub(super) settings: LookupSettings,
    service: Service,
    cache: FetchCache<Account, LookupAnswer, LookupError>,
    /// The queue in front of the rate limit. Each route has one permit, so the routes take turns.
    queue: FairQueue,
    rate_limit: RateLimit,
    connections: Arc<Semaphore>,
}

/// A service's answer about one account.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LookupAnswer {
    /// When the request was sent.
    pub asked_at: Timestamp,
    /// The reason why the service lists the account, or `None` if it does not. The text comes from
    /// outside and is untrusted.
    listing: Option<String>,
}

type Outcome = Result<LookupAnswer, LookupError>;

impl Lookup {
    pub(super) fn new(settings: LookupSettings, service: Service) -> Self {
        Self {
            cache: FetchCache::default(),
            queue: FairQueue::new(1),
            rate_limit: RateLimit::new(settings.interval),
            connections: Arc::new(Semaphore::new(MAX_IN_FLIGHT)),
            settings,
            service,
        }
    }

    pub fn name(&self) -> &str {
        &self.settings.name
    }

    pub fn action(&self) -> Action {
        self.settings.action
    }

    /// Whether the service can answer about this kind of account.
    pub fn covers(&self, account: &Account) -> bool {
        self.service.covers(account)
    }

    /// The cached answer or failure for an account. Sends no request.
    pub fn cached(&self, account: &Account, expired: Expired) -> Cached<LookupAnswer, LookupError> {
        self.cache.get(account, self.lifetime(), expired)
    }

    /// The name under which hits appear. A release waives a hit by this name, so it must differ
    /// from any list's.
    pub fn name_in_hits(&self) -> String {
        format!("{} look-up", self.settings.name)
    }

    /// Turns an answer into a hit, if it says that the account is listed.
    pub fn hit(
        &self,
        LookupAnswer {
            asked_at: asked,
            listing,
        }: LookupAnswer,
    ) -> Option<Hit> {
        listing.map(|reason| Hit {
            list: self.name_in_hits(),
            version: asked.to_string(),
            action: self.settings.action,
            tags: self.settings.tags.clone(),
            score: self.settings.score,
            reason,
            ..Hit::default()
        })
    }

    /// A sentence that says why this look-up has no answer for the party named by `about`.
    pub fn doubt(&self, about: impl fmt::Display, failure: &LookupError) -> String {
        format!(
            "look-up `{}` has no answer for {about}: {failure}",
            self.settings.name
        )
    }

    /// Requests an answer for each account whose cached answer is missing or due for renewal,
    /// queueing as `requester`. Returns when all those requests have ended; the outcomes are then
    /// in the cache.
    pub async fn fetch(self: &Arc<Self>, accounts: &[Account], requester: Requester) {
        let mut urgent = Vec::new();
        let mut background = Vec::new();
        for account in accounts {
            match self.cached(account, Expired::Refuse) {
                Cached { is_due: false, .. } => {}
                Cached {
                    status: FetchStatus::Failed(_),
                    ..
                } => background.push(account),
                _ if urgent.len() >= MAX_URGENT_REQUESTS => background.push(account),
                _ => urgent.push(account),
            }
        }

        let mut in_flight = self.start(&urgent, requester).await;
        for account in background {
            in_flight.extend(self.start(&[account], requester.in_background()).await);
        }
        for mut request in in_flight {
            _ = request.changed().await;
        }
    }

    /// Starts a request for each account, one after another, without waiting for the answers.
    /// Returns a channel for each request in flight, which closes when that request ends.
    async fn start(
        self: &Arc<Self>,
        accounts: &[&Account],
        requester: Requester,
    ) -> Vec<watch::Receiver<()>> {
        if accounts.is_empty() {
            return Vec::new();
        }
        let _permit = self.queue.enter(requester).await;
        let mut in_flight = Vec::new();
        for account in accounts {
            if let Some(claim) = self.cache.claim(account, self.lifetime()) {
                let connection = self.connections.clone().acquire_owned().await;
                let turn = self.rate_limit.wait_for_turn().await;
                let lookup = self.clone();
                let account = Account::clone(account);
                tokio::spawn(async move {
                    _ = lookup.ask(&account, turn).await;
                    drop(claim);
                    drop(connection);
                });
            }
            if let Some(request) = self.cache.in_flight(account) {
                in_flight.push(request);
            }
        }
        in_flight
    }

    /// Returns an outcome for each account, in order. After `GIVE_UP_AFTER` failures in a row, the
    /// remaining accounts get the last failure.
    pub(super) async fn ask_all(&self, accounts: &[Account]) -> Vec<Outcome> {
        let requests: Vec<_> = accounts
            .iter()
            .map(|account| self.cached_or_ask(account))
            .collect();
        let mut asking = stream::iter(requests).buffered(ASSESS_CONCURRENCY);
        let mut outcomes = Vec::new();
        let mut failures_in_a_row = 0_usize;
        while let Some(outcome) = asking.next().await {
            match outcome {
                Some(Ok(_)) => failures_in_a_row = 0,
                Some(Err(_)) => failures_in_a_row = failures_in_a_row.saturating_add(1),
                None => {}
            }
            let outcome = outcome.unwrap_or(Err(LookupError::Unanswered));
            if failures_in_a_row >= GIVE_UP_AFTER {
                outcomes.resize(accounts.len(), outcome);
                break;
            }
            outcomes.push(outcome);
        }
        outcomes
    }

    /// Returns the cached answer for an account, or else asks the service. Returns `None` for a
    /// kind of account that the service does not cover.
    async fn cached_or_ask(&self, account: &Account) -> Option<Outcome> {
        match self.cached(account, Expired::Refuse).status {
            FetchStatus::Known(answer) => Some(Ok(answer)),
            _ if self.covers(account) => Some(
                self.ask(account, self.rate_limit.wait_for_turn().await)
                    .await,
            ),
            _ => None,
        }
    }

    /// Asks about an account and caches the outcome, trying again if the service asks for a pause.
    /// `turn` is the result of waiting for the rate limit.
    async fn ask(&self, account: &Account, turn: Result<(), LookupError>) -> Outcome {
        let mut started = Instant::now();
        let mut outcome = self.ask_once(account, turn).await;
        for _ in 1..TRIES {
            let Err(LookupError::RateLimited(_)) = outcome else {
                break;
            };
            let turn = self.rate_limit.wait_for_turn().await;
            started = Instant::now();
            outcome = self.ask_once(account, turn).await;
        }
        self.cache.put(account, started, outcome.clone());
        outcome
    }

    /// Sends one request under the timeout, and passes any pause that the service asks for on to
    /// the rate limit.
    async fn ask_once(&self, account: &Account, turn: Result<(), LookupError>) -> Outcome {
        turn?;
        let asked = Timestamp::now();
        let too_slow = |_| {
            LookupError::Outage(format!(
                "no reply within {}",
                format_duration(self.settings.timeout)
            ))
        };
        let reply = timeout(self.settings.timeout, self.service.ask(account))
            .await
            .map_err(too_slow)?;
        if let Err(LookupError::RateLimited(pause)) = reply {
            self.rate_limit.pause(pause);
        }
        Ok(LookupAnswer {
            asked_at: asked,
            listing: reply?,
        })
    }

    /// How long an answer is cached. Renewal starts halfway to `max_age`.
    fn lifetime(&self) -> Lifetime {
        let max_age = self.settings.max_age;
        Lifetime {
            renew_after: max_age.div_f32(2.0),
            max_age,
        }
    }
}
