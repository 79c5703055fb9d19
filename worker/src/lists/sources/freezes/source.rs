//! The list source that runs one follower for each of a token's chains. No chain waits for another.

use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures_util::future::join_all;
use tokio::{sync::watch, task::JoinSet, time::timeout};

use super::{
    follower::{Follower, Timing},
    ledger::{Failure, Ledger},
    plan::{ChainPlan, ListPlan},
    presets::Preset,
    saved::LedgerFile,
    union::{ChainReport, Union},
};
use crate::{
    config::{Config, ListTable},
    lists::sources::{FetchMode, SourceState, field_choice},
};

/// The default `max_age`. It outlasts the restart of a chain's sequencer or of a provider, and is
/// the longest that a freeze on that chain can go unseen.
const DEFAULT_MAX_AGE: Duration = Duration::from_secs(3600);
/// How often the followers' reports are looked at, which takes no request.
const POLL: Duration = Duration::from_millis(100);
/// How long a command that screens waits for the chains. This is longer than a request's deadline,
/// so a chain that hangs is found to be down. Only `lists sync` waits for a long history.
const FIRST_WAIT: Duration = Duration::from_secs(30);

/// The accounts that a token has frozen on any of its chains.
pub struct FreezeSource {
    /// The latest report on each chain.
    reports: Vec<watch::Receiver<ChainReport>>,
    max_age: Duration,
    is_private: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The followers, until the first check starts them.
    unstarted: Vec<Follower>,
    /// The running followers, which stop when the source is dropped.
    running: JoinSet<()>,
    union: Option<Union>,
}

impl FreezeSource {
    /// Builds the source for `freezes:PRESET`, and reads its seeds and its saved progress. A seed's
    /// relative path starts at `folder`.
    pub fn new(table: &ListTable, folder: &Path, config: &Config) -> Result<Self, String> {
        let (_, preset) = table.source.expose().split_once(':').unwrap_or_default();
        let timing = Timing {
            refresh: table.refresh,
            max_age: table.max_age.unwrap_or(DEFAULT_MAX_AGE),
        };
        if timing.refresh >= Some(timing.max_age) {
            return Err("`refresh` must be shorter than `max_age`".to_owned());
        }
        let plan = ListPlan {
            preset: Preset::named(preset)?,
            table: &table.freezes.clone().unwrap_or_default(),
            deployment: &config.deployment().map_err(|error| error.to_string())?,
            folder,
            fields: field_choice(table),
        };
        let (reports, followers): (_, Vec<_>) = plan
            .chains()?
            .into_iter()
            .map(|chain| prepare(Arc::new(chain), config, timing))
            .unzip();
        Ok(Self {
            reports,
            max_age: timing.max_age,
            is_private: table.private,
            state: Mutex::new(State {
                unstarted: followers.into_iter().flatten().collect(),
                ..State::default()
            }),
        })
    }

    pub fn max_age(&self) -> Duration {
        self.max_age
    }

    pub fn check_interval(&self) -> Duration {
        POLL
    }

    /// The list as the followers last reported it, or as it was saved if they have not started.
    pub fn current(&self) -> SourceState {
        let reports: Vec<_> = self.reports.iter().map(|it| it.borrow().clone()).collect();
        let mut state = self.lock();
        state.union.take_if(|union| !union.is_made_from(&reports));
        let merge = || Union::new(&reports, self.is_private);
        state.union.get_or_insert_with(merge).state(&reports)
    }

    /// Returns the list's state. The first call starts the followers, and waits until each has
    /// reached its chain's head or failed to.
    pub async fn check(&self, urgency: FetchMode) -> SourceState {
        if self.start() {
            let tried = join_all(self.reports.iter().map(async |reports| {
                let mut reports = reports.clone();
                reports.wait_for(|report| report.has_tried).await.is_ok()
            }));
            // A chain that is still being read after the wait keeps the list in doubt.
            match urgency {
                FetchMode::IfDue => drop(timeout(FIRST_WAIT, tried).await),
                FetchMode::Now | FetchMode::AcceptingShrink => drop(tried.await),
            }
        }
        self.current()
    }

    /// Starts the followers, and returns whether there were any to start.
    fn start(&self) -> bool {
        let mut state = self.lock();
        let followers = std::mem::take(&mut state.unstarted);
        let has_any = !followers.is_empty();
        for follower in followers {
            state.running.spawn(follower.run());
        }
        has_any
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Loads a chain's saved ledger, and makes its follower. A chain whose providers are not configured
/// has no follower and counts as down, so that `lists` works without the providers' keys.
fn prepare(
    plan: Arc<ChainPlan>,
    config: &Config,
    timing: Timing,
) -> (watch::Receiver<ChainReport>, Option<Follower>) {
    let cache = config.cache();
    let file = cache.map(|folder| LedgerFile::new(&folder, plan.identity()));
    let saved = file.as_ref().and_then(LedgerFile::load);
    let ledger = saved.unwrap_or_else(|| Ledger::seeded(&plan.seed.accounts));
    let report = ChainReport::new(plan.clone(), &ledger, Arc::new(ledger.listed()));
    let (sender, reports) = watch::channel(report);
    let follower = config
        .network(&plan.name)
        .map_err(|error| error.to_string())
        .and_then(|network| Follower::new(plan, network, ledger, file, sender.clone(), timing));
    if let Err(problem) = &follower {
        sender.send_modify(|report| {
            report.has_tried = true;
            report
                .failure
                .get_or_insert(Failure::Outage(problem.clone()));
        });
    }
    (reports, follower.ok())
}
