//! The engine's sources of facts, and screening for a caller that can wait.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
    time::{Duration, SystemTime},
};

use alloy::primitives::B256;
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{
    sync::watch,
    time::{Instant, timeout_at},
};

use super::{ChainFacts, FactRequest, FetchReason, Policies, Round, Subject};
use crate::{
    config::{Deployment, PartySettings},
    domain::{
        clock::Timestamp,
        packet::Eid,
        policy::{Decision, FactQuery, FactValue, Facts, Verdict, Window, ledger::Candidate},
    },
    lists::{
        Snapshot,
        fetch::{Expired, Requester},
        lookup::Lookups,
    },
    store,
    store::{LedgerQuery, Store},
};

/// How long a command waits for facts that can only flag, once it has all those that the verdict can turn on.
const PATIENCE_FOR_FLAGS: Duration = Duration::from_secs(2);
/// How often a command fetches the same thing. A look-up is asked again when a call trace names more parties.
const MOST_FETCHES: u32 = 3;
/// More polls than an idle worker takes to store a new packet.
const POLLS_FOR_THE_WORKER: u32 = 10;

/// Clones share their caches and their rate limits.
#[derive(Clone)]
pub struct Engine {
    pub deployment: Arc<Deployment>,
    pub parties: PartySettings,
    pub lists: ListView,
    pub lookups: Lookups,
    pub policies: Policies,
    pub chains: Arc<ChainFacts>,
    /// The chains that have `call_trace` on.
    pub traced_chains: BTreeSet<Eid>,
}

#[derive(Clone)]
pub enum ListView {
    /// The lists as a running process keeps them.
    Live(watch::Receiver<Arc<Snapshot>>),
    /// The lists as a command has read them. Their age counts up to `read_at`, so that a slow download does not make
    /// the lists that were read before it look old.
    Fixed {
        snapshot: Arc<Snapshot>,
        read_at: SystemTime,
    },
}

impl ListView {
    /// The lists, and the time at which to judge their age.
    pub fn now(&self) -> (Arc<Snapshot>, SystemTime) {
        match self {
            Self::Live(lists) => (lists.borrow().clone(), SystemTime::now()),
            Self::Fixed { snapshot, read_at } => (snapshot.clone(), *read_at),
        }
    }
}

/// The worker's ledger, and the subject's place in it. A caller without one gets no total for any window.
#[derive(Clone, Copy)]
pub struct Ledger<'a> {
    pub store: &'a Store,
    pub candidate: Candidate,
}

impl<'a> Ledger<'a> {
    /// For a transfer that would be sent now.
    pub fn for_proposal(store: &'a Store) -> Self {
        Self {
            store,
            candidate: Candidate::Proposed {
                time: Timestamp::now().millis() / 1000,
            },
        }
    }
}

/// A decision, with the facts that it rests on.
pub struct Screening {
    pub facts: Facts,
    pub decision: Decision,
    /// A sentence for each list or look-up that could stop the packet and cannot be relied on.
    pub listing_doubts: Vec<String>,
    /// The facts to fetch before the subject is screened again.
    pub wants: Vec<FactRequest>,
}

impl Screening {
    /// Whether the packet passes, and a window's total had a part in that.
    pub fn passes_by_the_ledger(&self) -> bool {
        let uses_ledger = self
            .facts
            .answers
            .iter()
            .any(|(question, _)| matches!(question, FactQuery::Total(_)));
        uses_ledger && self.decision.verdict == Verdict::Pass
    }

    /// Whether some fact has not had its first attempt.
    pub fn is_fetching(&self) -> bool {
        self.wants
            .iter()
            .any(|want| want.need == FetchReason::First)
    }
}

impl Engine {
    /// Starts screening some subjects against the lists as they are now.
    pub fn round(&self, expired: Expired) -> Round<'_> {
        Round::new(self, expired)
    }

    /// Whether a database holds every packet that the OApp has sent from a chain. A running worker gets a few polls
    /// to store the newest ones.
    pub async fn is_ledger_current(
        &self,
        store: &Store,
        src: Eid,
        oapp: B256,
    ) -> Result<bool, store::Error> {
        let Some(reader) = self.chains.reader(src) else {
            return Ok(false);
        };
        let Ok(head) = reader.head().await else {
            return Ok(false);
        };
        let pathways = self.deployment.pathways().map(|(_, pathway)| pathway);
        for pathway in pathways.filter(|pathway| pathway.src == src && pathway.sender == oapp) {
            let Ok(sent) = reader.outbound_nonce(pathway, head.block.number).await else {
                return Ok(false);
            };
            let mut polls = 0..POLLS_FOR_THE_WORKER;
            while store.highest_nonce(pathway)? < sent {
                if polls.next().is_none() {
                    return Ok(false);
                }
                tokio::time::sleep(reader.network.poll_interval).await;
            }
        }
        Ok(true)
    }

    /// For a command or an API request: screens a subject, and waits for the facts that it needs.
    pub async fn screen(
        &self,
        subject: &Subject,
        ledger: Option<Ledger<'_>>,
    ) -> Result<Screening, store::Error> {
        if let Some(reader) = self
            .policies
            .unread_registry(subject.src)
            .and_then(|_| self.chains.reader(subject.src))
        {
            self.policies
                .read_registry(reader, &self.deployment)
                .await?;
        }
        let total = |window: &Window| match ledger {
            Some(Ledger { store, candidate }) => store.window_total(
                &LedgerQuery {
                    src: subject.src,
                    oapp: subject.oapp,
                    candidate,
                },
                window,
            ),
            None => Ok(FactValue::Unavailable(
                "it needs the earlier packets, which only the database of a running worker has"
                    .to_owned(),
            )),
        };

        let request = B256::random();
        let mut fetches = FuturesUnordered::new();
        let mut under_way = HashSet::new();
        let mut attempts = HashMap::<_, u32>::new();
        let mut give_up_at = None;
        loop {
            let screening = self
                .round(Expired::Refuse)
                .for_request(request)
                .gather(subject)
                .decide(total)?;
            for want in screening.wants.iter().cloned() {
                let key = want.key();
                let attempts = attempts.entry(key.clone()).or_default();
                let is_wanted = match want.need {
                    FetchReason::First => *attempts < MOST_FETCHES,
                    FetchReason::Retry => *attempts == 0,
                    FetchReason::Renewal => false,
                };
                if is_wanted && under_way.insert(key.clone()) {
                    *attempts = attempts.saturating_add(1);
                    fetches.push(async move {
                        want.fetch(Requester::default()).await;
                        key
                    });
                }
            }
            let fetched = if screening.decision.complete {
                let give_up_at =
                    *give_up_at.get_or_insert(Instant::now().checked_add(PATIENCE_FOR_FLAGS));
                timeout_at(give_up_at.unwrap_or_else(Instant::now), fetches.next())
                    .await
                    .ok()
                    .flatten()
            } else {
                fetches.next().await
            };
            let Some(key) = fetched else {
                return Ok(screening);
            };
            under_way.remove(&key);
        }
    }
}
