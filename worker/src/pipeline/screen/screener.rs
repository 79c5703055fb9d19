//! The loop that chooses which packets of a route to screen next.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::watch;

use super::{batch::ScreeningPurpose, fetches::Fetches, pacing::Pacing, sweep::Sweep};
use crate::{
    domain::{clock::Timestamp, packet::Pathway},
    lists::Snapshot,
    pipeline::{Error, Route, dispatch::LONGEST_SLEEP},
    screening::Engine,
    store::SweepGroup,
    telemetry::ErrorThrottle,
};

/// The most new packets that are read at once: enough to fill several transactions, in a few
/// megabytes.
const NEW_AT_ONCE: u32 = 500;
/// The most packets that are screened again at once. A new packet waits for at most three such
/// pages.
const PAGE: u32 = 100;
/// How long a pathway's receive-side confirmations are cached. The settler reads them afresh.
const CONFIRMATIONS_LIFETIME: Duration = Duration::from_secs(10);

/// The screen stage of one route.
pub struct Screener {
    pub(super) route: Arc<Route>,
    pub(super) engine: Engine,
    pub(super) lists: watch::Receiver<Arc<Snapshot>>,
    /// How long an undecided packet may keep decided ones waiting before it is held.
    pub(super) pending_deadline: Duration,
    pub(super) fetches: Fetches,
    /// When the worker started.
    pub(super) started: Timestamp,
}

/// Each pathway's receive-side confirmations, and when they were read.
type RequiredConfirmations = HashMap<Pathway, (u64, Instant)>;

impl Screener {
    pub fn new(
        route: Arc<Route>,
        engine: Engine,
        lists: watch::Receiver<Arc<Snapshot>>,
        pending_deadline: Duration,
        started: Timestamp,
    ) -> Self {
        Self {
            route,
            engine,
            lists,
            pending_deadline,
            fetches: Fetches::default(),
            started,
        }
    }

    /// Screens the route's packets until a fatal error occurs.
    pub async fn run(self: Arc<Self>) -> Result<(), Error> {
        self.await_destination().await;
        let route = &self.route;
        let mut lists = self.lists.clone();
        let mut policies = self.engine.policies.subscribe(route.src.eid());
        let last_to_read = route.enforced_on().map_or(&route.src, |dst| &dst.chain);
        let mut indexed_heads = last_to_read.indexed_head.subscribe();
        let mut errors = ErrorThrottle::new("screening", &route.name());
        let mut required = RequiredConfirmations::new();
        let mut attested = Sweep::new(SweepGroup::Attested);
        let mut pending = Sweep::new(SweepGroup::Pending);
        let mut decided = Sweep::new(SweepGroup::Decided);
        let mut pacing = Pacing::default();
        // The lists may have changed while the worker was down.
        lists.mark_changed();
        loop {
            route.screener_heartbeat.beat();
            let is_unread = indexed_heads.borrow_and_update().is_none();
            let lists_changed = lists.borrow_and_update().has_changed();
            let policies_changed = policies.borrow_and_update().has_changed();
            if lists_changed || policies_changed {
                for sweep in [&mut attested, &mut pending, &mut decided] {
                    sweep.request();
                }
            }
            route.store.screen_at_once(&self.fetches.take_arrivals())?;

            let mut has_more = self.sweep(&mut attested)?;
            has_more |= self.sweep(&mut pending)?;
            has_more |= errors.log_unless_fatal(self.screen_new_or_changed(&mut required).await)?
                == Some(true);
            let rest = pacing.run(Instant::now, || -> Result<bool, Error> {
                Ok(self.sweep(&mut decided)? | self.recheck()?)
            })?;
            let sweeps = [&attested, &pending, &decided];
            let pause = sweeps
                .iter()
                .filter_map(|sweep| sweep.time_until_next(Instant::now()))
                .chain(rest)
                .fold(LONGEST_SLEEP, Duration::min);
            if has_more {
                tokio::task::yield_now().await;
                continue;
            }
            tokio::select! {
                _ = lists.changed() => lists.mark_changed(),
                _ = policies.changed() => policies.mark_changed(),
                _ = indexed_heads.changed(), if is_unread => {}
                () = route.wake_screener.notified() => {}
                () = self.fetches.next_arrival() => {}
                () = tokio::time::sleep(pause) => {}
            }
        }
    }

