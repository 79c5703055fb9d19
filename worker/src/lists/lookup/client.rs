//! Asking one service within its rate limit, and remembering its answers.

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
        clock::Timestamp,
        hit::{Action, Hit},
    },
    lists::fetch::{Cached, Expired, FairQueue, FetchCache, FetchStatus, Lifetime, Requester},
};

/// How often a question is asked of a service that keeps putting it off.
const TRIES: u32 = 3;
/// The questions that `assess` has under way with one service: enough to reach the default rates.
const ASSESSED_AT_ONCE: usize = 16;
/// After this many failures in a row a service is down, and `assess` spares its user the rest of a long file.
const GIVE_UP_AFTER: usize = 32;
/// The connections that a service which has stopped answering can tie up.
const MOST_UNDER_WAY: usize = 256;
/// How many of one packet's questions may be urgent. A transfer through a router has about this many new parties, and
/// a transaction that names hundreds then delays the next packet no more than any other does.
const URGENT_QUESTIONS: usize = 8;

pub struct Lookup {
    pub(super) terms: LookupSettings,
    service: Service,
    cache: FetchCache<Account, LookupAnswer, LookupError>,
    /// Each route has one place here, so the routes take turns at the rate limit.
    queue: FairQueue,
    pace: RateLimit,
    connections: Arc<Semaphore>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LookupAnswer {
    pub asked: Timestamp,
    /// What the service holds against the account. This is outside text.
    listing: Option<String>,
}

type Outcome = Result<LookupAnswer, LookupError>;

impl Lookup {
    pub(super) fn new(terms: LookupSettings, service: Service) -> Self {
        Self {
            cache: FetchCache::default(),
            queue: FairQueue::new(1),
            pace: RateLimit::new(terms.interval),
            connections: Arc::new(Semaphore::new(MOST_UNDER_WAY)),
            terms,
            service,
        }
    }

    pub fn name(&self) -> &str {
        &self.terms.name
    }

    pub fn action(&self) -> Action {
        self.terms.action
    }

    pub fn covers(&self, account: &Account) -> bool {
        self.service.covers(account)
    }

    /// What is known about an account at this moment.
    pub fn cached(&self, account: &Account, expired: Expired) -> Cached<LookupAnswer, LookupError> {
        self.cache.get(account, self.lifetime(), expired)
    }

    /// The name under which hits appear. A release waives a hit by this name, so it must differ from any list's.
    pub fn name_in_hits(&self) -> String {
        format!("{} look-up", self.terms.name)
    }

    pub fn hit(&self, LookupAnswer { asked, listing }: LookupAnswer) -> Option<Hit> {
        listing.map(|reason| Hit {
            list: self.name_in_hits(),
            version: asked.to_string(),
            action: self.terms.action,
            tags: self.terms.tags.clone(),
            score: self.terms.score,
            reason,
        })
    }

    /// A sentence that says why there is no answer about somebody.
    pub fn doubt(&self, about: impl fmt::Display, failure: &LookupError) -> String {
        format!(
            "look-up `{}` has no answer for {about}: {failure}",
            self.terms.name
        )
    }

    /// Asks about each account that is due, in the requester's turn. Returns when every such question has ended.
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
                _ if urgent.len() >= URGENT_QUESTIONS => background.push(account),
                _ => urgent.push(account),
            }
        }

        let mut under_way = self.start(&urgent, requester).await;
        for account in background {
            under_way.extend(self.start(&[account], requester.in_background()).await);
        }
        for mut question in under_way {
            _ = question.changed().await;
        }
    }

    /// Sends some questions one after another, and does not wait for the answers. Returns a channel for each, which
    /// closes when the question has ended.
    async fn start(
        self: &Arc<Self>,
        accounts: &[&Account],
        requester: Requester,
    ) -> Vec<watch::Receiver<()>> {
        if accounts.is_empty() {
            return Vec::new();
        }
        let _place = self.queue.enter(requester).await;
        let mut under_way = Vec::new();
        for account in accounts {
            if let Some(claim) = self.cache.claim(account, self.lifetime()) {
                let connection = self.connections.clone().acquire_owned().await;
                let turn = self.pace.turn().await;
                let lookup = self.clone();
                let account = Account::clone(account);
                tokio::spawn(async move {
                    _ = lookup.ask(&account, turn).await;
                    drop(claim);
                    drop(connection);
                });
            }
            if let Some(question) = self.cache.under_way(account) {
                under_way.push(question);
            }
        }
        under_way
    }

    /// An outcome for each account, in order.
    pub(super) async fn ask_all(&self, accounts: &[Account]) -> Vec<Outcome> {
        let questions: Vec<_> = accounts
            .iter()
            .map(|account| self.recall_or_ask(account))
            .collect();
        let mut asking = stream::iter(questions).buffered(ASSESSED_AT_ONCE);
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

    /// Gives `None` for an account of a kind that the service does not cover.
    async fn recall_or_ask(&self, account: &Account) -> Option<Outcome> {
        match self.cached(account, Expired::Refuse).status {
            FetchStatus::Known(answer) => Some(Ok(answer)),
            _ if self.covers(account) => Some(self.ask(account, self.pace.turn().await).await),
            _ => None,
        }
    }

    /// Asks about an account, and stores the outcome. `turn` is the outcome of waiting for the rate limit.
    async fn ask(&self, account: &Account, turn: Result<(), LookupError>) -> Outcome {
        let mut started = Instant::now();
        let mut outcome = self.ask_once(account, turn).await;
        for _ in 1..TRIES {
            let Err(LookupError::PutOff(_)) = outcome else {
                break;
            };
            let turn = self.pace.turn().await;
            started = Instant::now();
            outcome = self.ask_once(account, turn).await;
        }
        self.cache.put(account, started, outcome.clone());
        outcome
    }

    async fn ask_once(&self, account: &Account, turn: Result<(), LookupError>) -> Outcome {
        turn?;
        let asked = Timestamp::now();
        let too_slow = |_| {
            LookupError::Outage(format!(
                "no reply within {}",
                humantime::format_duration(self.terms.timeout)
            ))
        };
        let reply = timeout(self.terms.timeout, self.service.ask(account))
            .await
            .map_err(too_slow)?;
        if let Err(LookupError::PutOff(pause)) = reply {
            self.pace.pause(pause);
        }
        Ok(LookupAnswer {
            asked,
            listing: reply?,
        })
    }

    fn lifetime(&self) -> Lifetime {
        let max_age = self.terms.max_age;
        Lifetime {
            renew_after: max_age.div_f32(2.0),
            max_age,
        }
    }
}
