//! Keeps the lists up to date while the worker runs, and records each new version in the store.

use std::time::SystemTime;

use super::{Error, log};
use crate::{
    domain::account::Account,
    lists::{List, Lists},
    store,
    store::{LateListing, Store},
};

/// Refreshes the lists from their sources, and after each change logs the lists that are in doubt.
pub(super) async fn run(lists: Lists, store: Store) -> Result<(), Error> {
    let mut snapshots = lists.subscribe();
    snapshots.mark_changed();
    let log_doubts = async {
        while snapshots.changed().await.is_ok() {
            log::doubts(&snapshots.borrow_and_update().doubts(SystemTime::now()));
        }
    };
    tokio::select! {
        failed = lists.keep_fresh(|list| record_list(&store, list)) => match failed? {},
        () = log_doubts => Ok(()),
    }
}

/// Records the lists' present versions, and logs their licence notices.
pub(super) fn record_all(store: &Store, lists: &Lists) -> Result<(), store::Error> {
    for list in lists.snapshot().lists() {
        record_list(store, list)?;
        list.settings.notice.into_iter().for_each(log::notice);
    }
    Ok(())
}

/// Records the version of a list if it is new, and logs the past deliveries whose parties it has
/// added.
fn record_list(store: &Store, list: &List) -> Result<(), store::Error> {
    let Some(version) = list.version() else {
        return Ok(());
    };
    let reason_for =
        |account: &Account| list.hit(account).map(|hit| hit.reason).unwrap_or_default();
    let recorded = store.record_list(
        &list.settings.name,
        version,
        list.count(),
        list.accounts(),
        reason_for,
    )?;
    let Some(version) = recorded else {
        return Ok(());
    };
    let late = &version.late_listings;
    for listing in late.iter().take(LateListing::REPORTED_SINGLY) {
        store
            .job(listing.job)?
            .inspect(|job| log::listed_since_delivery(job, listing));
    }
    if late.len() > LateListing::REPORTED_SINGLY {
        log::many_listed_since_delivery(&version.list, late.len());
    }
    Ok(())
}
