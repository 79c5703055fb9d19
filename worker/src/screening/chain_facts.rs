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
    chain::{
        Reader,
        bindings::{Nexus, Oft},
        facts,
        facts::FactReader,
        parties,
    },
    config::{Deployment, Network},
    domain::{
        block::BlockRef,
        packet::{Bus, Eid, EventRules, FetchedParties, NexusToken},
        policy::{FactQuery, FactValue},
    },
    lists::fetch::{
        Cached, Expired, FairQueue, FetchCache, FetchStatus, Lifetime, Priority, Requester,
    },
};

/// How many facts one route may fetch at once.
const PLACES_PER_ROUTE: usize = 8;
/// A fetch that takes longer than this gives its place to the next one, so that a slow trace holds
/// up no other packet.
const SLOW_AFTER: Duration = Duration::from_millis(500);
/// How many slow fetches one chain may have beside the routes' places. A provider takes 64 requests
/// at once, and the watcher and the sender must always find room.
const MAX_SLOW_FETCHES: usize = 24;
/// The lifetime of an attestation or an agent's cap, which is read at the head and can change. A
/// packet is signed on an answer no older than this `max_age`.
const AT_THE_HEAD: Lifetime = Lifetime {
    renew_after: Duration::from_secs(2),
    max_age: Duration::from_secs(10),
};

/// The code of a user's account that has delegated to a contract, by EIP-7702, starts with these
/// bytes.
const DELEGATION_PREFIX: [u8; 3] = [0xef, 0x01, 0x00];

/// A fact to read from a chain, and its key in the cache.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ChainQuery {
    /// The chain that is asked.
    pub(super) chain: Eid,
    pub(super) kind: ChainQueryKind,
}

/// What a [`ChainQuery`] asks for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum ChainQueryKind {
    /// A fact that a policy needs about a packet of this OApp.
    Policy {
        fact_query: FactQuery,
        oapp: Address,
        token_id: Option<NexusToken>,
        sent: SentAt,
    },
    /// The wrapper that a Nexus has for a token. A wrapper can be replaced, so only the packets of
    /// one block share an answer.
    Wrapper {
        nexus: Address,
        token_id: NexusToken,
        sent: SentAt,
    },
    /// The token that an OFT moves.
    Token { oft: Address },
    /// Whether an account is a contract. A user's account that has delegated by EIP-7702 is not
    /// one.
    IsContract { account: Address },
    /// The parties in a transaction's call trace.
    Callees { transaction: B256, block: B256 },
    /// The senders of the passengers of a bus that left in this block.
    Riders { bus: Bus, block: BlockRef },
}

/// When the packet that a fact query is about was sent. Only packets of one block share an answer,
/// so that no packet is judged on an answer from before it existed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum SentAt {
    InBlock {
        block: BlockRef,
        time: u64,
    },
    /// The transfer is only proposed. The id keeps its answers from serving a later request.
    Proposed {
        proposal_id: B256,
    },
    /// The answer is the same for every packet.
    AnyTime,
}

/// A chain's answer to a [`ChainQuery`].
#[derive(Clone, Debug)]
pub(super) enum ChainReply {
    Answer(FactValue),
    /// The OFT's token, or `None` for an OApp that has no `token()`.
    Token(Option<Address>),
    /// A Nexus token's wrapper, or the zero address for a token that is not registered.
    Wrapper(Address),
    IsContract(bool),
    Parties(Arc<FetchedParties>),
}

/// Why a chain gave no answer. Unlike [`chain::Error`], it can be cloned out of the cache.
#[derive(Clone, Debug)]
pub(super) struct ChainFactError {
    pub cause: String,
    /// Whether the chain's providers gave different answers.
    pub is_disagreement: bool,
}

/// Fetches facts from the chains and caches them. A fair queue keeps one route's fetches from
/// delaying another's.
pub struct ChainFacts {
    /// The deployment file, from which an error about an unreachable chain takes the chain's name.
    deployment: Arc<Deployment>,
    sources: BTreeMap<Eid, ChainSource>,
    event_rules: EventRules,
    cache: FetchCache<ChainQuery, ChainReply, ChainFactError>,
    queue: FairQueue,
}

/// One chain that facts can be read from.
struct ChainSource {
    reader: Arc<Reader>,
    /// Starts following the chain's head at the first query. `None` if the worker follows the head
    /// already.
    start_following: Option<Once>,
    /// The permits for fetches that have outlasted [`SLOW_AFTER`] and left the queue.
    slow_fetches: Semaphore,
}

impl ChainFacts {
    /// Uses the worker's readers, which the worker keeps following their chains. With no readers,
    /// no chain is asked.
    pub fn of_readers(
        deployment: Arc<Deployment>,
        readers: &[Arc<Reader>],
        event_rules: &EventRules,
    ) -> Self {
        let source = |reader: &Arc<Reader>| {
            let source = ChainSource {
                reader: reader.clone(),
                start_following: None,
                slow_fetches: Semaphore::new(MAX_SLOW_FETCHES),
            };
            (reader.network.chain.eid, source)
        };
        Self {
            deployment,
            sources: readers.iter().map(source).collect(),
            event_rules: event_rules.clone(),
            cache: FetchCache::with_weigher(ChainReply::weight),
            queue: FairQueue::new(PLACES_PER_ROUTE),
        }
    }

    /// Creates readers for a command. A chain gets no request until a fact is needed from it.
    pub fn of_networks(
        deployment: Arc<Deployment>,
        networks: &[Network],
        event_rules: &EventRules,
    ) -> Result<Self, chain::rpc::Error> {
        let readers = networks
            .iter()
            .map(|network| Reader::new(network.clone()).map(Arc::new))
            .collect::<Result<Vec<_>, _>>()?;
        let mut facts = Self::of_readers(deployment, &readers, event_rules);
        for source in facts.sources.values_mut() {
            source.start_following = Some(Once::new());
        }
        Ok(facts)
    }

