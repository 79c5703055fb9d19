//! The task that reads one token's transfers on one chain into the index, and undoes reorgs.
//!
//! A new follower starts at the head. It keeps up with new blocks, and between two rounds of that
//! reads older ones, a page at a time, until it has all the history that is asked for.

mod history;

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use alloy::primitives::Address;

use self::history::Backfill;
use super::{
    ExposureIndex,
    asset::{Asset, AssetKey},
    coverage::Failure,
    demand::Need,
    threads::{blocking, building},
};
use crate::{
    chain::{
        PageSize, Reader,
        responses::Block,
        transfers::{NATIVE_COIN, TransferPage, TransferReader, is_native_coin},
    },
    domain::{
        block::BlockRef,
        packet::{Eid, TokenContracts},
    },
    store::{Checkpoint, Span, TokenId, TransferIndex},
    telemetry::ErrorThrottle,
};

/// The number of blocks in the first request for logs.
const FIRST_PAGE: u64 = 64;
/// How long to wait before trying again with an OApp whose token cannot be followed, or with history
/// that the providers have pruned.
const LONG_PAUSE: Duration = Duration::from_mins(5);

/// Follows an asset on one chain, for as long as the process runs. `oapp` is the address there of
/// the OApp that bridges the asset.
pub(super) async fn run(index: ExposureIndex, asset: Arc<Asset>, chain: Eid, oapp: Address) {
    let Some(reader) = index.chains().reader(chain) else {
        return;
    };
    let mut heads = reader.head_changes();
    let mut wake = asset.wake.subscribe();
    let mut errors = ErrorThrottle::new("following transfers", reader.name());
    let mut follower = None;
    loop {
        heads.mark_unchanged();
        wake.mark_unchanged();
        let Some(need) = asset.need() else {
            _ = wake.changed().await;
            continue;
        };
        let outcome = async {
            let follower = match &mut follower {
                Some(follower) => follower,
                None => follower.insert(Follower::start(&index, &asset, reader, oapp).await?),
            };
            follower.round(need).await
        };
        let outcome: Result<bool, Failure> = outcome.await;
        errors.report(outcome.as_ref().err());
        asset.update(chain, |coverage| {
            coverage.failure = outcome.as_ref().err().cloned();
        });
        let poll = reader.network.poll_interval;
        match outcome {
            Ok(true) => tokio::task::yield_now().await,
            Ok(false) => tokio::select! {
                _ = heads.changed() => {}
                _ = wake.changed() => {}
                () = tokio::time::sleep(poll) => {}
            },
            Err(Failure::Unusable(_)) => tokio::time::sleep(LONG_PAUSE).await,
            Err(_) => tokio::time::sleep(poll).await,
        }
    }
}

/// One token on one chain, once its contracts are known.
struct Follower<'a> {
    index: &'a ExposureIndex,
    asset: &'a Arc<Asset>,
    store: Arc<TransferIndex>,
    chain: Eid,
    token: TokenId,
    transfers: TransferReader<'a>,
    span: Span,
    page_size: PageSize,
    /// The history that is being read, if any is.
    backfill: Option<Backfill>,
    /// The time before which no older blocks are asked for again.
    backfill_paused_until: Option<Instant>,
    /// How many attempts in a row to read older blocks have failed.
    history_failures: u32,
    /// Whether the store has old transfers that the graph lacks.
    has_unloaded_history: bool,
}

