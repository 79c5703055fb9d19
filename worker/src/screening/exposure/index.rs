//! The index's front: it takes questions, starts the followers that they need, and answers them.

use std::{
    collections::{BTreeMap, HashMap},
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::Instant,
};

use alloy::primitives::{Address, B256};
use tokio::sync::{OnceCell, Semaphore};

use super::{
    asset::{Asset, AssetKey, lock},
    coverage::{Coverage, Failure, NotReady},
    demand::Need,
    follower,
    stops::{Standings, Stops},
    threads::blocking,
};
use crate::{
    chain::BlockTime,
    config,
    config::{Config, Deployment, ExposureSettings},
    domain::{
        exposure::{Exposure, Query},
        packet::Eid,
        policy::TokenAmount,
    },
    lists::Snapshot,
    screening::{ChainFacts, ListView},
    store::{Problem, TransferIndex},
};

/// The most steps of a search during screening, which must not hold up other packets. They take
/// about four milliseconds.
const QUICK_STEPS: u64 = 40_000;
/// The most steps of a search in the background. They take some seconds, and are enough to try each
/// of several million transfers at every distance.
const SLOW_STEPS: u64 = 100_000_000;
/// The most steps of a look-up, which has no maximum to stop at. New transfers wait while a search
/// runs, and a look-up must not keep them waiting for long.
const LOOKUP_STEPS: u64 = 2_000_000;
/// The most tokens that are followed. A Nexus has a token for each id that a question names.
const MAX_ASSETS: usize = 64;

/// The kind of process that uses the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndexUser {
    /// The worker. Until the index covers a window of one hop, it asks a node for each packet.
    Worker,
    /// A command that screens a transfer or two. For one hop it uses the index only if a worker has
    /// built one, so that the two agree.
    Check,
    /// A command that asks many questions, and so always waits for the index.
    Analysis,
}

/// The index of token transfers. Clones share one state, and nothing is read before the first
/// question.
#[derive(Clone)]
pub struct ExposureIndex(Arc<Shared>);

struct Shared {
    user: IndexUser,
    path: PathBuf,
    settings: ExposureSettings,
    deployment: Arc<Deployment>,
    lists: ListView,
    stops: Stops,
    chains: Arc<ChainFacts>,
    /// Set once the store is open and the `stop_at` lists have been fetched.
    store: OnceCell<Arc<TransferIndex>>,
    assets: Mutex<HashMap<AssetKey, Arc<Asset>>>,
    /// Lets one long search run at a time, since each can take much memory.
    slow_search: Arc<Semaphore>,
}

/// A question about one account's exposure.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub(super) asset: AssetKey,
    pub(super) chain: Eid,
    pub(super) account: Address,
    pub(super) window: u64,
    pub(super) hops: u8,
    /// A total beyond which the exact amount does not matter.
    pub(super) max: Option<TokenAmount>,
    pub(super) at: Moment,
    /// Whether the index should read and keep older history for the sake of this question.
    pub(super) may_extend: bool,
    /// Whether a node's answer would do, which has only the transfers of the account's own chain.
    /// The index then answers without another chain that it cannot read.
    pub(super) may_ask_node: bool,
}

/// The end of a question's window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Moment {
    /// The block that sent a packet.
    Block { hash: B256, number: u64, time: u64 },
    /// The chain's head, once the question with this id has been asked.
    Head { id: B256 },
}

impl ExposureIndex {
    /// Prepares the index whose file lies beside `database`.
    pub fn open(
        config: &Config,
        database: &Path,
        user: IndexUser,
        deployment: Arc<Deployment>,
        lists: ListView,
        chains: Arc<ChainFacts>,
    ) -> Result<Self, config::Error> {
        let settings = config.exposure()?;
        Ok(Self(Arc::new(Shared {
            user,
            path: database.with_added_extension("transfers"),
            stops: Stops::open(config, &settings)?,
            settings,
            deployment,
            lists,
            chains,
            store: OnceCell::new(),
            assets: Mutex::default(),
            slow_search: Arc::new(Semaphore::new(1)),
        })))
    }

    /// Whether a question of one hop should be put to the index at all.
    pub(super) fn serves_one_hop(&self) -> bool {
        self.0.user != IndexUser::Check || self.0.path.exists()
    }

    /// Whether a question should wait for the index to get ready. A worker does not wait for history
    /// if a node can answer.
    pub(super) fn waits_for(&self, question: &Question, not_ready: &NotReady) -> bool {
        match not_ready {
            NotReady::Soon => true,
            NotReady::Reading { .. } => !question.may_ask_node || self.0.user != IndexUser::Worker,
            NotReady::Failed(_) => false,
        }
    }

    pub(super) fn settings(&self) -> &ExposureSettings {
        &self.0.settings
    }

    pub(super) fn deployment(&self) -> &Deployment {
        &self.0.deployment
    }

    pub(super) fn chains(&self) -> &ChainFacts {
        &self.0.chains
    }

