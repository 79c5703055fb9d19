//! Sanctions and other lists: where they come from, how they are read, and who is on them.
//!
//! A source gets bytes and knows how current they are. A format turns bytes into addresses, which are
//! packed into `Entries`. A `Snapshot` is every list at one moment, and is all that screening sees.

mod assessment;
mod directory;
pub mod entries;
pub mod fetch;
pub mod formats;
mod list;
pub mod lookup;
pub mod sanctions_registry;
mod settings;
mod snapshot;
mod sources;
#[cfg(test)]
mod tests;

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures_util::future::{join_all, try_join_all};
use tokio::{sync::watch, time::sleep};

use self::sources::{ListSource, SourceState};
pub use self::{
    assessment::Assessment,
    list::{Condition, List, ListHealth},
    snapshot::Snapshot,
    sources::{Urgency, comments_beside},
};
use crate::{config, config::Config, domain::text::Printable};

/// A list passes its `max_age` without any event, so the clock is looked at well within each second.
const AGE_CHECK: Duration = Duration::from_millis(250);

/// Every list that applies. Clones share one state.
#[derive(Clone)]
pub struct Lists {
    /// In the order of the snapshot's lists.
    sources: Arc<[ListSource]>,
    current: watch::Sender<Arc<Snapshot>>,
}

impl Lists {
    /// Reads what is local, and blocks for a moment if a file has only just been written.
    /// Sources named in `only` stand in for the configured lists.
    pub fn open(config: &Config, only: &[String]) -> Result<Self, config::Error> {
        let (terms, sources): (Vec<_>, Vec<_>) =
            settings::resolve(config, only)?.into_iter().unzip();
        let lists = terms
            .into_iter()
            .zip(&sources)
            .map(|(terms, source)| List::new(terms, source.open()));
        let snapshot = Snapshot::new(lists.collect());
        snapshot.lists().iter().for_each(report_skipped);
        Ok(Self {
            sources: sources.into(),
            current: watch::Sender::new(Arc::new(snapshot)),
        })
    }

    /// Receivers wake only when content or health changes, but `borrow` always has the current `as_of`.
    pub fn subscribe(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.current.subscribe()
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.current.borrow().clone()
    }

    /// Tries each remote list once, for a command that asks its question and exits.
    pub async fn fetch(&self, urgency: Urgency) -> Arc<Snapshot> {
        let remote = self
            .sources
            .iter()
            .enumerate()
            .filter(|(_, source)| source.is_remote());
        join_all(remote.map(|(index, source)| {
            self.check(index, source, urgency, &|_| Ok::<_, Infallible>(()))
        }))
        .await;
        self.snapshot()
    }

    /// Fetches, refreshes and watches files for as long as it is polled. No list waits for another.
    /// `record` is given each new version before anyone can screen against it, and its failure ends this.
    pub async fn keep_fresh<E>(
        &self,
        record: impl Fn(&List) -> Result<(), E>,
    ) -> Result<Infallible, E> {
        let followers = self
            .sources
            .iter()
            .enumerate()
            .map(|(index, source)| self.follow(index, source, &record));
        Ok(tokio::try_join!(try_join_all(followers), async {
            Ok(self.announce_ageing().await)
        })?
        .1)
    }

    async fn follow<E>(
        &self,
        index: usize,
        source: &ListSource,
        record: &impl Fn(&List) -> Result<(), E>,
    ) -> Result<(), E> {
        while let Some(pause) = source.pause() {
            self.check(index, source, Urgency::IfDue, record).await?;
            sleep(pause).await;
        }
        Ok(())
    }

    /// Brings one list up to date.
    async fn check<E>(
        &self,
        index: usize,
        source: &ListSource,
        urgency: Urgency,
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
        let is_news =
            after.version() != before.version() || after.obstacle(now) != before.obstacle(now);
        self.current.send_if_modified(|snapshot| {
            Arc::make_mut(snapshot).replace(index, after.clone());
            is_news
        });
        report(&before, &after);
        Ok(())
    }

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
        let mut known = overdue();
        loop {
            sleep(AGE_CHECK).await;
            let found = overdue();
            // Becoming current again is the work of a check, which announces it.
            self.current
                .send_if_modified(|_| found.iter().zip(&known).any(|(is, was)| *is && !was));
            known = found;
        }
    }
}

fn report(before: &List, after: &List) {
    let list = Printable(&after.terms.name);
    let SourceState {
        entries, failure, ..
    } = &after.state;
    // Any other failure is a doubt, which is for whoever reads the snapshot to report.
    let is_only_sign =
        *failure != before.state.failure && after.obstacle(SystemTime::now()).is_none();
    if let Some(failure) = failure.as_ref().filter(|_| is_only_sign) {
        tracing::warn!(%list, cause = %Printable(&failure.cause), "refresh failed; the last good copy stays");
    }
    if let Some(entries) = entries
        .as_ref()
        .filter(|_| after.version() != before.version())
    {
        tracing::info!(%list, version = %entries.version(), addresses = entries.len(), "list loaded");
    }
    if after.state.kept > before.state.kept {
        let kept = after.state.kept;
        tracing::warn!(%list, kept, "the list has shrunk; what it dropped stays until `lists sync --accept-shrink`");
    }
    if after.skipped() != before.skipped() {
        report_skipped(after);
    }
}

fn report_skipped(list: &List) {
    for line in list.skipped().into_iter().flat_map(formats::Skipped::lines) {
        tracing::warn!(list = %Printable(&list.terms.name), "{line}");
    }
}
