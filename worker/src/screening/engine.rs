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

use super::{ChainFacts, ExposureIndex, FactRequest, FetchReason, Policies, Round, Subject};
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

/// How long a command waits for facts that can only flag, once it has all those that the verdict
/// can turn on.
const WAIT_FOR_FLAGS: Duration = Duration::from_secs(2);
/// The most times that a command fetches the same fact. A look-up is asked again when a call trace
/// names more parties.
const MAX_FETCHES: u32 = 3;
/// How long a command waits for the worker to store a new packet, beyond the poll interval in which
/// the worker sees its block. An idle worker takes less.
const WAIT_FOR_THE_WORKER: Duration = Duration::from_secs(10);
/// How often the database is read during that wait.
const STORE_POLL: Duration = Duration::from_millis(100);

/// The sources of facts that screening draws on. Clones share their caches and their rate limits.
#[derive(Clone)]
pub struct Engine {
    pub deployment: Arc<Deployment>,
    /// The `[parties]` settings: the event rules, and the strictest action for each role.
    pub parties: PartySettings,
    pub lists: ListView,
    pub lookups: Lookups,
    pub policies: Policies,
    pub chains: Arc<ChainFacts>,
    pub exposure: ExposureIndex,
    /// The chains that have `call_trace` on.
    pub traced_chains: BTreeSet<Eid>,
}

/// The engine's access to the sanctions lists.
#[derive(Clone)]
pub enum ListView {
    /// The lists as a running process keeps them.
    Live(watch::Receiver<Arc<Snapshot>>),
    /// The lists as a command has read them. Their age counts up to `read_at`, so that a slow
    /// download does not make the lists that were read before it look old.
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

/// The worker's ledger of `periodic_volume` totals, and the subject's place in it. A caller without
/// a ledger gets no total for any window.
#[derive(Clone, Copy)]
pub struct Ledger<'a> {
    pub store: &'a Store,
    pub candidate: Candidate,
}

impl<'a> Ledger<'a> {
    /// The ledger as a transfer that is sent now would find it.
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
    pub fact_requests: Vec<FactRequest>,
}

impl Screening {
    /// Whether the packet passes, and a window's total had a part in that.
    pub fn passes_by_the_ledger(&self) -> bool {
        let uses_ledger = self
            .facts
            .answers
            .iter()
            .any(|(fact_query, _)| matches!(fact_query, FactQuery::Total(_)));
        uses_ledger && self.decision.verdict == Verdict::Pass
    }

    /// Whether the first attempt to fetch some fact has yet to end.
    pub fn is_fetching(&self) -> bool {
        self.fact_requests
            .iter()
            .any(|request| request.reason == FetchReason::First)
    }
}

impl Engine {
    /// Starts screening some subjects against the lists as they are now.
    pub fn round(&self, expired: Expired) -> Round<'_> {
        Round::new(self, expired)
    }

    /// Whether a database holds every packet that the OApp has sent from a chain. A running worker
    /// gets a short time to store the newest ones.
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
            let network = &reader.network;
            let patience = network
                .wait(WAIT_FOR_THE_WORKER)
                .saturating_add(network.poll_interval);
            let started = Instant::now();
            while store.highest_nonce(pathway)? < sent {
                if started.elapsed() > patience {
                    return Ok(false);
                }
                tokio::time::sleep(STORE_POLL).await;
            }
        }
        Ok(true)
    }

    /// Reads a chain's policy registry, if this is a command that has not read it yet.
    pub async fn read_registry(&self, chain: Eid) -> Result<(), store::Error> {
        if self.policies.unread_registry(chain).is_some()
            && let Some(reader) = self.chains.reader(chain)
        {
            self.policies
                .read_registry(reader, &self.deployment)
                .await?;
        }
        Ok(())
    }

    /// Screens a subject, and waits for the facts that it needs. This is for a command or an API
    /// request; the worker uses [`Self::round`], which never waits.
    pub async fn screen(
        &self,
        subject: &Subject,
        ledger: Option<Ledger<'_>>,
    ) -> Result<Screening, store::Error> {
        self.read_registry(subject.src).await?;
        let total = |window: &Window| match ledger {
            Some(Ledger { store, candidate }) => {
                let query = LedgerQuery {
                    src: subject.src,
                    oapp: subject.oapp,
                    candidate,
                };
                store.window_total(&query, window)
            }
            None => Ok(FactValue::Unavailable(
                "it needs the earlier packets, which only the database of a running worker has"
                    .to_owned(),
            )),
        };

        let proposal_id = B256::random();
        let mut fetches = FuturesUnordered::new();
        let mut under_way = HashSet::new();
        let mut attempts = HashMap::<_, u32>::new();
        let mut give_up_at = None;
        loop {
            let screening = self
                .round(Expired::Refuse)
                .for_proposal(proposal_id)
                .gather(subject)
                .decide(total)?;
            for request in screening.fact_requests.iter().cloned() {
                let key = request.key();
                let attempts = attempts.entry(key.clone()).or_default();
                let is_wanted = match request.reason {
                    FetchReason::First => *attempts < MAX_FETCHES,
                    FetchReason::Retry => *attempts == 0,
                    FetchReason::Renewal => false,
                };
                if is_wanted && under_way.insert(key.clone()) {
                    *attempts = attempts.saturating_add(1);
                    fetches.push(async move {
                        request.fetch(Requester::default()).await;
                        key
                    });
                }
            }
            let fetched = if screening.decision.complete {
                let give_up_at =
                    *give_up_at.get_or_insert(Instant::now().checked_add(WAIT_FOR_FLAGS));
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
