//! The facts that only a chain can give. Each is fetched once, however many packets need it.

use std::{
    collections::BTreeMap,
    sync::{Arc, Once},
    time::{Duration, Instant},
};

use alloy::primitives::{Address, B256, Bytes, U64};
use serde_json::json;
use tokio::{sync::Semaphore, time::timeout};

use crate::{
    chain,
    chain::{Reader, bindings::Oft, facts, facts::FactReader, parties},
    config::Network,
    domain::{
        block::BlockRef,
        packet::{Bus, Eid, EventRules, FetchedParties},
        policy::{FactQuery, FactValue},
    },
    lists::fetch::{
        Cached, Expired, FairQueue, FetchCache, FetchStatus, Lifetime, Priority, Requester,
    },
};

/// The facts that one route fetches at once.
const PLACES_PER_ROUTE: usize = 8;
/// A fetch that takes longer than this gives its place to the next one, so that a slow trace holds up no other packet.
const SLOW_AFTER: Duration = Duration::from_millis(500);
/// The slow fetches that one chain may have beside the routes' places. A provider takes 64 requests at once, and the
/// watcher and the sender must always find room.
const MOST_SLOW_FETCHES: usize = 24;
/// An attestation or an agent's cap is read at the head, and can change. A packet is signed on an answer no older than
/// this `max_age`.
const AT_THE_HEAD: Lifetime = Lifetime {
    renew_after: Duration::from_secs(2),
    max_age: Duration::from_secs(10),
};

/// The code of a user's account that has delegated to a contract, by EIP-7702, starts with these bytes.
const DELEGATION_PREFIX: [u8; 3] = [0xef, 0x01, 0x00];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ChainQuery {
    /// The chain that is asked.
    pub(super) chain: Eid,
    pub(super) about: ChainQueryKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum ChainQueryKind {
    Policy {
        question: FactQuery,
        oapp: Address,
        sent: Sent,
    },
    /// The token that an OFT moves.
    Token {
        oft: Address,
    },
    IsContract {
        account: Address,
    },
    Callees {
        transaction: B256,
        block: B256,
    },
    Riders {
        bus: Bus,
        block: BlockRef,
    },
}

/// When the packet that a question is about was sent. Only packets of one block share an answer, so that no packet is
/// judged on an answer from before it existed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Sent {
    InBlock {
        block: BlockRef,
        time: u64,
    },
    /// The transfer is only proposed. The id keeps its answers from serving a later request.
    Proposed {
        request: B256,
    },
    /// The answer is the same for every packet.
    AnyTime,
}

#[derive(Clone, Debug)]
pub(super) enum ChainReply {
    Answer(FactValue),
    /// `None` for an OApp that has no `token()`.
    Token(Option<Address>),
    IsContract(bool),
    Parties(Arc<FetchedParties>),
}

#[derive(Clone, Debug)]
pub(super) struct ChainFactError {
    pub cause: String,
    pub is_disagreement: bool,
}

pub struct ChainFacts {
    sources: BTreeMap<Eid, ChainSource>,
    event_rules: EventRules,
    cache: FetchCache<ChainQuery, ChainReply, ChainFactError>,
    queue: FairQueue,
}

struct ChainSource {
    reader: Arc<Reader>,
    /// Starts following the chain's head at the first question. `None` if the worker follows it already.
    start_following: Option<Once>,
    slow_fetches: Semaphore,
}

impl ChainFacts {
    /// For the worker, which keeps its readers following their chains. With no readers, no chain is asked.
    pub fn of_readers(readers: &[Arc<Reader>], event_rules: &EventRules) -> Self {
        let source = |reader: &Arc<Reader>| {
            let slow_fetches = Semaphore::new(MOST_SLOW_FETCHES);
            (
                reader.network.chain.eid,
                ChainSource {
                    reader: reader.clone(),
                    start_following: None,
                    slow_fetches,
                },
            )
        };
        Self {
            sources: readers.iter().map(source).collect(),
            event_rules: event_rules.clone(),
            cache: FetchCache::weighing(ChainReply::weight),
            queue: FairQueue::new(PLACES_PER_ROUTE),
        }
    }

    /// For a command. A chain hears nothing until it is asked something.
    pub fn of_networks(
        networks: &[Network],
        event_rules: &EventRules,
    ) -> Result<Self, chain::rpc::Error> {
        let readers = networks
            .iter()
            .map(|network| Reader::new(network.clone()).map(Arc::new));
        let mut facts = Self::of_readers(&readers.collect::<Result<Vec<_>, _>>()?, event_rules);
        facts
            .sources
            .values_mut()
            .for_each(|source| source.start_following = Some(Once::new()));
        Ok(facts)
    }

    pub(super) fn reaches(&self, chain: Eid) -> bool {
        self.sources.contains_key(&chain)
    }