impl<'a> Follower<'a> {
    /// Finds the token's contracts, and what the store has of its transfers.
    async fn start(
        index: &'a ExposureIndex,
        asset: &'a Arc<Asset>,
        reader: &'a Reader,
        oapp: Address,
    ) -> Result<Self, Failure> {
        let store = index.store().await?;
        let head = reader.head().await?.block.number;
        let contracts = match asset.key {
            AssetKey::Local { token, .. } => TokenContracts { token, oft: None },
            AssetKey::Bridged { token_id, .. } => {
                match reader.token_contracts(oapp, token_id, head).await {
                    Err(error) if error.is_revert() => {
                        return Err(Failure::Unusable("the OApp has no `token()`"));
                    }
                    other => {
                        other?.ok_or(Failure::Unusable("the Nexus does not have the token"))?
                    }
                }
            }
        };
        if is_native_coin(contracts.token) {
            return Err(Failure::Unusable(NATIVE_COIN));
        }
        let transfers = TransferReader {
            reader,
            contracts,
            decimals: reader.token_decimals(contracts.token, head).await?,
            our_oapps: index.deployment().addresses_on(&reader.network.chain),
        };

        let chain = reader.network.chain.eid;
        let oft = contracts.oft.unwrap_or_default();
        let described = format!("token {:#x}, OFT {oft:#x}", contracts.token);
        let (registry, name) = (store.clone(), asset.key.to_string());
        let register = move || Ok(registry.register(&name, chain, &described)?);
        let (token, is_replaced) = blocking(register).await?;
        let mut follower = Self {
            index,
            asset,
            store,
            chain,
            token,
            transfers,
            span: Span::default(),
            page_size: PageSize::starting_at(FIRST_PAGE),
            backfill: None,
            backfill_paused_until: None,
            history_failures: 0,
            has_unloaded_history: false,
        };
        if is_replaced {
            follower.reload(|_, _| Ok(())).await?;
        }
        Ok(follower)
    }

