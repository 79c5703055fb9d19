//! One token on all its chains: its graph of transfers, and keeping that in step with the store.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Instant,
};

use alloy::primitives::Address;
use hashlink::LruCache;
use tokio::sync::watch;

use super::{
    coverage::{Coverage, Failure},
    demand::{Demand, Need},
    stops::{Standings, Versions},
};
use crate::{
    domain::{
        exposure::{Exposure, Graph, OutOfRange, Query},
        packet::{Eid, NexusToken},
    },
    store::{IndexedTransfer, Span, TokenId, TransferIndex},
};

/// How many results of long searches are kept for the screenings that asked for them.
const SLOW_RESULTS: usize = 1024;

/// Which transfers a policy is about.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum AssetKey {
    /// The token that an OApp carries, on each of that OApp's chains.
    Bridged {
        oapp: String,
        token_id: Option<NexusToken>,
    },
    /// Some other token, on one chain.
    Local { chain: Eid, token: Address },
}

/// One token's part of the index.
pub(super) struct Asset {
    pub key: AssetKey,
    /// Each chain's coverage. Receivers wake when a follower has done something.
    pub coverage: watch::Sender<BTreeMap<Eid, Coverage>>,
    /// Wakes the followers before their chains' next blocks.
    pub wake: watch::Sender<()>,
    /// The number of transfers in the store.
    pub stored: AtomicUsize,
    demand: Mutex<Demand>,
    /// Held by whoever changes the store or the graph, so that the two change together.
    writing: Mutex<()>,
    loaded: RwLock<Option<Loaded>>,
    /// The results of long searches, by the query and the graph's revision.
    slow_results: Mutex<LruCache<(Query, u64), Exposure>>,
}

/// An asset's transfers in memory.
pub(super) struct Loaded {
    pub graph: Graph,
    store: Arc<TransferIndex>,
    tokens: BTreeMap<Eid, TokenId>,
    /// The lists that the graph's marks were made with.
    standings: Standings,
    versions: Versions,
    hops: u8,
    /// Changes whenever the answer to an earlier query may have changed.
    revision: u64,
}

/// The asset's name in the store.
impl fmt::Display for AssetKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bridged { oapp, token_id } => {
                write!(f, "OApp {oapp}")?;
                token_id.iter().try_for_each(|id| write!(f, ", token {id}"))
            }
            Self::Local { chain, token } => write!(f, "token {token:#x} on {chain}"),
        }
    }
}

impl From<OutOfRange> for Failure {
    fn from(error: OutOfRange) -> Self {
        Self::Other(error.to_string())
    }
}

impl Asset {
    pub fn new(key: AssetKey, chains: BTreeMap<Eid, Coverage>) -> Self {
        Self {
            key,
            coverage: watch::Sender::new(chains),
            wake: watch::Sender::new(()),
            stored: AtomicUsize::new(0),
            demand: Mutex::new(Demand::new(Instant::now())),
            writing: Mutex::default(),
            loaded: RwLock::default(),
            slow_results: Mutex::new(LruCache::new(SLOW_RESULTS)),
        }
    }

