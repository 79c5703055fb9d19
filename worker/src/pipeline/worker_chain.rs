//! The connections and live state that the worker's tasks share for one chain.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::{Mutex, watch};

use super::{
    enforcement::{ConfigChanges, Report},
    health::Heartbeat,
    log,
};
use crate::{
    chain,
    chain::{Head, Reader},
    config,
    config::{Config, Deployment, Finality, Network, deployment::Dvn},
    domain::{
        block::BlockRef,
        clock::{Timestamp, format_duration},
        packet::{Eid, Pathway},
    },
};

/// How long the `latest` block may stand still before the chain counts as stalled. Some rollups
/// make no block while they have no transaction.
const HEAD_STALL: Duration = Duration::from_mins(5);
/// The same limit for a chain that is followed by a finality tag. `finalized` moves every 6.4
/// minutes on Ethereum, and less often on its rollups.
const FINALITY_STALL: Duration = Duration::from_mins(30);
/// How many blocks one reorg check asks about at a time. Every pending batch makes such a check,
/// and more requests would wait in a provider's queue until they time out.
const BLOCKS_CHECKED_AT_ONCE: usize = 8;

/// One chain's reader and live state, shared by all the tasks that use the chain. It holds nothing
/// that can sign.
pub(super) struct WorkerChain {
    pub reader: Arc<Reader>,
    /// The DVN whose jobs the watcher stores. Without one the chain is only observed, and the
    /// watcher stores every packet of the deployment's pathways.
    pub watched_dvn: Option<Dvn>,
    pub deployment: Arc<Deployment>,
    /// The head against which stored packets' confirmations are counted. While the watcher works
    /// through a backlog this is ahead of `indexed_head`, so that the first packets need not wait
    /// for the last to be read.
    pub head: watch::Sender<Option<Head>>,
    /// The head up to which the store has every job and event. `None` until the watcher has caught
    /// up.
    pub indexed_head: watch::Sender<Option<Head>>,
    /// The first block up to which the watcher caught up in this run. What the chain logged until
    /// then may have happened while the worker was down.
    pub first_indexed: OnceLock<u64>,
    /// The block of the last log that halted or resumed attestations on this chain, or zero.
    pub last_halt_log: watch::Sender<u64>,
    /// Held while a reorg is being undone, so that no other task stores a dropped block meanwhile.
    pub rewinding: Mutex<()>,
    /// The number of reorgs seen on this chain since the worker started.
    pub reorgs: watch::Sender<u64>,
    /// When the highest block that meets the operator's `finality` last rose, or else when the
    /// worker started.
    pub finality_advanced_at: watch::Sender<Timestamp>,
    /// When a screener or settler last worked on a packet from or to this chain.
    pub needed_at: watch::Sender<Timestamp>,
    pub watcher_heartbeat: Heartbeat,
    /// Why the watcher's last round failed, if it did.
    pub watcher_error: watch::Sender<Option<String>>,
    /// The operator's balance, in the chain's native coin. `None` until it has been read.
    pub balance: watch::Sender<Option<f64>>,
    pub config_changes: ConfigChanges,
    /// The lapses of enforcement that show on this chain.
    pub enforcement: watch::Sender<Report>,
}

impl WorkerChain {
    /// Gives a chain its reader, without connecting yet.
    pub fn new(
        config: &Config,
        network: Network,
        watched_dvn: Option<Dvn>,
        deployment: Arc<Deployment>,
    ) -> Result<Arc<Self>, config::Error> {
        let reader = Reader::new(network)
            .map_err(|cause| config::Error::new(config.path(), cause.to_string()))?;
        let reader = Arc::new(reader.for_worker());
        let now = Timestamp::now();
        Ok(Arc::new(Self {
            config_changes: ConfigChanges::new(&reader.network.chain, &deployment),
            enforcement: watch::Sender::default(),
            reader,
            watched_dvn,
            deployment,
            head: watch::Sender::new(None),
            indexed_head: watch::Sender::new(None),
            first_indexed: OnceLock::new(),
            last_halt_log: watch::Sender::new(0),
            rewinding: Mutex::default(),
            reorgs: watch::Sender::new(0),
            finality_advanced_at: watch::Sender::new(now),
            needed_at: watch::Sender::new(now),
            watcher_heartbeat: Heartbeat::new(),
            watcher_error: watch::Sender::new(None),
            balance: watch::Sender::new(None),
        }))
    }