    fn reader(&self) -> &'a Reader {
        self.transfers.reader
    }

    fn is_full(&self) -> bool {
        self.asset.stored.load(Relaxed) >= self.index.settings().max_transfers
    }

    /// Reads the new blocks and one page of old ones. Returns whether more of them are waiting.
    async fn round(&mut self, need: Need) -> Result<bool, Failure> {
        let began = Instant::now();
        let (asset, store, chain) = (self.asset.clone(), self.store.clone(), self.chain);
        let (token, standings) = (self.token, self.index.standings());
        if !asset.is_loaded((chain, token)) {
            building(move || asset.ensure_loaded(&store, (chain, token), standings)).await?;
        }
        if self.span.last.is_none() {
            self.read_span().await?;
        }
        let head = self.reader().head().await?.block;
        self.prune(need, &head).await?;
        let is_current = self.catch_up(&head, need).await?;
        if is_current {
            self.asset.update(chain, |coverage| {
                coverage.current_at = Some(began);
                coverage.failure = None;
                coverage.confirm(head.hash, None);
            });
        }
        self.index.apply_lists(self.asset).await;

        Ok(self.extend_history(need).await)
    }

    /// Reads up to `head`. Returns `false` if the providers are behind the index, or if a reorg had
    /// to be undone, after which `head` may be out of date.
    async fn catch_up(&mut self, head: &Block, need: Need) -> Result<bool, Failure> {
        loop {
            let Some(last) = self.span.last else {
                let span = Span {
                    first_block: Some(head.number.saturating_add(1)),
                    since: None,
                    last: Some(checkpoint(head)),
                };
                self.append(TransferPage::default(), span).await?;
                return Ok(true);
            };
            if last.block == head.block_ref() {
                return Ok(true);
            }
            if last.block.number > head.number && self.shares_fork_with(head).await? {
                return Ok(false);
            }
            if last.block.number >= head.number || !self.read_newer(last, head, need).await? {
                self.rewind(head).await?;
                return Ok(false);
            }
        }
    }

    /// Whether providers whose head is below the index are only late, and not on another fork.
    async fn shares_fork_with(&self, head: &Block) -> Result<bool, Failure> {
        match self.checkpoints_up_to(head).await?.first() {
            Some(shared) => Ok(self.reader().is_canonical(*shared).await?),
            None => Ok(true),
        }
    }

    /// The blocks of the stored checkpoints that are no higher than `head`, the newest first.
    async fn checkpoints_up_to(&self, head: &Block) -> Result<Vec<BlockRef>, Failure> {
        let (store, token) = (self.store.clone(), self.token);
        let checkpoints = blocking(move || Ok(store.checkpoints(token)?)).await?;
        let blocks = checkpoints.iter().map(|checkpoint| checkpoint.block);
        Ok(blocks.filter(|block| block.number <= head.number).collect())
    }

    /// Reads one page after `last`. Stores nothing and returns `false` if a reorg has dropped that
    /// block.
    async fn read_newer(
        &mut self,
        last: Checkpoint,
        head: &Block,
        need: Need,
    ) -> Result<bool, Failure> {
        let from = last.block.number.saturating_add(1);
        let end = match from.saturating_add(self.page_size.span()) {
            end if end < head.number => self.reader().block(end).await?,
            _ => *head,
        };
        let page = self.read_page(from, &end, last.time, need).await?;
        if end.parent_hash != last.block.hash && !self.reader().is_canonical(last.block).await? {
            return Ok(false);
        }
        let span = Span {
            last: Some(checkpoint(&end)),
            ..self.span
        };
        self.append(page, span).await?;
        Ok(true)
    }

    async fn read_page(
        &mut self,
        from: u64,
        end: &Block,
        earliest: u64,
        need: Need,
    ) -> Result<TransferPage, Failure> {
        if self.is_full() {
            let limit = self.index.settings().max_transfers;
            return Err(Failure::Other(format!(
                "the index has {limit} transfers of the token; shorten the window, or raise \
                 `max_transfers` under [exposure]"
            )));
        }
        let started = Instant::now();
        let page = self.transfers.read(from, end, earliest, need.tolerance());
        // After a failure the page is halved, since its size may be what a provider refused.
        let page = page.await.inspect_err(|_| self.page_size.halve())?;
        let span = end.number.saturating_sub(from);
        self.page_size.adapt(span, page.logs, started.elapsed());
        Ok(page)
    }

    async fn append(&mut self, page: TransferPage, span: Span) -> Result<(), Failure> {
        let (asset, store) = (self.asset.clone(), self.store.clone());
        let token = (self.chain, self.token);
        blocking(move || asset.append(&store, token, &page.transfers, span)).await?;
        self.publish(span, page.blocks);
        Ok(())
    }

    /// Undoes a reorg, back to a checkpoint that is still canonical. Without one, the token's whole
    /// history is read again.
    async fn rewind(&mut self, head: &Block) -> Result<(), Failure> {
        self.asset.update(self.chain, |it| it.forget_fork());
        let candidates = self.checkpoints_up_to(head).await?;
        match self.reader().first_canonical(candidates).await? {
            Some(survivor) => {
                let (asset, store) = (self.asset.clone(), self.store.clone());
                let token = (self.chain, self.token);
                blocking(move || asset.rewind(&store, token, survivor.number)).await?;
                self.read_span().await
            }
            None => {
                self.backfill = None;
                self.publish(Span::default(), Vec::new());
                self.reload(|store, token| store.rewind(token, None)).await
            }
        }
    }

    /// Changes the token's part of the store, and builds the graph anew.
    async fn reload(
        &mut self,
        change: impl FnOnce(&TransferIndex, TokenId) -> Result<(), crate::store::Error> + Send + 'static,
    ) -> Result<(), Failure> {
        let (asset, store, token) = (self.asset.clone(), self.store.clone(), self.token);
        let standings = self.index.standings();
        let reloading = move || asset.reload(&store, standings, || Ok(change(&store, token)?));
        let outcome = building(reloading).await;
        self.has_unloaded_history &= outcome.is_err();
        self.read_span().await?;
        outcome
    }

    async fn read_span(&mut self) -> Result<(), Failure> {
        let (store, token) = (self.store.clone(), self.token);
        let span = blocking(move || Ok(store.span(token)?)).await?;
        self.publish(span, Vec::new());
        Ok(())
    }

    /// Tells the index's users what has been read. `blocks` are the hashes of some of it.
    fn publish(&mut self, span: Span, blocks: Vec<alloy::primitives::B256>) {
        self.span = span;
        self.asset.update(self.chain, |coverage| {
            coverage.span = span;
            for block in blocks {
                coverage.confirm(block, None);
            }
        });
    }
}

fn checkpoint(block: &Block) -> Checkpoint {
    Checkpoint {
        block: block.block_ref(),
        time: block.timestamp,
    }
}