    /// The standings by the newest lists.
    pub(super) fn standings(&self) -> Standings {
        self.standings_by(self.0.lists.now().0)
    }

    pub(super) fn standings_by(&self, lists: Arc<Snapshot>) -> Standings {
        self.0.stops.with_lists(lists)
    }

    /// Opens the store at the first call. A command works on a copy of an index that is in use.
    pub(super) async fn store(&self) -> Result<Arc<TransferIndex>, Failure> {
        let open = async || {
            let path = self.0.path.clone();
            let may_copy = self.0.user != IndexUser::Worker;
            let store = blocking(move || match TransferIndex::open(&path) {
                Err(error) if may_copy && matches!(error.problem, Problem::InUse) => {
                    Ok(TransferIndex::open_copy(&path)?)
                }
                other => Ok(other?),
            });
            let store = Arc::new(store.await?);
            self.0.stops.start().await;
            Ok(store)
        };
        self.0.store.get_or_try_init(open).await.cloned()
    }

    /// Notes what a question needs of an asset, and starts the asset's followers if it is new.
    pub(super) fn require(&self, key: &AssetKey, need: Need) -> Result<Arc<Asset>, Failure> {
        let mut assets = lock(&self.0.assets);
        if let Some(asset) = assets.get(key) {
            let mut demand = asset.demand();
            let was_idle = demand.total(Instant::now()).is_none();
            demand.add(need, Instant::now());
            if was_idle {
                asset.wake.send_replace(());
            }
            return Ok(asset.clone());
        }
        if assets.len() >= MAX_ASSETS {
            let problem = format!("the index of transfers follows at most {MAX_ASSETS} tokens");
            return Err(Failure::Other(problem));
        }

        let mut oapps = Vec::new();
        let mut coverage = BTreeMap::new();
        for chain in &self.0.deployment.chains {
            let oapp = match key {
                AssetKey::Local { chain: eid, .. } => (*eid == chain.eid).then_some(Address::ZERO),
                AssetKey::Bridged { oapp: name, .. } => {
                    let oapp = self.0.deployment.oapps.iter().find(|it| it.name == *name);
                    oapp.and_then(|oapp| Some(oapp.contracts.get(&chain.name)?.address))
                }
            };
            if let Some(oapp) = oapp.filter(|_| self.0.chains.reaches(chain.eid)) {
                oapps.push((chain.eid, oapp));
                coverage.insert(chain.eid, Coverage::new(chain.name.clone()));
            }
        }
        let asset = Arc::new(Asset::new(key.clone(), coverage));
        asset.demand().add(need, Instant::now());
        for (chain, oapp) in oapps {
            tokio::spawn(follower::run(self.clone(), asset.clone(), chain, oapp));
        }
        assets.insert(key.clone(), asset.clone());
        Ok(asset)
    }

    /// The assets that are being followed.
    pub(super) fn assets(&self) -> Vec<Arc<Asset>> {
        lock(&self.0.assets).values().cloned().collect()
    }

    /// Answers a question from memory, by the standings of one round of screening. It never waits.
    pub(super) fn answer(
        &self,
        question: &Question,
        standings: &Standings,
    ) -> Result<Exposure, NotReady> {
        let asset = self.asset_for(question)?;
        // The graph is locked before the coverage is read, so that no reorg comes between the two.
        let guard = asset.try_read();
        let query = self.bounds(&asset, question)?;
        if let Some(doubt) = standings.doubt().filter(|_| question.hops > 1) {
            return Err(NotReady::Failed(Failure::Other(doubt)));
        }
        let Some(loaded) = guard.as_deref().and_then(Option::as_ref) else {
            let coverage = asset.coverage.borrow();
            let own = coverage.get(&question.chain);
            return Err(own.map_or(NotReady::Soon, Coverage::why_behind));
        };
        if !loaded.is_marked_for(&standings.versions(), question.hops) {
            return Err(NotReady::Soon);
        }

        let quick = loaded.search(query, QUICK_STEPS);
        let quick = quick.map_err(NotReady::Failed)?;
        if is_conclusive(&quick, query) {
            return Ok(quick);
        }
        let slow = asset.slow_result(loaded, query).ok_or(NotReady::Soon)?;
        if is_conclusive(&slow, query) || (query.max.is_none() && slow.hops.is_some()) {
            return Ok(slow);
        }
        Err(NotReady::Failed(Failure::Other(
            "there are too many paths to add up; put the busiest addresses in `stop_at`".to_owned(),
        )))
    }