    /// A reader that is following the chain.
    pub(super) fn reader(&self, chain: Eid) -> Option<&Reader> {
        let source = self.sources.get(&chain)?;
        if let Some(once) = &source.start_following {
            let reader = source.reader.clone();
            once.call_once(|| drop(tokio::spawn(async move { reader.follow().await })));
        }
        Some(&source.reader)
    }

    pub(super) fn cached(
        &self,
        query: &ChainQuery,
        expired: Expired,
    ) -> Cached<ChainReply, ChainFactError> {
        if self.reaches(query.chain) {
            return self.cache.get(query, query.lifetime(), expired);
        }
        let cause = format!("no node of eid {} can be asked here", query.chain);
        Cached {
            status: FetchStatus::Failed(ChainFactError {
                cause,
                is_disagreement: false,
            }),
            is_due: false,
        }
    }

    /// Returns once an attempt has ended, whoever made it.
    pub(super) async fn fetch(&self, query: &ChainQuery, requester: Requester) {
        let (Some(source), Some(reader)) =
            (self.sources.get(&query.chain), self.reader(query.chain))
        else {
            return;
        };
        let place = self.queue.enter(requester).await;
        let Some(_claim) = self.cache.claim(query, query.lifetime()) else {
            drop(place);
            if let Some(mut attempt) = self.cache.under_way(query) {
                _ = attempt.changed().await;
            }
            return;
        };

        let mut asking = Box::pin(self.ask(reader, &query.about));
        let outcome = match timeout(SLOW_AFTER, &mut asking).await {
            Ok(outcome) => outcome,
            Err(_) if requester.priority == Priority::Background => asking.await,
            Err(_) => match source.slow_fetches.try_acquire() {
                Ok(_slow_place) => {
                    drop(place);
                    asking.await
                }
                // A sender can make its own trace slow, so a trace may not keep its place. It starts again later.
                Err(_) if matches!(query.about, ChainQueryKind::Callees { .. }) => {
                    drop(asking);
                    drop(place);
                    let _slow_place = source.slow_fetches.acquire().await;
                    self.ask(reader, &query.about).await
                }
                Err(_) => asking.await,
            },
        };
        let failure = |error: chain::Error| ChainFactError {
            cause: error.to_string(),
            is_disagreement: error.is_disagreement(),
        };
        self.cache
            .put(query, Instant::now(), outcome.map_err(failure));
    }

    async fn ask(
        &self,
        reader: &Reader,
        about: &ChainQueryKind,
    ) -> Result<ChainReply, chain::Error> {
        let parties = |found| ChainReply::Parties(Arc::new(found));
        match about {
            ChainQueryKind::Callees { transaction, .. } => {
                parties::callees(reader, *transaction).await.map(parties)
            }
            ChainQueryKind::Riders { bus, block } => {
                parties::riders(reader, bus, *block, &self.event_rules)
                    .await
                    .map(parties)
            }
            ChainQueryKind::IsContract { account } => {
                let head = U64::from(reader.head().await?.block.number);
                let code: Bytes = reader
                    .request("eth_getCode", json!([account, head]))
                    .await?;
                Ok(ChainReply::IsContract(
                    !code.is_empty() && !code.starts_with(&DELEGATION_PREFIX),
                ))
            }
            ChainQueryKind::Token { oft } => {
                match reader
                    .call(*oft, &Oft::tokenCall {}, reader.head().await?.block.number)
                    .await
                {
                    Ok(token) => Ok(ChainReply::Token(Some(token))),
                    Err(error) if error.is_revert() => Ok(ChainReply::Token(None)),
                    Err(error) => Err(error),
                }
            }
            ChainQueryKind::Policy {
                question,
                oapp,
                sent,
            } => {
                let head = reader.head().await?.block;
                let (block, time) = match *sent {
                    Sent::InBlock { block, time } => (block, time),
                    Sent::Proposed { .. } | Sent::AnyTime => (head.pin(), head.timestamp),
                };
                facts::answer(
                    question,
                    FactReader {
                        reader,
                        head,
                        oapp: *oapp,
                        block,
                        time,
                    },
                )
                .await
                .map(ChainReply::Answer)
            }
        }
    }
}

impl ChainReply {
    /// A busy router has thousands of senders, and four addresses take about as much memory as a plain entry.
    fn weight(&self) -> usize {
        let addresses = match self {
            Self::Answer(FactValue::Received(sources)) => sources.len(),
            Self::Parties(found) => found.parties.len(),
            _ => 0,
        };
        addresses.div_ceil(4).max(1)
    }
}

impl ChainQuery {
    fn lifetime(&self) -> Lifetime {
        match &self.about {
            ChainQueryKind::Policy {
                question: FactQuery::Attested { .. } | FactQuery::AgentLimit { .. },
                ..
            } => AT_THE_HEAD,
            _ => Lifetime::FOR_EVER,
        }
    }
}