    /// Waits until the destination has been read. A packet may have been delivered while the worker
    /// was down, and must not be vetoed for lack of that news. No verdict could be carried out before
    /// then anyway.
    async fn await_destination(&self) {
        let Some(dst) = self.route.enforced_on() else {
            return;
        };
        let mut indexed_heads = dst.indexed_head.subscribe();
        while dst.first_indexed.get().is_none() {
            self.route.screener_heartbeat.beat();
            let _ = tokio::time::timeout(LONGEST_SLEEP, indexed_heads.changed()).await;
        }
    }

    /// Screens the packets that are newly confirmed, or whose record or facts have changed. Returns
    /// whether there may be more of them.
    async fn screen_new_or_changed(
        &self,
        required: &mut RequiredConfirmations,
    ) -> Result<bool, Error> {
        let Route { src, store, .. } = &*self.route;
        let dst = self.route.enforced_on();
        let lifetime = dst.map_or(Duration::ZERO, |dst| dst.wait(CONFIRMATIONS_LIFETIME));
        required.retain(|_, (_, read)| read.elapsed() < lifetime);
        let mut has_more = false;
        let mut failure = None;
        for pathway in store.pathways_to_screen(self.route.key())? {
            self.route.mark_in_use();
            if let Some(dst) = dst
                && let Some(indexed) = dst.indexed_head()
                && !required.contains_key(&pathway)
            {
                match dst.inspect(pathway, &[], indexed.block.number).await {
                    Ok((state, _)) => {
                        required.insert(pathway, (state.confirmations, Instant::now()));
                    }
                    Err(error) => failure = Some(error),
                }
            }
            // While either chain is unreachable no new packet counts as confirmed, but one whose
            // record or facts have changed is still screened.
            let depth = match dst {
                Some(_) => required.get(&pathway).map(|(depth, _)| *depth),
                // An observed packet waits only for the confirmations that are stored with it.
                None => Some(0),
            };
            let reach = src.head().zip(depth);
            let reach =
                reach.and_then(|(head, depth)| Some((head.block.number, head.confirmed(depth)?)));
            let (head, highest) = reach.unwrap_or_default();
            let jobs = store.to_screen(pathway, head, highest, NEW_AT_ONCE)?;
            has_more |= jobs.len() == NEW_AT_ONCE as usize;
            self.screen(jobs, ScreeningPurpose::NewOrChanged)?;
        }
        failure.map_or(Ok(has_more), |failure| Err(failure.into()))
    }

    /// Screens one page of a sweep. Returns whether the sweep has more to do.
    fn sweep(&self, sweep: &mut Sweep) -> Result<bool, Error> {
        sweep.next_page(Instant::now, |group, after| {
            let jobs = self
                .route
                .store
                .to_sweep(self.route.key(), group, after, PAGE)?;
            let is_full = jobs.len() == PAGE as usize;
            let reached = jobs.last().map(|job| job.id).filter(|_| is_full);
            self.screen(jobs, ScreeningPurpose::Sweep)?;
            Ok(reached)
        })
    }

    /// Screens one page of the packets whose timer has run out. Returns whether there may be more
    /// of them.
    fn recheck(&self) -> Result<bool, Error> {
        let jobs = self.route.store.to_recheck(self.route.key(), PAGE)?;
        let has_more = jobs.len() == PAGE as usize;
        self.screen(jobs, ScreeningPurpose::Timer)?;
        Ok(has_more)
    }
}
