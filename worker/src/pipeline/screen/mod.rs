//! Screens each confirmed packet of one route, and records the verdict on it.
//!
//! New packets and revocations go first. Packets that await a reviewer are screened again in the time that is left.

mod batch;
mod clearance;
mod fetches;
mod lift_order;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::watch;

pub use self::clearance::Clearance;
use self::{batch::ScreeningPurpose, fetches::Fetches, lift_order::LiftOrder};
use super::{Error, Route};
use crate::{
    domain::{job::JobId, packet::Pathway},
    lists::Snapshot,
    screening::Engine,
    store::SweepGroup,
    telemetry::ErrorThrottle,
};

/// New packets that are read in one go: enough to fill several transactions, and a few megabytes.
const NEW_AT_ONCE: u32 = 500;
/// Packets that are screened again in one go. A new packet waits for at most three such pages.
const PAGE: u32 = 100;
/// After a page of work that can wait, such work rests this many times as long as the page took.
const REST_AFTER_PAGE: u32 = 3;
/// Polls for which a pathway's receive-side confirmations are remembered. `settle` reads them afresh.
const DEPTH_POLLS: u32 = 10;

pub struct Screener {
    lane: Arc<Route>,
    engine: Engine,
    lists: watch::Receiver<Arc<Snapshot>>,
    pending_deadline: Duration,
    fetches: Fetches,
    lift_order: LiftOrder,
}

/// A pass over a group of open packets after a change of lists or policies.
///
/// A change that comes during a pass asks for another, and does not restart it. So every packet has its turn, however
/// often a list changes.
struct Sweep {
    group: SweepGroup,
    /// The last packet that the pass under way has reached.
    reached: Option<JobId>,
    is_requested: bool,
    /// The version of the policies when the pass under way began.
    policy_version: String,
}

/// Each pathway's receive-side confirmations, and when they were read.
type Depths = HashMap<Pathway, (u64, Instant)>;

impl Screener {
    pub(super) fn new(
        lane: Arc<Route>,
        engine: Engine,
        lists: watch::Receiver<Arc<Snapshot>>,
        pending_deadline: Duration,
    ) -> Self {
        Self {
            lane,
            engine,
            lists,
            pending_deadline,
            fetches: Fetches::default(),
            lift_order: LiftOrder::default(),
        }
    }

    pub async fn run(self: Arc<Self>) -> Result<(), Error> {
        let lane = &self.lane;
        let mut lists = self.lists.clone();
        let mut rules = self.engine.policies.subscribe(lane.src.eid());
        let mut heads = lane.src.head.subscribe();
        let mut tips = lane.dst.tip.subscribe();
        let mut trouble = ErrorThrottle::new("screening", &lane.name());
        let mut depths = Depths::new();
        let [mut attested, mut pending, mut decided] = [
            SweepGroup::Attested,
            SweepGroup::Pending,
            SweepGroup::Decided,
        ]
        .map(|group| Sweep {
            group,
            reached: None,
            is_requested: false,
            policy_version: String::new(),
        });
        let mut rest_until = Instant::now();
        // The lists may have changed while the worker was down.
        lists.mark_changed();
        loop {
            lane.screened.beat();
            if lists.borrow_and_update().has_changed() | rules.borrow_and_update().has_changed() {
                for sweep in [&mut attested, &mut pending, &mut decided] {
                    sweep.is_requested = true;
                }
            }
            lane.store.screen_at_once(&self.fetches.take_arrivals())?;

            let mut has_more = self.sweep(&mut attested)?;
            has_more |= self.sweep(&mut pending)?;
            has_more |= trouble.absorb(self.screen_news(&mut depths).await)? == Some(true);
            let mut pause = lane.src.polls(1);
            let started = Instant::now();
            if started < rest_until {
                pause = pause.min(rest_until.duration_since(started));
            } else if self.sweep(&mut decided)? | self.recheck()? {
                pause = started.elapsed().saturating_mul(REST_AFTER_PAGE);
                rest_until = Instant::now().checked_add(pause).unwrap_or(started);
            }
            if has_more {
                tokio::task::yield_now().await;
                continue;
            }
            tokio::select! {
                _ = lists.changed() => lists.mark_changed(),
                _ = rules.changed() => rules.mark_changed(),
                _ = heads.changed() => {}
                _ = tips.changed(), if depths.is_empty() => {}
                () = lane.to_screen.notified() => {}
                () = self.fetches.next_arrival() => {}
                () = tokio::time::sleep(pause) => {}
            }
        }
    }

    /// Screens the packets that are new or have news. Says whether there may be more of them.
    async fn screen_news(&self, depths: &mut Depths) -> Result<bool, Error> {
        let Route {
            src, dst, store, ..
        } = &*self.lane;
        depths.retain(|_, (_, read)| read.elapsed() < dst.polls(DEPTH_POLLS));
        let mut has_more = false;
        let mut failure = None;
        for pathway in store.pathways_to_screen(self.lane.route())? {
            self.lane.mark_in_use();
            if let (Some(there), false) = (dst.tip(), depths.contains_key(&pathway)) {
                match dst.inspect(pathway, &[], there.block.number).await {
                    Ok((state, _)) => {
                        drop(depths.insert(pathway, (state.confirmations, Instant::now())))
                    }
                    Err(error) => failure = Some(error),
                }
            }
            // With either chain out of reach nothing new is confirmed, but a packet with news is still screened.
            let reach = src.head().zip(depths.get(&pathway));
            let reach = reach
                .and_then(|(head, (depth, _))| Some((head.block.number, head.confirmed(*depth)?)));
            let (head, highest) = reach.unwrap_or_default();
            let jobs = store.to_screen(pathway, head, highest, NEW_AT_ONCE)?;
            has_more |= jobs.len() == NEW_AT_ONCE as usize;
            self.screen(jobs, ScreeningPurpose::News)?;
        }
        failure.map_or(Ok(has_more), |failure| Err(failure.into()))
    }

    /// Screens one page of a sweep. Says whether the sweep has more to do.
    fn sweep(&self, sweep: &mut Sweep) -> Result<bool, Error> {
        if sweep.reached.is_none() {
            if !std::mem::take(&mut sweep.is_requested) {
                return Ok(false);
            }
            sweep
                .policy_version
                .clone_from(&self.engine.policies.current(self.lane.src.eid()).version);
        }
        let jobs = self
            .lane
            .store
            .to_sweep(self.lane.route(), sweep.group, sweep.reached, PAGE)?;
        sweep.reached = jobs
            .last()
            .map(|job| job.id)
            .filter(|_| jobs.len() == PAGE as usize);
        self.screen(jobs, ScreeningPurpose::Sweep)?;
        if sweep.group == SweepGroup::Decided && sweep.reached.is_none() {
            self.lift_order.set_swept(&sweep.policy_version);
        }
        Ok(sweep.reached.is_some() || sweep.is_requested)
    }

    /// Screens one page of the packets whose timer has run out. Says whether there may be more of them.
    fn recheck(&self) -> Result<bool, Error> {
        let jobs = self.lane.store.to_recheck(self.lane.route(), PAGE)?;
        let has_more = jobs.len() == PAGE as usize;
        self.screen(jobs, ScreeningPurpose::Timer)?;
        Ok(has_more)
    }
}