    /// Whether there is a reader for the chain.
    pub(super) fn reaches(&self, chain: Eid) -> bool {
        self.sources.contains_key(&chain)
    }

    /// The chain's reader, which starts following the chain's head if it does not yet.
    pub(super) fn reader(&self, chain: Eid) -> Option<&Reader> {
        let source = self.sources.get(&chain)?;
        if let Some(once) = &source.start_following {
            let reader = source.reader.clone();
            once.call_once(|| drop(tokio::spawn(async move { reader.follow().await })));
        }
        Some(&source.reader)
    }

    /// What the cache holds for a query. A query to a chain that has no reader has failed, and is
    /// never due.
    pub(super) fn cached(
        &self,
        query: &ChainQuery,
        expired: Expired,
    ) -> Cached<ChainReply, ChainFactError> {
        if self.reaches(query.chain) {
            return self.cache.get(query, query.lifetime(), expired);
        }
        let chain = self.deployment.chain_name(query.chain);
        let cause = format!("no node of {chain} can be asked here");
        Cached {
            status: FetchStatus::Failed(ChainFactError {
                cause,
                is_disagreement: false,
            }),
            is_due: false,
        }
    }

    /// Fetches a fact into the cache. Returns once an attempt has ended, whether this call or
    /// another made it.
    pub(super) async fn fetch(&self, query: &ChainQuery, requester: Requester) {
        let Some(source) = self.sources.get(&query.chain) else {
            return;
        };
        let Some(reader) = self.reader(query.chain) else {
            return;
        };
        let place = self.queue.enter(requester).await;
        let Some(_claim) = self.cache.claim(query, query.lifetime()) else {
            drop(place);
            if let Some(mut attempt) = self.cache.in_flight(query) {
                _ = attempt.changed().await;
            }
            return;
        };

        let mut asking = Box::pin(self.ask(reader, &query.kind));
        let outcome = match timeout(SLOW_AFTER, &mut asking).await {
            Ok(outcome) => outcome,
            Err(_) if requester.priority == Priority::Background => asking.await,
            Err(_) => match source.slow_fetches.try_acquire() {
                Ok(_slow_place) => {
                    drop(place);
                    asking.await
                }
                // A sender can make its own trace slow, so a trace may not keep its place. It
                // starts again later.
                Err(_) if matches!(query.kind, ChainQueryKind::Callees { .. }) => {
                    drop(asking);
                    drop(place);
                    let _slow_place = source.slow_fetches.acquire().await;
                    self.ask(reader, &query.kind).await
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

    /// An OFT's token, from the cache or else from its chain. The error is why there is no answer.
    pub(super) async fn token_of(
        &self,
        chain: Eid,
        oft: Address,
    ) -> Result<Option<Address>, String> {
        let kind = ChainQueryKind::Token { oft };
        let query = ChainQuery { chain, kind };
        if self.cached(&query, Expired::Accept).is_due {
            self.fetch(&query, Requester::default()).await;
        }
        match self.cached(&query, Expired::Accept).status {
            FetchStatus::Known(ChainReply::Token(token)) => Ok(token),
            FetchStatus::Failed(failure) => Err(failure.cause),
            _ => Err("the OApp's token is not known yet".to_owned()),
        }
    }

    /// Reads a fact from the chain, with no cache and no queue.
    async fn ask(
        &self,
        reader: &Reader,
        kind: &ChainQueryKind,
    ) -> Result<ChainReply, chain::Error> {
        let parties = |found| ChainReply::Parties(Arc::new(found));
        match kind {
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
                let head = reader.head().await?.block.number;
                match reader.call(*oft, &Oft::tokenCall {}, head).await {
                    Ok(token) => Ok(ChainReply::Token(Some(token))),
                    Err(error) if error.is_revert() => Ok(ChainReply::Token(None)),
                    Err(error) => Err(error),
                }
            }
            ChainQueryKind::Wrapper {
                nexus, token_id, ..
            } => {
                let head = reader.head().await?.block.number;
                let call = Nexus::getOFTAddressCall { id: token_id.0 };
                let wrapper = reader.call(*nexus, &call, head).await?;
                Ok(ChainReply::Wrapper(wrapper))
            }
            ChainQueryKind::Policy {
                fact_query,
                oapp,
                token_id,
                sent,
            } => {
                let head = reader.head().await?.block;
                let (block, time) = match *sent {
                    SentAt::InBlock { block, time } => (block, time),
                    SentAt::Proposed { .. } | SentAt::AnyTime => (head.block_ref(), head.timestamp),
                };
                let fact_reader = FactReader {
                    reader,
                    head,
                    oapp: *oapp,
                    token_id: *token_id,
                    block,
                    time,
                };
                facts::answer(fact_query, fact_reader)
                    .await
                    .map(ChainReply::Answer)
            }
        }
    }
}

impl ChainReply {
    /// How many plain entries the reply counts as in the cache. A busy router has thousands of
    /// senders, and four addresses take about as much memory as a plain entry.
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
    /// How long the answer may be cached.
    fn lifetime(&self) -> Lifetime {
        match &self.kind {
            ChainQueryKind::Policy {
                fact_query: FactQuery::Attested { .. } | FactQuery::AgentLimit { .. },
                ..
            } => AT_THE_HEAD,
            _ => Lifetime::FOREVER,
        }
    }
}
