//! Tells the operator, in the log and by webhook, when a list or a sheet of exemptions needs a
//! person's attention.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{Error, WorkerChain, log};
use crate::{
    domain::clock::Timestamp,
    lists::{ConcernKind, List, Lists, OwnContracts},
    store,
    store::Store,
    telemetry::ErrorThrottle,
};

/// How often the lists are looked over. A document grows old without any event, so this is polled.
const POLL: Duration = Duration::from_millis(500);
/// The wait after a failure to read the OApps' tokens. No packet depends on them.
const TOKEN_RETRY: Duration = Duration::from_secs(30);

/// What an alert is about. A subject gets one alert for as long as it lasts.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    /// The list is too old to be relied on, and fetching it has not helped.
    Expired,
    Source(ConcernKind),
    /// The list names the contract that this remark describes.
    OwnContract(String),
}

/// What the operator has been told about one list since the worker started.
#[derive(Default)]
struct Announced {
    subjects: BTreeSet<Subject>,
    version: Option<String>,
}

/// Raises an alert whenever a list gets a new concern, or expires.
pub(super) async fn run(lists: Lists, store: Store) -> Result<(), Error> {
    let mut announced = Vec::new();
    let mut known_problems = Vec::new();
    loop {
        let snapshot = lists.snapshot();
        announced.resize_with(snapshot.lists().len(), Announced::default);
        for (list, announced) in snapshot.lists().iter().zip(&mut announced) {
            announced.update(list, &store)?;
        }
        let sheets = snapshot.exemptions().iter();
        let problems: Vec<_> = sheets
            .filter_map(|sheet| sheet.problem(Timestamp::now()))
            .collect();
        for problem in problems
            .iter()
            .filter(|problem| !known_problems.contains(*problem))
        {
            store.alert_list(problem)?;
            log::list_concern(problem);
        }
        known_problems = problems;
        drop(snapshot);
        tokio::time::sleep(POLL).await;
    }
}

impl Announced {
    fn update(&mut self, list: &List, store: &Store) -> Result<(), store::Error> {
        let now = SystemTime::now();
        let is_new_version = self.version.as_deref() != list.version();
        let mut subjects = BTreeSet::new();
        for concern in list.concerns(now) {
            let sentence = format!("list `{}`: {}", list.settings.name, concern.remark);
            let subject = match concern.kind {
                ConcernKind::OwnContract => Subject::OwnContract(concern.remark),
                // A copy that has lain in the cache says nothing about its source today.
                _ if list.state.awaits_first_fetch => continue,
                kind => Subject::Source(kind),
            };
            let is_new = !self.subjects.contains(&subject);
            if is_new {
                store.alert_list(&sentence)?;
            }
            if is_new || (is_new_version && concern.kind == ConcernKind::OwnContract) {
                log::list_concern(&sentence);
            }
            subjects.insert(subject);
        }
        if let Some(doubt) = list.doubt(now).filter(|_| has_expired(list, now)) {
            if !self.subjects.contains(&Subject::Expired) {
                store.alert_list(&doubt)?;
            }
            subjects.insert(Subject::Expired);
        }
        self.subjects = subjects;
        self.version = list.version().map(str::to_owned);
        Ok(())
    }
}

/// Whether a list is overdue although its primary source has been tried.
fn has_expired(list: &List, now: SystemTime) -> bool {
    let state = &list.state;
    let has_failed = state.failure.is_some() || state.fallback.is_some();
    has_failed && !state.awaits_first_fetch && list.is_overdue(now)
}

/// Reads the tokens of one chain's OApps once, and has the lists checked for them.
pub(super) async fn read_tokens(
    chain: Arc<WorkerChain>,
    own: Arc<OwnContracts>,
    lists: Lists,
) -> Result<(), Error> {
    let mut indexed_heads = chain.indexed_head.subscribe();
    let mut errors = ErrorThrottle::new("reading the OApps' tokens", chain.reader.name());
    loop {
        let indexed = indexed_heads.wait_for(Option::is_some).await;
        if let Some(indexed) = indexed.ok().and_then(|indexed| *indexed) {
            let outcome = own.read_tokens(&chain.reader, indexed.block.number).await;
            lists.look_out_for(&own);
            match outcome {
                // A task that ends would stop the worker.
                Ok(()) => return std::future::pending().await,
                Err(cause) => errors.report(Some(cause)),
            }
        }
        tokio::time::sleep(chain.wait(TOKEN_RETRY)).await;
    }
}