    /// The chains that an observer reads: all that the config has nodes for, of which one is enough.
    /// Also returns, and logs, the name of each other chain on which a pathway starts.
    pub fn observed(
        config: &Config,
        deployment: &Arc<Deployment>,
    ) -> Result<(Vec<Arc<Self>>, Vec<String>), config::Error> {
        let networks = config.networks(deployment)?.into_iter();
        let chains = networks
            .map(|network| Self::new(config, network, None, deployment.clone()))
            .collect::<Result<Vec<_>, _>>()?;
        if deployment.pathways().next().is_none() {
            let problem =
                "it has no pathway between two OApps that exist; `init --oft` finds a token's";
            return Err(config::Error::new(&config.deployment_path(), problem));
        }
        if chains
            .iter()
            .all(|chain| chain.outbound_pathways().is_empty())
        {
            let problem = "it needs a [chains.NAME] table for a chain on which a pathway starts";
            return Err(config::Error::new(config.path(), problem));
        }
        let sites = deployment.chains.iter();
        let unread: Vec<_> = sites
            .filter(|site| deployment.pathways().any(|(_, way)| way.src == site.eid))
            .filter(|site| chains.iter().all(|chain| chain.eid() != site.eid))
            .map(|site| site.name.clone())
            .collect();
        unread.iter().for_each(|name| log::unread_chain(name));
        Ok((chains, unread))
    }

    pub fn eid(&self) -> Eid {
        self.reader.network.chain.eid
    }

    /// The deployment's pathways that start on this chain.
    pub fn outbound_pathways(&self) -> Vec<Pathway> {
        let pathways = self.deployment.pathways().map(|(_, pathway)| pathway);
        pathways
            .filter(|pathway| pathway.src == self.eid())
            .collect()
    }

    pub fn head(&self) -> Option<Head> {
        *self.head.borrow()
    }

    pub fn indexed_head(&self) -> Option<Head> {
        *self.indexed_head.borrow()
    }

    /// Describes the stall, if no block has become final for far longer than it should take. No
    /// request fails when a chain stalls, so nothing else would show it.
    pub fn stall(&self) -> Option<String> {
        let (tag, limit) = match self.reader.network.finality {
            Finality::Tag(tag) => (tag, FINALITY_STALL),
            Finality::Depth(_) => ("latest", HEAD_STALL),
        };
        // A block that nobody has asked for yet is not late.
        let limit = self.wait(limit).max(self.polls(3));
        let stalled_for = self.finality_advanced_at.borrow().elapsed();
        (stalled_for > limit).then(|| {
            format!(
                "its `{tag}` block has not moved for over {}",
                format_duration(limit)
            )
        })
    }

    /// The length on this chain of a wait that means real time, such as a deadline.
    pub fn wait(&self, duration: Duration) -> Duration {
        self.reader.network.wait(duration)
    }

    /// The length of `count` of this chain's poll intervals, for pacing repeated requests.
    pub fn polls(&self, count: u32) -> Duration {
        self.reader.network.poll_interval.saturating_mul(count)
    }

    /// Returns the `blocks` that are no longer canonical. Any block above `height` counts as
    /// dropped.
    pub async fn dropped_blocks(
        &self,
        blocks: impl IntoIterator<Item = BlockRef>,
        height: u64,
    ) -> Result<Vec<BlockRef>, chain::Error> {
        let if_dropped = |block: BlockRef| async move {
            let is_kept = block.number <= height && self.reader.is_canonical(block).await?;
            Ok((!is_kept).then_some(block))
        };
        let each = stream::iter(blocks)
            .map(if_dropped)
            .buffered(BLOCKS_CHECKED_AT_ONCE);
        each.try_filter_map(async |block| Ok(block))
            .try_collect()
            .await
    }
}
