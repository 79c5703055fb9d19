//! Screens past packets in the order in which they were sent, and waits for their facts.

use std::time::Duration;

use super::{Screener, batch::ScreeningPurpose};
use crate::{
    domain::job::{Job, JobId, verdict::VerdictEffect},
    pipeline::Error,
    store::{RouteKey, Store},
};

/// The number of packets whose facts are fetched together.
const PAGE: usize = 200;
/// The most rounds for one page. One fact can lead to another, but only a few deep. Without a limit,
/// an answer that expires while a slow source is awaited would be asked for again and again.
const MAX_ROUNDS: u32 = 10;
/// How many more times a fact is asked for after its source has failed.
const RETRIES: u32 = 2;
/// The pause before such a retry. The caches of facts repeat no failed request within a second.
const RETRY_PAUSE: Duration = Duration::from_millis(1100);

/// Screens the packets `ids`, which are in chain order, each with the screener of its route. A
/// packet stays pending if a fact cannot be had. `report` is told how many have been screened.
pub async fn screen_past(
    screeners: &[Screener],
    store: &Store,
    ids: &[JobId],
    mut report: impl FnMut(usize),
) -> Result<(), Error> {
    let mut unfinished = Vec::new();
    let mut screened = 0_usize;
    for page in ids.chunks(PAGE) {
        unfinished.extend(screen_page(screeners, store, page).await?);
        screened = screened.saturating_add(page.len());
        report(screened);
    }
    for _ in 0..RETRIES {
        if unfinished.is_empty() {
            break;
        }
        tokio::time::sleep(RETRY_PAUSE).await;
        for page in std::mem::take(&mut unfinished).chunks(PAGE) {
            unfinished.extend(screen_page(screeners, store, page).await?);
        }
    }
    Ok(())
}

/// Screens some packets again and again, for as long as that starts a first attempt at some fact.
/// Returns the packets that still lack one.
async fn screen_page(
    screeners: &[Screener],
    store: &Store,
    ids: &[JobId],
) -> Result<Vec<JobId>, Error> {
    screen_unfinished(screeners, store, ids).await?;
    // The first round may have started only retries, whose answers must be used as well.
    for _ in 0..MAX_ROUNDS {
        if !screen_unfinished(screeners, store, ids).await? {
            break;
        }
    }
    Ok(unfinished(store, ids)?.iter().map(|job| job.id).collect())
}

/// Screens once each packet that needs it, and waits for the fetches that this starts. Returns
/// whether any of those was a first attempt.
async fn screen_unfinished(
    screeners: &[Screener],
    store: &Store,
    ids: &[JobId],
) -> Result<bool, Error> {
    let route_of = |job: &Job| RouteKey {
        src: job.pathway().src,
        dst: job.pathway().dst,
    };
    for run in unfinished(store, ids)?.chunk_by(|a, b| route_of(a) == route_of(b)) {
        let route = run.first().map(route_of);
        if let Some(screener) = screeners.iter().find(|it| Some(it.route.key()) == route) {
            screener.screen(run.to_vec(), ScreeningPurpose::Past)?;
        }
    }
    let mut was_fetching = false;
    for screener in screeners {
        was_fetching |= screener.fetches.finish().await;
    }
    Ok(was_fetching)
}

/// Reads those of the jobs about which another screening could say more.
fn unfinished(store: &Store, ids: &[JobId]) -> Result<Vec<Job>, Error> {
    let mut jobs = Vec::new();
    for id in ids {
        let job = store.job(*id)?;
        jobs.extend(job.filter(|job| VerdictEffect::on(job) != VerdictEffect::None));
    }
    Ok(jobs)
}
