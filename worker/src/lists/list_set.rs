//! The set of configured lists, and the loop that keeps their snapshot current.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures_util::future::{join_all, try_join_all};
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};

use super::{
    List, OwnContracts, Snapshot,
    exemptions::Follower,
    formats, settings,
    settings::ListSettings,
    sources::{FetchMode, ListSource, SourceState},
};
use crate::{
    config,
    config::{Config, ListTable},
    domain::{clock::Timestamp, text::Printable},
    telemetry::ProgressLog,
};

/// How often every list's age is checked. No event marks the moment when a list passes its
/// `max_age` or `max_fallback_age`, so the clock is read several times a second.
const AGE_CHECK: Duration = Duration::from_millis(250);

/// Every configured list, with the latest snapshot of them all. Clones share one state.
#[derive(Clone)]
pub struct Lists {
    /// The source of each list, in the same order as the snapshot's lists.
    sources: Arc<[ListSource]>,
    /// The follower of each sheet of exemptions, in the same order as the snapshot's sheets.
    exemptions: Arc<[Mutex<Follower>]>,
    current: watch::Sender<Arc<Snapshot>>,
}

impl Lists {
    /// Loads what is available without the network: files, built-in lists and cached copies. Blocks
    /// for a moment if a file has only just been written.
    ///
    /// If `only` names any sources, they replace the configured lists.
    pub fn open(config: &Config, only: &[String]) -> Result<Self, config::Error> {
        settings::resolve(config, only).map(Self::load)
    }

    /// Loads, as [`Self::open`] does, lists that the config names for some other purpose than
    /// stopping packets.
    pub fn of_tables(config: &Config, tables: &[ListTable]) -> Result<Self, config::Error> {
        settings::resolve_tables(config, tables, config.path(), config.folder()).map(Self::load)
    }

    fn load(lists: Vec<(ListSettings, ListSource)>) -> Self {
        let (settings, sources): (Vec<_>, Vec<_>) = lists.into_iter().unzip();
        let lists = settings
            .into_iter()
            .zip(&sources)
            .map(|(settings, source)| List::new(settings, source.open()));
        let snapshot = Snapshot::new(lists.collect());
        for list in snapshot.lists() {
            log_notices(list);
            if list.state.pending_removals > 0 {
                log_shrink(list);
            }
        }
        Self {
            sources: sources.into(),
            exemptions: Arc::default(),
            current: watch::Sender::new(Arc::new(snapshot)),
        }
    }

    /// Adds the config's sheets of exemptions, for a caller that applies policies. Each is read
    /// once before this returns, or a restart would stop the customers that it clears.
    pub async fn with_exemptions(self, config: &Config) -> Result<Self, config::Error> {
        self.add_exemptions(config, |_| true).await
    }

    /// Does what [`Self::with_exemptions`] does without the network, so a remote sheet exempts nobody.
    pub async fn with_local_exemptions(self, config: &Config) -> Result<Self, config::Error> {
        self.add_exemptions(config, |follower| !follower.is_remote())
            .await
    }

    async fn add_exemptions(
        self,
        config: &Config,
        is_read: fn(&Follower) -> bool,
    ) -> Result<Self, config::Error> {
        let mut followers = Follower::of_config(config)?;
        let chosen = followers.iter_mut().filter(|follower| is_read(follower));
        join_all(chosen.map(Follower::check)).await;
        let sheets: Vec<_> = followers.iter().map(|it| it.sheet.clone()).collect();
        for problem in sheets
            .iter()
            .filter_map(|sheet| sheet.problem(Timestamp::now()))
        {
            tracing::warn!("{}", Printable(problem));
        }
        self.current
            .send_modify(|snapshot| Arc::make_mut(snapshot).exemptions = sheets);
        Ok(Self {
            exemptions: followers.into_iter().map(Mutex::new).collect(),
            ..self
        })
    }

    /// Subscribes to new snapshots. A receiver wakes only when a list's content or health changes,
    /// but `borrow` always gives a snapshot with the current `as_of`.
    pub fn subscribe(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.current.subscribe()
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.current.borrow().clone()
    }

    /// Makes it a concern for any list to name one of the contracts that `own` knows by now. No
    /// verdict depends on this, so no subscriber is woken.
    pub fn look_out_for(&self, own: &OwnContracts) {
        self.current.send_if_modified(|snapshot| {
            Arc::make_mut(snapshot).set_own_contracts(&own.known().into());
            false
        });
    }

    /// Checks each remote list once and returns the resulting snapshot. This is for commands that
    /// screen once and exit. Files are checked again only to accept their removals.
    pub async fn fetch(&self, urgency: FetchMode) -> Arc<Snapshot> {
        let _progress = ProgressLog::start("fetching the lists");
        let chosen = self
            .sources
            .iter()
            .enumerate()
            .filter(|(_, source)| source.is_remote() || urgency == FetchMode::AcceptingShrink);
        join_all(chosen.map(|(index, source)| {
            self.check(index, source, urgency, &|_| Ok::<_, Infallible>(()))
        }))
        .await;
        self.snapshot()
    }