    pub fn demand(&self) -> MutexGuard<'_, Demand> {
        lock(&self.demand)
    }

    /// All that the recent questions need, or `None` if there has been none.
    pub fn need(&self) -> Option<Need> {
        self.demand().total(Instant::now())
    }

    /// Changes one chain's coverage, and wakes those who wait for it.
    pub fn update(&self, chain: Eid, change: impl FnOnce(&mut Coverage)) {
        self.coverage.send_modify(|chains| {
            if let Some(coverage) = chains.get_mut(&chain) {
                change(coverage);
            }
        });
    }

    /// The graph, unless it is being changed. Screening uses this, since it must never wait.
    pub fn try_read(&self) -> Option<RwLockReadGuard<'_, Option<Loaded>>> {
        self.loaded.try_read().ok()
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Option<Loaded>> {
        self.loaded.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Option<Loaded>> {
        self.loaded.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `change` on the store, and then builds the graph anew from the store. The old graph is
    /// dropped first, so that memory never holds both.
    pub fn reload(
        &self,
        store: &Arc<TransferIndex>,
        standings: Standings,
        change: impl FnOnce() -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let _writing = lock(&self.writing);
        *self.write() = None;
        change()?;
        self.load(store, standings)
    }

    /// Whether the graph is known to be in memory with this token's transfers. It never waits.
    pub fn is_loaded(&self, (chain, token): (Eid, TokenId)) -> bool {
        let guard = self.try_read();
        let loaded = guard.as_deref().and_then(Option::as_ref);
        loaded.is_some_and(|it| it.tokens.get(&chain) == Some(&token))
    }

    /// Builds the graph, unless it is in memory with this token's transfers.
    pub fn ensure_loaded(
        &self,
        store: &Arc<TransferIndex>,
        (chain, token): (Eid, TokenId),
        standings: Standings,
    ) -> Result<(), Failure> {
        let _writing = lock(&self.writing);
        if self.read().as_ref().and_then(|it| it.tokens.get(&chain)) == Some(&token) {
            return Ok(());
        }
        *self.write() = None;
        self.load(store, standings)
    }

    fn load(&self, store: &Arc<TransferIndex>, standings: Standings) -> Result<(), Failure> {
        lock(&self.slow_results).clear();
        let mut loaded = Loaded {
            graph: Graph::default(),
            store: store.clone(),
            tokens: store.tokens(&self.key.to_string())?.into_iter().collect(),
            versions: standings.versions(),
            standings,
            hops: self.need().map_or(1, |need| need.hops),
            revision: 0,
        };
        let Loaded {
            graph,
            standings,
            tokens,
            hops,
            ..
        } = &mut loaded;
        for (chain, token) in &*tokens {
            store.for_each(*token, |block, time, movement| {
                graph.push(*chain, block, time, movement, |it| standings.of(it))
            })??;
        }
        graph.cover(*hops);
        self.stored.store(graph.transfers(), Relaxed);
        *self.write() = Some(loaded);
        Ok(())
    }

    /// Adds a chain's newest transfers to the store and to the graph.
    pub fn append(
        &self,
        store: &TransferIndex,
        (chain, token): (Eid, TokenId),
        transfers: &[IndexedTransfer],
        span: Span,
    ) -> Result<(), Failure> {
        let _writing = lock(&self.writing);
        store.extend(token, transfers, span)?;
        self.stored.fetch_add(transfers.len(), Relaxed);
        if transfers.is_empty() {
            return Ok(());
        }
        let mut guard = self.write();
        // A graph that has taken only some of the transfers must not answer, so it is put back only
        // on success.
        if let Some(mut loaded) = guard.take() {
            let standing = |address| loaded.standings.of(address);
            for it in transfers {
                loaded
                    .graph
                    .push(chain, it.block, it.time, it.movement, standing)?;
            }
            if loaded.graph.mark_new() {
                loaded.revision = loaded.revision.wrapping_add(1);
            }
            *guard = Some(loaded);
        }
        Ok(())
    }

    /// Drops a chain's transfers after `block` from the graph and from the store.
    pub fn rewind(
        &self,
        store: &TransferIndex,
        (chain, token): (Eid, TokenId),
        block: u64,
    ) -> Result<(), Failure> {
        let _writing = lock(&self.writing);
        let mut guard = self.write();
        store.rewind(token, Some(block))?;
        if let Some(loaded) = guard.as_mut() {
            let before = loaded.graph.transfers();
            loaded.graph.truncate(chain, block);
            loaded.revision = loaded.revision.wrapping_add(1);
            let dropped = before.saturating_sub(loaded.graph.transfers());
            self.stored.fetch_sub(dropped, Relaxed);
        }
        Ok(())
    }

    /// Brings the graph's marks up to date with the lists, and with the hops that are asked for.
    /// `standings` is called once it is this caller's turn, so that old lists never replace newer.
    pub fn apply_lists(&self, standings: impl FnOnce() -> Standings) {
        let _writing = lock(&self.writing);
        let standings = standings();
        let versions = standings.versions();
        let hops = self.need().map_or(1, |need| need.hops);
        let is_current = |loaded: &Loaded| loaded.is_marked_for(&versions, hops);
        if self.read().as_ref().is_none_or(is_current) {
            return;
        }
        if let Some(loaded) = self.write().as_mut() {
            loaded.graph.apply_lists(hops, |it| standings.of(it));
            loaded.revision = loaded.revision.wrapping_add(1);
            loaded.standings = standings;
            loaded.versions = versions;
            loaded.hops = hops;
        }
    }

    /// The result that [`Self::search_at_length`] has found for this query on this graph.
    pub fn slow_result(&self, loaded: &Loaded, query: Query) -> Option<Exposure> {
        let mut results = lock(&self.slow_results);
        results.get(&(query, loaded.revision)).cloned()
    }

    /// Runs a search that is too long for screening, and keeps its result.
    pub fn search_at_length(
        &self,
        loaded: &Loaded,
        query: Query,
        max_steps: u64,
    ) -> Result<(), Failure> {
        if self.slow_result(loaded, query).is_none() {
            let exposure = loaded.search(query, max_steps)?;
            lock(&self.slow_results).insert((query, loaded.revision), exposure);
        }
        Ok(())
    }
}

impl Loaded {
    /// Whether the marks were made with these lists, for paths of at least this many hops.
    pub fn is_marked_for(&self, versions: &Versions, hops: u8) -> bool {
        self.versions == *versions && self.hops >= hops
    }

    pub fn search(&self, query: Query, max_steps: u64) -> Result<Exposure, Failure> {
        self.graph.exposure(query, max_steps, |key| {
            let unknown = || Failure::Other("the index of transfers lacks a chain".to_owned());
            let token = self.tokens.get(&key.chain).ok_or_else(unknown)?;
            Ok(self.store.details(*token, key.block, key.position)?)
        })
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