    /// Waits until [`Self::answer`] can answer a question, or until it is clear that it cannot.
    pub(in crate::screening) async fn prepare(&self, question: &Question) {
        let Ok(asset) = self.asset_for(question) else {
            return;
        };
        let asked = Instant::now();
        let mut changes = asset.coverage.subscribe();
        asset.wake.send_replace(());
        let query = loop {
            changes.mark_unchanged();
            confirm_moment(&asset, question, asked);
            let bounds = self
                .asset_for(question)
                .and_then(|asset| self.bounds(&asset, question));
            match bounds {
                Ok(query) => break query,
                Err(not_ready) if self.waits_for(question, &not_ready) => {
                    _ = changes.changed().await
                }
                Err(_) => return,
            }
        };

        self.apply_lists(&asset).await;
        let (index, question) = (self.clone(), question.clone());
        if index.answer(&question, &index.standings()) != Err(NotReady::Soon) {
            return;
        }
        let turn = self.0.slow_search.clone().acquire_owned().await;
        let steps = query.max.map_or(LOOKUP_STEPS, |_| SLOW_STEPS);
        let searched = blocking(move || {
            // The search goes on when its caller has given up, and so must keep the turn itself.
            let _turn = turn;
            match asset.read().as_ref() {
                Some(loaded) if index.bounds(&asset, &question) == Ok(query) => {
                    asset.search_at_length(loaded, query, steps)
                }
                _ => Err(Failure::Other("the index has changed".to_owned())),
            }
        });
        // A packet is screened again as soon as this returns, so a failure must not return at once.
        if searched.await.is_err() {
            _ = changes.changed().await;
        }
    }

    /// Brings an asset's marks up to date with the lists.
    pub(super) async fn apply_lists(&self, asset: &Arc<Asset>) {
        let (index, asset) = (self.clone(), asset.clone());
        let applying = blocking(move || {
            asset.apply_lists(|| index.standings());
            Ok(())
        });
        _ = applying.await;
    }

    /// The question's asset, once it has been told what the question needs.
    fn asset_for(&self, question: &Question) -> Result<Arc<Asset>, NotReady> {
        let need = Need::new(question.hops, question.window);
        let asset = self.require(&question.asset, need);
        let asset = asset.map_err(NotReady::Failed)?;
        let end = asset
            .coverage
            .borrow()
            .get(&question.chain)
            .and_then(|own| question.at.resolve(own));
        if let Some(end) = end.filter(|_| question.may_extend) {
            let since = end.time.saturating_sub(question.window);
            asset.demand().add(Need { since, ..need }, Instant::now());
        }
        Ok(asset)
    }

    /// Checks that every chain has been read for a question, and gives the search that answers it.
    fn bounds(&self, asset: &Asset, question: &Question) -> Result<Query, NotReady> {
        let coverage = asset.coverage.borrow();
        let own = coverage.get(&question.chain).ok_or_else(|| {
            let chain = self.0.deployment.chain_name(question.chain);
            let problem = format!("no node of {chain} can be asked here");
            NotReady::Failed(Failure::Other(problem))
        })?;
        let end = question.at.resolve(own).ok_or_else(|| own.why_behind())?;
        let since = end.time.saturating_sub(question.window);
        own.check_history(since, question.may_extend)?;
        let others = coverage.iter().filter(|(eid, _)| **eid != question.chain);
        for (_, other) in others.filter(|(_, other)| !other.is_unusable()) {
            let history = other.check_history(since, question.may_extend);
            match history.and(other.check_age(end.time, self.0.settings.max_age)) {
                Err(not_ready)
                    if question.may_ask_node && !self.waits_for(question, &not_ready) => {}
                other => other?,
            }
        }
        if own.confirmation(question.at.id()).is_none() {
            return Err(own.why_behind());
        }
        Ok(Query {
            chain: question.chain,
            account: question.account,
            since,
            block: end.number,
            hops: question.hops,
            max: question.max,
        })
    }
}

impl Moment {
    fn id(self) -> B256 {
        match self {
            Self::Block { hash, .. } => hash,
            Self::Head { id } => id,
        }
    }

    /// The block at which the window ends. For the head, that is known once the index has reached it.
    fn resolve(self, own: &Coverage) -> Option<BlockTime> {
        match self {
            Self::Block { number, time, .. } => Some(BlockTime { number, time }),
            Self::Head { id } => {
                let head = own.confirmation(id)??;
                Some(BlockTime {
                    number: head.block.number,
                    time: head.time,
                })
            }
        }
    }
}

/// Notes that the index has the question's block, if a round that began after `asked` has read that
/// far. The round has then checked that the index is on the chain's present fork.
fn confirm_moment(asset: &Asset, question: &Question, asked: Instant) {
    asset.coverage.send_if_modified(|chains| {
        if let Some(own) = chains.get_mut(&question.chain)
            && let Some(last) = own.span.last
            && own.current_at >= Some(asked)
            && own.confirmation(question.at.id()).is_none()
        {
            match question.at {
                Moment::Head { id } => own.confirm(id, Some(last)),
                Moment::Block { hash, number, .. } if number <= last.block.number => {
                    own.confirm(hash, None);
                }
                Moment::Block { .. } => {}
            }
        }
        false
    });
}

/// Whether a search has found all that there is, or enough to exceed the query's maximum.
fn is_conclusive(exposure: &Exposure, query: Query) -> bool {
    !exposure.at_least || query.max.is_some_and(|max| exposure.amount > max)
}