    /// Fetches and refreshes remote lists, and watches files, for as long as the future is polled.
    /// No list waits for another.
    ///
    /// `record` is called with each new version of a list before anyone can screen against that
    /// version. If `record` fails, this function returns its error.
    pub async fn keep_fresh<E>(
        &self,
        record: impl Fn(&List) -> Result<(), E>,
    ) -> Result<Infallible, E> {
        let followers = self
            .sources
            .iter()
            .enumerate()
            .map(|(index, source)| self.follow(index, source, &record));
        let sheets = self.exemptions.iter().enumerate();
        let sheets =
            join_all(sheets.map(|(index, follower)| self.follow_exemptions(index, follower)));
        let ageing = async { Ok(tokio::join!(self.announce_ageing(), sheets).0) };
        let (_, never) = tokio::try_join!(try_join_all(followers), ageing)?;
        Ok(never)
    }

    /// Checks one sheet of exemptions again and again, and wakes subscribers when it changes.
    async fn follow_exemptions(&self, index: usize, follower: &Mutex<Follower>) {
        let mut follower = follower.lock().await;
        let mut has_changed = true;
        loop {
            let sheet = &follower.sheet;
            if has_changed && sheet.rows(Timestamp::now()).is_ok() {
                let in_force = sheet.count(Timestamp::now());
                tracing::info!(source = %Printable(&sheet.name), in_force, "exemptions loaded");
            }
            sleep(follower.interval()).await;
            has_changed = follower.check().await;
            self.current.send_if_modified(|snapshot| {
                if let Some(sheet) = Arc::make_mut(snapshot).exemptions.get_mut(index) {
                    sheet.clone_from(&follower.sheet);
                }
                has_changed
            });
        }
    }

    /// Checks one list again and again, at its source's interval. Returns at once for a list that
    /// cannot change.
    async fn follow<E>(
        &self,
        index: usize,
        source: &ListSource,
        record: &impl Fn(&List) -> Result<(), E>,
    ) -> Result<(), E> {
        while let Some(pause) = source.check_interval() {
            self.check(index, source, FetchMode::IfDue, record).await?;
            sleep(pause).await;
        }
        Ok(())
    }

    /// Checks one list's source and updates the snapshot. Wakes subscribers if the list's version
    /// or its blocking doubt has changed.
    async fn check<E>(
        &self,
        index: usize,
        source: &ListSource,
        urgency: FetchMode,
        record: &impl Fn(&List) -> Result<(), E>,
    ) -> Result<(), E> {
        let Some(before) = self.snapshot().lists().get(index).cloned() else {
            return Ok(());
        };
        let after = List {
            state: source.check(before.state.clone(), urgency).await,
            ..before.clone()
        };
        if after.version() != before.version() {
            record(&after)?;
        }
        let now = SystemTime::now();
        let has_changed = after.version() != before.version()
            || after.blocking_doubt(now) != before.blocking_doubt(now);
        self.current.send_if_modified(|snapshot| {
            Arc::make_mut(snapshot).set_state(index, after.state.clone());
            has_changed
        });
        log_changes(&before, &after);
        Ok(())
    }

    /// Wakes subscribers whenever a list becomes overdue, and whenever an exemption lapses, because
    /// it has expired or its sheet is overdue.
    async fn announce_ageing(&self) -> Infallible {
        let overdue = || {
            let now = SystemTime::now();
            self.current
                .borrow()
                .lists()
                .iter()
                .map(|list| list.is_overdue(now))
                .collect::<Vec<_>>()
        };
        let in_force = || {
            let snapshot = self.snapshot();
            let sheets = snapshot.exemptions().iter();
            sheets
                .map(|sheet| sheet.count(Timestamp::now()))
                .collect::<Vec<_>>()
        };
        let mut known = overdue();
        // An exemption may have expired since the first screening, so the first check wakes too.
        let mut known_in_force = Vec::new();
        loop {
            sleep(AGE_CHECK).await;
            let found = overdue();
            // A list becomes current again only through `check`, which wakes subscribers itself.
            self.current
                .send_if_modified(|_| found.iter().zip(&known).any(|(is, was)| *is && !was));
            known = found;
            let found = in_force();
            self.current.send_if_modified(|_| found != known_in_force);
            known_in_force = found;
        }
    }
}

/// Logs what one check has changed about a list.
fn log_changes(before: &List, after: &List) {
    let list = Printable(&after.settings.name);
    let SourceState {
        entries, failure, ..
    } = &after.state;
    // A failure that causes a blocking doubt is reported by whoever reads the snapshot. Any other
    // failure would go unseen, so it is logged here.
    let is_otherwise_unreported =
        *failure != before.state.failure && after.blocking_doubt(SystemTime::now()).is_none();
    if let Some(failure) = failure.as_ref().filter(|_| is_otherwise_unreported) {
        tracing::warn!(%list, cause = %Printable(&failure.cause), "refresh failed; the last good copy stays");
    }
    if let Some(entries) = entries
        .as_ref()
        .filter(|_| after.version() != before.version())
    {
        tracing::info!(%list, version = %entries.version(), addresses = entries.len(), "list loaded");
    }
    if after.state.pending_removals > before.state.pending_removals {
        log_shrink(after);
    }
    if after.notices() != before.notices() {
        log_notices(after);
    }
}

fn log_shrink(list: &List) {
    let kept = list.state.pending_removals;
    let list = Printable(&list.settings.name);
    tracing::warn!(%list, kept, "the list has shrunk; what it dropped stays until `lists sync --accept-shrink`");
}

/// Logs the entries that were skipped, left out or repaired when a list was parsed.
fn log_notices(list: &List) {
    for line in list
        .notices()
        .into_iter()
        .flat_map(formats::Notices::warnings)
    {
        tracing::warn!(list = %Printable(&list.settings.name), "{line}");
    }
}
